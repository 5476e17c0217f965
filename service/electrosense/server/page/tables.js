// The tables that have a column for each orbit.

import { chances } from "./belief.js";
import { byId, fillTable } from "./dom.js";
import { NONE, count, counted, degrees, fixed, rounded } from "./format.js";

const SHAPES_TABLED = 8;

const orbitNames = (orbits) => orbits.map((_, number) => `Orbit ${number}`);

export function drawBeliefs({ orbits, verdict }) {
  const beliefs = [verdict.bba, ...orbits.map((orbit) => orbit.bba)];
  const row = (name, mass) => [name, ...beliefs.map((bba) => mass(bba).toFixed(3))];
  const names = chances(verdict).shapes.map(([name]) => name);
  const rest = names.slice(SHAPES_TABLED);
  const onTheRest = (bba) => rest.reduce((sum, name) => sum + bba.masses[name], 0);
  fillTable(
    byId("beliefs"),
    ["Mass on", "Fused", ...orbitNames(orbits)],
    [
      ...names.slice(0, SHAPES_TABLED).map((name) => row(name, (bba) => bba.masses[name])),
      ...(rest.length ? [row(counted(rest.length, "other shape"), onTheRest)] : []),
      row("Ignorance", (bba) => bba.ignorance),
      row("Conflict", (bba) => bba.conflict),
    ],
  );
}

function conditioning({ rank, columns, condition }) {
  return condition === null
    ? `${rank}/${columns}`
    : `${rank}/${columns} · ${rounded(condition, 2)}`;
}

export function drawHealth({ orbits, inverse }) {
  const row = (name, value) => [name, ...orbits.map((orbit) => value(orbit) ?? NONE)];
  byId("health-panel").hidden = orbits.length === 0;
  fillTable(
    byId("health"),
    ["Measure", ...orbitNames(orbits)],
    [
      row("Frames", (orbit) => count(orbit.frames)),
      row("Wild frames", (orbit) => count(orbit.wild_frames)),
      row("Radius", (orbit) => orbit.radius && rounded(orbit.radius)),
      row("Angle covered", (orbit) => orbit.radius && degrees(orbit.angle_covered)),
      row("Signal to noise", (orbit) =>
        orbit.snr ? `${fixed(10 * Math.log10(orbit.snr), 1)} dB` : null,
      ),
      row(`Orders resolved (${inverse})`, (orbit) => `${orbit.resolving_order} of ${orbit.order}`),
      row("S: rank · condition", (orbit) => conditioning(orbit.sources)),
      row("G: rank · condition", (orbit) => conditioning(orbit.receptors)),
    ],
  );
}
