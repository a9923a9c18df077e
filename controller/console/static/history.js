// The latest plans: when, what set each off, and how much moved.

import { byId, html, patch } from "./dom.js";
import { clock, latency, percent, some } from "./format.js";
import { hint, table } from "./widgets.js";

const ROWS = 100;
const WORDS = {
  interval: () => "Routine",
  "follow-up": () => "Follow-up",
  start: () => "A controller took the lead",
  reload: () => "Config reloaded",
  recovery: () => "Store restored",
  drain: (cache) => `${cache} drained`,
  restore: (cache) => `${cache} restored`,
  schedule: (cache) => `A drain of ${cache} scheduled`,
  cancel: (cache) => `A drain of ${cache} called off`,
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
  some(plan.triggers.map(({ kind, cache, by, group, detail, reason }) =>
    (WORDS[kind]?.(cache, group) ?? kind) + (by ? ` by ${by}` : "") + (cache && detail ? `, ${detail}` : "") + (reason ? `: ${reason}` : "")), 4);

function inWords({ key, old, new: value }) {
  if (old === null || value === null) return old === null ? `${key}: added, ${value}` : `${key}: removed, was ${old}`;
  return old === value ? `${key}: changed` : `${key}: ${old} → ${value}`;
}

const changes = (plan) => plan.triggers.filter((trigger) => trigger.changes).map(({ changes: listed, detail }) =>
  [...listed.map(inWords), ...(detail ? [`and ${detail}`] : [])].map((text) => html("small", {}, text)));

const COLUMNS = [
  { title: "Time", cell: (plan) => clock(plan.at) },
  { title: "Set off by", narrow: "own-line", cell: (plan) => [causes(plan), plan.failure && ` (patched: ${plan.failure})`, changes(plan)] },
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
    const keyOf = (plan) => `${plan.epoch} ${plan.version}`;
    patch(byId("history-table"), plans.length ? table(COLUMNS, plans.slice(0, ROWS), undefined, keyOf) : hint("Nothing has happened yet."));
  }
}
