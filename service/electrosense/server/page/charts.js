// The charts of belief and of a frame, drawn by uPlot.

import { byId, html, svg } from "./dom.js";
import { count, percent, rounded } from "./format.js";

// Each line has its own dashes, so colour is never the only difference.
export const LINES = [
  { colour: "--accent", dash: [] },
  { colour: "--second", dash: [7, 4] },
  { colour: "--third", dash: [2, 3] },
  { colour: "--muted", dash: [9, 3, 2, 3] },
];
const MOST_LISTED = 12;
const WHOLE_NUMBERS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((n) => [n, 2 * n, 5 * n]);

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

export function axis(extra) {
  const faint = { stroke: colour("--track"), width: 1 };
  return {
    stroke: colour("--muted"),
    grid: faint,
    ticks: faint,
    font: "12px system-ui",
    labelFont: "12px system-ui",
    ...extra,
  };
}

const counting = (label) => axis({ label, labelSize: 16, size: 28, incrs: WHOLE_NUMBERS });

export const line = (style, show) => ({
  stroke: colour(style.colour),
  dash: style.dash.map((d) => d * devicePixelRatio),
  width: 2,
  points: { show },
});

export function key(style, name) {
  const path = svg("path", { d: "M0,4H28", "stroke-dasharray": style.dash.join(" ") || "none" });
  const sample = svg("svg", { "aria-hidden": true }, path);
  sample.style.stroke = `var(${style.colour})`;
  return html("span", {}, sample, name);
}

export function chart(id, axes, height, options) {
  const box = byId(id);
  const size = () => ({ width: Math.max(box.clientWidth, 200), height });
  const common = { ...size(), legend: { show: false }, cursor: { show: false }, axes };
  const plot = new uPlot(
    { ...common, ...options },
    options.series.map(() => []),
    box,
  );
  new ResizeObserver(() => plot.setSize(size())).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return plot;
}

let history = null;

export function drawHistory(moments) {
  history ??= chart(
    "history",
    [
      counting("frames"),
      axis({
        values: (_, ticks) => ticks.map((t) => `${100 * t} %`),
        size: 58,
        splits: [0, 0.25, 0.5, 0.75, 1],
      }),
    ],
    200,
    {
      scales: {
        x: { time: false, range: (_, __, most) => [0, Math.max(most ?? 0, 10)] },
        y: { range: [-0.02, 1.02] },
      },
      // One moment makes no line.
      series: [{}, ...LINES.map((style) => line(style, (plot) => plot.data[0].length === 1))],
    },
  );
  // The present leader first, then whichever shapes ever came closest.
  const peaks = new Map();
  for (const { betp } of moments)
    for (const [name, share] of betp) peaks.set(name, Math.max(share, peaks.get(name) ?? 0));
  const now = moments.at(-1)?.betp ?? new Map();
  const standing = (name) => peaks.get(name) + 2 * (now.get(name) ?? 0);
  const names = [...peaks.keys()].sort((a, b) => standing(b) - standing(a)).slice(0, LINES.length);
  const series = LINES.map((_, n) =>
    moments.map(({ betp }) => (n < names.length ? (betp.get(names[n]) ?? 0) : null)),
  );
  history.setData([moments.map(({ frames }) => frames), ...series]);

  const summary = names.length
    ? `${names[0]} stands at ${percent(now.get(names[0]) ?? 0)}`
    : "no frames yet";
  byId("history").setAttribute("aria-label", `BetP at ${moments.length} moments: ${summary}`);
  byId("history-key").replaceChildren(...names.map((name, n) => key(LINES[n], name)));
}

let trace = null;
let marks = [];

function drawMarks(plot) {
  const { ctx } = plot;
  ctx.save();
  ctx.font = `bold ${14 * devicePixelRatio}px system-ui`;
  ctx.textAlign = "center";
  ctx.textBaseline = "middle";
  for (const { glyph, tint, receptors, values } of marks) {
    ctx.fillStyle = colour(tint)();
    for (const n of receptors)
      ctx.fillText(glyph, plot.valToPos(n, "x", true), plot.valToPos(values[n] ?? 0, "y", true));
  }
  ctx.restore();
}

export function drawTrace({ track, suspect_receptors: suspects }) {
  trace ??= chart(
    "trace",
    [counting("receptor"), axis({ size: 74, values: (_, ticks) => ticks.map((t) => rounded(t)) })],
    200,
    {
      scales: {
        x: { time: false },
        y: {
          range: (_, least, most) =>
            uPlot.rangeNum(Math.min(least ?? 0, 0), Math.max(most ?? 1, 0), 0.1, true),
        },
      },
      series: [
        {},
        { stroke: colour("--accent"), width: 1.5, points: { size: 4, fill: colour("--accent") } },
      ],
      hooks: { draw: [drawMarks] },
    },
  );
  const values = track.latest?.values ?? [];
  const dead = [...values.keys()].filter((n) => values[n] === null);
  marks = [
    { glyph: "✕", tint: "--bad", label: "dead", receptors: dead, values },
    { glyph: "▲", tint: "--warn", label: "suspect", receptors: suspects, values },
  ];
  trace.setData([[...values.keys()], values]);
  byId("trace-key").replaceChildren(
    ...marks.map(({ glyph, tint, label, receptors }) => {
      const listed =
        receptors.length > MOST_LISTED
          ? `${count(receptors.length)} receptors`
          : receptors.join(", ");
      const note = html("span", {}, `${glyph} ${label}: ${listed || "none"}`);
      note.style.color = `var(${receptors.length ? tint : "--muted"})`;
      return note;
    }),
  );
}
