// The latest plans: when, what set each off, and how much moved.

import { byId, html, show } from "./dom.js";
import { clock, latency, percent, some } from "./format.js";
import { table } from "./widgets.js";

const ROWS = 100;
const WORDS = {
  interval: () => "Routine",
  "follow-up": () => "Follow-up",
  start: () => "A controller took the lead",
  reload: () => "Config reloaded",
  recovery: () => "Store restored",
  drain: (cache) => `${cache} drained`,
  restore: (cache) => `${cache} restored`,
  down: (cache) => `${cache} went down`,
  up: (cache) => `${cache} came up`,
  join: (cache) => `${cache} added`,
  change: (cache) => `${cache} changed`,
  leave: (cache) => `${cache} removed`,
  addresses: (cache) => `The live addresses of ${cache} changed`,
  broken: (cache, group) => `The path from ${group} to ${cache} broke`,
  reopened: (cache, group) => `The path from ${group} to ${cache} is no longer closed`,
};

export const causes = (plan) =>
  some(plan.triggers.map(({ kind, cache, by, group }) =>
    (WORDS[kind]?.(cache, group) ?? kind) + (by ? ` by ${by}` : "")), 4);

const COLUMNS = [
  { title: "Time", cell: (plan) => clock(plan.at) },
  { title: "Set off by", narrow: "own-line", cell: (plan) => causes(plan) + (plan.failure ? ` (patched: ${plan.failure})` : "") },
  { title: "Plan", numeric: true, narrow: "dropped", cell: (plan) => String(plan.version) },
  { title: "Moved", numeric: true, cell: (plan) => percent(plan.moved_share) },
  { title: "Cold", numeric: true, cell: (plan) => percent(plan.cold_share) },
  { title: "Origin", numeric: true, cell: (plan) => percent(plan.origin_share) },
  { title: "Latency", numeric: true, cell: (plan) => latency(plan.mean_latency_ms) },
];

export class HistoryPanel {
  #shown = null;

  update(feed) {
    byId("history-all").onchange = () => this.update(feed);
    const plans = byId("history-all").checked ? feed.plans : feed.events;
    if (plans === this.#shown) return;
    this.#shown = plans;
    show(byId("history-table"),
      plans.length ? table(COLUMNS, plans.slice(0, ROWS)) : html("p", { class: "hint" }, "Nothing has happened yet."));
  }
}
