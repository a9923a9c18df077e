// Places nodes by their coordinates, over a grid of degrees.

import { svg } from "./dom.js";
import { number } from "./format.js";
import { projection } from "./map-projection.js";
import { sizeGroups } from "./map-scene.js";

const SHELF_PX = 44;
const SPREADING_ROUNDS = 24;

export function geographicLayout(scene, { width, height }, camera) {
  const nodes = [...scene.nodes.values()];
  const [located, shelved] = [nodes.filter((node) => node.location), nodes.filter((node) => !node.location)];
  const mapHeight = height - (shelved.length ? SHELF_PX : 0);
  const view = projection(located.map((node) => node.location), width, mapHeight, camera);
  // Marks shrink as the map gets crowded, and grow again as it is zoomed.
  const room = Math.sqrt((width * mapHeight) / nodes.length) * Math.sqrt(camera.zoom);
  const radius = Math.max(3.5, Math.min(12, room / 7));
  for (const cache of scene.caches) cache.radius = radius;
  sizeGroups(scene.groups, 2.5, radius * 0.8);
  for (const node of located) [node.x, node.y] = view.place(node.location);
  spread(located, radius);
  shelved.forEach((node, index) => {
    [node.x, node.y] = [100 + ((width - 120) * (index + 0.2)) / shelved.length, height - SHELF_PX / 2];
  });
  return {
    width,
    height,
    thickest: radius * 0.6,
    pixelsPerKm: view.pixelsPerKm,
    backdrop: [
      graticule(view, width, mapHeight),
      view.pixelsPerKm ? ruler(view.pixelsPerKm, width, mapHeight) : caption(12, 20, "Not to scale: empty regions are shrunk"),
      shelved.length && [
        svg("path", { class: "grid", d: `M0,${mapHeight}H${width}` }),
        caption(12, height - SHELF_PX / 2 + 4, "No location"),
      ],
    ],
    path({ from, to }) {
      const [dx, dy] = [to.x - from.x, to.y - from.y];
      const bend = Math.sign(dx) * 0.14;
      return `M${from.x},${from.y}Q${from.x + dx / 2 + dy * bend},${from.y + dy / 2 - dx * bend} ${to.x},${to.y}`;
    },
  };
}

/** Nudges marks apart. It ignores their loads, so that they keep still from plan to plan. */
function spread(nodes, radius) {
  const reach = (node) => (node.kind === "cache" ? radius + 2 : radius * 0.7);
  nodes.forEach((node, index) => {
    node.x += Math.cos(index * 2.4) / 10;
    node.y += Math.sin(index * 2.4) / 10;
  });
  for (let round = 0; round < SPREADING_ROUNDS; round++) {
    const sorted = [...nodes].sort((a, b) => a.x - b.x);
    sorted.forEach((a, index) => {
      for (let next = index + 1; next < sorted.length && sorted[next].x - a.x < 2 * radius + 4; next++) {
        const b = sorted[next];
        const [dx, dy] = [b.x - a.x, b.y - a.y];
        const distance = Math.hypot(dx, dy);
        const overlap = reach(a) + reach(b) - distance;
        if (overlap <= 0 || !distance) continue;
        const push = overlap / distance / 2;
        [a.x, a.y, b.x, b.y] = [a.x - dx * push, a.y - dy * push, b.x + dx * push, b.y + dy * push];
      }
    });
  }
}

/** The largest of 1, 2, 5, 10, 20, … that is at most `limit`. */
function roundDown(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * [5, 2, 1].find((factor) => factor === 1 || factor * power <= limit);
}

const caption = (x, y, text, anchor) => svg("text", { class: "caption", x, y, "text-anchor": anchor }, text);

/** Round numbers of degrees from `low` to `high`, a few to the map. */
function ticks(low, high) {
  const step = high - low > 100 ? 30 : roundDown((high - low) / 3 || 1);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function graticule({ x, y, longitudeAt, latitudeAt }, width, height) {
  const degrees = (value, signs) => `${Number(Math.abs(value).toFixed(6))}°${value ? signs[Number(value < 0)] : ""}`;
  const meridians = ticks(longitudeAt(0), longitudeAt(width));
  const parallels = ticks(latitudeAt(height), latitudeAt(0));
  let free = 24;
  const hasRoom = (meridian) => x(meridian) > free && x(meridian) < width - 30 && (free = x(meridian) + 64);
  const lines = [...meridians.map((m) => `M${x(m)},0V${height}`), ...parallels.map((p) => `M0,${y(p)}H${width}`)];
  return [
    svg("path", { class: "grid", d: lines.join("") }),
    meridians.filter(hasRoom).map((m) => caption(x(m), height - 6, degrees(m - 360 * Math.round(m / 360), "EW"), "middle")),
    parallels.filter((p) => y(p) > 40 && y(p) < height - 20).map((p) => caption(6, y(p) - 4, degrees(p, "NS"))),
  ];
}

function ruler(pixelsPerKm, width, height) {
  const km = roundDown(110 / pixelsPerKm);
  const [right, y] = [width - 14, height - 26];
  return [
    svg("path", { class: "ruler", d: `M${right},${y - 4}v4h${-km * pixelsPerKm}v-4` }),
    caption(right - 5, y - 5, km < 1 ? `${number(km * 1000)} m` : `${number(km)} km`, "end"),
  ];
}
