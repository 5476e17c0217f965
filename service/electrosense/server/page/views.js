// Which view is shown, and what the bar says of the connection and the store.

import { byId, setText } from "./dom.js";

const VIEWS = ["token-view", "missing-view", "list-view", "scan-view", "dictionaries-view"];
const LINKS = {
  loading: "Loading",
  live: "Live",
  failing: "Not storing",
  lost: "Offline",
  locked: "Locked",
  paused: "Paused",
};

let link = "loading";
let lostBecause = "";
let storeFailure = "";
let takesFocus = false;

// From then on, so that the keyboard and screen readers follow the user from view to view.
export const moveFocusWithViews = () => (takesFocus = true);

export function show(view) {
  if (!byId(view).hidden) return;
  for (const id of VIEWS) byId(id).hidden = id !== view;
  if (takesFocus || view === "token-view")
    byId(view).querySelector("input[type=password], h1[tabindex]").focus({ preventScroll: true });
}

export function setLink(state, cause = "") {
  [link, lostBecause] = [state, cause];
  drawLink();
}

export function setStoreFailure(cause) {
  storeFailure = cause;
  drawLink();
}

export const storeFails = () => storeFailure !== "";

function drawLink() {
  const shown = link === "live" && storeFails() ? "failing" : link;
  byId("link").dataset.link = shown;
  setText(byId("link"), LINKS[shown]);
  alertOf("lost", lostBecause && `${lostBecause} What you see may be out of date. Reconnecting…`);
  alertOf("not-storing", storeFailure && `Frames are not being stored: ${storeFailure}.`);
}

function alertOf(id, text) {
  setText(byId(id), text);
  byId(id).hidden = !text;
}
