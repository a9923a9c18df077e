// The cards that list one kind of thing: sites, drains and nodes, which come with every overview.

import { byId, html } from "./dom.js";
import { byName, clock, duration, number, some } from "./format.js";
import { Pager, action, loadCell, small, state, stateWords, table, trouble, unseen } from "./widgets.js";

const CHIPS = 12;
const when = (time) => clock(Date.parse(time) / 1000);

/** A card that hides while it has no rows. */
export class List {
  #card;
  #pager;
  #rowsOf;

  constructor(id, columns, rowsOf, keyOf) {
    this.#card = byId(id);
    const render = (rows) => table(columns, rows, undefined, keyOf);
    this.#pager = new Pager(this.#card.querySelector(".rows"), this.#card.querySelector(".more"), render, 20);
    this.#rowsOf = rowsOf;
  }

  update(feed) {
    const rows = this.#rowsOf(feed);
    this.#card.toggleAttribute("hidden", !rows.length);
    document.querySelector(`nav [href="#${this.#card.id}"]`)?.toggleAttribute("hidden", !rows.length);
    this.#pager.draw(rows);
  }
}

const worst = (site) => Math.max(trouble(site), ...site.members.map(trouble));

function chips({ members }) {
  const chip = (cache) => html("span", { title: stateWords(cache).join(", ") },
    state(stateWords(cache)[0], cache.state === "up" && !cache.full ? cache.name : `${cache.name} (${stateWords(cache).join(", ")})`));
  return html("div", { class: "chips" }, members.slice(0, CHIPS).map(chip), members.length > CHIPS && `and ${members.length - CHIPS} more`);
}

export const siteList = () => new List("sites", [
  { title: "Site", cell: (site) => html("strong", {}, site.name) },
  { title: "State", cell: (site) => [state(stateWords(site)[0]), small(site.drained_by && `by ${site.drained_by}`)] },
  { title: "Load / capacity", cell: loadCell },
  { title: "Caches", narrow: "full-width", cell: chips },
  { title: unseen("Action"), numeric: true, cell: (site) => action(site.drained_by ? "Restore" : "Drain", "site", site.name, `site ${site.name}`) },
], ({ overview }) => [...overview.sites.values()]
  .map((site) => ({ ...site, members: site.caches.map((name) => overview.caches.get(name)).sort((a, b) => trouble(b) - trouble(a)) }))
  .sort((a, b) => worst(b) - worst(a) || byName(a.name, b.name)), (site) => site.name);

export const drainTarget = (drain) => `${drain.scope === "site" ? "site " : ""}${drain.name}`;

export const drainScope = ({ groups, domains, keep }) =>
  [[...groups, ...domains].join(", ") || "all traffic", keep && `keeping ${number(100 * keep)}%`].filter(Boolean).join(", ");

export const drainList = () => new List("drains", [
  { title: "Of", cell: (drain) => html("strong", {}, drainTarget(drain)) },
  { title: "State", cell: (drain) => [
    state({ active: "warning", coming: "notice", blocked: "critical" }[drain.state], drain.state),
    small(drain.state === "blocked" && `It would leave ${some(drain.would_strand, 3)} with nothing`)] },
  { title: "For", cell: (drain) => [drainScope(drain), small(drain.unknown.length && `${some(drain.unknown, 3)}: not in the config`)] },
  { title: "When", cell: (drain) =>
    html("span", { title: `${drain.starts_at} to ${drain.ends_at ?? "no end"}` }, `${when(drain.starts_at)} until ${drain.ends_at ? when(drain.ends_at) : "lifted"}`) },
  { title: "Who and why", narrow: "full-width", cell: (drain) => [drain.reason, small(`${drain.by}, ${when(drain.made_at)}`)] },
  { title: unseen("Action"), numeric: true, cell: (drain) => action("Lift", "drain", drain.id, `drain ${drain.id} of ${drainTarget(drain)}`) },
], ({ overview }) => [...overview.drains].sort((a, b) => b.would_strand.length - a.would_strand.length), (drain) => drain.id);

export const nodeList = () => new List("nodes", [
  { title: "Name", cell: (own) => [html("strong", {}, own.name), small(own.leads ? "leading controller" : own.path ? `DNS node, ${own.path} path` : own.role)] },
  { title: "State", cell: (own) => (own.problems.length ? own.problems.map((text) => [state("warning", text), " "]) : state("good", "ok")) },
  { title: "Version and config", cell: (own) =>
    [own.version, " ", html("code", {}, own.config), small(own.last_reload && `reloaded ${when(own.last_reload)}`)] },
  { title: "Plan", numeric: true, narrow: "dropped", cell: (own) => [String(own.plan ?? "none"), small(own.lag_s && `${duration(own.lag_s)} behind`)] },
  { title: "Queries/s", numeric: true, narrow: "dropped", cell: (own) => number(own.queries_per_s) },
  { title: "Seen", numeric: true, cell: (own) =>
    (own.problems.includes("silent") ? [`${duration(own.silent_s)} ago `, action("Forget", "node", own.name)] : "now") },
], ({ overview }) => [...overview.processes].sort((a, b) => b.problems.length - a.problems.length), (own) => `${own.role} ${own.name}`);
