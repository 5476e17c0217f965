// Each of several objects, with its own verdict.

import { chances, conclusion, nothingFits } from "./belief.js";
import { byId, factList, html } from "./dom.js";
import { material, percent, rounded, toScale } from "./format.js";
import { drawnShape, icon, isDrawn } from "./shapes.js";
import { sketchFacts, solidFacts } from "./verdict.js";

export function drawObjects({ targets }, shapes) {
  byId("objects-panel").hidden = targets.length < 2;
  const listed = targets.length < 2 ? [] : targets;
  byId("objects").replaceChildren(...listed.map((found) => card(found, shapes)));
}

function card(found, shapes) {
  const isSketch = isDrawn(found) && (found.best_match === null || nothingFits(found));
  const picture = isSketch ? drawnShape(found) : shapes.get(found.best_match);
  const placed = isSketch && found.sketch ? sketchFacts(found) : matchFacts(found);
  const facts = [...placed, ...solidFacts(found), ...probability(found)];
  return html(
    "li",
    { "data-state": found.state, class: isSketch ? "sketched" : "" },
    icon(picture),
    html(
      "div",
      {},
      html("h3", {}, `${found.id}. ${conclusion(found)} `, html("span", { class: "state" }, found.state)),
      html("p", {}, found.reason),
      html("dl", { class: "facts" }, ...factList(facts)),
    ),
  );
}

function matchFacts({ position, radius, conductivity }) {
  return [
    ...position.map((value, n) => ["xyz"[n], toScale(value, radius)]),
    ["Radius", rounded(radius, 2)],
    ...(conductivity === null ? [] : [["Conductivity", material(conductivity)]]),
  ];
}

// An ambiguous object's leader can have all of BetP, when the doubt is whether it is listed at all.
function probability(found) {
  const { shapes, unlisted } = chances(found);
  if (unlisted) return [["Not listed", percent(unlisted)]];
  return found.state === "identified" ? [["Probability", percent(shapes[0][1])]] : [];
}
