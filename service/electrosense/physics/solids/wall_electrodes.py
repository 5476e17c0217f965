"""The complete electrode model on the walls of a closed container, solved once.

The container's own Neumann function N makes its bare walls insulate. So the only unknowns are the
currents c into the water through the electrodes' cells, and each electrode's voltage U:

    incident potential − N c + z c / area = U
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from electrosense.arrays import Indices, Real
from electrosense.physics.boundary import Boundary, KeepOut, Reflector
from electrosense.physics.echoes import Echoes
from electrosense.physics.solids.cells import MOST_CELLS, Patch, fans
from electrosense.physics.solids.container import Container, SourcesWithin, as_charges
from electrosense.physics.solids.panels import single_layer
from electrosense.physics.solids.volume import VOLUME, potentials
from electrosense.physics.sources import Sources

# The places at which a target is sought. Memory goes as their count times the readings.
MOST_PLACES, FEWEST_PLACES, FEW_ELECTRODES = 1000, 400, 48
# Numerical tolerances.
NEAR = 1.5  # of a cell's diagonal: farther from it, a cell is a charge at its node
TARGETS_AT_A_TIME = 96
RISE = 0.01  # of the surface, in a finite difference


class WallElectrodes(Boundary):
    """As `Electrodes` is in the plane. Nothing is solved until it is needed.

    Its reflector is that of the electrodes alone, so the fields that fall on it are the sources'
    within the bare container.
    """

    space, holds_water, radius = VOLUME, True, 1.0

    def __init__(
        self, walls: Container, patches: list[Patch], contact_impedance: Real, fineness: float = 1.0
    ) -> None:
        self.walls, self.patches, self.contact_impedance = walls, patches, contact_impedance
        self._fineness = fineness
        self._cells = [patch.cells(MOST_CELLS // len(patches), fineness) for patch in patches]
        self.rim = np.vstack([each.nodes for each in self._cells])
        self.middles = np.array([patch.face.points(patch.middle) for patch in patches])
        self.inside = walls.limits.mean(axis=1)
        # A contact's resistance is its impedance over its width in the plane, and here its area.
        self.widths = np.array([each.areas.sum() for each in self._cells])
        self._areas = np.concatenate([each.areas for each in self._cells])
        self._owners = np.repeat(range(len(patches)), [len(each.areas) for each in self._cells])

    def distances(self, points: Real) -> Real:
        """To the nearest electrode, or wall but the bottom."""
        return np.asarray(np.minimum(self.walls.clearances(points), self._tree.query(points)[0]))

    @cached_property
    def keep_out(self) -> KeepOut:
        return self

    def covers(self, point: Real) -> bool:
        """Whether it is out of the water."""
        return bool(self.walls.distances(point) <= 0)

    def levels(self, distances: Real) -> Indices:
        """One reflector serves at any distance."""
        return np.zeros(np.shape(distances), int)

    def reflector(self, level: int) -> Reflector:
        return self._solution[0]

    @property
    def impedance(self) -> Real:
        """From currents into the water to voltages."""
        return self._solution[1]

    @cached_property
    def least_depth(self) -> float:
        """Of any electrode's top edge, below the surface."""
        highest = max(patch.rim()[:, 2].max() for patch in self.patches)
        return float(self.walls.limits[2, 1] - highest)

    def raised(self, rise: float) -> "WallElectrodes":
        """With the surface so much higher."""
        walls = self.walls.raised(rise)
        return WallElectrodes(walls, self.patches, self.contact_impedance, self._fineness)

    @cached_property
    def impedance_by_surface(self) -> Real | None:
        """None if an electrode reaches the surface, or lies on a lid there."""
        if self.least_depth < RISE:
            return None
        return np.asarray((self.raised(RISE).impedance - self.impedance) / RISE)

    def echoes(self, sensor: Reflector, poses: Real, sources: Sources) -> Echoes:
        within = SourcesWithin.of_each_frame(self.walls, sources)
        fields = [
            np.vstack([cloud.charges.T @ self.potentials(cloud.points) for cloud in each.clouds])
            for each in within
        ]
        echoes = Echoes(VOLUME, sensor, poses, lambda _: np.array(fields))
        echoes.scattering = echoes.scattering + np.array([each.scattering for each in within])
        return echoes

    def potentials(self, targets: Real) -> Real:
        """N, with a row for each target in the water and a column for each node."""
        return np.vstack(list(self._potentials_in_turn(targets)))

    @cached_property
    def places(self) -> Real:
        """A cubic grid over the water."""
        widths = np.diff(self.walls.limits).ravel()
        wanted = MOST_PLACES * (FEW_ELECTRODES / len(self.patches)) ** 2
        step = min(
            (widths.prod() / np.clip(wanted, FEWEST_PLACES, MOST_PLACES)) ** (1 / 3), widths.min()
        )
        ticks = [step * (np.arange(count) - (count - 1) / 2) for count in np.rint(widths / step)]
        grid = self.inside + np.array(list(product(*ticks)))
        return np.asarray(grid[self.walls.distances(grid) > step / 5])

    @cached_property
    def voltages_of_dipoles(self) -> Real:
        """(places, 3, electrodes): on the floating electrodes, of unit dipoles at each place."""
        clouds = [as_charges(self.walls, place, 1) for place in self.places]
        points, readout = np.vstack([each.points for each in clouds]), self.reflector(0).readout
        voltages = np.vstack([rows @ readout.T for rows in self._potentials_in_turn(points)])
        charges = np.array([each.charges for each in clouds])
        return np.asarray(charges.mT @ voltages.reshape(*charges.shape[:2], -1))

    def contact_products(self, first: Real, second: Real) -> Real:
        """(4, electrodes, drives, channels): ∫ δz j j′ over each, for δz of 1, u, v and u² + v².

        j is the current density of `first`, (drives, electrodes), and j′ that of `second`, (drives
        or 1, channels, electrodes). u and v run across the electrode.
        """
        of_each = self.reflector(0).readout
        driven, read, products = first @ of_each / self._areas, second @ of_each, []
        for electrode, cells in enumerate(self._cells):
            own, (u, v) = self._owners == electrode, cells.offsets.T
            weighted = np.array([np.ones(len(u)), u, v, u * u + v * v]) * driven[:, None, own]
            products.append(weighted @ read[..., own].mT)
        return np.array(products).transpose(2, 0, 1, 3)

    def _potentials_in_turn(self, targets: Real) -> Iterator[Real]:
        """A few rows at a time, to stay in the processor's cache."""
        for start in range(0, len(targets), TARGETS_AT_A_TIME):
            some = targets[start : start + TARGETS_AT_A_TIME]
            rows = self._distant(some)
            for nodes, images in self._images:
                rows[:, nodes] += sum(potentials(some, image) for image in images)
            yield rows

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.rim)

    @cached_property
    def _distant(self) -> Callable[[Real], Real]:
        return self.walls.distant_potentials(self.rim)

    @cached_property
    def _images(self) -> list[tuple[Indices, Real]]:
        """For each face that has electrodes: their nodes' numbers, and those nodes' near images."""
        faces = np.array([id(patch.face) for patch in self.patches])[self._owners]
        groups = [np.flatnonzero(faces == face) for face in dict.fromkeys(faces.tolist())]
        return [(nodes, self.walls.near_images(self.rim[nodes])) for nodes in groups]

    @cached_property
    def _solution(self) -> tuple[Reflector, Real]:
        size, count = len(self.rim), len(self.patches)
        owned = 1.0 * (self._owners == np.arange(count)[:, None])
        in_contacts = np.diag(self.contact_impedance[self._owners] / self._areas)
        resistances = in_contacts - self._between_the_cells()
        inverse = np.linalg.inv(
            np.block([[resistances, -owned.T], [owned, np.zeros((count,) * 2)]])
        )
        reflection, impedance = inverse[:size, :size], inverse[size:, size:]
        # By reciprocity, the currents of an electrode's drive are also the weights of its voltage.
        currents = np.ascontiguousarray(inverse[:size, size:].T)
        reflector = Reflector(self.rim, (reflection + reflection.T) / 2, -currents, currents)
        return reflector, (impedance + impedance.T) / 2

    def _between_the_cells(self) -> Real:
        """N at each node, of a unit charge that is spread over each cell."""
        matrix = self._distant(self.rim)
        for electrode, cells in enumerate(self._cells):
            points = np.vstack([cells.nodes, cells.corners.reshape(-1, 3)])
            near = NEAR * VOLUME.lengths(cells.corners[:, 2] - cells.corners[:, 0]).max()
            # On a wall each image coincides with another.
            images, counts = _distinct(self.walls.near_images(points))
            columns = np.zeros((len(self.rim), len(cells.nodes)))
            for image, count in zip(images, counts, strict=True):
                nodes, corners = np.split(image, [len(cells.nodes)])
                distances = scipy.spatial.distance.cdist(self.rim, nodes)
                is_near = distances.min(axis=1) < near
                columns[~is_near] -= count / (4 * np.pi * distances[~is_near])
                if is_near.any():
                    mesh = fans(nodes, corners)
                    of_cells = mesh.labels[:, None] == np.arange(len(nodes))
                    spread = of_cells / (mesh.areas @ of_cells)
                    columns[is_near] += count * single_layer(mesh, self.rim[is_near]) @ spread
            matrix[:, self._owners == electrode] += columns
        return matrix


def _distinct(images: Real) -> tuple[Real, Indices]:
    """Each image once, and how often it came."""
    same = np.abs(images[:, None, :4] - images[:, :4]).max(axis=(2, 3)) < 1e-9
    firsts, counts = np.unique(same.argmax(axis=1), return_counts=True)
    return images[firsts], counts
