// The figures of the node that is pointed at or selected.

import { html } from "./dom.js";
import { number, percent } from "./format.js";
import { loadOf, stateWords } from "./widgets.js";

const ROWS = 6;

export function renderDetails(node, { links, domain }) {
  const isGroup = node.kind === "group";
  const parts = links
    .filter((link) => (isGroup ? link.from === node && link.to.kind === "cache" : link.to === node))
    .map((link) => [(isGroup ? link.to : link.from).name, link.load])
    .concat(node.overflow ? [["the origin", node.overflow]] : [])
    .sort((a, b) => b[1] - a[1]);
  const rest = parts.splice(ROWS + (parts.length === ROWS + 1));
  // The others include the links that are too light for the map.
  const others = parts.reduce((left, [, load]) => left - load, node.load);
  if (rest.length || others > node.load / 1000) parts.push(["others", others]);
  const { status } = node;
  return [
    html("h3", {}, node.name),
    status && html("p", { class: "muted" }, `${stateWords(status).join(" and ")}, at ${percent(loadOf(status) / status.capacity, 0)} of capacity`),
    html("p", { class: "muted" }, `${isGroup ? "demand" : "planned"} ${number(node.load)}`, domain && ` for ${domain}`),
    html("ul", {}, parts.map(([name, load]) =>
      html("li", {}, html("span", {}, `${isGroup ? "to" : "from"} ${name}`), html("span", { class: "number" }, load < node.load / 100 ? "<1%" : percent(load / node.load, 0))))),
  ];
}
