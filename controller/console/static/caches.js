// The table of caches.

import { byId, html } from "./dom.js";
import { byName, duration, number, percent } from "./format.js";
import { Pager, action, loadCell, loadOf, small, state, stateWords, trouble } from "./widgets.js";

const ORDERS = {
  trouble: (a, b) => trouble(b) - trouble(a),
  load: (a, b) => loadOf(b) / b.capacity - loadOf(a) / a.capacity,
  site: (a, b) => byName(a.site ?? "", b.site ?? ""),
  name: () => 0,
};

export class CacheTable {
  #overview = null;
  #selected = null;
  #focused = null;
  #pager = new Pager(byId("cache-rows"), byId("more-caches"), (caches) => caches.map((cache) => this.#row(cache)));

  constructor() {
    byId("cache-filter").oninput = byId("cache-order").onchange = () => this.#draw();
  }

  update({ overview }) {
    this.#overview = overview;
    this.#draw();
  }

  highlight(selected) {
    this.#selected = selected;
    this.#draw();
    const row = byId("cache-rows").querySelector(".selected");
    if (!row) return;
    const box = row.closest(".scroll");
    const below = row.offsetTop - box.scrollTop;
    if (below < 30 || below > box.clientHeight - 40) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  }

  #draw() {
    const words = byId("cache-filter").value.toLowerCase().split(/\s+/);
    const matches = (cache) => {
      const text = `${cache.name} ${cache.site ?? ""} ${cache.state} ${stateWords(cache).join(" ")}`.toLowerCase();
      return words.every((word) => text.includes(word));
    };
    const order = ORDERS[byId("cache-order").value];
    const caches = [...this.#overview.caches.values()].filter(matches).sort((a, b) => order(a, b) || byName(a.name, b.name));
    // The row that last had the keyboard's focus stays, even if others overtake it.
    this.#focused = document.activeElement.closest("#cache-rows tr")?.dataset.key ?? this.#focused;
    this.#pager.draw(caches, ({ name }) => name === this.#selected || name === this.#focused);
    byId("no-caches").toggleAttribute("hidden", caches.length > 0);
  }

  #row(cache) {
    const { name } = cache;
    const title = { type: "button", class: "name", title: "Show on the map", "aria-pressed": name === this.#selected };
    return html("tr", { "data-key": name, class: name === this.#selected ? "selected" : null },
      html("th", { scope: "row" }, html("button", { ...title, "data-verb": "Show", "data-name": name }, name), small(cache.site && `at ${cache.site}`)),
      html("td", {}, stateWords(cache).map((word, index) => [index > 0 && " ", state(word)])),
      html("td", { class: "wide" },
        loadCell(cache),
        small(cache.excess_load && `Kept free: ${number(cache.excess_load)} for excess`),
        small(cache.price && `Spending ${number(cache.spending)}, on ${number(cache.planned_load)} planned`)),
      html("td", { class: "number", "data-label": "hits" }, percent(cache.hit_ratio, 0)),
      html("td", { class: "number", "data-label": "report" }, duration(cache.report_age_s)),
      html("td", { class: "number action-cell" }, action(cache.state === "drained" ? "Restore" : "Drain", "cache", name)),
      html("td", { class: "remark" }, small(cache.note)));
  }
}
