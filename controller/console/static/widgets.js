// The pieces that several panels are made of.

import { html, patch, show } from "./dom.js";
import { number, percent } from "./format.js";

export const note = (tone, text) => html("p", { class: `note ${tone}` }, text);

export const state = (tone, text = tone) => html("span", { class: `state ${tone}` }, text);

/** Each entry is [label, value, remark]. */
export const figures = (...entries) =>
  html("dl", { class: "figures" }, entries.filter(Boolean).map(([label, value, remark]) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, value, remark && html("small", {}, remark)))));

/** A column is {title, cell(row), numeric, narrow}. On a narrow screen it may be `dropped`, or get its `own-line`. */
export function table(columns, rows, classOf = () => null, keyOf = () => null) {
  const kind = (column) => [column.numeric && "number", column.narrow].filter(Boolean).join(" ") || null;
  return html("table", {},
    html("thead", {}, html("tr", {}, columns.map((c) => html("th", { scope: "col", class: kind(c) }, c.title.cloneNode?.(true) ?? c.title)))),
    html("tbody", {}, rows.map((row) =>
      html("tr", { class: classOf(row), "data-key": keyOf(row) }, columns.map((c) => html("td", { class: kind(c) }, c.cell(row)))))));
}

export const small = (text) => text && html("small", {}, text);

export const hint = (text) => html("p", { class: "hint" }, text);

/** A heading for a column that only a screen reader needs. */
export const unseen = (text) => html("span", { class: "unseen" }, text);

/** A button in a row. `main.js` hears of its clicks, so that `patch` has no handlers to keep. */
export const action = (verb, scope, name, label = name) =>
  html("button", { type: "button", class: "action", "aria-label": `${verb} ${label}`, "data-verb": verb, "data-scope": scope, "data-name": name }, verb);

/** Shows the first of many rows, and more on request. `render(rows)` gives what `element` is to hold. */
export class Pager {
  #most;
  #last = [];

  constructor(element, button, render, most = 50) {
    this.#most = most;
    this.draw = (rows = this.#last, isPinned = () => false) => {
      const shown = (this.#last = rows).filter((row, index) => index < this.#most || isPinned(row));
      patch(element, render(shown));
      if (button.hidden !== (shown.length === rows.length)) button.hidden = !button.hidden;
      patch(button, `Show more (${number(shown.length)} of ${number(rows.length)})`);
    };
    button.onclick = () => {
      this.#most += 4 * most;
      this.draw();
    };
  }
}

export const scrolling = (label, content) =>
  html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label }, content);

/** What a cache reports or, failing that, what is planned for it. */
export const loadOf = (cache) => cache.reported_load ?? cache.planned_load;

export const isOverloaded = (cache) => loadTone(loadOf(cache), cache) === "critical";

/** A cache's colour: plain until it is full, or load passes its limit by 2% of capacity, as live load wavers. */
export function loadTone(load, { capacity, limit, full }) {
  if (load > capacity * 1.0005) return "critical";
  return full || load > limit + 0.02 * capacity ? "warning" : "";
}

/** Of a cache or a site, in the words of `steering status`. */
export const stateWords = (own) => (own.full ? ["full"] : own.state === "drained" && own.down ? ["drained", "down"] : [own.state]);

/** Of a cache or a site: higher for what should be looked at sooner. */
export function trouble(own) {
  if (own.state !== "up") return own.state === "down" ? 5 : 1;
  return isOverloaded(own) ? 4 : own.full ? 3 : own.excess_load ? 2 : own.drains?.length ? 0.5 : 0;
}

/** The load of a cache or a site, in figures and as a bar. One that sends no reports shows what is planned. */
export function loadCell(own) {
  const planned = own.planned_load + (own.state === "up" ? own.background_load : 0);
  const load = own.reported_load ?? (planned || null);
  const [tone, share] = [loadTone(load, own), load == null ? "" : percent(load / own.capacity, 0)];
  return html("div", { class: "load", title: `Planned ${number(planned)}, limit ${number(own.limit)}` },
    html("p", {},
      html("span", {}, number(load), html("span", { class: "muted" }, `${load && own.reported_load == null ? " planned" : ""} / ${number(own.capacity)}`)),
      tone ? state(tone, share) : html("span", {}, share)),
    meter(load ?? 0, planned, own));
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
