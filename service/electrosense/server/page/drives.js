// A frame of many drives as a picture: a row for each drive, and a column for each channel.

import { byId, html } from "./dom.js";
import { count, rounded } from "./format.js";

const MOST_LISTED = 12;

export function drawDrives({ track, suspect_receptors: suspects }, drives, unused) {
  const canvas = byId("drives");
  const values = track.latest?.values ?? [];
  const channels = values.length / drives;
  const leftOut = new Set(unused);
  const used = [...values.keys()].filter((n) => !leftOut.has(n));
  const live = used.filter((n) => values[n] !== null);
  const largest = live.reduce((most, n) => Math.max(most, Math.abs(values[n])), 0);

  [canvas.width, canvas.height] = [Math.max(channels, 1), drives];
  const context = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const [above, below, blank] = ["--second", "--accent", "--muted"].map((name) =>
    style.getPropertyValue(name),
  );
  values.forEach((value, n) => {
    const shown = value !== null && !leftOut.has(n);
    // The root keeps weak readings visible beside those next to a drive.
    context.globalAlpha = shown ? Math.sqrt(Math.abs(value) / (largest || 1)) : 0.35;
    context.fillStyle = shown ? (value > 0 ? above : below) : blank;
    context.fillRect(n % channels, Math.floor(n / channels), 1, 1);
  });

  const layout = `${drives} drives down, ${channels} channels across`;
  canvas.setAttribute("aria-label", values.length ? `Readings: ${layout}` : "No frames yet");
  const listed = suspects.length > MOST_LISTED ? count(suspects.length) : suspects.join(", ");
  const keys = [
    [layout, "--muted"],
    [`■ up to +${rounded(largest)}`, "--second"],
    [`■ down to −${rounded(largest)}`, "--accent"],
    [`■ ${count(unused.length)} left out, ${count(used.length - live.length)} dead`, "--muted"],
    [`suspect channels: ${listed || "none"}`, suspects.length ? "--warn" : "--muted"],
  ];
  byId("trace-key").replaceChildren(
    ...(values.length ? keys : []).map(([text, tint]) => {
      const key = html("span", {}, text);
      key.style.color = `var(${tint})`;
      return key;
    }),
  );
}
