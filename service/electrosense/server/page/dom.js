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

// The server's own messages put the names of fields between backticks.
export const withCode = (message) =>
  message.split(/`([^`]+)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));

// The children of a <dl>.
export const factList = (facts) =>
  facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

// Each row begins with its name. The style sheet shows as many whole columns as there is room for.
export function fillTable(table, columns, rows) {
  const head = html("tr", {}, ...columns.map((name) => html("th", { scope: "col" }, name)));
  const body = rows.map(([name, ...cells]) =>
    html("tr", {}, html("th", { scope: "row" }, name), ...cells.map((cell) => html("td", {}, cell))),
  );
  table.style.setProperty("--columns", columns.length - 1);
  table.replaceChildren(html("thead", {}, head), html("tbody", {}, ...body));
  const box = table.parentElement;
  box.nextElementSibling.hidden = box.scrollWidth <= box.clientWidth + 1;
}

// A button says `text` while its work is under way, and null ends that. It is not disabled, which
// would cost it the keyboard's focus, so this gives false if it was busy already.
export function setBusy(button, text) {
  const wasIdle = button.ariaDisabled !== "true";
  button.dataset.label ??= button.textContent;
  button.ariaDisabled = String(text !== null);
  setText(button, text ?? button.dataset.label);
  return wasIdle;
}
