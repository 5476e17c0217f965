// The shapes by probability, and the belief that is on none of them.

import { chances } from "./belief.js";
import { byId, html, setText } from "./dom.js";
import { counted, percent } from "./format.js";
import { centredSketch, icon } from "./shapes.js";

const SHAPES_RANKED = 8;

function bar(picture, name, share) {
  const fill = html("span");
  fill.style.width = `${100 * share}%`;
  const meter = html("span", { class: "meter" }, fill);
  return html("li", {}, picture, html("span", {}, name), meter, html("span", { class: "number" }, percent(share)));
}

export function drawRanking({ verdict, orbits }, shapes) {
  const { shapes: ranked, unlisted } = chances(verdict);
  const rows = ranked.slice(0, SHAPES_RANKED).map(([name, share]) => {
    const row = bar(icon(shapes.get(name)), name, share);
    row.classList.toggle("leader", !unlisted && name === verdict.best_match);
    return row;
  });
  if (unlisted) {
    const picture = icon(verdict.sketch ? { outline: centredSketch(verdict) } : {});
    rows.unshift(bar(picture, "None of these", unlisted));
    rows[0].classList.add("leader");
  }
  const rest = ranked.slice(SHAPES_RANKED);
  const restShare = rest.reduce((sum, [, share]) => sum + share, 0);
  if (rest.length) rows.push(bar(icon(), counted(rest.length, "other shape"), restShare));
  setText(byId("ranking-title"), unlisted ? "Nothing fits" : "Shapes by probability (BetP)");
  byId("ranking").replaceChildren(...rows);
  setText(byId("ignorance"), percent(verdict.bba.ignorance));
  setText(byId("conflict"), percent(verdict.bba.conflict));
  setText(byId("conflict-note"), conflictNote(verdict, orbits.filter(({ frames }) => frames).length));
}

// Why the conflict is high, where it is.
function conflictNote(verdict, orbits) {
  if (verdict.bba.conflict <= 0.5) return "";
  if (chances(verdict).unlisted) return "Here it is high because nothing fits.";
  if (orbits < 2) return "";
  const unsure = `Here some of the ${orbits} orbits are unsure by themselves`;
  return verdict.state === "identified"
    ? `${unsure}. That is no fault: together they single out ${verdict.best_match}.`
    : `${unsure}, or lean to different shapes.`;
}
