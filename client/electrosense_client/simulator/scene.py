"""The truth of a simulation: a rig, a target, and the readings that physics gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from electrosense import Dictionary, InputError
from electrosense.arrays import Complex, Real, interleave, pair
from electrosense.model.layout import SPACES
from electrosense.model.targets.shape import Shape
from electrosense.physics.assembly import Assembly
from electrosense.physics.cgpt import admittivity
from electrosense.physics.curve import Curve
from electrosense.physics.forward import ForwardSolver
from electrosense.physics.rig import Rig
from electrosense.physics.solids.forward import PlacedSolid, SolidsSolver
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.skin import toppled
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point
from electrosense.recognition.dictionary import Catalogue, built_in
from electrosense.schema.requests import BUILT_IN, FAINTEST, DictionarySpec
from electrosense.schema.solids import BoxSpec
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.paths import Pose
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.specimens import Specimen, find_solid, no_such_shape
from electrosense_client.simulator.strangers import LOOKALIKES, STRANGERS

TOLERANCE = 2e-6  # finer than the service's, so that the two share no discretisation
ASKEW = np.array([2, 3, 6]) / 7  # the axis of a solid's turn, if only an angle is given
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
    raise no_such_shape(name, dictionary.names, OUTSIDERS)


def find_target(name: str, shapes: DictionarySpec) -> Shape | Specimen:
    """The same in either dimension."""
    own = shapes is not built_in(BUILT_IN[shapes.dimension])
    if shapes.dimension == 3:
        return find_solid(name, shapes if own else None)
    return find_shape(name, Dictionary(shapes) if own else None)


@dataclass(frozen=True)
class Piece:
    """`scale` is its radius. The material, if given, takes the place of the shape's own.

    A solid's `angle` is a rotation vector.
    """

    shape: Shape | Specimen
    angle: float | Real
    position: Point
    scale: float
    conductivity: float | None = None
    permittivity: float | None = None

    @property
    def curve(self) -> Curve:
        assert isinstance(self.shape, Shape)
        return self.shape.curve.moved(self.position, complex(self.scale * np.exp(1j * self.angle)))

    def material(self, frequency: float = 0.0) -> complex:
        shape = self.shape
        conductivity = shape.conductivity if self.conductivity is None else self.conductivity
        permittivity = shape.permittivity if self.permittivity is None else self.permittivity
        if frequency and (permittivity is None or not 0 <= permittivity < np.inf):
            raise InputError("bad_request", f"permittivity: give one for {shape.name}, from 0 up")
        if conductivity is not None and 0 <= conductivity < np.inf:
            material = admittivity(conductivity, permittivity or 0, frequency)
            if abs(material - 1) >= FAINTEST:
                return material
        raise InputError(
            "bad_request", f"conductivity: give one for {shape.name}, from 0 up but not 1"
        )


def put_down(piece: Piece, scenario: Scenario) -> Piece:
    """A solid as it comes to rest on the scenario's bottom, from where it is."""
    tank, form = scenario.request.tank, piece.shape.form
    if not (isinstance(form, Mesh) and isinstance(tank, BoxSpec) and tank.bottom is not None):
        raise InputError("bad_request", "resting: needs a bottom, in three dimensions")
    turn = toppled(form, VOLUME.factors(1.0, np.asarray(piece.angle))[None])[0]
    height = tank.bottom - piece.scale * (form.vertices @ turn[2]).min()
    return replace(
        piece, angle=VOLUME.turns_of(turn), position=np.append(piece.position[:2], height)
    )


