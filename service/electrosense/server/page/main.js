// Chooses the view from the address, and keeps it connected.

import { getJson, hasToken, pause, setToken, within } from "./api.js";
import { byId, setText } from "./dom.js";
import { followList } from "./list.js";
import { followScan } from "./scan.js";

const VIEWS = ["token-view", "missing-view", "list-view", "scan-view"];
const HEARTBEAT = 2000;
const PATIENCE = 6000;
const LONGEST_BACKOFF = 3000;

let current = new AbortController();
let navigated = false;

function show(view) {
  if (!byId(view).hidden) return;
  for (const id of VIEWS) byId(id).hidden = id !== view;
  if (navigated || view === "token-view")
    byId(view).querySelector("input[type=password], h1[tabindex]").focus();
}

function setLink(link, text, warning = "") {
  byId("link").dataset.link = link;
  setText(byId("link"), text);
  setText(byId("lost"), warning);
  byId("lost").hidden = !warning;
}

function askForToken(note) {
  setLink("locked", "Locked");
  setText(byId("token-note"), note);
  show("token-view");
}

// A socket on a dead link can stay open for minutes, so ask the server whether it is there.
async function heartbeat(signal) {
  for (;;) {
    await pause(HEARTBEAT, signal);
    await getJson("health", within(signal, PATIENCE));
  }
}

async function follow(signal) {
  const [path, query] = location.hash.slice(1).split("?");
  const id = path.match(/^\/scans\/([\w-]+)$/)?.[1];
  const method = new URLSearchParams(query).get("method")?.match(/^(fit|descriptors)$/)?.[0];
  let backoff = 250;
  const onLive = () => {
    backoff = 250;
    setLink("live", "Live");
    show(id ? "scan-view" : "list-view");
  };
  while (!signal.aborted) {
    const attempt = new AbortController();
    const abort = () => attempt.abort();
    signal.addEventListener("abort", abort);
    try {
      const health = await getJson("health", within(attempt.signal, PATIENCE));
      if (health.needs_token && !hasToken())
        return askForToken("It is kept until this tab closes.");
      const view = id
        ? followScan(id, method, attempt.signal, onLive)
        : followList(attempt.signal, onLive);
      await Promise.all([view, heartbeat(attempt.signal)]);
    } catch (error) {
      if (signal.aborted) return;
      if (error.code === "unauthorized") return askForToken("That token was not accepted.");
      if (error.code === "not_found") {
        setLink("live", "Live");
        return show("missing-view");
      }
      const cause = error.code ? `The server says: ${error.message}.` : "Connection lost.";
      setLink("lost", "Offline", `${cause} What you see may be out of date. Reconnecting…`);
    } finally {
      signal.removeEventListener("abort", abort);
      abort();
    }
    await pause(backoff, signal);
    backoff = Math.min(2 * backoff, LONGEST_BACKOFF);
  }
}

// A hidden tab holds no connection, so nothing can pile up in it.
function restart() {
  current.abort();
  current = new AbortController();
  if (document.hidden) setLink("paused", "Paused");
  else follow(current.signal);
}

byId("token-view").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  if (!/^[!-~]+$/.test(token)) return askForToken("A token is ASCII, without spaces.");
  setToken(token);
  byId("token").value = "";
  navigated = true;
  restart();
});
window.addEventListener("hashchange", () => {
  navigated = true;
  restart();
});
document.addEventListener("visibilitychange", restart);
restart();
