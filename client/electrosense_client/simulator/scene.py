"""The truth of a simulation: a body, a target, and the readings that physics gives."""

from functools import lru_cache

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Real
from electrosense.physics.body import Body
from electrosense.physics.forward import ForwardSolver
from electrosense.recognition.dictionary import Catalogue, Shape
from electrosense.schema.requests import SensorSpec
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.strangers import STRANGERS

TOLERANCE = 2e-6  # finer than the service's, so that the two share no discretisation


@lru_cache(maxsize=16)
def _body(sensor_json: str) -> Body:
    return Body(SensorSpec.model_validate_json(sensor_json), tolerance=TOLERANCE)


@lru_cache(maxsize=len(STRANGERS))
def _stranger(name: str) -> Shape:
    return Shape.build(STRANGERS[name])


def find_shape(name: str, dictionary: Dictionary | None = None) -> Shape:
    """A shape of the dictionary, or else one of the strangers."""
    dictionary = dictionary or Dictionary.standard()
    if name in dictionary.names:
        return Catalogue.of(dictionary).shapes[dictionary.names.index(name)]
    if name in STRANGERS:
        return _stranger(name)
    raise InputError(
        "bad_request",
        f"shape: {name!r} is not in the dictionary ({', '.join(dictionary.names[:30])}) "
        f"nor among the strangers ({', '.join(STRANGERS)})",
    )


class Scene:
    """`scale` is the target's radius."""

    def __init__(
        self,
        scenario: Scenario,
        shape: Shape,
        angle: float = np.pi / 3,
        position: complex = 0j,
        scale: float | None = None,
    ) -> None:
        self.scenario = scenario
        self.shape = shape
        self.angle = angle
        self.position = position
        self.scale = scale or scenario.scale
        self.target = shape.curve.moved(position, self.scale * np.exp(1j * angle))
        self._solvers: dict[int, tuple[Body, ForwardSolver]] = {}
        # Trials at several noise levels, and laps of one orbit, come back to the same poses.
        self.readings = lru_cache(maxsize=1024)(self._solve)

    def body(self, orbit: int) -> Body:
        return self._solver(orbit)[0]

    def open_water(self, orbit: int) -> Real:
        """The skin current at the receptors with no target."""
        body = self.body(orbit)
        current: Real = body.current_at_receptors @ body.open_water
        return current * body.reading_unit("current", 1)

    def _solve(self, orbit: int, pose: tuple[float, float, float]) -> Real:
        request = self.scenario.request
        body, solver = self._solver(orbit)
        values = solver.readings(np.array(pose) / [body.unit, body.unit, 1], request.measures)
        return values * body.reading_unit(request.measures, request.water_conductivity)

    def _solver(self, orbit: int) -> tuple[Body, ForwardSolver]:
        if orbit not in self._solvers:
            body = _body(self.scenario.request.sensor_of(orbit).model_dump_json())
            target = self.target.moved(factor=1 / body.unit)
            self._solvers[orbit] = body, ForwardSolver(body, target, self.shape.conductivity)
        return self._solvers[orbit]
