// One scan, live.

import { getJson, hasToken, request, scanPath, watch } from "./api.js";
import { drawHistory, drawTrace } from "./charts.js";
import { byId, html, setText } from "./dom.js";
import { drawDrives } from "./drives.js";
import { age, count, rate } from "./format.js";
import { drawMap } from "./map.js";
import { drawBeliefs, drawHealth, drawObjects, drawRanking, drawVerdict } from "./panels.js";
import { Timeline } from "./timeline.js";
import { drawSpectrum, offerFrequencies, withChosenPart } from "./tones.js";

const REDRAW = 100;
const STALE_RATE = 3;

let shownId = null;

for (const radio of document.getElementsByName("method")) {
  radio.addEventListener(
    "change",
    () => (location.hash = `#/scans/${shownId}?method=${radio.value}`),
  );
}
for (const button of document.querySelectorAll("[data-download]")) {
  button.addEventListener("click", () => download(shownId, button.dataset.download));
}

export async function followScan(id, method, signal, onLive) {
  const drawings = await getJson(`${scanPath(id)}/drawings`, signal);
  const outlines = new Map(drawings.shapes.map((shape) => [shape.name, shape.outline]));
  const timeline = new Timeline();
  let status = null;
  let received = 0;
  let changed = false;
  offerFrequencies(drawings.frequencies);
  byId("tone-choice").addEventListener("change", () => (changed = true), { signal });

  // Only the newest status is kept, and drawn at the page's own pace.
  const timer = setInterval(() => {
    if (status === null) return;
    drawFacts(status, (performance.now() - received) / 1000);
    if (!changed) return;
    changed = false;
    shownId = id;
    onLive();
    drawVerdict(status.verdict);
    drawMap(status, drawings, outlines);
    drawObjects(status.verdict);
    drawRanking(status.verdict, outlines);
    drawHistory(timeline.moments);
    const { drives, unused } = drawings.orbit_bodies[status.track.latest?.orbit] ?? drawings.body;
    byId("trace").hidden = drives > 1;
    byId("drives").hidden = drives === 1;
    const shown = withChosenPart(status, drawings.frequencies);
    if (drives > 1) drawDrives(shown, drives, unused);
    else drawTrace(shown);
    if (drawings.frequencies.length) drawSpectrum(status.verdict);
    drawBeliefs(status);
    drawHealth(status);
    for (const radio of document.getElementsByName("method"))
      radio.checked = radio.value === status.method;
  }, REDRAW);
  signal.addEventListener("abort", () => clearInterval(timer));

  return new Promise((_, fail) => {
    const fetchHistory = async () => {
      timeline.replacePast(
        (await getJson(`${scanPath(id)}/history?method=${status.method}`, signal)).moments,
      );
      changed = true;
    };
    watch(id, method, signal, (next) => {
      const needsHistory = status === null || next.finished !== status.finished;
      [status, received, changed] = [next, performance.now(), true];
      timeline.add(status.verdict);
      if (needsHistory) fetchHistory().catch(fail);
    }).catch(fail);
  });
}

function drawFacts(status, elapsed) {
  const seconds = status.last_frame_age === null ? null : status.last_frame_age + elapsed;
  const facts = [
    `${count(status.frames)} ${status.frames === 1 ? "frame" : "frames"}`,
    status.refused_frames ? `${count(status.refused_frames)} refused` : "",
    rate(seconds > STALE_RATE ? { ...status, frame_rate: 0 } : status),
    `last frame ${age(seconds)}`,
    `dictionary ${status.dictionary}`,
    `id ${status.id}`,
  ];
  setText(byId("scan-name"), status.name ?? `Scan ${status.id}`);
  setText(byId("scan-facts"), facts.filter(Boolean).join(" · "));
  const title = `${status.verdict.state} · ${status.name ?? status.id} · Electrosense`;
  if (document.title !== title) document.title = title;
}

async function download(id, format) {
  const path = `${scanPath(id)}/recording?format=${format}&verdicts=${format === "mcap"}`;
  const note = byId("download-note");
  note.hidden = true;
  try {
    // A plain link streams to disk, but cannot carry a token.
    const href = hasToken() ? URL.createObjectURL(await (await request(path)).blob()) : path;
    html("a", { href, download: `${id}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  } catch (error) {
    note.hidden = false;
    setText(note, `The download failed: ${error.message}`);
  }
}
