// The path, the robot and the best match, seen from above.

import { byId, pointList, setText, svg } from "./dom.js";
import { rounded } from "./format.js";

export function drawMap({ track, verdict }, drawings, outlines) {
  // From the centre, since SVG has too few digits for map coordinates; and y is downward there.
  const place = ([x, y]) => [x - drawings.centre[0], drawings.centre[1] - y];
  const posed = (points, [x, y], angle, scale = 1) => {
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    return points.map(([u, v]) => place([x + cos * u - sin * v, y + sin * u + cos * v]));
  };
  const { latest } = track;
  const body = drawings.orbit_bodies[latest?.orbit] ?? drawings.body;
  const size = Math.max(...body.outline.map((point) => Math.hypot(...point)));
  const orbits = Map.groupBy(track.path, ([, , orbit]) => orbit);
  const reach = Math.max(size, ...track.path.map((point) => Math.hypot(...place(point))));
  const half = Math.max(1.15 * Math.hypot(reach, size), 1e-12);

  const decade = 10 ** Math.floor(Math.log10(half));
  const step = half > 4 * decade ? decade : decade / 2;
  const parts = [];
  for (let n = -Math.floor((3 * half) / step); n * step <= 3 * half; n++) {
    const d = `M${n * step},${-half}V${half}M${-3 * half},${n * step}H${3 * half}`;
    parts.push(svg("path", { class: "grid-line", d }));
  }
  for (const path of orbits.values())
    parts.push(svg("polyline", { class: "path", points: pointList(path.map(place)) }));
  if (verdict.target) {
    const { position, angle, scale } = verdict.target;
    const points = pointList(posed(outlines.get(verdict.best_match), position, angle, scale));
    parts.push(svg("polygon", { class: "match", "data-state": verdict.state, points }));
  }
  parts.push(
    svg("path", {
      class: "centre",
      d: `M${-half / 50},0H${half / 50}M0,${-half / 50}V${half / 50}`,
    }),
  );
  if (latest) {
    const [[cx, cy]] = posed([body.organ], latest.pose, latest.pose[2]);
    parts.push(
      svg("polygon", {
        class: "body",
        points: pointList(posed(body.outline, latest.pose, latest.pose[2])),
      }),
    );
    parts.push(svg("circle", { class: "organ", cx, cy, r: half / 40 }));
  }

  const map = byId("map");
  map.setAttribute("viewBox", `${-half} ${-half} ${2 * half} ${2 * half}`);
  map.setAttribute(
    "aria-label",
    `The robot's path${verdict.target ? ` around ${verdict.best_match}` : ""}`,
  );
  map.replaceChildren(...parts);
  setText(
    byId("map-note"),
    `grid ${rounded(step)}${verdict.method === "fit" ? "" : " · descriptors give no pose"}`,
  );
}
