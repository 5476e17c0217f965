// Every string reaches the page through these, as a text node: nothing is ever parsed as HTML.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

// Unchanged text is left alone, so that screen readers do not repeat it and selections survive.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const pointList = (points) => points.map(([x, y]) => `${x},${y}`).join(" ");
