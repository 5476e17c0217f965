// The verdict, the ranking and the tables.

import { byId, html, pointList, setText, svg } from "./dom.js";
import { NONE, count, degrees, percent, rounded, toScale, withError } from "./format.js";

const SHAPES_RANKED = 8;
const SHAPES_TABLED = 6;
const LIKELY = 0.5; // the BetP above which the descriptors' leader is worth a mention
const SURE = 0.95; // the BetP above which weighted scores are wrong at most once in a hundred dives
const WITHOUT_MATCH = { collecting: "No match yet", unknown: "Not in the dictionary" };

const ranked = (verdict) => Object.entries(verdict.betp).sort((a, b) => b[1] - a[1]);

const nothingFits = ({ stranger }) => stranger > 0.5;
const METAL = 1e6;

function material(conductivity) {
  if (conductivity === 0) return "0, an insulator";
  return conductivity >= METAL ? "a metal's" : rounded(conductivity, 2);
}

function sketchFacts({ sketch, sketch_position: [x, y], sketch_conductivity: conductivity }) {
  const radius = Math.max(...sketch.map(([u, v]) => Math.hypot(u - x, v - y)));
  return [
    ["Sketch x", toScale(x, radius)],
    ["Sketch y", toScale(y, radius)],
    ["Radius", rounded(radius, 2)],
    ["Conductivity", material(conductivity)],
  ];
}

function sketchPolygon({ sketch, sketch_position: [x, y] }) {
  return fitted(sketch.map(([u, v]) => [u - x, v - y]));
}

function attitude({ angle, angle_error: error, orientation, axis }) {
  const name = axis ? "Axis" : orientation ? "Quaternion" : "Angle";
  if (error === null) return [name, "any"];
  const value = (axis ?? orientation)?.map((part) => toScale(part, 1)).join(", ") ?? degrees(angle, 1);
  return [name, `${value} ± ${degrees(error, 1)}`];
}

// What the descriptors say. If they are the method, the reason gives the fit's result.
function secondOpinion({ descriptors, method, state, best_match: byFit }) {
  if (!descriptors || method === "descriptors") return { text: "", disagrees: false };
  const { best_match: match, betp } = descriptors;
  const says = (text, disagrees = false) => ({ text: `Paper’s descriptors: ${text}`, disagrees });
  if (match === null || betp[match] <= LIKELY) return says("they cannot tell.");
  const leader = betp[match] > SURE ? match : `they cannot tell yet; ${match} leads`;
  const result = `${leader}, at ${percent(betp[match])}.`;
  if (state === "collecting") return says(result);
  return match === byFit ? says(`${result} The fit agrees.`) : says(`${result} The two disagree.`, true);
}

