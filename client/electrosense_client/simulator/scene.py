"""The truth of a simulation: a rig, a target, and the readings that physics gives."""

from functools import lru_cache

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Real
from electrosense.physics.assembly import Assembly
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


class Scene:
    """`scale` is the target's radius. `conductivity` takes the place of the shape's own."""

    def __init__(
        self,
        scenario: Scenario,
        shape: Shape,
        angle: float = np.pi / 3,
        position: complex = 0j,
        scale: float | None = None,
        conductivity: float | None = None,
    ) -> None:
        self.scenario = scenario
        self.shape = shape
        conductivity = shape.conductivity if conductivity is None else conductivity
        if conductivity is None or abs(conductivity - 1) < 1e-6 or not 0 <= conductivity < np.inf:
            raise InputError(
                "bad_request", f"conductivity: give one for {shape.name}, from 0 up but not 1"
            )
        self.conductivity = conductivity
        self.angle = angle
        self.position = position
        self.scale = scale or scenario.scale
        self.target = shape.curve.moved(position, self.scale * np.exp(1j * angle))
        self.assembly = Assembly.of(scenario.request, TOLERANCE)
        self._solvers: dict[Rig, ForwardSolver] = {}
        # Trials at several noise levels, and laps of one orbit, come back to the same poses.
        self._solved = lru_cache(maxsize=1024)(self._solve)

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
            target = self.target.moved(-centre / unit, 1 / unit)
            self._solvers[rig] = ForwardSolver(rig, target, self.conductivity)
        placed = (np.array(pose) - [centre.real, centre.imag, 0]) / [unit, unit, 1]
        walls, added = self._solvers[rig].readings(placed * rig.moves)
        return rig.reading_unit * walls.ravel(), rig.reading_unit * added.ravel()
