// Downloading, finishing and deleting a scan. What is under way, or failed, stays with its scan.

import { pause, request, scanPath } from "./api.js";
import { byId, html, setBusy, setText } from "./dom.js";
import { counted, nameOf } from "./format.js";
import { returnToList } from "./list.js";

const DOUBLE_CLICK = 500; // milliseconds, within which a small file may already have come
const DOWNLOAD = { busy: "Downloading…", failed: "The download failed", run: download };
const ACTIONS = {
  jsonl: DOWNLOAD,
  mcap: DOWNLOAD,
  finish: { busy: "Finishing…", failed: "The scan was not finished", run: finish, ask: aboutFinishing },
  delete: { busy: "Deleting…", failed: "The scan was not deleted", run: remove, ask: aboutDeleting },
};
const BUTTONS = [...document.querySelectorAll("[data-action]")];

const underWay = new Set(); // of "id action"
let failure = null; // the latest: its scan's id, its action and its message
let scan = null; // that is shown: its status, or only its id until that comes

for (const button of BUTTONS)
  button.addEventListener("click", () => {
    if (button.ariaDisabled !== "true") act(scan, button.dataset.action);
  });

export const forgetFailure = () => (failure = null);

export function drawActions(shown) {
  scan = shown;
  for (const button of BUTTONS) {
    const { action } = button.dataset;
    const busy = underWay.has(`${scan.id} ${action}`) ? ACTIONS[action].busy : null;
    // It keeps its place, or Delete would slide under the finger that pressed it.
    setBusy(button, action === "finish" && scan.finished ? "Finished" : busy);
  }
  const holds = failure?.id === scan.id && !(failure.action === "finish" && scan.finished);
  byId("action-note").hidden = !holds;
  setText(byId("action-note"), holds ? failure.message : "");
}

async function act(subject, action) {
  const { ask, run, failed } = ACTIONS[action];
  const question = ask?.(subject);
  if (question && !(await confirms(question))) return;
  const key = `${subject.id} ${action}`;
  underWay.add(key);
  forgetFailure();
  drawActions(scan);
  try {
    await run(subject, action);
  } catch (error) {
    failure = { id: subject.id, action, message: `${failed}: ${error.message}.` };
  }
  underWay.delete(key);
  drawActions(scan);
}

// A plain link could carry no token, and would tell us of neither its end nor its failure.
async function download({ id }, format) {
  const answer = await request(`${scanPath(id)}/recording?format=${format}&verdicts=${format === "mcap"}`);
  const href = URL.createObjectURL(await answer.blob());
  html("a", { href, download: `${id}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10000);
  await pause(DOUBLE_CLICK);
}

function finish({ id }) {
  return request(`${scanPath(id)}/finish`, { method: "POST" });
}

async function remove(subject) {
  await request(scanPath(subject.id), { method: "DELETE" }).catch((error) => {
    if (error.code !== "not_found") throw error;
  });
  const isStillShown = location.hash.split("?")[0] === `#/scans/${subject.id}`;
  if (isStillShown) returnToList(`“${nameOf(subject)}” was deleted.`);
}

function aboutFinishing({ isSending }) {
  const text = "Its robot is still sending. No further frame will be taken, and that cannot be undone.";
  return isSending ? { title: "Finish this scan?", text, answer: "Finish now" } : null;
}

function aboutDeleting(subject) {
  const frames = subject.frames === undefined ? "frames" : counted(subject.frames, "frame");
  const text = `“${nameOf(subject)}” and its ${frames} will be gone for good.`;
  return { title: "Delete this scan?", text, answer: "Delete for good" };
}

function confirms({ title, text, answer }) {
  const dialog = byId("confirm-dialog");
  setText(byId("confirm-title"), title);
  setText(byId("confirm-question"), text);
  setText(byId("confirm"), answer);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}

window.addEventListener("hashchange", () => byId("confirm-dialog").close());
