// The tank, the path, the sensor and what was found, seen from above; and a solid from the side too.

import { nothingFits } from "./belief.js";
import { detectionLayers } from "./detection.js";
import { byId, html, pointList, svg } from "./dom.js";
import { rounded, toScale } from "./format.js";
import { boxWalls, ellipsoidMesh, facets } from "./solids.js";

// Walls are in view up to so many times the dive's size. Beyond that the target would be a dot.
const WIDEST_VIEW = 3;
const MARGIN = 1.08;
const ABOVE = [0, 1];
const SIDE = [0, 2];

const showsItsMatch = (found) => found.scale !== null && !(found.sketch && nothingFits(found));

export function drawMap(status, drawings, detection) {
  const solid = drawings.centre.length === 3;
  byId("map-side-view").hidden = byId("map-above").hidden = !solid;
  byId("map").classList.toggle("paired", solid);
  const views = (solid ? [ABOVE, SIDE] : [ABOVE]).map((axes) => new View(axes, status, drawings));
  views.forEach((view, n) => view.draw(byId(n ? "map-side" : "map"), n ? null : detection));
  const isWall = ([kind]) => kind.startsWith("wall");
  const keys = views.flatMap((view) => view.keys).sort((a, b) => isWall(a) - isWall(b));
  keys.push(["", `grid ${rounded(views[0].step)}`]);
  if (status.verdict.method !== "fit") keys.push(["", "descriptors give no pose"]);
  const once = new Map(keys.map(([kind, text]) => [text, kind]));
  byId("map-key").replaceChildren(...[...once].map(([text, kind]) => html("span", { class: kind }, text)));
}

// From the origin, to the nearest side of a polygon.
function distanceTo(corners) {
  const distances = corners.map(([x, y], n) => {
    const [dx, dy] = [corners.at(n - 1)[0] - x, corners.at(n - 1)[1] - y];
    const along = Math.min(Math.max(-(x * dx + y * dy) / (dx * dx + dy * dy), 0), 1);
    return Math.hypot(x + along * dx, y + along * dy);
  });
  return Math.min(...distances);
}

// Coordinates are from the centre, since SVG has too few digits for a map's; and y is downward there.
class View {
  parts = [];
  keys = []; // the style and the words of each

  constructor(axes, { track, verdict }, drawings) {
    Object.assign(this, { axes, verdict, drawings });
    this.body = drawings.orbit_bodies[track.latest?.orbit] ?? drawings.body;
    this.still = this.body.outline.length === 0;
    this.pose = this.still ? [0, 0, 0, 0, 0, 0, 1] : track.latest?.pose;
    this.path = this.still ? [] : track.path.map(([x, y, orbit], n) => [x, y, track.heights[n], orbit]);
    this.swum = drawings.area ? this.#sizeOfTheSearch() : this.#sizeOfTheDive();
    this.half = Math.max(this.swum, ...this.#reachOfEachWall().filter((reach) => this.#isNear(reach)));
    const decade = 10 ** Math.floor(Math.log10(this.half));
    this.step = this.half > 4 * decade ? decade : decade / 2;
  }

  draw(map, detection) {
    const { half, verdict } = this;
    this.#drawGrid();
    if (detection) this.#drawDetection(detection);
    this.#drawArea();
    this.#drawWalls();
    this.#drawPaths();
    verdict.targets.forEach((found) => this.#drawObject(found));
    const arm = half / 50;
    if (!this.drawings.area) this.#add("path", "centre", { d: `M${-arm},0H${arm}M0,${-arm}V${arm}` }, "+ centre");
    if (this.pose) this.#drawSensor();
    this.#drawWaypoint();

    const names = verdict.targets.map((found) => (showsItsMatch(found) ? found.best_match : found.sketch ? "a sketch" : found.ellipsoid ? "an ellipsoid" : "an object"));
    const subject = this.still ? "The tank and its electrodes" : "The robot's path";
    const around = names.length ? ` around ${names.join(" and ")}` : "";
    const from = this.body.patches.length ? `, from ${this.axes === ABOVE ? "above" : "the side"}` : "";
    map.setAttribute("aria-label", subject + around + from);
    map.setAttribute("viewBox", `${-half} ${-half} ${2 * half} ${2 * half}`);
    map.replaceChildren(...this.parts);
  }

  #place = (point) => {
    const [{ centre }, [across, up]] = [this.drawings, this.axes];
    return [point[across] - centre[across], centre[up] - point[up]];
  };

  #posed(points, [x, y], angle, scale = 1) {
    const [cos, sin] = [scale * Math.cos(angle), scale * Math.sin(angle)];
    return points.map(([u, v]) => this.#place([x + cos * u - sin * v, y + sin * u + cos * v]));
  }

  #add(tag, kind, attributes, key) {
    this.parts.push(svg(tag, { class: kind, ...attributes }));
    if (key) this.keys.push([kind, key]);
  }

