// Builds elements. A string always becomes text, never markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (value != null) element.setAttribute(name, value);
  }
  return show(element, children);
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace an element's children with nodes, strings and lists of them. Anything falsy is left out. */
export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** Like `show`, but only what differs is touched, so focus and selection stay. Rows are matched by `data-key`. */
export function patch(element, ...children) {
  const wanted = [...show(document.createDocumentFragment(), children).childNodes];
  const keyOf = (node, index) => node.dataset?.key ?? index;
  const present = new Map([...element.childNodes].map((node, index) => [keyOf(node, index), node]));
  const nodes = wanted.map((node, index) => morph(present.get(keyOf(node, index)), node));
  const [kept, focused] = [new Set(nodes), document.activeElement];
  for (const node of [...element.childNodes]) if (!kept.has(node)) node.remove();
  nodes.forEach((node, index) => element.childNodes[index] === node || element.insertBefore(node, element.childNodes[index] ?? null));
  if (focused !== document.activeElement && element.contains(focused)) focused.focus({ preventScroll: true });
}

/** The old node, made equal to the new one; or the new one, if they are of different kinds. */
function morph(old, node) {
  if (old?.nodeName !== node.nodeName) return node;
  if (old.isEqualNode(node)) return old;
  if (old.nodeType === Node.TEXT_NODE) return Object.assign(old, { data: node.data });
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value; // The page's policy forbids setting it as an attribute.
    else old.setAttribute(name, value);
  }
  patch(old, [...node.childNodes]);
  return old;
}

/** Text that has not changed is left alone, so that it stays selected and is not announced again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}
