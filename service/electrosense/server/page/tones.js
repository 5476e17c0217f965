// A scan with frequencies: the target's spectrum, and one part of a frame at one frequency.

import { LINES, axis, chart, key, line } from "./charts.js";
import { byId, fillTable, html } from "./dom.js";
import { NONE, fixed, rounded } from "./format.js";

const amplitude = (re, im) => Math.hypot(re, im);
const phase = (re, im) => (Math.atan2(im, re) * 180) / Math.PI;
const PARTS = { amplitude, phase, real: (re) => re, imaginary: (_, im) => im };

function hertz(frequency) {
  const [size, unit] = frequency >= 1e6 ? [1e6, "MHz"] : frequency >= 1e3 ? [1e3, "kHz"] : [1, "Hz"];
  return `${rounded(frequency / size, 4)} ${unit}`;
}

export function offerFrequencies(frequencies) {
  byId("tone-choice").hidden = byId("spectrum-panel").hidden = !frequencies.length;
  const select = byId("frequency");
  const chosen = select.value; // it stays chosen, wherever it is on offer
  select.replaceChildren(...frequencies.map((each) => html("option", { value: each }, hertz(each))));
  if (frequencies.includes(Number(chosen))) select.value = chosen;
}

// The status with its latest frame as a real scan's would be.
export function withChosenPart(status, frequencies) {
  const { latest } = status.track;
  if (!frequencies.length || latest === null) return status;
  const readings = latest.values.length / frequencies.length / 2;
  const values = Array.from({ length: readings }, (_, n) => {
    const start = 2 * (byId("frequency").selectedIndex * readings + n);
    const pair = latest.values.slice(start, start + 2);
    return pair.includes(null) ? null : PARTS[byId("part").value](...pair);
  });
  return { ...status, track: { ...status.track, latest: { ...latest, values } } };
}

function spectrumChart(id, label, range) {
  const frequencies = axis({
    size: 28,
    splits: (plot) => plot.data[0],
    filter: (plot, ticks) => ticks.map((t, n) => (n % Math.ceil(ticks.length / 5) ? null : t)),
    values: (_, ticks) => ticks.map((t) => (t === null ? "" : hertz(t))),
  });
  const side = { label, labelSize: 16, size: 56, values: (_, ticks) => ticks.map((t) => rounded(t)) };
  return chart(id, [frequencies, axis(side)], 130, {
    scales: {
      x: { time: false, distr: 3, range: (_, least, most) => [(least ?? 1) / 1.4, (most ?? 1) * 1.4] },
      y: { range: (_, least, most) => range(least ?? 0, most ?? 1) },
    },
    series: [{}, ...LINES.slice(0, 2).map((style) => line(style, true))],
  });
}

let charts = null;

export function drawSpectrum({ spectrum, best_match: match }) {
  charts ??= [
    spectrumChart("amplitudes", "amplitude", (_, most) => [0, 1.1 * most || 1]),
    spectrumChart("phases", "phase (°)", (least, most) => [least - 5, most + 5]),
  ];
  const tones = spectrum.toSorted((a, b) => a.frequency - b.frequency);
  // An insulator is at 180°, so the turn is cut where no passive target is.
  const unwrapped = (...pair) => ((phase(...pair) + 450) % 360) - 90;
  [amplitude, unwrapped].forEach((part, n) =>
    charts[n].setData([
      tones.map(({ frequency }) => frequency),
      ...["measured", "best_match"].map((name) => tones.map((t) => t[name] && part(...t[name]))),
    ]),
  );
  const told = (part, unit) =>
    tones.map((t) => `${rounded(part(...t.measured))}${unit} at ${hertz(t.frequency)}`).join(", ");
  byId("amplitudes").setAttribute("aria-label", `Amplitude: ${told(amplitude, "") || "none yet"}`);
  byId("phases").setAttribute("aria-label", `Phase: ${told(unwrapped, "°") || "none yet"}`);
  const names = tones.length ? ["measured", ...(tones[0].best_match ? [match] : [])] : [];
  byId("spectrum-key").replaceChildren(...names.map((name, n) => key(LINES[n], name)));
  const polar = (pair) => (pair ? `${rounded(amplitude(...pair))} at ${fixed(unwrapped(...pair), 1)}°` : NONE);
  byId("spectrum").parentElement.hidden = !tones.length;
  fillTable(
    byId("spectrum"),
    ["Frequency", "Measured", "Best match"],
    tones.map((tone) => [hertz(tone.frequency), polar(tone.measured), polar(tone.best_match)]),
  );
}
