// Shows what a what-if found.

import { html } from "./dom.js";
import { count, latency, number, percent, signed, some } from "./format.js";
import { figures, meter, note, scrolling, state, table } from "./widgets.js";

/** The least share that does not round to 0.0%. */
const NOTABLE = 0.0005;

/** A change of load below this part of a cache's capacity is not worth a row. */
const LITTLE = 0.005;
const MOST_ROWS = 100;

const utilization = (side) => percent(side.load / side.capacity, 0);

const CHANGE_COLUMNS = [
  { title: "Cache", cell: (c) => [c.name, " ", c.after.state !== "up" && state(c.after.state)] },
  { title: "Before", numeric: true, narrow: "dropped", cell: (c) => number(c.before.load) },
  { title: "After", numeric: true, narrow: "dropped", cell: (c) => number(c.after.load) },
  { title: "Change", numeric: true, cell: (c) => signed(c.change) },
  { title: "Of capacity", numeric: true, cell: (c) => `${utilization(c.before)} → ${utilization(c.after)}` },
  { title: html("span", { class: "unseen" }, "Bar"), narrow: "dropped", cell: (c) => meter(c.after.load, 0, c.after) },
];

const LOSS_COLUMNS = [
  { title: "Lost", cell: (loss) => loss.cache },
  { title: "Absorbed", cell: (loss) => (loss.absorbed ? state("good", "yes") : state("critical", "no")) },
  { title: "Its load", numeric: true, narrow: "dropped", cell: (loss) => number(loss.load) },
  { title: "Shortfall", numeric: true, cell: (loss) => number(loss.shortfall) },
  { title: "Moved", numeric: true, narrow: "dropped", cell: (loss) => percent(loss.moved_share) },
  { title: "Latency to caches", numeric: true, narrow: "dropped", cell: (loss) => latency(loss.after.mean_latency_ms) },
];

export const renderNotes = (outcome) => outcome.notes.map((text) => note("notice", text));

export function renderChange({ before, after, caches, moved_share, cold_share }) {
  const all = Object.entries(caches).map(([name, c]) => ({ name, ...c, change: c.after.load - c.before.load }));
  const changed = all
    .filter((c) => Math.abs(c.change) >= LITTLE * c.after.capacity || c.after.state !== c.before.state)
    .sort((a, b) => (a.after.state === "up") - (b.after.state === "up") || Math.abs(b.change) - Math.abs(a.change));
  const same = all.length - changed.length;
  const cut = changed.splice(MOST_ROWS).length;
  return [
    after.demand && verdict(before, after),
    figures(
      ["Moved", percent(moved_share), "of demand"],
      ["Cold", percent(cold_share), "of demand"],
      ["To the origin", percent(after.origin_share), `from ${percent(before.origin_share)}`],
      ["Latency to caches", latency(after.mean_latency_ms), `from ${latency(before.mean_latency_ms)}`],
      after.spending != null && ["Spending", number(after.spending), `from ${number(before.spending)}`]),
    changed.length && scrolling("Caches before and after", table(CHANGE_COLUMNS, changed)),
    cut && html("p", { class: "muted" }, `Smaller changes for ${count(cut, "more cache")}.`),
    same && html("p", { class: "muted" }, `Little or no change for ${count(same, changed.length ? "other cache" : "cache")}.`),
  ];
}

function verdict(before, after) {
  const harms = [
    ["critical", "unserved_share", "would go unserved"],
    ["critical", "overload_share", "would push caches past their limits"],
    ["warning", "origin_share", "would overflow to the origin"],
  ].filter(([, key]) => after[key] >= NOTABLE);
  if (!harms.length) return note("good", "The caches have room for all of the demand.");
  return harms.map(([tone, key, text]) =>
    note(tone, `${percent(after[key])} of demand ${text}, against ${percent(before[key])} without the change.`));
}

export function renderLosses({ after, losses, untried }) {
  const costs = { title: "Costs", numeric: true, cell: (loss) => signed(loss.after.spending - after.spending) };
  const vital = losses.filter((loss) => !loss.absorbed).map((loss) => loss.cache);
  const fine = `The fleet can absorb the loss of any one ${untried.length ? "of these" : "cache"}.`;
  return [
    untried.length && note("warning", `Time ran out before ${some(untried)}.`),
    losses.length && [
      vital.length ? note("critical", `The fleet cannot absorb the loss of ${some(vital)}.`) : note("good", fine),
      scrolling("The loss of each cache", table(after.spending == null ? LOSS_COLUMNS : [...LOSS_COLUMNS, costs], losses)),
    ],
    !losses.length && !untried.length && note("critical", "No cache is up."),
  ];
}
