// The list of scans.

import { getJson, pause } from "./api.js";
import { byId, html, setText } from "./dom.js";
import { NONE, age, count, rate } from "./format.js";

const PAGE = 50;
const MOST = 10000;
const REFRESH = 1000;

let limit = PAGE;
let rows = new Map();

byId("show-more").addEventListener("click", () => (limit = Math.min(2 * limit, MOST)));
setText(byId("how-to-start"), `electrosense simulate --rate 10 --url ${location.origin}`);

export async function followList(signal, onLive) {
  document.title = "Electrosense";
  for (;;) {
    draw(await getJson(`v1/scans?limit=${limit}&wait=false`, signal));
    onLive();
    await pause(REFRESH, signal);
  }
}

function newRow(id) {
  const number = (label) => html("td", { class: "number", "data-label": label });
  const name = html("td", {}, html("a", { href: `#/scans/${id}` }), html("small"));
  const state = html("td", { class: "state" });
  return html("tr", {}, name, state, html("td"), ...["Frames", "Rate", "Last frame"].map(number));
}

// Rows are updated in place, so that a link keeps the keyboard's focus.
function draw({ scans, total }) {
  const previous = rows;
  rows = new Map(scans.map(({ id }) => [id, previous.get(id) ?? newRow(id)]));
  for (const [id, row] of previous) if (!rows.has(id)) row.remove();
  const body = byId("scans");
  scans.forEach((scan, place) => {
    const row = rows.get(scan.id);
    if (body.children[place] !== row) body.insertBefore(row, body.children[place] ?? null);
    row.dataset.state = scan.error ? "unknown" : scan.state;
    const [name, ...cells] = row.children;
    setText(name.firstChild, scan.name ?? scan.id);
    setText(name.lastChild, scan.name === null ? "" : scan.id);
    const texts = [
      scan.updating ? `${scan.state} (updating)` : scan.state,
      scan.best_match ?? NONE,
      count(scan.frames),
      rate(scan),
      age(scan.last_frame_age),
    ];
    if (scan.error) texts.splice(0, 5, "error", scan.error.message, NONE, NONE, NONE);
    cells.forEach((cell, column) => setText(cell, texts[column]));
  });
  byId("no-scans").hidden = total > 0;
  byId("scan-list").hidden = total === 0;
  byId("more").hidden = total <= scans.length;
  setText(byId("shown"), `The newest ${count(scans.length)} of ${count(total)}`);
}