class Scene:
    """The target is given as a `Piece` is. Over a dive it moves evenly by `travel` and `turn`."""

    def __init__(
        self,
        scenario: Scenario,
        shape: Shape | Specimen,
        angle: float | Real = np.pi / 3,
        position: Point = 0j,
        scale: float | None = None,
        conductivity: float | None = None,
        others: Sequence[Piece] = (),
        travel: Point = 0j,
        turn: float = 0.0,
        permittivity: float | None = None,
    ) -> None:
        self.space = SPACES[scenario.request.sensor.dimension]
        if self.space is VOLUME:
            if (np.any(travel) or turn) and not scenario.request.stands_still:
                raise InputError("bad_request", "a solid may move only past electrodes on a wall")
            travel = travel if np.ndim(travel) else np.array([*pair(travel), 0])
            angle = angle if np.ndim(angle) else angle * ASKEW
            position = position if np.ndim(position) else np.array([*pair(position), 0])
        self.scenario, self.shape, self.angle, self.position = scenario, shape, angle, position
        self.scale = scale or scenario.scale
        self.pieces = [
            Piece(shape, angle, position, self.scale, conductivity, permittivity),
            *others,
        ]
        self._materials = [
            tuple(piece.material(frequency) for piece in self.pieces)
            for frequency in scenario.request.frequencies or [0.0]
        ]
        self.conductivity = self._materials[0][0].real
        self._travel, self._turn = travel, turn
        self.assembly = Assembly.of(scenario.request, TOLERANCE)
        self._solvers: dict[tuple[Rig, tuple[complex, ...]], ForwardSolver | SolidsSolver] = {}
        # Trials at several noise levels, and laps of one orbit, come back to the same poses.
        self._solved = lru_cache(maxsize=1024)(self._solve)

    @cached_property
    def target(self) -> Curve:
        return self.pieces[0].curve

    def at(self, progress: float) -> "Scene":
        """As it stands that far through a dive, from 0 to 1."""
        if not (np.any(self._travel) or self._turn):
            return self
        about_z = progress * self._turn * np.eye(self.space.turns)[-1].squeeze()
        pose = (
            self.space.composed_turns(about_z, np.asarray(self.angle)),
            self.position + progress * self._travel,
        )
        own, *others = self.pieces
        return Scene(
            self.scenario,
            self.shape,
            *pose,
            self.scale,
            own.conductivity,
            others,
            permittivity=own.permittivity,
        )

    def open_water(self, orbit: int) -> Real:
        """The readings with no target, and for a robot no walls."""
        rig = self.assembly.rig(orbit)
        return self._as_values(rig, [rig.baseline] * len(self._materials))

    def walls(self, orbit: int, pose: Pose) -> Real:
        """What a tank adds to a robot's readings."""
        return self._solved(orbit, pose)[0]

    def readings(self, orbit: int, pose: Pose) -> Real:
        """What the target adds to those."""
        return self._solved(orbit, pose)[1]

    def strength(self, orbit: int, pose: Pose) -> float:
        """The RMS amplitude of what the target adds, over the readings that the service uses."""
        used = self.assembly.rig(orbit).used.ravel()
        parts = self.readings(orbit, pose).reshape(len(self._materials), len(used), -1)
        return rms(np.linalg.norm(parts[:, used], axis=2).ravel())

    def _solve(self, orbit: int, pose: Pose) -> tuple[Real, Real]:
        rig, unit, centre = self.assembly.rig(orbit), self.assembly.unit, self.assembly.centre
        placed, position = np.array(pose), slice(self.space.dimension)
        placed[position] = (placed[position] - self.space.coordinates(centre)) / unit
        solved = {
            each: self._solver(rig, each).readings(
                placed if rig.moves else np.array(self.space.rest)
            )
            for each in set(self._materials)
        }
        walls, added = zip(*map(solved.__getitem__, self._materials), strict=True)
        return self._as_values(rig, walls), self._as_values(rig, added)

    def _solver(self, rig: Rig, materials: tuple[complex, ...]) -> ForwardSolver | SolidsSolver:
        if (rig, materials) not in self._solvers:
            self._solvers[rig, materials] = self._new_solver(rig, materials)
        return self._solvers[rig, materials]

    def _new_solver(self, rig: Rig, materials: tuple[complex, ...]) -> ForwardSolver | SolidsSolver:
        unit, centre = self.assembly.unit, self.assembly.centre
        if self.space is VOLUME:
            solids = []
            for piece, material in zip(self.pieces, materials, strict=True):
                assert isinstance(piece.shape.form, Mesh)
                factor = VOLUME.factors(piece.scale / unit, np.asarray(piece.angle))
                position = (piece.position - centre) / unit
                solids.append(PlacedSolid(piece.shape.form, material, position, factor, rig.bottom))
            return SolidsSolver(rig, *solids)
        curves = [piece.curve.moved(-centre / unit, 1 / unit) for piece in self.pieces]
        first, *others = zip(curves, materials, strict=True)
        return ForwardSolver(rig, *first, *others)

    def _as_values(self, rig: Rig, by_frequency: Sequence[Complex]) -> Real:
        flat = rig.reading_unit * np.ravel(by_frequency)
        return interleave(flat) if self.scenario.request.frequencies else flat
