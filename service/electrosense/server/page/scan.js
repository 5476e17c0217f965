// One scan, live.

import { drawActions, forgetFailure } from "./actions.js";
import { getJson, scanPath, watch } from "./api.js";
import { drawTrace } from "./charts.js";
import { DetectionFeed } from "./detection.js";
import { byId, setText } from "./dom.js";
import { drawDrives } from "./drives.js";
import { age, count, counted, date, nameOf, rate } from "./format.js";
import { drawHistory } from "./history.js";
import { offerToLearn } from "./learn.js";
import { drawMap } from "./map.js";
import { drawObjects } from "./objects.js";
import { drawRanking } from "./ranking.js";
import { drawBeliefs, drawHealth } from "./tables.js";
import { Timeline } from "./timeline.js";
import { drawSpectrum, offerFrequencies, withChosenPart } from "./tones.js";
import { drawVerdict } from "./verdict.js";
import { storeFails } from "./views.js";

const REDRAW = 100;
const STALE_RATE = 3;
const METHODS = [...document.getElementsByName("method")];

let shown = {}; // the id and the method that the address asks for

for (const radio of METHODS)
  radio.addEventListener("change", () => (location.hash = `#/scans/${shown.id}?method=${radio.value}`));

export function scanView(id, parameters) {
  const method = METHODS.find(({ value }) => value === parameters.get("method"))?.value;
  const isAnother = id !== shown.id || byId("scan-view").hidden;
  if (isAnother) {
    document.title = `Scan ${id} · Electrosense`;
    setText(byId("scan-name"), `Scan ${id}`);
    setText(byId("scan-facts"), "");
    forgetFailure();
    drawActions({ id });
    scrollTo(0, 0);
  }
  // What is drawn is of another scan or another method, so it must not be seen.
  if (isAnother || method !== shown.method) {
    byId("scan-view").setAttribute("aria-busy", true);
    checkMethod(method);
  }
  shown = { id, method };
  return { id: "scan-view", subject: "scan", follow: (...how) => follow(id, method, ...how) };
}

function checkMethod(method) {
  for (const radio of METHODS) radio.checked = radio.value === method;
}

function follow(id, method, signal, onDrawn) {
  const timeline = new Timeline();
  let [status, drawings, received, changed] = [null, null, 0, false];
  const detection = new DetectionFeed(id, signal, () => (changed = true));
  let failing = storeFails();
  byId("tone-choice").addEventListener("change", () => (changed = true), { signal });

  // Only the newest status is kept, and drawn at the page's own pace.
  const timer = setInterval(() => {
    if (drawings === null) return;
    if (changed || failing !== storeFails()) {
      [changed, failing] = [false, storeFails()];
      byId("scan-view").removeAttribute("aria-busy");
      onDrawn();
      detection.follow(status, drawings);
      drawPanels(status, drawings, timeline, detection.latest);
    }
    drawFacts(status, (performance.now() - received) / 1000);
  }, REDRAW);
  signal.addEventListener("abort", () => clearInterval(timer));

  async function fetchDrawings() {
    drawings = await getJson(`${scanPath(id)}/drawings`, signal);
    drawings.byName = new Map(drawings.shapes.map((shape) => [shape.name, shape]));
    offerFrequencies(drawings.frequencies);
  }

  // The live figures are right without it, so its failure is told in its own panel.
  async function fetchHistory() {
    setText(byId("history-note"), "Working out the earlier verdicts…");
    try {
      const { moments } = await getJson(`${scanPath(id)}/history?method=${status.method}`, signal);
      timeline.replacePast(moments);
      setText(byId("history-note"), "");
      changed = true;
    } catch (error) {
      if (!signal.aborted)
        setText(byId("history-note"), `The earlier verdicts are missing: ${error.message}.`);
    }
  }

  return new Promise((_, fail) => {
    watch(id, method, signal, (next) => {
      const previous = status;
      [status, received, changed] = [next, performance.now(), true];
      timeline.add(status.verdict);
      if (previous === null) fetchDrawings().catch(fail);
      if (previous?.finished !== status.finished) fetchHistory();
    }).catch(fail);
  });
}

function drawPanels(status, drawings, timeline, detection) {
  const { verdict } = status;
  checkMethod(status.method);
  drawVerdict(status);
  offerToLearn(status, drawings);
  drawMap(status, drawings, detection);
  drawObjects(verdict, drawings.byName);
  drawRanking(status, drawings.byName);
  drawHistory(timeline.moments);
  const { drives, unused } = drawings.orbit_bodies[status.track.latest?.orbit] ?? drawings.body;
  byId("trace").hidden = drives > 1;
  byId("drives").hidden = drives === 1;
  const withOnePart = withChosenPart(status, drawings.frequencies);
  if (drives > 1) drawDrives(withOnePart, drives, unused);
  else drawTrace(withOnePart);
  if (drawings.frequencies.length) drawSpectrum(verdict);
  drawBeliefs(status);
  drawHealth(status);
  for (const note of document.querySelectorAll(".of-first"))
    note.hidden = verdict.targets.length < 2;
}

function drawFacts(status, elapsed) {
  const seconds = status.last_frame_age === null ? null : status.last_frame_age + elapsed;
  const isSending = seconds !== null && seconds <= STALE_RATE;
  drawActions({ ...status, isSending });
  const facts = [
    counted(status.frames, "frame"),
    status.refused_frames ? `${count(status.refused_frames)} refused` : "",
    rate(isSending ? status : { ...status, frame_rate: 0 }, storeFails()),
    seconds === null ? "" : `last frame ${age(seconds)}`,
    `started ${date(status.created)}`,
    `dictionary ${status.dictionary}`,
    `id ${status.id}`,
  ];
  const name = nameOf(status);
  setText(byId("scan-name"), name === status.id ? `Scan ${name}` : name);
  setText(byId("scan-facts"), facts.filter(Boolean).join(" · "));
  const title = `${byId("state").textContent} · ${name} · Electrosense`;
  if (document.title !== title) document.title = title;
}
