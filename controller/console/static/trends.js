// Demand, overflow, latency, moved traffic and spending over the latest plans.

import { byId, html, setText, show, svg } from "./dom.js";
import { isRoutine } from "./feed.js";
import { clock, duration, latency, number, percent } from "./format.js";
import { causes } from "./history.js";

const SIZE = 100;

// A share's axis reaches at least `floor`, so that small noise does not fill the chart.
const SERIES = [
  { key: "demand", title: "Demand", format: number, floor: 0,
    remark: (plan, capacity) => (capacity ? `${percent(plan.demand / capacity, 0)} of live capacity` : "no cache is up") },
  { key: "origin_share", title: "Overflow to the origin", format: percent, floor: 0.05,
    remark: (plan) => (plan.origin_share ? `${number(plan.origin_share * plan.demand)} of ${number(plan.demand)}` : "") },
  { key: "mean_latency_ms", title: "Mean latency", format: latency, floor: 0,
    remark: (plan) => (plan.mean_latency_ms == null ? "not known" : "group to cache") },
  { key: "moved_share", title: "Moved by the last plan", format: percent, floor: 0.05,
    remark: (plan) => `${percent(plan.cold_share)} cold` },
  { key: "spending", title: "Spending", format: number, floor: 0, optional: true, remark: () => "price × load" },
];

export class Trends {
  #plans = [];
  #capacity = 0;
  /** Where the pointer is, from 0 to 1, in all charts at once. */
  #pointer = null;
  #tiles = SERIES.map((series) => this.#makeTile(series));

  update({ plans, overview }) {
    const capacity = [...overview.caches.values()].reduce((sum, c) => sum + (c.state === "up" ? c.capacity : 0), 0);
    if (plans[0] === this.#plans.at(-1) && capacity === this.#capacity) return;
    [this.#plans, this.#capacity] = [[...plans].reverse(), capacity];
    this.#draw();
  }

  #makeTile(series) {
    const [value, remark, span, peak] = ["strong", "span", "span", "span"].map((tag) => html(tag));
    const chart = svg("svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", "aria-hidden": true });
    const tile = html("div", { class: `card trend ${series.key}` },
      html("h2", {}, series.title), html("p", {}, value, remark), chart, html("p", { class: "axis" }, span, peak));
    tile.onpointermove = tile.onpointerleave = (event) => {
      const box = chart.getBoundingClientRect();
      this.#pointer = event.type === "pointerleave" ? null : (event.clientX - box.left) / box.width;
      this.#draw();
    };
    byId("trends").append(tile);
    tile.hidden = Boolean(series.optional);
    return { tile, series, value, remark, span, peak, chart };
  }

  #draw() {
    const plans = this.#plans;
    if (!plans.length) return;
    const seconds = plans.at(-1).at - plans[0].at;
    const x = (plan) => (seconds ? (SIZE * (plan.at - plans[0].at)) / seconds : SIZE);
    const away = (plan) => Math.abs(x(plan) - this.#pointer * SIZE);
    const pointed = this.#pointer === null ? null : plans.reduce((a, b) => (away(b) < away(a) ? b : a));
    const uprights = (marked) => marked.map((plan) => `M${x(plan)},0V${SIZE}`).join("");
    for (const { tile, series, value, remark, span, peak, chart } of this.#tiles) {
      const { key, format } = series;
      const known = plans.filter((plan) => plan[key] != null);
      tile.hidden = Boolean(series.optional) && !known.length;
      const highest = known.length ? Math.max(...known.map((plan) => plan[key])) : null;
      const top = Math.max(series.floor, highest * 1.08) || 1;
      const line = known.map((plan) => `${x(plan)},${SIZE * (1 - plan[key] / top)}`).join("L");
      show(chart,
        line && svg("path", { class: "area", d: `M${line}V${SIZE}H${x(known[0])}Z` }),
        line && svg("path", { class: "line", d: `M${line}` }),
        svg("path", { class: "events", d: uprights(plans.slice(1).filter((plan) => !isRoutine(plan))) }),
        pointed && svg("path", { class: "cursor", d: uprights([pointed]) }));
      setText(value, format((pointed ?? plans.at(-1))[key]));
      setText(remark, pointed ? `at ${clock(pointed.at)}` : series.remark(plans.at(-1), this.#capacity));
      setText(span, pointed && !isRoutine(pointed) ? causes(pointed) : `last ${duration(seconds)}`);
      setText(peak, highest ? `peak ${format(highest)}` : "");
    }
  }
}
