"""A closed surface of flat triangles, and the one way to refine it: by splitting edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Indices, Mask, Real, dot

LONG = 0.75  # of the longest edge: those above it are halved together
STRIP = 0.3  # of the edges that leave a border
SNAP = 0.02  # of an edge: a cut that near its end goes through the end

Level = Callable[[Real], Real]  # of each point


@dataclass(frozen=True, eq=False)
class Mesh:
    """Faces run counter-clockwise from outside. A face's label passes to its parts."""

    vertices: Real
    faces: Indices
    labels: Indices

    def __len__(self) -> int:
        return len(self.faces)

    @cached_property
    def corners(self) -> Real:
        return np.asarray(self.vertices[self.faces])

    @cached_property
    def middles(self) -> Real:
        return np.asarray(self.corners.mean(axis=1))

    @cached_property
    def facings(self) -> Real:
        """Each face's area times its normal."""
        first, second, third = self.corners.swapaxes(0, 1)
        return np.asarray(np.cross(second - first, third - first) / 2)

    @cached_property
    def areas(self) -> Real:
        return np.asarray(np.linalg.norm(self.facings, axis=1))

    @cached_property
    def normals(self) -> Real:
        return np.asarray(self.facings / (self.areas[:, None] + 1e-300))

    @property
    def volume(self) -> float:
        return float(np.vdot(self.facings, self.middles) / 3)

    @property
    def centroid(self) -> Real:
        return np.asarray(dot(self.facings, self.middles) @ self.middles / (4 * self.volume))

    @cached_property
    def _edges(self) -> tuple[Indices, Indices]:
        ends = np.sort(np.stack([self.faces, np.roll(self.faces, -1, axis=1)], axis=2), axis=2)
        keys, sides = np.unique(ends @ [len(self.vertices), 1], return_inverse=True)
        return np.column_stack(np.divmod(keys, len(self.vertices))), sides.reshape(-1, 3)

    @property
    def edges(self) -> Indices:
        """The two vertices of each."""
        return self._edges[0]

    @property
    def sides(self) -> Indices:
        """Each face's edges. Side n runs from corner n to the next."""
        return self._edges[1]

    @property
    def lengths(self) -> Real:
        return np.asarray(np.linalg.norm(np.subtract(*self.vertices[self.edges.T]), axis=1))

    @cached_property
    def neighbours(self) -> Indices:
        """Two rows: the faces on either side of each edge."""
        owners = self.sides.ravel().argsort(kind="stable") // 3
        ends = np.bincount(self.sides.ravel()).cumsum()
        return np.asarray(owners[np.array([np.append(0, ends[:-1]), ends - 1])])

    def moved(self, shift: Real | float = 0.0, scale: float = 1.0) -> "Mesh":
        return replace(self, vertices=shift + scale * self.vertices)

    def take(self, chosen: Mask | Indices) -> "Mesh":
        """These faces, with only the vertices that they use."""
        used, faces = np.unique(self.faces[chosen], return_inverse=True)
        return Mesh(self.vertices[used], faces.reshape(-1, 3), self.labels[chosen])

    def split(self, chosen: Mask, shares: Real | float = 0.5) -> "Mesh":
        """With a new vertex on each chosen edge, at that share of the way from its first end."""
        first, second = self.vertices[self.edges[chosen].T]
        added = first + np.reshape(shares, (-1, 1)) * (second - first)
        # For each face's side, the vertex that is still to be put on it.
        due = np.where(chosen, len(self.vertices) + chosen.cumsum() - 1, -1)[self.sides]
        vertices, faces, labels = np.vstack([self.vertices, added]), self.faces, self.labels
        while (cut := (due >= 0).any(axis=1)).any():
            corners = vertices[faces[cut]]
            lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
            turn = ((lengths * (due[cut] >= 0)).argmax(axis=1)[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(faces[cut], turn, axis=1).T
            new, on_bc, on_ca = np.take_along_axis(due[cut], turn, axis=1).T
            none = np.full(len(new), -1)
            faces = np.vstack([faces[~cut], np.c_[a, new, c], np.c_[new, b, c]])
            due = np.vstack([due[~cut], np.c_[none, none, on_ca], np.c_[none, on_bc, none]])
            labels = np.concatenate([labels[~cut], labels[cut], labels[cut]])
        return Mesh(vertices, faces, labels)

    def cut(self, level: Level, among: Mask | None = None) -> "Mesh":
        """With edges along the curve where the `level` is 0, on all faces or on some."""
        first, second = level(self.vertices)[self.edges.T]
        least = SNAP * np.abs(first - second)
        crossed = (first * second < 0) & (np.minimum(np.abs(first), np.abs(second)) > least)
        if among is not None:
            crossed &= among[self.neighbours].any(axis=0)
        return self.split(crossed, first[crossed] / (first - second)[crossed])

    def graded(self) -> "Mesh":
        """With a narrow strip of faces along each side of every border between labels."""
        first, second = self._on_borders()[0]
        leaves = first != second
        return self.split(leaves, np.where(first[leaves], STRIP, 1 - STRIP))

    def panelled(self, count: int) -> "Mesh":
        """With its longest edges halved, for as long as it keeps to `count` faces once graded."""
        ends, borders = self._on_borders()
        mesh = self.split(ends.all(axis=0) & ~borders)  # or a narrow patch could not be graded
        for share in (LONG, (1 + LONG) / 2):
            while True:
                lengths = (mesh.lengths / mesh.lengths.max()).round(7)  # like edges go together
                if len((finer := mesh.split(lengths > share)).graded()) > count:
                    break
                mesh = finer
        return mesh

    def _on_borders(self) -> tuple[Mask, Mask]:
        """For each edge: whether each of its ends is on a border, and whether it is one."""
        left, right = self.labels[self.neighbours]
        return np.isin(self.edges.T, self.edges[left != right]), left != right

    def without_slivers(self) -> "Mesh":
        """Less the faces of no area, which only hold it together."""
        return self.take(self.areas > 1e-12 * self.areas.max())
