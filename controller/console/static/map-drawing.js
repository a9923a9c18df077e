// Draws a scene whose nodes have their places.

import { patch, svg } from "./dom.js";
import { drawLabels } from "./map-labels.js";
import { loadOf, loadTone } from "./widgets.js";

/** With a node in `focus`, all but its own links and neighbours fade. */
export function drawScene(scene, layout, focus) {
  const own = scene.links.filter((link) => link.from === focus || link.to === focus);
  const near = new Set([focus, ...own.flatMap((link) => [link.from, link.to])]);
  const nodes = [...scene.nodes.values()];
  // Where links are many, they are fainter, so that the heavy ones show through.
  const opacity = Math.max(0.35, Math.min(0.65, 10 / Math.sqrt(scene.links.length)));
  const reach = focus?.location && focus.radius_km * layout.pixelsPerKm;
  return svg("svg", { width: layout.width, height: layout.height },
    layout.backdrop,
    reach && svg("circle", { class: "reach", cx: focus.x, cy: focus.y, r: reach }),
    drawLinks(scene.links, layout, focus ? 0.07 : opacity),
    drawLinks(own, layout, 0.85),
    [...scene.groups, ...nodes.filter((node) => node.kind !== "group")].map((node) =>
      svg("g", { class: focus && !near.has(node) ? "faded" : null, transform: `translate(${node.x},${node.y})` },
        (node.mark = svg("g", {}, MARKS[node.kind](node))),
        node === focus && svg("circle", { class: "halo", r: node.radius + 3 }))),
    drawLabels(nodes, layout, focus, near));
}

/** Bring the caches' gauges up to date, and touch nothing else. */
export function refreshGauges(scene, statuses) {
  const look = (status) => `${Math.round((50 * loadOf(status)) / status.capacity)} ${loadTone(loadOf(status), status)}`;
  for (const node of scene.caches) {
    const [before, now] = [node.status, statuses.get(node.name) ?? node.status];
    node.status = now;
    if (look(before) !== look(now)) patch(node.mark, MARKS.cache(node));
  }
}

function drawLinks(links, layout, opacity) {
  const heaviest = Math.max(...links.map((link) => link.load));
  return links.map((link) => {
    const weight = Math.sqrt(link.load / heaviest);
    return svg("path", {
      class: `link ${link.to.kind}`,
      d: layout.path(link),
      "stroke-width": Math.max(0.8, layout.thickest * weight),
      "stroke-opacity": opacity * (0.45 + 0.55 * weight),
    });
  });
}

/** A stroke clockwise from the top, round `share` of a circle. */
const arc = (kind, r, thickness, share) =>
  svg("circle", {
    class: kind, r, "stroke-width": thickness, pathLength: 1, "stroke-dasharray": `${share} 1`, transform: "rotate(-90)",
  });

const MARKS = {
  origin: ({ radius }) => svg("circle", { class: "overflow", r: radius / 2, "stroke-width": radius }),
  group: ({ radius, load, overflow }) => [
    svg("circle", { class: load ? "dot" : "dot idle", r: radius }),
    overflow && arc("overflow", radius / 2, radius, overflow / load),
  ],
  cache({ radius, status }) {
    if (status.state !== "up") {
      const arm = radius * 0.4;
      const cross = `M${-arm},${-arm}L${arm},${arm}M${arm},${-arm}L${-arm},${arm}`;
      return [
        svg("circle", { class: `out ${status.state}`, r: radius + 1 }),
        svg("path", { class: "sign", d: status.state === "down" ? cross : `M${-arm},0H${arm}` }),
      ];
    }
    const [load, thickness] = [loadOf(status), radius * 0.4];
    return [
      svg("circle", { class: status.full ? "ring full" : "ring", r: radius - thickness / 2, "stroke-width": thickness }),
      arc(`gauge ${loadTone(load, status)}`, radius - thickness / 2, thickness, load / status.capacity),
    ];
  },
};
