// Polls the controller, and hands what it says to each panel.

import { budgetList, demandList, pathList } from "./accounts.js";
import { call, token } from "./api.js";
import { CacheTable } from "./caches.js";
import { byId, html, show } from "./dom.js";
import { DrainDialog } from "./drain.js";
import { ExplainPanel } from "./explain.js";
import { Feed } from "./feed.js";
import { Freshness } from "./freshness.js";
import { HistoryPanel } from "./history.js";
import { drainList, nodeList, siteList } from "./lists.js";
import { TrafficMap } from "./map.js";
import { askForToken, offerSignOut } from "./sign-in.js";
import { showStatus } from "./status.js";
import { Trends } from "./trends.js";
import { WhatIfPanel } from "./what-if.js";

const POLL_MS = 1000;

let pollNow = () => {};
const feed = new Feed();
const freshness = new Freshness();
const explain = new ExplainPanel();
const drain = new DrainDialog(acted);
const map = new TrafficMap({
  onDomain(domain) {
    feed.domain = domain;
    pollNow();
  },
  onSelect(cache) {
    caches.highlight((feed.cache = cache));
    pollNow();
  },
  onExplain: (group) => explain.askAbout(group, feed.domain),
});
const caches = new CacheTable();
const panels = [
  new Trends(), map, caches, drain, siteList(), drainList(), demandList("domains", "Domain"), demandList("groups", "Group"),
  budgetList(), pathList(), nodeList(), explain, new WhatIfPanel(), new HistoryPanel(),
];

/** What the buttons in rows do, by their `data-verb`. */
const VERBS = {
  Show: ({ name }) => map.toggleCache(name),
  Drain: ({ scope, name }) => drain.drain(scope, name),
  Restore: ({ scope, name }) => drain.restore(scope, name),
  Lift: ({ name }) => drain.lift(name),
  Forget: ({ name }) => call("DELETE", `nodes/${encodeURIComponent(name)}`).then(() => acted(), (error) => acted([error.message])),
};

document.querySelector("main").onclick = ({ target }) => VERBS[target.dataset.verb]?.(target.dataset);

for (const select of document.querySelectorAll(".demand-order")) {
  select.onchange = () => {
    for (const other of document.querySelectorAll(".demand-order")) other.value = feed.order = select.value;
    pollNow();
  };
}

/** After a change: show any warnings that came with its reply, until they are dismissed. */
function acted(warnings = []) {
  byId("warnings").hidden = !warnings.length;
  show(byId("warnings-text"), warnings.map((text) => `${text}. `));
  pollNow();
}

byId("warnings-close").onclick = () => acted();

function suggestNames({ domains, groups, caches }) {
  for (const [kind, names] of Object.entries({ domain: domains, group: groups.keys(), cache: caches.keys() })) {
    show(byId(`${kind}-names`), Array.from(names, (value) => html("option", { value })));
  }
}

let suggested = null;

async function poll() {
  try {
    await feed.refresh();
    document.querySelector("main").toggleAttribute("hidden", false);
    if (suggested !== feed.topology) suggestNames((suggested = feed.topology));
    showStatus(feed.overview);
    for (const panel of panels) panel.update(feed);
    offerSignOut();
    freshness.succeeded();
  } catch (error) {
    if (error.status === undefined) console.error(error);
    if (error.status !== 401 && !(error.status === 403 && token.get())) return freshness.failed(error.message);
    await freshness.pausedFor(askForToken(error.message));
    pollNow();
  }
}

/** A large fleet is polled less often, unless a drain is being weighed. A hidden tab only keeps its title true. */
function pauseAfter(tookMs) {
  if (document.hidden) return 30 * POLL_MS;
  return byId("drain-dialog").open ? POLL_MS : Math.max(POLL_MS, Math.min(10 * tookMs, 3 * POLL_MS - tookMs));
}

document.addEventListener("visibilitychange", () => pollNow());

for (;;) {
  const woken = new Promise((resolve) => (pollNow = resolve));
  const began = performance.now();
  await poll();
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pauseAfter(performance.now() - began)))]);
}
