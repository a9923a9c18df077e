// The explain box.

import { call } from "./api.js";
import { byId, html } from "./dom.js";
import { latency, number, percent } from "./format.js";
import { Result, figures, note, scrolling, table } from "./widgets.js";

const LOOKS_LIKE_AN_ADDRESS = /^[\d./]+$|:/;

const ADDRESS_COLUMNS = [
  { title: "Type", cell: ([first]) => first.type },
  { title: "Answered with", cell: ([first]) => first.cache ?? "the origin" },
  { title: "Addresses and shares", cell: (entries) =>
    html("div", { class: "addresses" }, entries.map(({ address, share }) =>
      html("span", {}, html("code", {}, address), " ", html("span", { class: "muted" }, percent(share))))) },
];

const CANDIDATE_COLUMNS = [
  { title: "Cache", cell: (c) => c.cache },
  { title: "Share", numeric: true, cell: (c) => c.units && (c.ipv6_share == null ? percent(c.share)
    : [html("div", {}, `IPv4 ${percent(c.share)}`), html("div", {}, `IPv6 ${percent(c.ipv6_share)}`)]) },
  { title: "Latency", numeric: true, cell: (c) =>
    [latency(c.rtt_ms), c.rtt_source === "measured" && html("small", { class: "muted" }, " (measured)")] },
  { title: "Room", numeric: true, cell: (c) =>
    [number(c.room), c.reserve && html("small", { class: "muted" }, ` (${number(c.reserve)} kept free)`)] },
  { title: "Warmth", numeric: true, cell: (c) => percent(c.warmth, 0) },
  { title: "Why", narrow: "own-line", cell: (c) => [c.units && html("strong", {}, "chosen: "), c.reason] },
];

export class ExplainPanel {
  #form = byId("explain-form");
  #result = new Result(byId("explanation"));
  #topology = null;

  constructor() {
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#ask();
    };
  }

  update({ topology }) {
    if (!this.#topology) this.#form.elements.domain.value ||= topology.domains[0] ?? "";
    this.#topology = topology;
  }

  askAbout(group, domain) {
    const fields = this.#form.elements;
    fields.domain.value = domain || fields.domain.value || this.#topology.domains[0];
    [fields.client.value, fields.resolver.value] = [group, ""];
    fields.client.focus({ preventScroll: true });
    this.#ask().then(() => byId("explain").scrollIntoView({ block: "nearest" }));
  }

  #ask() {
    const [domain, who, resolver] = ["domain", "client", "resolver"].map((n) => this.#form.elements[n].value.trim());
    const isGroup = this.#topology.groups.has(who) || !LOOKS_LIKE_AN_ADDRESS.test(who);
    const query = isGroup ? { domain, group: who } : { domain, client: who, resolver };
    return this.#result.load("Asking…", async (signal) => render(await call("GET", "explain", { query, signal })));
  }
}

function render(reply) {
  const owners = Map.groupBy(reply.addresses, (entry) => `${entry.type} ${entry.cache}`);
  const overflow = reply.origin_share ? `${percent(reply.origin_share)} to the origin` : `in plan ${reply.version}`;
  return [
    figures(
      ["Group", reply.group, reply.rule],
      reply.scope !== null && ["Scope", `/${reply.scope}`, reply.scope_network ?? "all of a resolver's clients"],
      ["Demand", number(reply.demand), overflow],
      ["Answer", reply.answer, `TTL ${reply.ttl} s`]),
    reply.domain.startsWith("*") && note("notice", `The name is steered as ${reply.domain}.`),
    reply.notes.map((text) => note("notice", text)),
    owners.size && scrolling("Addresses", table(ADDRESS_COLUMNS, [...owners.values()])),
    scrolling("Candidate caches", table(CANDIDATE_COLUMNS, reply.candidates, (c) => (c.units ? "chosen" : null))),
  ];
}
