// The list of scans. The address holds the search, and the tab's history how far it was scrolled.

import { getJson, pause } from "./api.js";
import { eachConclusion, nothingFits, onlyRefusal } from "./belief.js";
import { byId, html, setBusy, setText } from "./dom.js";
import { NONE, age, count, counted, date, nameOf, rate } from "./format.js";
import { setLink, storeFails } from "./views.js";

const PAGE = 50;
const MOST = 10000;
const REFRESH = 1000;
const OVERDUE = 3000; // milliseconds, after which the rows are no longer called live
const TYPING = 250; // milliseconds without a key, after which the search is made
const FIELDS = { search: "", state: "", finished: "", sort: "newest" };

let limit = PAGE;
let rows = new Map();
let typing = null;
let restoresScroll = false;
let place = { address: "#/", scroll: 0 }; // at which the list was last left
let notice = ""; // for when it is next shown

// As it was left, in place of the page that is shown.
export function returnToList(news) {
  notice = news;
  goTo(place.address, place.scroll);
}

function goTo(address, scroll) {
  history.replaceState({ scroll }, "", address);
  window.dispatchEvent(new HashChangeEvent("hashchange")); // which replaceState does not fire
}

// In place, so that Back leaves the list and does not undo the search letter by letter.
function ask(newLimit) {
  const query = new URLSearchParams();
  for (const [name, usual] of Object.entries(FIELDS))
    if (field(name).value !== usual) query.set(name, field(name).value);
  if (newLimit > PAGE) query.set("limit", newLimit);
  goTo(query.size ? `#/?${query}` : "#/", scrollY);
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
  if (byId("list-view").hidden || restoresScroll) return;
  place = { address: location.hash || "#/", scroll: scrollY };
  history.replaceState({ scroll: scrollY }, "");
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
  setText(byId("list-notice"), notice);
  notice = "";
  restoresScroll = byId("list-view").hidden;
  const scroll = history.state?.scroll ?? 0;

  async function follow(signal, onDrawn) {
    while (!signal.aborted) {
      const overdue = setTimeout(markStale, OVERDUE);
      draw(await getJson(`v1/scans?${query}`, signal).finally(() => clearTimeout(overdue)), query);
      onDrawn();
      if (restoresScroll) scrollTo(0, scroll);
      restoresScroll = false;
      await pause(REFRESH, signal);
    }
  }
  return { id: "list-view", follow };
}

function markStale() {
  byId("scan-list").setAttribute("aria-busy", true);
  if (byId("lost").hidden) setLink("loading");
}

function draw({ scans, total, undecided }, query) {
  const isEmpty = total === 0 && !["search", "state", "finished"].some((name) => query.has(name));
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
  return [
    name,
    [onlyRefusal(scan) ? "refused" : scan.state, scan.updating ? "updating" : ""],
    matchOf(scan),
    [count(scan.frames), scan.refused_frames ? `${count(scan.refused_frames)} refused` : ""],
    [rate(scan, storeFails())],
    [age(scan.last_frame_age)],
    started,
  ];
}

function matchOf(scan) {
  const { objects } = scan;
  if (onlyRefusal(scan)) return [NONE, scan.last_refusal.message];
  if (objects.length > 1) return [`${objects.length} objects`, eachConclusion(objects).join(" · ")];
  return [objects.some(nothingFits) ? NONE : (scan.best_match ?? NONE)];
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
