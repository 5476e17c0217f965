"""A boundary in three dimensions: a mesh, with the water outside it."""

from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Mask, Real, dot
from electrosense.physics.boundary import KEEP_OUT, Cardinals, KeepOut, SampledBoundary
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.panels import SPOTS, balanced, double_layer
from electrosense.physics.solids.volume import VOLUME, potentials

NEAREST = 1 / 4  # of the radius
SOURCES_A_DISTANCE = 3
FEWEST_SOURCES, MOST_SOURCES, CANDIDATES = 200, 1200, 1200
SAMPLES = 3000  # of the surface, for distances


def encloses(mesh: Mesh, points: Real) -> Mask:
    return np.asarray(double_layer(mesh, points).sum(axis=1) > 0.5)


class _Zone:
    def __init__(self, mesh: Mesh, surface: "scipy.spatial.KDTree", margin: float) -> None:
        self._mesh, self._surface, self._margin = mesh, surface, margin
        self._bounds = mesh.vertices.min(axis=0) - margin, mesh.vertices.max(axis=0) + margin

    def covers(self, point: Real) -> bool:
        low, high = self._bounds
        if (point < low).any() or (point > high).any():
            return False
        is_near = self._surface.query(point)[0] < self._margin
        return bool(is_near or encloses(self._mesh, point[None])[0])


class Shell(SampledBoundary):
    space = VOLUME

    def __init__(self, mesh: Mesh, tolerance: float) -> None:
        self.mesh, self.inside = mesh, mesh.centroid
        self.radius = float(VOLUME.lengths(mesh.vertices - self.inside).max())
        # Flat walls come nearest at a corner of the convex hull.
        self.rim = mesh.vertices[scipy.spatial.ConvexHull(mesh.vertices).vertices]
        self._samples = mesh.panelled(SAMPLES).middles
        self._tree = scipy.spatial.KDTree(np.vstack([self._samples, mesh.vertices]))
        self._bounds = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
        super().__init__(False, tolerance, NEAREST * self.radius)

    def distances(self, points: Real) -> Real:
        return np.asarray(self._tree.query(points)[0])

    @cached_property
    def keep_out(self) -> KeepOut:
        return _Zone(self.mesh, self._tree, KEEP_OUT * self.radius)

    def _cardinals(self, distance: float) -> Cardinals:
        return Charges(self._sources(distance), self.candidates, self._tolerance)

    @cached_property
    def candidates(self) -> Real:
        """Evenly spread: each is the farthest from those before it."""
        points, chosen = self._tree.data, [0]
        apart = np.full(len(points), np.inf)
        while len(chosen) < min(CANDIDATES, len(points)):
            apart = np.minimum(apart, VOLUME.lengths(points - points[chosen[-1]]))
            chosen.append(int(apart.argmax()))
        return np.asarray(points[chosen])

    def _sources(self, distance: float) -> Real:
        """The points of a grid that lie in the water about that far away, drawn in to that far."""
        area = (self.mesh.areas.sum() ** 0.5 + (4 * np.pi) ** 0.5 * distance) ** 2
        spacing = np.clip(
            distance / SOURCES_A_DISTANCE, *np.sqrt(area / np.array([MOST_SOURCES, FEWEST_SOURCES]))
        )
        reach = distance + spacing
        ticks = [
            np.arange(a - reach, b + reach, spacing) for a, b in zip(*self._bounds, strict=True)
        ]
        grid = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3)
        apart, nearest = self._tree.query(grid, distance_upper_bound=reach)
        kept = np.flatnonzero((apart >= distance) & (apart < reach))
        kept = kept[~encloses(self.mesh, grid[kept])]
        feet = self._tree.data[nearest[kept]]
        return np.asarray(feet + VOLUME.stretched(grid[kept] - feet, distance / apart[kept]))


class Charges(Cardinals):
    """Of a charge at each source, and a constant."""

    def _potentials(self, points: Real) -> Real:
        return np.column_stack([potentials(points, self._sources), np.ones(len(points))])

    def _slopes(self, points: Real, directions: Real) -> Real:
        along = dot(points, directions)[:, None] - directions @ self._sources.T
        kernel = potentials(points, self._sources)
        return np.asarray(-16 * np.pi**2 * along * kernel * kernel * kernel)


def on_faces(fields: Cardinals, mesh: Mesh) -> tuple[Real, Real]:
    """At each face's middle, and their fluxes through it."""
    fluxes = sum(fields.slopes(spot @ mesh.corners, mesh.facings) for spot in SPOTS) / len(SPOTS)
    return fields.values(mesh.middles), balanced(mesh, np.asarray(fluxes))
