// The cards that change with the plan: demand by domain and by group, budgets, and measured paths.

import { html } from "./dom.js";
import { clock, duration, latency, number, percent, signed } from "./format.js";
import { List } from "./lists.js";
import { small, state } from "./widgets.js";

const NOTABLE_GROWTH = 1.5;
const day = (time) => clock(Date.parse(time) / 1000).replace(/:\d\d$/, "");

function growth({ growth: factor }) {
  const text = factor == null ? "–" : `${signed(Math.round(100 * factor - 100))}%`;
  return factor >= NOTABLE_GROWTH ? state("warning", text) : text;
}

export const demandList = (kind, title) => new List(kind, [
  { title, cell: ({ name }) => (name === "#other" ? html("span", { class: "muted" }, "all others") : name) },
  { title: "Demand", numeric: true, cell: (row) => number(row.demand) },
  { title: "In 10 min", numeric: true, cell: growth },
  { title: "Origin", numeric: true, cell: ({ origin_share: share }) => (share >= 0.0005 ? state("warning", percent(share)) : percent(share)) },
  { title: "Hits", numeric: true, narrow: "dropped", cell: (row) => percent(row.hit_ratio, 0) },
  { title: "Latency", numeric: true, narrow: "dropped", cell: (row) => latency(row.mean_latency_ms) },
], (feed) => feed.demand[kind], (row) => row.name);

function amount({ unit }, value) {
  if (unit === "mbps") return `${number(value)} Mbit/s`;
  const power = Math.max(0, Math.min(5, Math.floor(Math.log10(value || 1) / 3)));
  return `${number(value / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB", "PB"][power]}`;
}

const BUDGET_TONES = { free: "good", paced: "notice", bursting: "notice", paying: "warning", spent: "critical" };

export const budgetList = () => new List("budgets", [
  { title: "Of", cell: (own) => [html("strong", {}, `${own.scope === "site" ? "site " : ""}${own.name}`), small(own.kind)] },
  { title: "State", cell: (own) => [state(BUDGET_TONES[own.state], own.state), small(own.runs_out_at && `unpaced, it would end ${day(own.runs_out_at)}`)] },
  { title: "So far", numeric: true, cell: (own) => [`${own.estimated ? "~" : ""}${amount(own, own.used)}`, small(`of ${amount(own, own.included)}`)] },
  { title: "Expected", numeric: true, cell: (own) => [amount(own, own.expected), small(`by ${day(own.period_end)}`)] },
  { title: "Bill", numeric: true, cell: (own) => [number(own.bill), small(own.bill != null && `${number(own.expected_bill)} expected`)] },
], (feed) => feed.contracts, (own) => `${own.scope} ${own.name} ${own.kind}`);

const CAUSES = { silent: "its load does not arrive", slow: "its round trip has doubled" };

export const pathList = () => new List("paths", [
  { title: "Path", cell: (path) => `${path.group} → ${path.cache}` },
  { title: "Measured", cell: (path) =>
    (path.cause ? [state("critical", "broken"), small(`${CAUSES[path.cause]}, for ${duration(path.for_s)}`)] : latency(path.measured_ms)) },
  { title: "Less last mile", numeric: true, cell: (path) => latency(path.rtt_ms) },
  { title: "Assumed", numeric: true, cell: (path) => [latency(path.assumed_ms), small(path.assumed_from && `by ${path.assumed_from}`)] },
  { title: "Confidence", numeric: true, narrow: "dropped", cell: (path) => percent(path.confidence, 0) },
], (feed) => [...feed.overview.broken_paths, ...feed.paths], (path) => JSON.stringify([path.group, path.cache, path.cause]));
