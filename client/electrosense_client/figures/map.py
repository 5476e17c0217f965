"""The walls, the path, the sensor and what was found, as seen along one axis of the world."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from electrosense.arrays import Real, as_complex, as_pairs
from electrosense.physics.solids.views import ellipsoid_mesh
from electrosense.protocol.resources import BodyDrawing, Drawings, Facets, Track
from electrosense.schema.reports import Finding, Verdict
from electrosense_client.conclusions import nothing_fits
from electrosense_client.extras import require

STATE_COLOURS = {
    "identified": "#12703f",
    "ambiguous": "#8f5400",
    "unknown": "#b3261e",
    "collecting": "#536270",
}
GREY, BLUE, ORANGE, VIOLET = "#536270", "#0a6591", "#b45309", "#7446a8"
WIDEST_VIEW = 4  # times the path's reach: beyond that the target would be a dot
ABOVE, SIDE = (0, 1), (0, 2)


@dataclass(frozen=True)
class MapView:
    axes: Any
    shown: tuple[int, int]  # the world's axes that run across and up
    drawings: Drawings

    def draw(self, verdict: Verdict, track: Track) -> None:
        bodies, latest = self.drawings.orbit_bodies, track.latest
        own = bodies[latest.orbit] if latest and latest.orbit < len(bodies) else None
        body = own or self.drawings.body
        if not body.outline:  # its electrodes are on the wall, and given in the world
            self._sensor(body, (0, 0, 0, 0, 0, 0, 1) if body.patches else (0, 0, 0))
        elif latest:
            self._path(track)
            self._sensor(body, latest.pose)
        if verdict.track:
            self._line([each.position for each in verdict.track], "target’s track", color=BLUE)
        for found in verdict.targets:
            self._object(found)
            if len(verdict.targets) > 1:
                at = self._seen(found.position)
                self.axes.text(*at, str(found.id), ha="center", va="center", weight="bold")
        self._line([self.drawings.centre], "centre", color="black", marker="+", linestyle="none")
        self._walls(WIDEST_VIEW * self._reach(track) if body.outline else math.inf)
        across, up = ("xyz"[axis] for axis in self.shown)
        self.axes.set(xlabel=across, ylabel=up)
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.grid(alpha=0.25)

    def _reach(self, track: Track) -> float:
        """Of the path, from the centre."""
        distances = (math.dist(stop[:2], self.drawings.centre[:2]) for stop in track.path)
        return max(distances, default=math.inf)

    def _walls(self, farthest: float) -> None:
        """One that is farther from the centre is only named in the key."""
        centre = self._seen(self.drawings.centre)
        is_round = bool(self.drawings.tank and self.drawings.box and self.shown == ABOVE)
        if (tank := self.drawings.tank) and (is_round or not self.drawings.box):
            is_near = np.abs(self._seen(tank) - centre).max() < farthest
            without_it = self.axes.dataLim.frozen()
            self._line([*tank, tank[0]], "wall" if is_near else "wall, not all in view", color=GREY)
            if not is_near:
                self.axes.dataLim.set(without_it)
                nearest = shapely.LinearRing(tank).distance(shapely.Point(centre))
                if nearest < farthest:
                    self.axes.update_datalim([centre - nearest, centre + nearest])
        if (box := self.drawings.box) and not is_round:
            lines = self.axes.axvline, self.axes.axhline
            for draw, axis, middle in zip(lines, self.shown, centre, strict=True):
                names = ("bottom", "surface") if axis == 2 else ("wall", "wall")
                for name, at in zip(names, box.limits[axis], strict=True):
                    colour = BLUE if name == "surface" else GREY
                    if abs(at - middle) < farthest:
                        draw(at, color=colour, label=name)
                    elif math.isfinite(at):
                        label = f"{name} at {'xyz'[axis]} = {at:g}, out of view"
                        self.axes.plot([], [], color=colour, label=label)

    def _path(self, track: Track) -> None:
        heights = track.heights or [0.0] * len(track.path)
        stops = [(orbit, (x, y, z)) for (x, y, orbit), z in zip(track.path, heights, strict=True)]
        for _, own in groupby(sorted(stops, key=lambda stop: stop[0]), lambda stop: stop[0]):
            self._line([point for _, point in own], "path", color=GREY, linestyle=":")

    def _sensor(self, body: BodyDrawing, pose: tuple[float, ...]) -> None:
        if body.mesh:
            self._solid(body.mesh, pose, 1, "robot", BLUE)
        if body.patches:
            for patch in body.patches:
                self._solid(patch, pose, 1, "electrodes", ORANGE)
                if not body.mesh:  # seen edge on, a plate on a wall has no area to fill
                    rim = patch.vertices[1:]
                    self._line([*rim, rim[0]], "electrodes", color=ORANGE, linewidth=1)
            return
        if body.outline:
            self._area(_posed(body.outline, pose), "robot", BLUE)
        for electrode in body.electrodes:
            self._line(_posed(electrode, pose), "electrodes", color=ORANGE, linewidth=3)
        if body.organ:
            self._line(
                _posed([body.organ], pose), "organ", color=BLUE, marker="o", linestyle="none"
            )

    def _object(self, found: Finding) -> None:
        if found.sketch:
            self._area(found.sketch, "sketch", VIOLET)
        if (solid := found.ellipsoid) and found.state != "identified":
            mesh = ellipsoid_mesh(np.array(solid.semi_axes))
            facets = Facets(vertices=mesh.vertices.tolist(), faces=mesh.faces.tolist())
            self._solid(facets, (*solid.position, *solid.orientation), 1, "ellipsoid", VIOLET)
        if found.scale is None or (found.sketch and nothing_fits(found)):
            return
        shape = next(each for each in self.drawings.shapes if each.name == found.best_match)
        label, colour = f"best match, {found.state}", STATE_COLOURS[found.state]
        if shape.mesh and found.orientation:
            pose = *found.position, *found.orientation
            self._solid(shape.mesh, pose, found.scale, label, colour)
        else:
            pose = *found.position, found.angle or 0
            self._area(_posed(shape.outline, pose, found.scale), label, colour)

    def _solid(
        self, mesh: Facets, pose: tuple[float, ...], scale: float, label: str, colour: str
    ) -> None:
        vertices = pose[:3] + scale * Rotation.from_quat(pose[3:]).apply(np.array(mesh.vertices))
        faces = require("matplotlib.collections", "plot").PolyCollection(
            self._seen(vertices)[np.array(mesh.faces)],
            color=colour,
            alpha=0.25,
            linewidth=0.2,
            label=label,
        )
        self.axes.add_collection(faces)

    def _area(self, points: ArrayLike, label: str, colour: str) -> None:
        self.axes.fill(
            *self._seen(points).T, facecolor=f"{colour}50", edgecolor=colour, label=label
        )

    def _line(self, points: ArrayLike, label: str, **style: Any) -> None:
        self.axes.plot(*self._seen(points).T, label=label, **style)

    def _seen(self, points: ArrayLike) -> Real:
        return np.asarray(points, float)[..., self.shown]


def _posed(points: ArrayLike, pose: tuple[float, ...], scale: float = 1) -> Real:
    x, y, angle = pose
    return as_pairs(complex(x, y) + scale * np.exp(1j * angle) * as_complex(points))
