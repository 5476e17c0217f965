// Who is using the page: the token, its kind, and signing in and out.

import { forgetToken, getJson, hasToken, setToken } from "./api.js";
import { byId, setText } from "./dom.js";
import { show } from "./views.js";

const KINDS = { write: "Write token", read: "Read token" };

export function askForToken(note) {
  forgetToken();
  byId("account").hidden = true;
  setText(byId("token-note"), note);
  show("token-view");
}

// Controls of the class `writes` show only once the server has said that they would work.
export async function identify(signal) {
  const { kind } = await getJson("v1/token", signal);
  document.body.dataset.token = kind ?? "none";
  byId("account").hidden = kind === null;
  setText(byId("token-kind"), KINDS[kind] ?? "");
}

export const isLockedOut = (health) => health.needs_token && !hasToken();

export function onSignIn(then) {
  byId("token-view").addEventListener("submit", (event) => {
    event.preventDefault();
    const token = byId("token").value.trim();
    if (!/^[!-~]+$/.test(token)) return askForToken("A token is ASCII, without spaces.");
    setToken(token);
    byId("token").value = "";
    then();
  });
}

// Reloading leaves nothing in the page of what the token gave access to.
byId("sign-out").addEventListener("click", () => {
  forgetToken();
  location.reload();
});
