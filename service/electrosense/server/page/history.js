// The chart of belief against frames, over a band that shows what the state was.

import { LINES, axis, chart, colour, counting, key, line } from "./charts.js";
import { byId, html } from "./dom.js";
import { count, percent } from "./format.js";
import { UNLISTED } from "./timeline.js";

const TINTS = { collecting: "--rule", ambiguous: "--warn", identified: "--good", unknown: "--bad" };
const [BAND_TOP, BAND_BOTTOM] = [-0.06, -0.14]; // on the scale of belief

let beliefChart = null;
let spells = []; // of one state each, and the frames that it lasted from and until

function spellsOf(moments) {
  const found = [];
  for (const { state, frames } of moments) {
    if (found.length) found.at(-1).until = frames;
    if (found.at(-1)?.state !== state) found.push({ state, from: frames, until: frames });
  }
  return found;
}

function drawBand(plot) {
  const { ctx } = plot;
  const [top, bottom] = [BAND_TOP, BAND_BOTTOM].map((share) => plot.valToPos(share, "y", true));
  ctx.save();
  for (const { state, from, until } of spells) {
    const right = plot.valToPos(until, "x", true);
    const left = Math.min(plot.valToPos(from, "x", true), right - 4 * devicePixelRatio);
    ctx.fillStyle = colour(TINTS[state])();
    ctx.fillRect(left, top, right - left, bottom - top);
  }
  ctx.restore();
}

// Each state that the band has, and when it last began.
function drawStates() {
  const began = new Map(spells.map(({ state, from }) => [state, from]));
  const told = [...began].sort((a, b) => a[1] - b[1]).map(([state, from]) => {
    const swatch = html("span", { "aria-hidden": true }, "■ ");
    swatch.style.color = `var(${TINTS[state]})`;
    return html("span", {}, swatch, `${state} from frame ${count(from)}`);
  });
  byId("history-states").replaceChildren(...told);
}

export function drawHistory(moments) {
  beliefChart ??= chart(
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
        y: { range: [BAND_BOTTOM, 1.02] },
      },
      // One moment makes no line.
      series: [{}, ...LINES.map((style) => line(style, ({ data }) => data[0].length === 1))],
      hooks: { draw: [drawBand] },
    },
  );
  // The present leader first, then whichever shapes ever came closest.
  const peaks = new Map();
  for (const { shares } of moments)
    for (const [name, share] of shares) peaks.set(name, Math.max(share, peaks.get(name) ?? 0));
  const now = moments.at(-1)?.shares ?? new Map();
  const standing = (name) => peaks.get(name) + 2 * (now.get(name) ?? 0);
  const names = [...peaks.keys()].sort((a, b) => standing(b) - standing(a)).slice(0, LINES.length);
  const series = LINES.map((_, n) =>
    moments.map(({ shares }) => (n < names.length ? (shares.get(names[n]) ?? 0) : null)),
  );
  spells = spellsOf(moments);
  drawStates();
  beliefChart.setData([moments.map(({ frames }) => frames), ...series]);

  const labels = names.map((name) => (name === UNLISTED ? UNLISTED.description : name));
  const summary = names.length
    ? `${labels[0]} stands at ${percent(now.get(names[0]) ?? 0)}`
    : "no frames yet";
  byId("history").setAttribute("aria-label", `Belief at ${moments.length} moments: ${summary}`);
  byId("history-key").replaceChildren(...labels.map((label, n) => key(LINES[n], label)));
}