  #bodySize() {
    return Math.max(0, ...this.body.outline.map((point) => Math.hypot(...point)));
  }

  #sizeOfTheDive() {
    const away = (point) => Math.hypot(...this.drawings.centre.map((value, n) => point[n] - value));
    const size = this.#bodySize();
    const reach = Math.max(size, ...this.path.map(away));
    const targets = this.still ? [] : this.verdict.targets;
    const found = targets.map(({ position, radius }) => MARGIN * (away(position) + radius));
    return Math.max(1.15 * Math.hypot(reach, size), ...found, 1e-12);
  }

  // An area is seldom round, so the view is the square that holds it and the path.
  #sizeOfTheSearch() {
    const { area, centre } = this.drawings;
    const offsets = [...area, ...this.path].flatMap(([x, y]) => [x - centre[0], y - centre[1]]);
    return MARGIN * Math.max(...offsets.map(Math.abs));
  }

  // Of every view, so that all have one scale.
  #reachOfEachWall() {
    const { tank, box, centre } = this.drawings;
    if (tank && !box) {
      const corners = tank.map(this.#place);
      const [whole, nearest] = [Math.max(...corners.flat().map(Math.abs)), distanceTo(corners)];
      return [MARGIN * whole, MARGIN * nearest];
    }
    return boxWalls(box ?? {}, [0, 1, 2]).map(({ axis, at }) => MARGIN * Math.abs(at - centre[axis]));
  }

  #isNear(reach) {
    return this.still || reach < WIDEST_VIEW * this.swum;
  }

  #drawGrid() {
    const { half, step } = this;
    for (let n = -Math.floor((3 * half) / step); n * step <= 3 * half; n++) {
      const d = `M${n * step},${-half}V${half}M${-3 * half},${n * step}H${3 * half}`;
      this.#add("path", "grid-line", { d });
    }
  }

  #drawWalls() {
    const { tank, box, centre } = this.drawings;
    if (tank && this.axes === ABOVE) {
      const key = `━ wall${this.#isNear(this.#reachOfEachWall()[0]) ? "" : ", not all in view"}`;
      this.#add("polygon", "wall", { points: pointList(tank.map(this.#place)) }, key);
    }
    const walls = boxWalls(box ?? {}, this.axes);
    const far = 9 * this.half;
    // Each runs as far as the walls that it meets.
    const ends = (axis) =>
      [-far, far].map((endless) => {
        const own = walls.filter((wall) => wall.axis === axis).map(({ at }) => at - centre[axis]);
        return own.find((offset) => offset * endless > 0) ?? endless;
      });
    const [[left, right], [low, high]] = this.axes.map(ends);
    for (const { name, axis, at } of walls) {
      const offset = at - centre[axis];
      const d = axis === this.axes[0] ? `M${offset},${-low}V${-high}` : `M${left},${-offset}H${right}`;
      const unseen = this.#isNear(MARGIN * Math.abs(offset)) ? "" : ", out of view";
      const place = `${"xyz"[axis]} = ${Number(toScale(at, this.swum))}`;
      const kind = name === "surface" ? "wall surface" : "wall";
      this.#add("path", kind, { d }, `━ ${name} at ${place}${unseen}`);
    }
  }

  #drawDetection(detection) {
    const { parts, keys } = detectionLayers(detection, this.#place, this.still);
    this.parts.push(...parts);
    this.keys.push(...keys);
  }

  #drawArea() {
    const { area } = this.drawings;
    if (area && this.axes === ABOVE) this.#add("polygon", "area", { points: pointList(area.map(this.#place)) }, "▭ area");
  }

  #drawWaypoint() {
    const { waypoint } = this.verdict.advice;
    if (!waypoint || this.still) return;
    const [cx, cy] = this.#place(waypoint);
    this.#add("circle", "waypoint", { cx, cy, r: this.half / 70 }, "● next waypoint");
  }

  #drawPaths() {
    for (const orbit of Map.groupBy(this.path, (point) => point.at(-1)).values())
      this.#add("polyline", "path", { points: pointList(orbit.map(this.#place)) }, "┄ path");
    const track = this.verdict.track.map(({ position }) => this.#place(position));
    if (track.length) this.#add("polyline", "track", { points: pointList(track) }, "─ target’s track");
  }

  #drawObject(found) {
    const { state, position, angle, orientation, scale, sketch, ellipsoid } = found;
    const shape = this.drawings.byName.get(found.best_match);
    if (showsItsMatch(found)) this.keys.push([`match ${state}`, `▰ best match, ${state}`]);
    if (orientation) {
      const style = { class: "match", "data-state": state };
      this.parts.push(facets(shape.mesh, [...position, ...orientation], scale, this.#place, style));
    } else if (showsItsMatch(found)) {
      const points = pointList(this.#posed(shape.outline, position, angle, scale));
      this.#add("polygon", "match", { "data-state": state, points });
    }
    if (ellipsoid && state !== "identified") {
      const pose = [...ellipsoid.position, ...ellipsoid.orientation];
      this.parts.push(facets(ellipsoidMesh(ellipsoid.semi_axes), pose, 1, this.#place, { class: "sketch" }));
      this.keys.push(["sketch", "◍ equivalent ellipsoid"]);
    }
    if (!sketch && !found.cgpt && !showsItsMatch(found)) {
      const [cx, cy] = this.#place(position);
      const r = found.radius + Math.max(...(found.position_error ?? [0]));
      this.#add("circle", "unnamed", { cx, cy, r }, "◌ object, with its error");
    }
    if (sketch) this.#add("polygon", "sketch", { points: pointList(sketch.map(this.#place)) }, "▱ sketch");
    if (this.verdict.targets.length > 1) {
      const [x, middle] = this.#place(position);
      // A number would hide an object that is no larger than itself, and so goes above one.
      const y = found.radius < this.half / 15 ? middle - found.radius - this.half / 15 : middle;
      // Scaled, since browsers refuse to set type as small as a tank measured in metres.
      const transform = `translate(${x} ${y}) scale(${this.half / 150})`;
      this.parts.push(svg("text", { class: "label", transform }, String(found.id)));
    }
  }

  #drawSensor() {
    const { body, pose } = this;
    if (!this.still) this.keys.push(["body", "▬ robot"]);
    this.keys.push(body.organ ? ["organ", "◉ organ"] : ["electrode", "▬ electrodes"]);
    if (body.patches.length) {
      const drawn = (mesh, kind) => facets(mesh, pose, 1, this.#place, { class: kind });
      if (body.mesh) this.parts.push(drawn(body.mesh, "body"));
      this.parts.push(...body.patches.map((patch) => drawn(patch, body.mesh ? "patch" : "patch plate")));
      return;
    }
    const points = (line) => pointList(this.#posed(line, pose, pose[2]));
    if (!this.still) this.#add("polygon", "body", { points: points(body.outline) });
    for (const line of body.electrodes) this.#add("polyline", "electrode", { points: points(line) });
    if (body.organ) {
      const [[cx, cy]] = this.#posed([body.organ], pose, pose[2]);
      this.#add("circle", "organ", { cx, cy, r: Math.min(this.swum / 40, this.#bodySize() / 8) });
    }
  }
}
