// The plain layout: groups on the left, caches on the right. It needs no coordinates.

import { svg } from "./dom.js";
import { sizeGroups } from "./map-scene.js";

const ROW_PX = 22;
const HEAD_PX = 36;

/** Each group's rank. It is settled at the group's first traffic, so that rows keep still. */
const ranks = new Map();

export function columnLayout(scene, { width, height }) {
  const targets = [...scene.nodes.values()].filter((node) => node.kind !== "group");
  const tall = Math.max(height, HEAD_PX + 8 + ROW_PX * Math.max(scene.groups.length, targets.length));
  const side = Math.min(170, width * 0.3);
  const stack = (nodes, x, labelSide) => nodes.forEach((node, index) => {
    const y = HEAD_PX + ((tall - HEAD_PX - 8) * (index + 0.5)) / nodes.length;
    Object.assign(node, { x, y, labelSide, labelRoom: side - 22 });
  });
  stack(ranked(scene), side, "left");
  stack(targets, width - side, "right");
  sizeGroups(scene.groups, 2.5, 8);
  for (const node of targets) node.radius = 9;
  const heading = (x, text) => svg("text", { class: "caption", x, y: 22, "text-anchor": "middle" }, text);
  return {
    width,
    height: tall,
    thickest: 8,
    backdrop: [heading(side, "GROUPS"), heading(width - side, "CACHES")],
    path: ({ from, to }) => `M${from.x},${from.y}C${width / 2},${from.y} ${width / 2},${to.y} ${to.x},${to.y}`,
  };
}

/** The groups, ordered by the mean row of the caches that serve them, so that few links cross. */
function ranked({ groups, caches, links }) {
  const rows = new Map(caches.map((cache, index) => [cache, index]));
  for (const { from, to, load } of links.filter((link) => !ranks.has(link.from.name))) {
    ranks.set(from.name, (ranks.get(from.name) ?? 0) + ((rows.get(to) ?? caches.length) * load) / from.load);
  }
  const rank = (group) => ranks.get(group.name) ?? caches.length;
  return [...groups].sort((a, b) => rank(a) - rank(b));
}
