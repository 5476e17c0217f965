// The headline: what was found and why, what to do next, and the warnings.

import { conclusion, eachConclusion, nothingFits, onlyRefusal } from "./belief.js";
import { byId, factList, html, setText, withCode } from "./dom.js";
import { count, counted, degrees, material, percent, rounded, toScale, withError } from "./format.js";
import { centredSketch, drawnShape, icon, isDrawn } from "./shapes.js";
import { storeFails } from "./views.js";

const LIKELY = 0.5; // the BetP above which the descriptors' leader is worth a mention
const SURE = 0.95; // the BetP above which weighted scores are wrong at most once in a hundred dives

export function drawVerdict(status) {
  const { verdict } = status;
  const several = verdict.targets.length > 1;
  const { state, label, title, reason } = headline(status);
  byId("verdict").dataset.state = state;
  setText(byId("state"), label ?? state);
  setText(byId("best-match"), title);
  setText(byId("reason"), reason);
  const leads = isDrawn(verdict.targets[0]) && nothingFits(verdict) && !several;
  byId("sketch").replaceChildren(...(leads ? [icon(drawnShape(verdict.targets[0]))] : []));
  const { text, disagrees } = several || state === "refused" ? {} : secondOpinion(verdict);
  setText(byId("second-opinion"), text ?? "");
  byId("second-opinion").className = disagrees ? "disagrees" : "muted";
  setText(byId("advice"), advice(status));
  byId("warnings").replaceChildren(
    ...refusals(status).map((message) => html("li", { class: "refusal" }, message)),
    ...verdict.warnings.map(({ message }) => html("li", {}, ...withCode(message))),
  );
  const facts = [...(several ? [] : targetFacts(verdict)), ...instrumentFacts(verdict.calibration)];
  byId("target").replaceChildren(...factList(facts));
}

function headline(status) {
  const { state, targets, reason } = status.verdict;
  const refusal = onlyRefusal(status);
  if (refusal)
    return { state: "refused", title: "Every frame was refused", reason: `${refusal.message}.` };
  if (targets.length < 2) return { state, title: conclusion(status.verdict, status.finished), reason };
  const states = Map.groupBy(targets, (each) => each.state);
  return {
    state: states.size === 1 ? state : "mixed",
    label: [...states].map(([name, each]) => `${each.length} ${name}`).join(", "),
    title: `${targets.length} objects`,
    reason: eachConclusion(targets).join(" · "),
  };
}

function advice({ verdict, finished, frames, next_seq: next, last_refusal: refusal }) {
  if (finished) return verdict.advice.message;
  if (storeFails()) return "Mend the store. The robot’s frames are not being taken.";
  if (refusal && !frames) return "Correct what the robot sends.";
  if (refusal?.seq === next - 1) return "The newest frame was refused. Check what the robot sends.";
  return verdict.advice.message;
}

function refusals({ frames, refused_frames: refused, last_refusal: refusal }) {
  if (!refusal || !frames) return [];
  const latest = `The latest, number ${count(refusal.seq)}: ${refusal.message}.`;
  return [`${counted(refused, "frame")} refused. ${latest}`];
}

// What the descriptors say. If they are the method, the reason gives the fit's result.
function secondOpinion({ descriptors, method, state, best_match: byFit }) {
  if (!descriptors || method === "descriptors") return {};
  const { best_match: match, betp } = descriptors;
  const says = (text, disagrees = false) => ({ text: `Paper’s descriptors: ${text}`, disagrees });
  if (match === null || betp[match] <= LIKELY) return says("they cannot tell.");
  const leader = betp[match] > SURE ? match : `they cannot tell yet; ${match} leads`;
  const result = `${leader}, at ${percent(betp[match])}.`;
  if (state === "collecting") return says(result);
  return match === byFit ? says(`${result} The fit agrees.`) : says(`${result} The two disagree.`, true);
}

function targetFacts(verdict) {
  const { target } = verdict;
  const [found] = verdict.targets;
  if (found?.ellipsoid && found.scale === null) return [...placeFacts(found), ...solidFacts(found)];
  if (verdict.sketch && (target === null || nothingFits(verdict))) return sketchFacts(verdict);
  if (target === null) return [];
  const facts = [
    ...placeFacts(target),
    ["Radius", withError(target.radius, (target.radius * target.scale_error) / target.scale)],
    attitude(target),
  ];
  if (target.contrast_error !== null) facts.push(["Conductivity", material(target.conductivity)]);
  if (target.permittivity_error !== null) {
    const microseconds = withError(1e6 * target.permittivity, 1e6 * target.permittivity_error);
    facts.push(["Permittivity", `${microseconds} µs`]);
  }
  return [...facts, ...solidFacts(found)];
}

const placeFacts = ({ position, position_error: errors }) =>
  position.map((value, n) => [`Target ${"xyz"[n]}`, withError(value, errors[n])]);

export function solidFacts(found) {
  if (!found?.ellipsoid) return [];
  const { semi_axes: axes, semi_axes_error: errors } = found.ellipsoid;
  const contrast = found.contrast_error ? withError(found.contrast, found.contrast_error) : rounded(found.contrast, 2);
  return [
    ...["Long", "Middle", "Short"].map((name, n) => [`${name} semi-axis`, withError(axes[n], errors[n])]),
    ["Volume", withError(found.volume, found.volume_error)],
    ["Contrast", contrast],
  ];
}

export function sketchFacts(found) {
  const radius = Math.max(...centredSketch(found).map((point) => Math.hypot(...point)));
  return [
    ...found.sketch_position.map((value, n) => [`Sketch ${"xy"[n]}`, toScale(value, radius)]),
    ["Radius", rounded(radius, 2)],
    ["Conductivity", material(found.sketch_conductivity)],
  ];
}

function attitude({ angle, angle_period: period, angle_error: error, orientation, axis }) {
  const name = axis ? "Axis" : orientation ? "Quaternion" : "Angle";
  if (error === null) return [name, "any"];
  const direction = (axis ?? orientation)?.map((part) => toScale(part, 1)).join(", ");
  // An angle just short of the period would round up to it, and that is the same as none.
  const turn = degrees(degrees(angle, 1) === degrees(period, 1) ? 0 : angle, 1);
  return [name, `${direction ?? turn} ± ${rounded((error * 180) / Math.PI, 2)}°`];
}

function instrumentFacts({ gain, gain_error: gainError, baseline_level: level, model_error: error }) {
  const facts = [];
  if (gain !== null) facts.push(["Gain", gainError ? withError(gain, gainError) : rounded(gain)]);
  if (level !== null)
    facts.push(["Baseline level", level.toFixed(3)], ["Model error", `${rounded(100 * error, 2)} %`]);
  return facts;
}
