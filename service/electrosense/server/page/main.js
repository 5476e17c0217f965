// Chooses the view from the address, and keeps it connected.

import { getJson, pause, within } from "./api.js";
import { dictionariesView } from "./dictionaries.js";
import { byId, setText } from "./dom.js";
import { listView } from "./list.js";
import { scanView } from "./scan.js";
import { askForToken, identify, isLockedOut, onSignIn } from "./session.js";
import { moveFocusWithViews, setLink, setStoreFailure, show } from "./views.js";

const HEARTBEAT = 2000;
const PATIENCE = 6000;
const LONGEST_BACKOFF = 3000;

let current = new AbortController();

// A view has the `id` of its section, and a `subject` for the words "No such …". Its `follow` keeps
// it up to date, and calls back whenever it has drawn. Making one clears what was of another address.
function viewOfAddress() {
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  const [, section, name] = path.match(/^\/(scans|dictionaries)(?:\/([^/]+))?$/) ?? [];
  const parameters = new URLSearchParams(query);
  if (section === "dictionaries") return dictionariesView(name);
  return name ? scanView(name, parameters) : listView(parameters);
}

// A socket on a dead link can stay open for minutes, so ask the server whether it is there.
async function heartbeat(signal) {
  while (!signal.aborted) {
    await pause(HEARTBEAT, signal);
    await getJson("health", within(signal, PATIENCE));
  }
}

// A store that fails can be slow to say so, which must not pass for a lost connection.
async function watchStore(signal) {
  while (!signal.aborted) {
    const failure = await getJson("ready", signal).then(
      () => null,
      (error) => error,
    );
    if (signal.aborted) return;
    setStoreFailure(failure?.code === "storage_unavailable" ? failure.message : "");
    await pause(HEARTBEAT, signal);
  }
}

function lock(note) {
  setLink("locked");
  askForToken(note);
  current.abort();
}

async function follow(view, signal) {
  let backoff = 250;
  const onDrawn = () => {
    backoff = 250;
    setLink("live");
    show(view.id);
  };
  let missing = false;
  while (!signal.aborted) {
    const attempt = new AbortController();
    const abort = () => attempt.abort();
    signal.addEventListener("abort", abort);
    try {
      const health = await getJson("health", within(attempt.signal, PATIENCE));
      if (isLockedOut(health)) return lock("It is kept until this tab closes.");
      await identify(within(attempt.signal, PATIENCE));
      if (!missing) show(view.id);
      await Promise.all([view.follow(attempt.signal, onDrawn), heartbeat(attempt.signal)]);
    } catch (error) {
      if (signal.aborted) return;
      if (error.code === "unauthorized") return lock("That token was not accepted.");
      missing = error.code === "not_found";
      if (missing) showMissing(view.subject);
      else setLink("lost", error.fromServer ? `The server says: ${error.message}.` : "Connection lost.");
    } finally {
      signal.removeEventListener("abort", abort);
      abort();
    }
    await pause(backoff, signal);
    backoff = Math.min(2 * backoff, LONGEST_BACKOFF);
  }
}

function showMissing(subject) {
  document.title = `No such ${subject} · Electrosense`;
  setText(byId("missing"), `No such ${subject}`);
  setLink("live");
  show("missing-view");
}

// A hidden tab holds no connection, so nothing can pile up in it.
function restart() {
  current.abort();
  current = new AbortController();
  if (document.hidden) return setLink("paused");
  if (byId("lost").hidden) setLink("loading");
  const view = viewOfAddress();
  // Until the server has let the user in, no view is shown.
  if (document.body.dataset.token && byId("token-view").hidden) show(view.id);
  follow(view, current.signal);
  watchStore(current.signal);
}

function navigate() {
  moveFocusWithViews();
  restart();
}

onSignIn(navigate);
window.addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", restart);
restart();
