// The tank, the path, the sensor and what was found, seen from above.

import { byId, pointList, setText, svg } from "./dom.js";
import { rounded } from "./format.js";

const WIDEST_VIEW = 3;

export function drawMap({ track, verdict }, drawings, outlines) {
  // From the centre, since SVG has too few digits for map coordinates; and y is downward there.
  const place = ([x, y]) => [x - drawings.centre[0], drawings.centre[1] - y];
  const posed = (points, [x, y], angle, scale = 1) => {
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    return points.map(([u, v]) => place([x + cos * u - sin * v, y + sin * u + cos * v]));
  };
  const { latest } = track;
  const body = drawings.orbit_bodies[latest?.orbit] ?? drawings.body;
  const still = body.outline.length === 0;
  const walls = (drawings.tank ?? []).map(place);
  const size = Math.max(0, ...body.outline.map((point) => Math.hypot(...point)));
  const path = still ? [] : track.path;
  const orbits = Map.groupBy(path, ([, , orbit]) => orbit);
  const reach = Math.max(size, ...path.map((point) => Math.hypot(...place(point))));
  const found = verdict.targets.map(({ position, radius }) => Math.hypot(...place(position)) + radius);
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
  if (walls.length) parts.push(svg("polygon", { class: "wall", points: pointList(walls) }));
  for (const orbit of orbits.values())
    parts.push(svg("polyline", { class: "path", points: pointList(orbit.map(place)) }));
  if (verdict.track.length) {
    const points = pointList(verdict.track.map(({ position }) => place(position)));
    parts.push(svg("polyline", { class: "track", points }));
  }
  verdict.targets.forEach(({ state, best_match, position, angle, scale, sketch }, index) => {
    if (scale !== null) {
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
  if (pose) {
    const points = (line) => pointList(posed(line, pose, pose[2]));
    if (!still) parts.push(svg("polygon", { class: "body", points: points(body.outline) }));
    for (const line of body.electrodes)
      parts.push(svg("polyline", { class: "electrode", points: points(line) }));
    if (body.organ) {
      const [[cx, cy]] = posed([body.organ], pose, pose[2]);
      parts.push(svg("circle", { class: "organ", cx, cy, r: swum / 40 }));
    }
  }

  const map = byId("map");
  map.setAttribute("viewBox", `${-half} ${-half} ${2 * half} ${2 * half}`);
  const subject = still ? "The tank and its electrodes" : "The robot's path";
  const names = verdict.targets.map(({ best_match, scale }) => (scale === null ? "a sketch" : best_match));
  map.setAttribute("aria-label", subject + (names.length ? ` around ${names.join(" and ")}` : ""));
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
