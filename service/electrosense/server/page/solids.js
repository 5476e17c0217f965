// Meshes as a view sees them. A view is the two axes of the world that it shows.

import { pointList, svg } from "./dom.js";

const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];

function turned(point, quaternion) {
  const [x, y, z, w] = quaternion.map((part) => part / Math.hypot(...quaternion));
  const once = cross([x, y, z], point);
  const twice = cross([x, y, z], once);
  return point.map((value, n) => value + 2 * (w * once[n] + twice[n]));
}

// The faces that are turned to the viewer. `place` takes a point of the world to the picture.
export function facets(mesh, pose, scale, place, attributes) {
  const points = mesh.vertices.map((vertex) =>
    place(turned(vertex, pose.slice(3)).map((value, n) => pose[n] + scale * value)),
  );
  const d = mesh.faces
    .map((face) => face.map((index) => points[index]))
    .filter(([a, b, c]) => (b[0] - a[0]) * (c[1] - a[1]) < (b[1] - a[1]) * (c[0] - a[0]))
    .map((corners) => `M${pointList(corners)}Z`)
    .join("");
  return svg("path", { ...attributes, class: `${attributes.class} solid`, d });
}

// The flat walls that a view meets edge on: each one's name, the axis across it, and its place.
export function boxWalls(box, shownAxes) {
  const upright = (axis, limits) => (limits ?? []).map((at) => ({ name: "wall", axis, at }));
  const level = ["bottom", "surface"].map((name) => ({ name, axis: 2, at: box[name] ?? null }));
  const walls = [...upright(0, box.x), ...upright(1, box.y), ...level];
  return walls.filter(({ axis, at }) => at !== null && shownAxes.includes(axis));
}
