// What all charts share, and the chart of a frame. They are drawn by uPlot.

import { byId, html, svg } from "./dom.js";
import { count, rounded } from "./format.js";

// Each line has its own dashes, so colour is never the only difference.
export const LINES = [
  { colour: "--accent", dash: [] },
  { colour: "--second", dash: [7, 4] },
  { colour: "--third", dash: [2, 3] },
  { colour: "--muted", dash: [9, 3, 2, 3] },
];
const MOST_LISTED = 12;
const WHOLE_NUMBERS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((n) => [n, 2 * n, 5 * n]);

export const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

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

export const counting = (label) => axis({ label, labelSize: 16, size: 28, incrs: WHOLE_NUMBERS });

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
