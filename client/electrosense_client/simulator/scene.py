"""The truth of a simulation: a rig, a target, and the readings that physics gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Real
from electrosense.physics.assembly import Assembly
from electrosense.physics.curve import Curve
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.rig import Rig
from electrosense.recognition.dictionary import Catalogue, Shape
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.paths import Pose
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.strangers import LOOKALIKES, STRANGERS

TOLERANCE = 2e-6  # finer than the service's, so that the two share no discretisation
OUTSIDERS = STRANGERS | LOOKALIKES


@lru_cache(maxsize=len(OUTSIDERS))
def _stranger(name: str) -> Shape:
    return Shape.build(OUTSIDERS[name])


def find_shape(name: str, dictionary: Dictionary | None = None) -> Shape:
    """A shape of the dictionary, or else one of the strangers."""
    dictionary = dictionary or Dictionary.standard()
    if name in dictionary.names:
        return Catalogue.of(dictionary).shapes[dictionary.names.index(name)]
    if name in OUTSIDERS:
        return _stranger(name)
    raise InputError(
        "bad_request",
        f"shape: {name!r} is not in the dictionary ({', '.join(dictionary.names[:30])}) "
        f"nor among the strangers ({', '.join(OUTSIDERS)})",
    )


@dataclass(frozen=True)
class Piece:
    """`scale` is its radius. `conductivity` takes the place of the shape's own."""

    shape: Shape
    angle: float
    position: complex
    scale: float
    conductivity: float | None = None

    @property
    def curve(self) -> Curve:
        return self.shape.curve.moved(self.position, self.scale * np.exp(1j * self.angle))

    def material(self) -> float:
        conductivity = self.shape.conductivity if self.conductivity is None else self.conductivity
        if conductivity is None or abs(conductivity - 1) < 1e-6 or not 0 <= conductivity < np.inf:
            raise InputError(
                "bad_request", f"conductivity: give one for {self.shape.name}, from 0 up but not 1"
            )
        return conductivity


class Scene:
    """The target is given as a `Piece` is. Over a dive it moves evenly by `travel` and `turn`."""

    def __init__(
        self,
        scenario: Scenario,
        shape: Shape,
        angle: float = np.pi / 3,
        position: complex = 0j,
        scale: float | None = None,
        conductivity: float | None = None,
        others: Sequence[Piece] = (),
        travel: complex = 0j,
        turn: float = 0.0,
    ) -> None:
        self.scenario, self.shape, self.angle, self.position = scenario, shape, angle, position
        self.scale = scale or scenario.scale
        self.pieces = [Piece(shape, angle, position, self.scale, conductivity), *others]
        self.target, self.conductivity = self.pieces[0].curve, self.pieces[0].material()
        self._travel, self._turn = travel, turn
        self.assembly = Assembly.of(scenario.request, TOLERANCE)
        self._solvers: dict[Rig, ForwardSolver] = {}
        # Trials at several noise levels, and laps of one orbit, come back to the same poses.
        self._solved = lru_cache(maxsize=1024)(self._solve)

    def at(self, progress: float) -> "Scene":
        """As it stands that far through a dive, from 0 to 1."""
        if not (self._travel or self._turn):
            return self
        pose = self.angle + progress * self._turn, self.position + progress * self._travel
        return Scene(
            self.scenario, self.shape, *pose, self.scale, self.conductivity, self.pieces[1:]
        )

    def open_water(self, orbit: int) -> Real:
        """The readings with no target, and for a robot no walls."""
        rig = self.assembly.rig(orbit)
        return rig.reading_unit * rig.baseline.ravel()

    def walls(self, orbit: int, pose: Pose) -> Real:
        """What a tank adds to a robot's readings."""
        return self._solved(orbit, pose)[0]

    def readings(self, orbit: int, pose: Pose) -> Real:
        """What the target adds to those."""
        return self._solved(orbit, pose)[1]

    def strength(self, orbit: int, pose: Pose) -> float:
        """The RMS of what the target adds, over the readings that the service uses."""
        return rms(self.readings(orbit, pose)[self.assembly.rig(orbit).used.ravel()])

    def _solve(self, orbit: int, pose: Pose) -> tuple[Real, Real]:
        rig, unit, centre = self.assembly.rig(orbit), self.assembly.unit, self.assembly.centre
        if rig not in self._solvers:
            first, *others = [
                (p.curve.moved(-centre / unit, 1 / unit), p.material()) for p in self.pieces
            ]
            self._solvers[rig] = ForwardSolver(rig, *first, *others)
        placed = (np.array(pose) - [centre.real, centre.imag, 0]) / [unit, unit, 1]
        walls, added = self._solvers[rig].readings(placed * rig.moves)
        return rig.reading_unit * walls.ravel(), rig.reading_unit * added.ravel()
