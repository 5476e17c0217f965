"""Round and rectangular electrodes on a container's faces, cut into cells.

The current crowds to an electrode's edge as one over the root of the distance. So cells and their
nodes are spaced as Chebyshev's points are, and a few dozen cells suffice.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.errors import InputError
from electrosense.physics.solids.container import Container
from electrosense.physics.solids.faces import Face
from electrosense.physics.solids.mesh import Mesh
from electrosense.schema.sensors import ElectrodeSpec

# Thresholds, in radii of the container.
OFF_THE_WALL, NARROWEST, OVERHANG = 0.05, 1e-4, 1e-6
# Numerical tolerances. A side has the fewest cells, and one more for each such length.
FEWEST_ACROSS, CELL, MOST_CELLS = 4, 0.12, 2304


@dataclass(frozen=True)
class Patch:
    """One electrode. It is round if it has no `height`."""

    face: Face
    middle: Real  # in the face's coordinates
    width: float
    height: float | None

    @property
    def polygon(self) -> shapely.Polygon:
        """In the face's coordinates."""
        if self.height is None:
            return shapely.Point(self.middle).buffer(self.width / 2)
        half = np.array([self.width, self.height]) / 2
        return shapely.box(*(self.middle - half), *(self.middle + half))

    def slid(self, step: Real) -> Real:
        """Its middle after this step along its face, less any part that takes it off that."""
        fits = [replace(self, middle=self.middle + each).is_on_its_face for each in np.diag(step)]
        return self.face.points(self.middle + step * fits)

    @property
    def is_on_its_face(self) -> bool:
        is_within = self.face.extent.buffer(OVERHANG).contains(self.polygon)
        return is_within and not 0 < self.face.period < self.width + NARROWEST

    def rim(self) -> Real:
        """(points, 3): round its edge."""
        ring = shapely.segmentize(shapely.simplify(self.polygon.exterior, self.width / 50), CELL)
        return self.face.points(shapely.get_coordinates(ring)[:-1])

    def cells(self, most: int, fineness: float) -> "Cells":
        """About `most` of them at the most, before those along each side are made finer."""
        sides = np.array([self.width, self.height or self.width])
        counts = FEWEST_ACROSS + sides // CELL
        wanted = counts.prod() * (1 if self.height else 2)
        counts = np.maximum(fineness * counts * min(math.sqrt(most / wanted), 1), 2).astype(int)
        grid, nodes = _of_a_square(*counts) if self.height else _of_a_disc(counts[0])
        corners = [grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]]
        flat = self.middle + sides / 2 * np.stack(corners, axis=2).reshape(-1, 4, 2)
        on_the_face = self.face.points(self.middle + sides / 2 * nodes.reshape(-1, 2))
        areas = shapely.area(shapely.polygons(flat))
        return Cells(on_the_face, self.face.points(flat), areas, nodes.reshape(-1, 2))


@dataclass(frozen=True)
class Cells:
    """Of one electrode. The current density is even over each, and is found at its node."""

    nodes: Real  # (cells, 3)
    corners: Real  # (cells, 4, 3)
    areas: Real
    offsets: Real  # (cells, 2): of the nodes from the electrode's middle, from −1 to 1


def fans(nodes: Real, corners: Real) -> Mesh:
    """Four triangles for each cell, that meet at its node. Each is labelled with its cell."""
    cell, corner = np.indices((len(nodes), 4)).reshape(2, -1)
    first = len(nodes) + 4 * cell
    faces = np.column_stack([cell, first + corner, first + (corner + 1) % 4])
    return Mesh(np.vstack([nodes, corners.reshape(-1, 3)]), faces, cell).without_slivers()


def patches_on(
    walls: Container, electrodes: list[ElectrodeSpec], centre: Real, unit: float
) -> list[Patch]:
    """Each on its nearest face. The walls' lengths are in `unit` from `centre`."""
    patches, faces = [], walls.faces
    for number, electrode in enumerate(electrodes):
        assert electrode.at is not None
        assert electrode.width is not None
        at = (electrode.at - centre) / unit
        offsets = [np.linalg.norm(face.points(face.coordinates(at)) - at) for face in faces]
        face, offset = faces[np.argmin(offsets)], min(offsets)
        if offset > OFF_THE_WALL:
            limit = f"the limit is {OFF_THE_WALL * unit:.3g}"
            raise _fault(number, f"lies {offset * unit:.3g} from the tank's wall; {limit}")
        height = electrode.height and electrode.height / unit
        patch = Patch(face, face.coordinates(at), electrode.width / unit, height)
        if min(patch.width, height or 1) < NARROWEST:
            raise _fault(number, "is too narrow to be modelled (is its size in the tank's unit?)")
        if not patch.is_on_its_face:
            sides = " by ".join(f"{each:g}" for each in (electrode.width, electrode.height) if each)
            raise _fault(
                number,
                f"reaches beyond its wall, since it is {sides} across at {list(electrode.at)}. It "
                "must be all wet, on one wall, and in the tank's unit of length",
            )
        patches.append(patch)
    _check_gaps(patches)
    return patches


def _check_gaps(patches: list[Patch]) -> None:
    polygons = [patch.polygon for patch in patches]
    for first, second in combinations(range(len(patches)), 2):
        if (face := patches[first].face) is patches[second].face:
            apart = patches[first].middle[0] - patches[second].middle[0]
            turns = round(apart / face.period) if face.period else 0
            nearest = shapely.affinity.translate(polygons[second], turns * face.period)
            if polygons[first].distance(nearest) < NARROWEST:
                raise _fault(first, f"touches electrodes[{second}]")


def _fault(number: int, cause: str) -> InputError:
    return InputError("bad_sensor", f"electrodes[{number}]: {cause}")


def _of_a_square(across: int, up: int) -> tuple[Real, Real]:
    """From −1 to 1: the cells' corners, (across + 1, up + 1, 2), and their nodes."""
    u, v = (-np.cos(np.linspace(0, np.pi, 2 * count + 1)) for count in (across, up))
    both = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
    return both[::2, ::2], both[1::2, 1::2]


def _of_a_disc(across: int) -> tuple[Real, Real]:
    """The same for the unit disc, by ring and sector. Its polygon has the disc's area."""
    rings, sectors = (across + 2) // 2, 3 * across
    radii = np.sin(np.linspace(0, np.pi / 2, 2 * rings + 1))
    radii *= math.sqrt(math.tau / sectors / math.sin(math.tau / sectors))
    both = as_pairs(np.outer(radii, np.exp(1j * np.linspace(0, math.tau, 2 * sectors + 1))))
    return both[::2, ::2], both[1::2, 1::2] * math.cos(np.pi / sectors)
