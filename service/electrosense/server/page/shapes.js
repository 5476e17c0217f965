// Small pictures of shapes and sketches.

import { pointList, svg } from "./dom.js";
import { ellipsoidMesh, facets } from "./solids.js";

// From above and a little to one side, since from straight above a ball is like a disc.
const OBLIQUE = [0, 0, 0, -0.47, -0.17, -0.3, 0.81];

export const centredSketch = ({ sketch, sketch_position: [x, y] }) =>
  sketch.map(([u, v]) => [u - x, v - y]);

// What was drawn of an object with no dictionary, as `icon` takes it.
export const drawnShape = (found) =>
  found.ellipsoid ? { mesh: ellipsoidMesh(found.ellipsoid.semi_axes) } : { outline: centredSketch(found) };

// Whether there is a sketch of it, or a measured solid.
export const isDrawn = (found) => Boolean(found?.sketch || found?.cgpt);

// Of a shape as the server draws it. With none, it only takes up the room.
export function icon({ outline, mesh } = {}) {
  const picture = svg("svg", { viewBox: "-1.05 -1.05 2.1 2.1", "aria-hidden": true });
  const points = mesh?.vertices ?? outline ?? [];
  const reach = Math.max(...points.map((point) => Math.hypot(...point)));
  const place = ([x, y]) => [x / reach, -y / reach];
  if (mesh) picture.append(facets(mesh, OBLIQUE, 1, place, { class: "shape" }));
  else if (outline) picture.append(svg("polygon", { points: pointList(outline.map(place)) }));
  return picture;
}
