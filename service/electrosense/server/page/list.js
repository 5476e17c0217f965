// The list of scans. The address holds the search, and the tab's history how far it was scrolled.

import { getJson, pause } from "./api.js";
import { byId, html, setBusy, setText } from "./dom.js";
import { NONE, age, count, counted, date, nameOf, rate } from "./format.js";

const PAGE = 50;
const MOST = 10000;
const REFRESH = 1000;
const TYPING = 250; // milliseconds without a key, after which the search is made
const FIELDS = { search: "", state: "", sort: "newest" };

let limit = PAGE;
let rows = new Map();
let typing = null;
let restoresScroll = false;

// In place, so that Back leaves the list and does not undo the search letter by letter.
function ask(newLimit) {
  const query = new URLSearchParams();
  for (const [name, usual] of Object.entries(FIELDS))
    if (field(name).value !== usual) query.set(name, field(name).value);
  if (newLimit > PAGE) query.set("limit", newLimit);
  history.replaceState({ scroll: scrollY }, "", query.size ? `#/?${query}` : "#/");
  window.dispatchEvent(new HashChangeEvent("hashchange"));
}

const field = (name) => byId("find").elements[name];

byId("find").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  const askIfStillHere = () => byId("list-view").hidden || ask(PAGE);
  typing = setTimeout(askIfStillHere, target.name === "search" ? TYPING : 0);
});
byId("find").addEventListener("submit", (event) => event.preventDefault());
byId("show-more").addEventListener("click", ({ target }) => {
  if (setBusy(target, "Loading…")) ask(Math.min(2 * limit, MOST));
});

function keepScroll() {
  if (!byId("list-view").hidden && !restoresScroll) history.replaceState({ scroll: scrollY }, "");
}
history.scrollRestoration = "manual";
document.addEventListener("click", keepScroll, { capture: true });
document.addEventListener("visibilitychange", keepScroll);
window.addEventListener("beforeunload", keepScroll);

export function listView(parameters) {
  document.title = "Electrosense";
  limit = Math.min(Math.max(parseInt(parameters.get("limit")) || PAGE, PAGE), MOST);
  const query = new URLSearchParams({ limit, wait: false });
  for (const [name, usual] of Object.entries(FIELDS)) {
    const input = field(name);
    const wanted = (parameters.get(name) ?? usual).slice(0, 200);
    if (input.value !== wanted) input.value = wanted;
    if (input.selectedIndex < 0) input.value = usual;
    if (input.value) query.set(name, input.value);
  }
  byId("scan-list").setAttribute("aria-busy", true);
  restoresScroll = byId("list-view").hidden;
  const scroll = history.state?.scroll ?? 0;

  async function follow(signal, onDrawn) {
    while (!signal.aborted) {
      draw(await getJson(`v1/scans?${query}`, signal), query);
      onDrawn();
      if (restoresScroll) scrollTo(0, scroll);
      restoresScroll = false;
      await pause(REFRESH, signal);
    }
  }
  return { id: "list-view", follow };
}

function draw({ scans, total, undecided }, query) {
  const isEmpty = total === 0 && !query.has("search") && !query.has("state");
  drawRows(scans);
  byId("no-scans").hidden = !isEmpty;
  byId("find").hidden = byId("scan-list").hidden = isEmpty;
  byId("scan-list").removeAttribute("aria-busy");
  byId("scan-table").hidden = total === 0;
  byId("show-more").hidden = total <= scans.length || limit === MOST;
  setBusy(byId("show-more"), null);
  const shown = total > scans.length ? `${count(scans.length)} of ` : "";
  const found = total ? `${shown}${counted(total, "scan")}.` : "No scan matches.";
  const waiting = undecided ? ` Still working out the state of ${count(undecided)} more.` : "";
  setText(byId("shown"), found + waiting);
  if (isEmpty) setText(byId("how-to-start"), commandToStart());
}

function commandToStart() {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  const quoted = /^[\w:/.%~-]+$/.test(url) ? url : `'${url.replaceAll("'", "%27")}'`;
  const token = document.body.dataset.token === "none" ? "" : " --token WRITE_TOKEN";
  return `electrosense simulate --rate 10 --url ${quoted}${token}`;
}

// Each cell has its main text, and a note under that.
function newRow(id) {
  const cell = (attributes, main = html("span")) => html("td", attributes, main, html("small"));
  const number = (label) => cell({ class: "number", "data-label": label });
  return html(
    "tr",
    {},
    cell({}, html("a", { href: `#/scans/${id}` })),
    cell({ class: "state" }),
    cell({}),
    ...["Frames", "Rate", "Last frame", "Started"].map(number),
  );
}

function cellsOf(scan) {
  const name = [nameOf(scan), nameOf(scan) === scan.id ? "" : scan.id];
  const started = [date(scan.created)];
  if (scan.error) return [name, ["error"], [NONE, scan.error.message], [NONE], [NONE], [NONE], started];
  const others = scan.objects > 1 ? `the first of ${scan.objects} objects` : "";
  const onlyRefusals = scan.last_refusal && !scan.frames;
  return [
    name,
    [onlyRefusals ? "refused" : scan.state, scan.updating ? "updating" : ""],
    [scan.best_match ?? NONE, onlyRefusals ? scan.last_refusal.message : others],
    [count(scan.frames), scan.refused_frames ? `${count(scan.refused_frames)} refused` : ""],
    [rate(scan)],
    [age(scan.last_frame_age)],
    started,
  ];
}

// Rows are updated in place, so that a link keeps the keyboard's focus.
function drawRows(scans) {
  const previous = rows;
  rows = new Map(scans.map(({ id }) => [id, previous.get(id) ?? newRow(id)]));
  for (const [id, row] of previous) if (!rows.has(id)) row.remove();
  const body = byId("scans");
  scans.forEach((scan, place) => {
    const row = rows.get(scan.id);
    if (body.children[place] !== row) body.insertBefore(row, body.children[place] ?? null);
    const cells = cellsOf(scan);
    row.dataset.state = cells[1][0];
    cells.forEach(([main, note = ""], column) => {
      setText(row.children[column].firstChild, main);
      setText(row.children[column].lastChild, note);
    });
  });
}
