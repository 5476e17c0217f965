// Requests to the server that served this page. The token lasts as long as the tab.

const TOKEN = "electrosense-token";

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const setToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);
export const scanPath = (id) => `v1/scans/${encodeURIComponent(id)}`;

const refusal = ({ code, message }) => Object.assign(new Error(message), { code, fromServer: true });

export async function request(path, { method, body, signal } = {}) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(TOKEN)}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) });
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  throw problem?.code ? refusal(problem) : new Error(`HTTP ${response.status}`);
}

export const getJson = async (path, signal) => (await request(path, { signal })).json();

export const within = (signal, milliseconds) =>
  AbortSignal.any([signal, AbortSignal.timeout(milliseconds)]);

export function pause(milliseconds, signal) {
  return new Promise((resolve) => {
    const finish = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const timer = setTimeout(finish, milliseconds);
    signal?.addEventListener("abort", finish);
  });
}

// Calls `onStatus` until the connection ends, and then rejects with the reason.
export function watch(id, method, signal, onStatus) {
  const url = new URL(`${scanPath(id)}/verdicts?detail=full`, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  if (method) url.searchParams.set("method", method);
  const protocols = ["electrosense"];
  if (hasToken()) {
    const encoded = btoa(sessionStorage.getItem(TOKEN));
    protocols.push(
      `bearer.${encoded.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`,
    );
  }
  return new Promise((_, reject) => {
    signal.throwIfAborted();
    const socket = new WebSocket(url, protocols);
    socket.onclose = () => reject(new Error("the connection closed"));
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.type === "status") onStatus(message);
      if (message.type === "error") reject(refusal(message));
    };
    signal.addEventListener("abort", () => {
      socket.onmessage = null;
      if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
      else socket.close();
      reject(signal.reason);
    });
  });
}
