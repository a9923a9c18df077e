// Polls the controller, and hands what it says to each panel.

import { token } from "./api.js";
import { CacheTable } from "./caches.js";
import { byId, html, show } from "./dom.js";
import { DrainDialog } from "./drain.js";
import { ExplainPanel } from "./explain.js";
import { Feed } from "./feed.js";
import { Freshness } from "./freshness.js";
import { HistoryPanel } from "./history.js";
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
const drain = new DrainDialog(() => pollNow());
const map = new TrafficMap({
  onDomain(domain) {
    feed.domain = domain;
    pollNow();
  },
  onSelect: (cache) => caches.highlight(cache),
  onExplain: (group) => explain.askAbout(group, feed.domain),
});
const caches = new CacheTable({
  onSelect: (name) => map.toggleCache(name),
  onAction: (name, cache) => drain.open(name, cache),
});
const panels = [new Trends(), map, caches, explain, new WhatIfPanel(), new HistoryPanel()];

function suggestNames({ domains, groups, caches }) {
  for (const [kind, names] of Object.entries({ domain: domains, group: groups.keys(), cache: caches.keys() })) {
    show(byId(`${kind}-names`), Array.from(names, (value) => html("option", { value })));
  }
}

let suggested = null;

async function poll() {
  try {
    await feed.refresh();
    document.querySelector("main").hidden = false;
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

document.addEventListener("visibilitychange", () => pollNow());

for (;;) {
  const woken = new Promise((resolve) => (pollNow = resolve));
  await poll();
  // A tab in the background polls rarely, only to keep its title true.
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS * (document.hidden ? 30 : 1)))]);
}
