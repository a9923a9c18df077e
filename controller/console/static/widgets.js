// The pieces that several panels are made of.

import { html, show } from "./dom.js";

export const note = (tone, text) => html("p", { class: `note ${tone}` }, text);

export const state = (tone, text = tone) => html("span", { class: `state ${tone}` }, text);

/** Each entry is [label, value, remark]. */
export const figures = (...entries) =>
  html("dl", { class: "figures" }, entries.filter(Boolean).map(([label, value, remark]) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, value, remark && html("small", {}, remark)))));

/** A column is {title, cell(row), numeric, narrow}. On a narrow screen it may be `dropped`, or get its `own-line`. */
export function table(columns, rows, classOf = () => null) {
  const kind = (column) => [column.numeric && "number", column.narrow].filter(Boolean).join(" ") || null;
  return html("table", {},
    html("thead", {}, html("tr", {}, columns.map((c) => html("th", { scope: "col", class: kind(c) }, c.title)))),
    html("tbody", {}, rows.map((row) =>
      html("tr", { class: classOf(row) }, columns.map((c) => html("td", { class: kind(c) }, c.cell(row)))))));
}

export const scrolling = (label, content) =>
  html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, content);

/** What a cache reports or, failing that, what is planned for it. */
export const loadOf = (cache) => cache.reported_load ?? cache.planned_load;

export const isOverloaded = (cache) => loadTone(loadOf(cache), cache) === "critical";

/** A cache's colour: plain until load passes its limit by 2% of capacity, as live load wavers. */
export function loadTone(load, { capacity, limit }) {
  if (load > capacity * 1.0005) return "critical";
  return load > limit + 0.02 * capacity ? "warning" : "";
}

/** A bar of load against capacity, with the limit, and a mark at another load. */
export function meter(load, marked, cache) {
  const along = (value) => `${Math.min(100, (100 * value) / cache.capacity)}%`;
  return html("div", { class: `meter ${loadTone(load, cache)}` },
    html("div", { class: "fill", style: { width: along(load) } }),
    html("div", { class: "limit", style: { left: along(cache.limit) } }),
    marked > 0 && html("div", { class: "mark", style: { left: along(marked) } }));
}

/** A place for the answer to the latest question. A new question cancels the one before. */
export class Result {
  #element;
  #asking = new AbortController();

  constructor(element) {
    this.#element = element;
  }

  clear() {
    this.#asking.abort();
    this.#element.ariaBusy = "false";
    show(this.#element);
  }

  /** `ask(signal)` gives the nodes to show. Resolves to false if it was cancelled. */
  async load(waiting, ask) {
    this.#asking.abort();
    const { signal } = (this.#asking = new AbortController());
    this.#element.ariaBusy = "true";
    this.#element.querySelector(".waiting")?.remove();
    this.#element.prepend(html("p", { class: "waiting muted" }, waiting));
    const content = await ask(signal).catch((error) => note("critical", error.message));
    if (signal.aborted) return false;
    this.#element.ariaBusy = "false";
    show(this.#element, content);
    return true;
  }
}
