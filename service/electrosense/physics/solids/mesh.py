"""A closed surface of flat triangles, and how it is refined: by splitting and flipping edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Indices, Mask, Real, dot

LONG = 0.75  # of the longest edge: those above it are halved together
FLAT = 1e-6  # 1 − cos of the angle between two faces that are one plane, in single precision
MOST_FLIPS = 100  # rounds of them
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
    def vertex_normals(self) -> Real:
        """The mean of the normals of the faces around each vertex, weighted by their areas."""
        outward = np.zeros_like(self.vertices)
        np.add.at(outward, self.faces, self.facings[:, None])
        return np.asarray(outward / (np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300))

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

    def halved(self, long: Mask) -> "Mesh":
        """Of a sliver that CAD draws only the crease is split; flips then halve its diagonal."""
        creases = long & ~self._flat
        beside_one = creases[self.sides[self.neighbours]].any(axis=(0, 2))
        return self.split(creases | long & ~beside_one).flipped()

    def flipped(self) -> "Mesh":
        """The same surface, with each flat part triangulated as Delaunay would."""
        mesh = self
        for _ in range(MOST_FLIPS):
            onward = np.roll(mesh.corners, -1, axis=1) - mesh.corners
            back = -np.roll(onward, 1, axis=1)
            angles = np.arctan2(2 * mesh.areas[:, None], dot(onward, back))
            excess = np.bincount(np.roll(mesh.sides, -1, axis=1).ravel(), angles.ravel()) - np.pi
            due = mesh._flat & (excess > 1e-3)
            # A face is in one flip at a time.
            rank = np.where(due, excess.round(6).argsort(kind="stable").argsort(), -1)
            due &= (rank[mesh.sides].max(axis=1)[mesh.neighbours] == rank).all(axis=0)
            if not due.any():
                break
            pairs, faces = mesh.neighbours[:, due], mesh.faces.copy()
            side = (mesh.sides[pairs] == np.flatnonzero(due)[:, None]).argmax(axis=2)
            start, apex = mesh.faces[pairs, side], mesh.faces[pairs, (side + 2) % 3]
            faces[pairs] = np.stack([start, apex[::-1], apex], axis=2)
            mesh = replace(mesh, faces=faces)
        return mesh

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
        mesh = self.flipped()
        ends, borders = mesh._on_borders()
        mesh = mesh.split(ends.all(axis=0) & ~borders)  # or a narrow patch could not be graded
        for share in (LONG, (1 + LONG) / 2):
            while True:
                lengths = (mesh.lengths / mesh.lengths.max()).round(7)  # like edges go together
                if len((finer := mesh.halved(lengths > share)).graded()) > count:
                    break
                mesh = finer
        return mesh

    @property
    def _flat(self) -> Mask:
        """The edges that are no crease and no border."""
        (left, right), labels = self.normals[self.neighbours], self.labels[self.neighbours]
        return np.asarray((dot(left, right) > 1 - FLAT) & (labels[0] == labels[1]))

    def _on_borders(self) -> tuple[Mask, Mask]:
        """For each edge: whether each of its ends is on a border, and whether it is one."""
        left, right = self.labels[self.neighbours]
        return np.isin(self.edges.T, self.edges[left != right]), left != right

    def without_slivers(self) -> "Mesh":
        """Less the faces of no area, which only hold it together."""
        return self.take(self.areas > 1e-12 * self.areas.max())
