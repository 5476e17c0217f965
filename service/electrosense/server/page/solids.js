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
    .filter(([a, b, c]) => (b[0] - a[0]) * (c[1] - a[1]) <= (b[1] - a[1]) * (c[0] - a[0]))
    .map((corners) => `M${pointList(corners)}Z`)
    .join("");
  return svg("path", { ...attributes, class: `${attributes.class} solid`, d });
}

const SIDES = 20;

// With its semi-axes along x, y and z.
export function ellipsoidMesh([a, b, c]) {
  const vertices = [[-a, 0, 0], [a, 0, 0]];
  const faces = [];
  const rings = SIDES / 2 - 1;
  const corner = (ring, side) => (ring < 0 ? 0 : ring === rings ? 1 : 2 + ring * SIDES + (side % SIDES));
  for (let ring = -1; ring < rings; ring++)
    for (let side = 0; side < SIDES; side++) {
      const [along, around] = [(Math.PI * (ring + 1)) / (rings + 1), (2 * Math.PI * side) / SIDES];
      const across = Math.sin(along);
      if (ring >= 0) vertices.push([-a * Math.cos(along), b * across * Math.cos(around), c * across * Math.sin(around)]);
      const [own, beside, next, diagonal] = [[0, 0], [0, 1], [1, 0], [1, 1]].map(([r, s]) => corner(ring + r, side + s));
      faces.push(...[[own, beside, diagonal], [own, diagonal, next]].filter((face) => new Set(face).size === 3));
    }
  return { vertices, faces };
}

// The walls that a view meets edge on: each one's name, the axis across it, and its place. From
// above, a cylinder is an outline instead.
export function boxWalls(box, shownAxes) {
  const upright = (axis, limits) => (limits ?? []).map((at) => ({ name: "wall", axis, at }));
  const level = ["bottom", "surface"].map((name) => ({ name, axis: 2, at: box[name] ?? null }));
  const across = box.radius && shownAxes.includes(2) ? [-box.radius, box.radius] : box.x;
  const walls = [...upright(0, across), ...upright(1, box.y), ...level];
  return walls.filter(({ axis, at }) => at !== null && shownAxes.includes(axis));
}
