// Downloading, finishing and deleting a scan. What is under way, or failed, stays with its scan.

import { request, scanPath } from "./api.js";
import { byId, html, setBusy, setText } from "./dom.js";
import { counted, nameOf } from "./format.js";

const ACTIONS = {
  jsonl: { busy: "Downloading…", failed: "The download failed", run: download },
  mcap: { busy: "Downloading…", failed: "The download failed", run: download },
  finish: { busy: "Finishing…", failed: "The scan was not finished", run: finish },
  delete: { busy: "Deleting…", failed: "The scan was not deleted", run: remove },
};
const BUTTONS = [...document.querySelectorAll("[data-action]")];

const underWay = new Set(); // of "id action"
const failures = new Map(); // by id
let scan = null; // that is shown: its status, or only its id until that comes

for (const button of BUTTONS) button.addEventListener("click", () => act(scan, button.dataset.action));

export function drawActions(shown) {
  scan = shown;
  for (const button of BUTTONS) {
    const { action } = button.dataset;
    setBusy(button, underWay.has(`${scan.id} ${action}`) ? ACTIONS[action].busy : null);
    if (action === "finish") button.hidden = scan.finished !== false;
  }
  byId("action-note").hidden = !failures.has(scan.id);
  setText(byId("action-note"), failures.get(scan.id) ?? "");
}

async function act(subject, action) {
  const { id } = subject;
  const key = `${id} ${action}`;
  if (underWay.has(key) || (action === "delete" && !(await confirmsDeletion(subject)))) return;
  underWay.add(key);
  failures.delete(id);
  drawActions(scan);
  try {
    await ACTIONS[action].run(id, action);
  } catch (error) {
    failures.set(id, `${ACTIONS[action].failed}: ${error.message}.`);
  }
  underWay.delete(key);
  drawActions(scan);
}

async function download(id, format) {
  // A plain link could carry no token, and would tell us of neither its end nor its failure.
  const answer = await request(`${scanPath(id)}/recording?format=${format}&verdicts=${format === "mcap"}`);
  const href = URL.createObjectURL(await answer.blob());
  html("a", { href, download: `${id}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
  // The second click of a double click may come after a small file has arrived.
  await new Promise((resolve) => setTimeout(resolve, 500));
}

function finish(id) {
  return request(`${scanPath(id)}/finish`, { method: "POST" });
}

async function remove(id) {
  await request(scanPath(id), { method: "DELETE" });
  if (location.hash.split("?")[0] === `#/scans/${id}`) location.replace("#/");
}

function confirmsDeletion(subject) {
  const dialog = byId("delete-dialog");
  const frames = subject.frames === undefined ? "frames" : counted(subject.frames, "frame");
  setText(byId("delete-question"), `“${nameOf(subject)}” and its ${frames} will be gone for good.`);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "delete"), { once: true }),
  );
}

window.addEventListener("hashchange", () => byId("delete-dialog").close());
