// Names as many nodes as there is room for, the most important first.

import { svg } from "./dom.js";
import { isOverloaded, trouble } from "./widgets.js";

const HEIGHT_PX = 13;
const GAP_PX = 3;
const WIDEST_PX = 150;
/** With more groups in sight than this, or half as many caches, those are named only if in trouble or in focus. */
const CROWD = 90;
const MOST_IN_A_CROWD = 20;

const pen = document.createElement("canvas").getContext("2d");

export function drawLabels(nodes, { width, height }, focus, near) {
  const visible = nodes.filter(({ x, y }) => x > 0 && x < width && y > 0 && y < height);
  const inTrouble = ({ status }) => status && (status.state !== "up" || status.full || isOverloaded(status));
  const rank = (node) => [node === focus, inTrouble(node), node.kind !== "group", true].findIndex(Boolean);
  const taken = visible.map(({ x, y, radius }) => ({ x: x - radius, y: y - radius, w: 2 * radius, h: 2 * radius }));
  const sparse = (kind) => visible.filter((node) => node.kind === kind).length <= CROWD / (kind === "cache" ? 2 : 1);
  const named = { cache: sparse("cache"), group: sparse("cache") && sparse("group") };
  const family = getComputedStyle(document.body).fontFamily;
  return visible
    .filter((node) => node.labelSide || (focus ? near.has(node) : named[node.kind]) || inTrouble(node))
    .sort((a, b) => rank(a) - rank(b) || (b.status ? trouble(b.status) : 0) - (a.status ? trouble(a.status) : 0))
    .filter((node, index) => node.labelSide || named.cache || index < MOST_IN_A_CROWD)
    .map((node) => {
      pen.font = `${node.kind === "group" ? 400 : 600} 11px ${family}`;
      const text = shortened(node.name, node.labelRoom ?? WIDEST_PX);
      const spots = spotsAround(node, pen.measureText(text).width);
      const inside = Object.values(spots).filter((s) => s.x >= 0 && s.x + s.w <= width && s.y >= 0 && s.y + s.h <= height);
      const spot =
        spots[node.labelSide] ??
        inside.find((candidate) => !taken.some((other) => overlap(candidate, other))) ??
        (rank(node) < 2 || (named.cache && node.kind === "cache") ? leastCovering(inside, taken) : null);
      if (!spot) return null;
      taken.push({ ...spot, isLabel: true });
      const tone = inTrouble(node) && (node.status.state === "down" || isOverloaded(node.status) ? "critical" : "warning");
      const classes = [node.kind === "group" ? "group" : "cache", tone, focus && !near.has(node) && "faded"];
      return svg("text", { class: classes.filter(Boolean).join(" "), x: spot.x, y: spot.y + HEIGHT_PX - 3 }, text);
    });
}

function shortened(name, room) {
  if (pen.measureText(name).width <= room) return name;
  const letters = [...name];
  while (letters.length && pen.measureText(`${letters.join("")}…`).width > room) letters.pop();
  return `${letters.join("")}…`;
}

function spotsAround({ x, y, radius, labelSide }, w) {
  const [h, away] = [HEIGHT_PX, labelSide ? 15 : radius + GAP_PX];
  const [left, right, above, below] = [x - away - w, x + away, y - away - h + 2, y + away - 2];
  const at = (spotX, spotY) => ({ x: spotX, y: spotY, w, h });
  return {
    right: at(right, y - h / 2),
    left: at(left, y - h / 2),
    above: at(x - w / 2, above),
    below: at(x - w / 2, below),
    aboveRight: at(x, above),
    aboveLeft: at(x - w, above),
    belowRight: at(x, below),
    belowLeft: at(x - w, below),
  };
}

/** The area that two boxes share. */
const overlap = (a, b) =>
  Math.max(0, Math.min(a.x + a.w, b.x + b.w) - Math.max(a.x, b.x)) *
  Math.max(0, Math.min(a.y + a.h, b.y + b.h) - Math.max(a.y, b.y));

/** A name that must be shown may lie over marks, but never over another name. */
function leastCovering(spots, taken) {
  const covered = (spot) => taken.reduce((sum, other) => sum + overlap(spot, other), 0);
  const clear = spots.filter((spot) => !taken.some((other) => other.isLabel && overlap(spot, other)));
  return clear.sort((a, b) => covered(a) - covered(b))[0];
}
