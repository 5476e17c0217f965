// The tank, the path, the sensor and what was found, seen from above; and a solid from the side too.

import { byId, pointList, setText, svg } from "./dom.js";
import { rounded } from "./format.js";
import { boxWalls, facets } from "./solids.js";

const WIDEST_VIEW = 3;

export function drawMap(status, drawings, outlines) {
  const solid = drawings.centre.length === 3;
  byId("map-side-view").hidden = byId("map-above").hidden = !solid;
  byId("map").classList.toggle("paired", solid);
  drawView(byId("map"), [0, 1], status, drawings, outlines);
  if (solid) drawView(byId("map-side"), [0, 2], status, drawings, outlines);
}

function drawView(map, [across, up], { track, verdict }, drawings, outlines) {
  // From the centre, since SVG has too few digits for map coordinates; and y is downward there.
  const { centre } = drawings;
  const place = (point) => [point[across] - centre[across], centre[up] - point[up]];
  const away = (point) => Math.hypot(...centre.map((value, n) => point[n] - value));
  const posed = (points, [x, y], angle, scale = 1) => {
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    return points.map(([u, v]) => place([x + cos * u - sin * v, y + sin * u + cos * v]));
  };
  const { latest } = track;
  const body = drawings.orbit_bodies[latest?.orbit] ?? drawings.body;
  const still = body.outline.length === 0;
  const walls = (drawings.tank ?? []).map(place);
  const size = Math.max(0, ...body.outline.map((point) => Math.hypot(...point)));
  const path = still ? [] : track.path.map(([x, y, orbit], n) => [x, y, track.heights[n], orbit]);
  const orbits = Map.groupBy(path, (point) => point.at(-1));
  const reach = Math.max(size, ...path.map(away));
  const found = verdict.targets.map(({ position, radius }) => away(position) + radius);
  const swum = Math.max(1.15 * Math.hypot(reach, size), ...(still ? [] : found.map((far) => 1.08 * far)), 1e-12);
  // A tank far larger than the dive would shrink the target to a dot.
  const whole = 1.08 * Math.max(0, ...walls.flat().map(Math.abs));
  const half = still || whole < WIDEST_VIEW * swum ? Math.max(whole, swum) : swum;

  const decade = 10 ** Math.floor(Math.log10(half));
  const step = half > 4 * decade ? decade : decade / 2;
  const parts = [];
  for (let n = -Math.floor((3 * half) / step); n * step <= 3 * half; n++) {
    const d = `M${n * step},${-half}V${half}M${-3 * half},${n * step}H${3 * half}`;
    parts.push(svg("path", { class: "grid-line", d }));
  }
  if (drawings.box) walls.push(...boxWalls(drawings.box, centre, [across, up], 9 * half));
  if (walls.length) parts.push(svg("polygon", { class: "wall", points: pointList(walls) }));
  for (const orbit of orbits.values())
    parts.push(svg("polyline", { class: "path", points: pointList(orbit.map(place)) }));
  if (verdict.track.length) {
    const points = pointList(verdict.track.map(({ position }) => place(position)));
    parts.push(svg("polyline", { class: "track", points }));
  }
  verdict.targets.forEach(({ state, best_match, position, angle, orientation, scale, sketch }, index) => {
    if (orientation) {
      const { mesh } = drawings.shapes.find(({ name }) => name === best_match);
      const style = { class: "match", "data-state": state };
      parts.push(facets(mesh, [...position, ...orientation], scale, place, style));
    } else if (scale !== null) {
      const points = pointList(posed(outlines.get(best_match), position, angle, scale));
      parts.push(svg("polygon", { class: "match", "data-state": state, points }));
    }
    if (sketch) parts.push(svg("polygon", { class: "sketch", points: pointList(sketch.map(place)) }));
    if (verdict.targets.length > 1) {
      const [x, y] = place(position);
      // Scaled, since browsers refuse to set type as small as a tank measured in metres.
      const transform = `translate(${x} ${y}) scale(${half / 150})`;
      parts.push(svg("text", { class: "label", transform }, String(index + 1)));
    }
  });
  parts.push(
    svg("path", {
      class: "centre",
      d: `M${-half / 50},0H${half / 50}M0,${-half / 50}V${half / 50}`,
    }),
  );
  const pose = still ? [0, 0, 0] : latest?.pose;
  if (pose && body.mesh) {
    parts.push(facets(body.mesh, pose, 1, place, { class: "body" }));
    for (const patch of body.patches) parts.push(facets(patch, pose, 1, place, { class: "patch" }));
  } else if (pose) {
    const points = (line) => pointList(posed(line, pose, pose[2]));
    if (!still) parts.push(svg("polygon", { class: "body", points: points(body.outline) }));
    for (const line of body.electrodes)
      parts.push(svg("polyline", { class: "electrode", points: points(line) }));
    if (body.organ) {
      const [[cx, cy]] = posed([body.organ], pose, pose[2]);
      parts.push(svg("circle", { class: "organ", cx, cy, r: swum / 40 }));
    }
  }

  map.setAttribute("viewBox", `${-half} ${-half} ${2 * half} ${2 * half}`);
  const view = body.mesh ? `, from ${up === 1 ? "above" : "the side"}` : "";
  const subject = still ? "The tank and its electrodes" : "The robot's path";
  const names = verdict.targets.map(({ best_match, scale }) => (scale === null ? "a sketch" : best_match));
  map.setAttribute("aria-label", subject + (names.length ? ` around ${names.join(" and ")}` : "") + view);
  map.replaceChildren(...parts);
  byId("map-path").hidden = still;
  byId("map-sketch").hidden = !verdict.targets.some(({ sketch }) => sketch);
  byId("map-track").hidden = !verdict.track.length;
  setText(byId("map-source"), body.organ ? "◉ organ" : "▬ electrodes");
  setText(
    byId("map-note"),
    `grid ${rounded(step)}${verdict.method === "fit" ? "" : " · descriptors give no pose"}`,
  );
}
