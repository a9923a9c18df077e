// The table of caches. Rows are changed in place, so that an update never takes the keyboard's focus.

import { byId, html, setText, show } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { isOverloaded, loadOf, loadTone, meter, state } from "./widgets.js";

const trouble = (cache) => ({ down: 3, drained: 1, up: isOverloaded(cache) ? 2 : cache.excess_load ? 1.5 : 0 })[cache.state];
const collator = new Intl.Collator("en", { numeric: true });
const ORDERS = {
  trouble: (a, b) => trouble(b) - trouble(a),
  load: (a, b) => loadOf(b) / b.capacity - loadOf(a) / a.capacity,
  name: () => 0,
};

export class CacheTable {
  #rows = new Map();
  #overview = null;
  #handlers;

  constructor(handlers) {
    this.#handlers = handlers;
    byId("cache-filter").oninput = byId("cache-order").onchange = () => this.#draw();
  }

  update({ overview }) {
    this.#overview = overview;
    this.#draw();
  }

  highlight(selected) {
    for (const [name, { element, title }] of this.#rows) {
      element.classList.toggle("selected", name === selected);
      title.ariaPressed = String(name === selected);
      const box = element.closest(".scroll");
      const below = element.offsetTop - box.scrollTop;
      if (name === selected && (below < 30 || below > box.clientHeight - 40)) {
        box.scrollTop = element.offsetTop - box.clientHeight / 2;
      }
    }
  }

  #draw() {
    const { caches, access } = this.#overview;
    const filter = byId("cache-filter").value.trim().toLowerCase();
    for (const name of this.#rows.keys()) if (!caches.has(name)) this.#rows.delete(name);
    for (const [name, cache] of caches) {
      if (!this.#rows.has(name)) this.#rows.set(name, this.#makeRow(name));
      const row = this.#rows.get(name);
      fillRow(row, name, cache);
      row.action.hidden = access === "read-only";
      row.element.hidden = !`${name} ${cache.state}`.toLowerCase().includes(filter);
    }
    const order = ORDERS[byId("cache-order").value];
    const names = [...caches.keys()].sort((a, b) => order(caches.get(a), caches.get(b)) || collator.compare(a, b));
    const [body, elements] = [byId("cache-rows"), names.map((name) => this.#rows.get(name).element)];
    if (elements.length !== body.rows.length || elements.some((element, index) => element !== body.rows[index])) {
      const focused = document.activeElement;
      show(body, elements);
      if (body.contains(focused)) focused.focus({ preventScroll: true });
    }
    byId("no-caches").hidden = elements.some((element) => !element.hidden);
  }

  #makeRow(name) {
    const title = html("button", { type: "button", class: "name", title: "Show on the map", "aria-pressed": false }, name);
    const action = html("button", { type: "button", class: "action" });
    title.onclick = () => this.#handlers.onSelect(name);
    action.onclick = () => this.#handlers.onAction(name, this.#overview.caches.get(name));
    const cells = {
      status: html("td"),
      load: html("td", { class: "load" }),
      hits: html("td", { class: "number", "data-label": "hits" }),
      age: html("td", { class: "number", "data-label": "report" }),
    };
    const element = html("tr", {},
      html("th", { scope: "row" }, title), Object.values(cells), html("td", { class: "number" }, action));
    return { element, title, action, ...cells };
  }
}

function fillRow(row, name, cache) {
  const reported = cache.reported_load;
  const planned = cache.planned_load + (cache.state === "up" ? cache.background_load : 0);
  const tone = loadTone(reported, cache);
  const share = reported == null ? "" : percent(reported / cache.capacity, 0);
  const reserve = cache.excess_load ? `${number(cache.excess_load)} for excess` : "";
  show(row.status, state(cache.state), cache.note && html("small", {}, cache.note.replace(/^drained /, "")));
  show(row.load,
    html("p", {},
      html("span", {}, number(reported), html("span", { class: "muted" }, ` / ${number(cache.capacity)}`)),
      tone ? state(tone, share) : html("span", {}, share)),
    meter(reported ?? 0, planned, cache),
    reserve && html("small", { class: "muted" }, `Kept free: ${reserve}`),
    cache.price && html("small", { class: "muted" }, `Spending ${number(cache.spending)}, on ${number(cache.planned_load)} planned`));
  row.load.title = `Planned ${number(planned)}, limit ${number(cache.limit)}`;
  setText(row.hits, percent(cache.hit_ratio, 0));
  setText(row.age, duration(cache.report_age_s));
  const verb = cache.state === "drained" ? "Restore" : "Drain";
  setText(row.action, verb);
  row.action.ariaLabel = `${verb} ${name}`;
}