export function drawVerdict(verdict) {
  const { state, best_match: match, target } = verdict;
  const leads = Boolean(verdict.sketch) && nothingFits(verdict);
  byId("sketch").replaceChildren(...(leads ? [sketchPolygon(verdict)] : []));
  byId("verdict").dataset.state = state;
  setText(byId("state"), state);
  setText(
    byId("best-match"),
    match === null ? WITHOUT_MATCH[state] : state === "ambiguous" ? `Perhaps ${match}` : match,
  );
  setText(byId("reason"), verdict.reason);
  const { text, disagrees } = secondOpinion(verdict);
  setText(byId("second-opinion"), text);
  byId("second-opinion").className = disagrees ? "disagrees" : "muted";
  setText(byId("advice"), verdict.advice.message);
  byId("warnings").replaceChildren(
    ...verdict.warnings.map(({ message }) => html("li", {}, message)),
  );
  const facts =
    target === null
      ? verdict.sketch
        ? sketchFacts(verdict)
        : []
      : [
          ...target.position.map((value, n) => [
            `Target ${"xyz"[n]}`,
            withError(value, target.position_error[n]),
          ]),
          ["Radius", withError(target.radius, (target.radius * target.scale_error) / target.scale)],
          attitude(target),
        ];
  if (target && target.contrast_error !== null)
    facts.push(["Conductivity", rounded(target.conductivity, 2)]);
  if (target && target.permittivity_error !== null) {
    const microseconds = withError(1e6 * target.permittivity, 1e6 * target.permittivity_error);
    facts.push(["Permittivity", `${microseconds} µs`]);
  }
  const { gain, baseline_level: level, model_error: error } = verdict.calibration;
  const gainError = verdict.calibration.gain_error;
  if (gain !== null) facts.push(["Gain", gainError ? withError(gain, gainError) : rounded(gain)]);
  if (level !== null)
    facts.push(["Baseline level", level.toFixed(3)], ["Model error", `${rounded(100 * error, 2)} %`]);
  byId("target").replaceChildren(
    ...facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
}

function bar(icon, label, share) {
  const fill = html("span");
  fill.style.width = `${100 * share}%`;
  const meter = html("span", { class: "meter" }, fill);
  return html(
    "li",
    {},
    icon,
    html("span", {}, ...label),
    meter,
    html("span", { class: "number" }, percent(share)),
  );
}

function fitted(outline) {
  const reach = 1.05 * Math.max(...outline.map(([x, y]) => Math.hypot(x, y)));
  return svg("polygon", { points: pointList(outline.map(([x, y]) => [x / reach, -y / reach])) });
}

const icon = (...polygons) => svg("svg", { viewBox: "-1 -1 2 2", "aria-hidden": true }, ...polygons);

export function drawRanking(verdict, outlines) {
  // BetP takes it that one of the shapes is right, so alone it would flatter the nearest.
  const listed = nothingFits(verdict) ? 1 - verdict.stranger : 1;
  const shapes = ranked(verdict).map(([name, share]) => [name, listed * share]);
  const rows = shapes.slice(0, SHAPES_RANKED).map(([name, share]) => {
    const row = bar(icon(fitted(outlines.get(name))), [name], share);
    row.classList.toggle("leader", listed === 1 && name === verdict.best_match);
    return row;
  });
  if (listed < 1) {
    const drawn = verdict.sketch ? [sketchPolygon(verdict)] : [];
    rows.unshift(bar(icon(...drawn), ["None of these"], verdict.stranger));
    rows[0].classList.add("leader");
  }
  setText(byId("ranking-title"), listed < 1 ? "Nothing fits" : "Shapes by probability (BetP)");
  byId("ranking").replaceChildren(...rows);
  const rest = shapes.slice(SHAPES_RANKED);
  const remainder = [
    ["Ignorance", "not yet committed", verdict.bba.ignorance],
    ["Conflict", "orbits disagree, or nothing fits", verdict.bba.conflict],
  ];
  if (rest.length)
    remainder.unshift([`${rest.length} other shapes`, "", rest.reduce((sum, [, p]) => sum + p, 0)]);
  byId("remainder").replaceChildren(
    ...remainder.map(([name, note, share]) =>
      bar(html("span"), [name, html("small", {}, note)], share),
    ),
  );
}

function fillTable(id, columns, rows) {
  const head = html("tr", {}, ...columns.map((name) => html("th", { scope: "col" }, name)));
  const body = rows.map(([name, ...cells]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, name),
      ...cells.map((cell) => html("td", {}, cell)),
    ),
  );
  byId(id).replaceChildren(html("thead", {}, head), html("tbody", {}, ...body));
}

export function drawObjects({ targets }) {
  byId("objects-panel").hidden = targets.length < 2;
  fillTable(
    "objects",
    ["Object", "State", "BetP", "x", "y", "Radius"],
    targets.map(({ state, best_match: match, betp, position, radius }, index) => [
      `${index + 1} ${match ?? "sketch"}`,
      state,
      match === null ? NONE : percent(betp[match]),
      ...position.map((value) => toScale(value, radius)),
      rounded(radius, 2),
    ]),
  );
}

const orbitNames = (orbits) => orbits.map((_, number) => `Orbit ${number}`);

export function drawBeliefs({ orbits, verdict }) {
  const beliefs = [verdict.bba, ...orbits.map((orbit) => orbit.bba)];
  const row = (name, mass) => [name, ...beliefs.map((bba) => mass(bba).toFixed(3))];
  fillTable(
    "beliefs",
    ["Mass on", "Fused", ...orbitNames(orbits)],
    [
      ...ranked(verdict)
        .slice(0, SHAPES_TABLED)
        .map(([name]) => row(name, (bba) => bba.masses[name])),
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
  fillTable(
    "health",
    ["Measure", ...orbitNames(orbits)],
    [
      row("Frames", (orbit) => count(orbit.frames)),
      row("Wild frames", (orbit) => count(orbit.wild_frames)),
      row("Radius", (orbit) => orbit.radius && rounded(orbit.radius)),
      row("Angle covered", (orbit) => orbit.radius && degrees(orbit.angle_covered)),
      row("Signal to noise", (orbit) =>
        orbit.snr ? `${(10 * Math.log10(orbit.snr)).toFixed(1)} dB` : null,
      ),
      row(`Orders resolved (${inverse})`, (orbit) => `${orbit.resolving_order} of ${orbit.order}`),
      row("S: rank · condition", (orbit) => conditioning(orbit.sources)),
      row("G: rank · condition", (orbit) => conditioning(orbit.receptors)),
    ],
  );
}
