// The traffic map: what is shown, and how the pointer and the keyboard move over it.

import { byId, html, patch, setText, show } from "./dom.js";
import { number } from "./format.js";
import { columnLayout } from "./map-columns.js";
import { renderDetails } from "./map-details.js";
import { drawScene, refreshGauges } from "./map-drawing.js";
import { geographicLayout } from "./map-geography.js";
import { makeScene } from "./map-scene.js";
import { isOverloaded } from "./widgets.js";

const WHOLE = { zoom: 1, x: 0, y: 0 };
const MAX_ZOOM = 4096;
const PAN_PX = 60;
const CLICK_WITHIN_PX = 4;

export class TrafficMap {
  #box = byId("map");
  #handlers;
  #feed = null;
  #topology = null;
  #scene = null;
  /** `x` and `y` shift the centre, in pixels. */
  #camera = WHOLE;
  #selected = null;
  #hovered = null;
  #frame = 0;
  #detailed = null;
  #drawn = [];
  #layoutChosen = false;

  constructor(handlers) {
    this.#handlers = handlers;
    byId("map-domain").onchange = (event) => handlers.onDomain(event.target.value);
    byId("map-layout").onchange = () => {
      this.#layoutChosen = true;
      this.#look(WHOLE);
    };
    byId("zoom-in").onclick = () => this.#zoom(2);
    byId("zoom-out").onclick = () => this.#zoom(1 / 2);
    byId("zoom-fit").onclick = () => this.#look(WHOLE);
    new ResizeObserver(() => this.#redraw()).observe(this.#box);
    this.#followPointer();
    this.#box.onkeydown = (event) => this.#onKey(event);
  }

  update(feed) {
    this.#feed = feed;
    if (feed.topology !== this.#topology) this.#adopt(feed.topology, feed.domain);
    const { links, links_left_out: leftOut } = feed.traffic;
    const cut = `The heaviest ${number(links.length)} of ${number(links.length + leftOut)} links`;
    setText(byId("map-note"), leftOut ? cut : links.length ? "" : "No traffic to caches yet");
    const troubles = [...feed.overview.caches.values()].map((c) => (c.state !== "up" || c.full || isOverloaded(c) ? c.state + c.full : "")).join();
    const parts = [feed.topology, feed.traffic, troubles];
    if (parts.some((part, index) => part !== this.#drawn[index])) {
      this.#drawn = parts;
      this.#redraw();
    } else if (this.#scene) {
      refreshGauges(this.#scene, feed.overview.caches);
      this.#showDetails(this.#scene.nodes.get(this.#hovered ?? this.#selected), this.#box.clientWidth);
    }
  }

  toggleCache(name) {
    this.#select(this.#selected === `cache ${name}` ? null : this.#scene?.nodes.get(`cache ${name}`));
  }

  #adopt(topology, domain) {
    this.#topology = topology;
    show(byId("map-domain"), html("option", { value: "" }, "All domains"), topology.domains.map((d) => html("option", {}, d)));
    byId("map-domain").value = domain;
    const places = [...topology.groups.values(), ...topology.caches.values()];
    const located = places.filter((place) => place.location).length;
    byId("map-layout").hidden = !located;
    if (!(this.#layoutChosen && located)) byId("map-layout").value = located > places.length / 2 ? "map" : "columns";
  }

  get #geographic() {
    return byId("map-layout").value === "map";
  }

  #select(node) {
    this.#selected = node?.id ?? null;
    this.#handlers.onSelect(node?.kind === "cache" ? node.name : null);
    if (node && !this.#geographic) {
      const below = node.y - this.#box.scrollTop;
      if (below < 0 || below > this.#box.clientHeight) this.#box.scrollTop = node.y - this.#box.clientHeight / 2;
    } else if (node) {
      const [width, height] = [this.#box.clientWidth, this.#box.clientHeight];
      const inSight = node.x > 0 && node.x < width && node.y > 0 && node.y < height;
      if (!inSight) this.#pan(width / 2 - node.x, height / 2 - node.y);
    }
    this.#redraw();
  }

  #look(camera) {
    this.#camera = camera.zoom > 1 ? camera : WHOLE;
    this.#redraw();
  }

  /** The point at (aboutX, aboutY) from the centre stays where it is. */
  #zoom(factor, aboutX = 0, aboutY = 0) {
    const { zoom, x, y } = this.#camera;
    const by = Math.min(factor, MAX_ZOOM / zoom);
    this.#look({ zoom: zoom * by, x: aboutX + (x - aboutX) * by, y: aboutY + (y - aboutY) * by });
  }

  #pan(right, down) {
    this.#look({ ...this.#camera, x: this.#camera.x + right, y: this.#camera.y + down });
  }

  #onKey(event) {
    if (event.key === "Escape") this.#select(null);
    const zooms = { "+": 2, "=": 2, "-": 1 / 2, 0: 0 };
    const pans = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
    if (!this.#geographic || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in zooms) this.#zoom(zooms[event.key]);
    else if (event.key in pans && this.#camera.zoom > 1) this.#pan(...pans[event.key].map((step) => step * PAN_PX));
    else return;
    event.preventDefault();
  }

  #followPointer() {
    const box = this.#box;
    const fromCentre = (event) => [event.offsetX - box.clientWidth / 2, event.offsetY - box.clientHeight / 2];
    let [last, travelled] = [null, 0];
    box.onpointerdown = (event) => ([last, travelled] = [event, 0]);
    box.onpointermove = (event) => {
      if (!event.buttons || !last) return this.#hover(this.#nodeAt(event));
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      [last, travelled] = [event, travelled + Math.hypot(right, down)];
      if (this.#geographic) this.#pan(right, down);
    };
    box.onpointerleave = () => {
      last = null;
      this.#hover(null);
    };
    box.onclick = (event) => travelled <= CLICK_WITHIN_PX && this.#select(this.#nodeAt(event));
    box.ondblclick = (event) => this.#geographic && this.#zoom(2, ...fromCentre(event));
    // A plain wheel is left to scroll the page. A pinch on a touchpad arrives with Ctrl.
    box.addEventListener("wheel", (event) => {
      if (!this.#geographic || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      this.#zoom(Math.exp(-Math.max(-50, Math.min(50, event.deltaY)) / 100), ...fromCentre(event));
    }, { passive: false });
  }

  #nodeAt(event) {
    const { left, top } = this.#box.getBoundingClientRect();
    const [x, y] = [event.clientX - left, event.clientY - top + this.#box.scrollTop];
    let [nearest, least] = [null, 10];
    for (const node of this.#scene?.nodes.values() ?? []) {
      const gap = Math.hypot(node.x - x, node.y - y) - node.radius;
      if (gap < least) [nearest, least] = [node, gap];
    }
    return nearest;
  }

  #hover(node) {
    if ((node?.id ?? null) === this.#hovered) return;
    this.#hovered = node?.id ?? null;
    this.#redraw();
  }

  #redraw() {
    cancelAnimationFrame(this.#frame);
    if (this.#feed) this.#frame = requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    const box = this.#box;
    box.classList.toggle("columns", !this.#geographic);
    box.classList.toggle("zoomed", this.#camera.zoom > 1);
    box.classList.toggle("pointing", this.#hovered !== null);
    byId("zoom").hidden = !this.#geographic;
    const size = { width: box.clientWidth, height: box.clientHeight };
    const scene = (this.#scene = makeScene(this.#feed, !this.#geographic));
    const layout = this.#geographic ? geographicLayout(scene, size, this.#camera) : columnLayout(scene, size);
    const focus = scene.nodes.get(this.#hovered ?? this.#selected);
    show(box, drawScene(scene, layout, focus));
    this.#showDetails(focus, size.width);
  }

  #showDetails(node, width) {
    const panel = byId("map-details");
    panel.toggleAttribute("hidden", !node);
    if (!node) return;
    panel.classList.toggle("right", node.x < width / 2);
    const explainable = node.kind === "group" && node.id === this.#selected;
    // The button is not rebuilt at each update, or it could be replaced in the middle of a click.
    if (this.#detailed !== `${node.id} ${explainable}`) {
      this.#detailed = `${node.id} ${explainable}`;
      const button = html("button", { type: "button" }, "Explain this group");
      button.onclick = () => this.#handlers.onExplain(node.name);
      show(panel, html("div"), explainable && button);
    }
    patch(panel.firstChild, renderDetails(node, this.#scene));
  }
}
