"""A landmark is an object as the search knows it: a place, and a CGPT of low order about it."""

import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy

from electrosense.arrays import Indices, Real, times
from electrosense.model.layout import Layout
from electrosense.model.packed import pack, packed_design, unit_tensors
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space

# By dimension. Entries are kept whose two degrees sum to at most one more than this.
ORDER = {2: 5, 3: 3}

# Priors, by dimension: an object's radius over that of the insulating disc or ball of the same
# amplitude. The second is that of a thin shape that conducts three times as well as the water.
LIKELY_RADIUS, LARGEST_RADIUS = {2: 1.7, 3: 1.25}, {2: 2.2, 3: 1.8}
USUAL_RADIUS = 0.3  # of that disc or ball, in sensor radii
HEAVY_TAIL = 3.0  # however large an amplitude is, it counts as no more σ than this
# Each over what is typical of an object of that amplitude: the σ of its anisotropy, and of each
# entry of a higher degree.
ANISOTROPY, DETAIL = 0.4, 0.4

APART = 2.0  # a threshold, in largest radii: two such objects that are any nearer would touch

# Numerical tolerances.
ECHOES = 3  # passes between the objects, the robot and the walls; each adds a few per cent
SAMPLED_AT = 0.1  # of the distance between two objects: where one's field is sampled at the other


@dataclass(frozen=True)
class Landmark:
    """Lengths are in the rig's units."""

    id: int
    position: Point
    coefficients: Real  # of the CGPT, in `tensor_basis`
    covariance: Real  # (axes, axes): of the position
    explained: float = 0.0  # how far χ² would rise without it, at its last fit

    @classmethod
    def at(cls, space: Space, id: int, position: Point, amplitude: float) -> "Landmark":
        """A round one, whose place is yet to be fitted."""
        coefficients = np.zeros(len(tensor_basis(space)[0]))
        coefficients[0] = amplitude
        return cls(id, position, coefficients, np.eye(space.dimension))

    @property
    def amplitude(self) -> float:
        """The mean of the first-order CGPT's diagonal. It is negative for an insulator."""
        return float(self.coefficients[0])

    @property
    def least_radius(self) -> float:
        """That of the insulating disc or ball of the same amplitude."""
        return float((abs(self.amplitude) / (2 * np.pi)) ** (1 / len(self.covariance)))

    @property
    def likely_radius(self) -> float:
        """The best guess, until a shape has been fitted."""
        return LIKELY_RADIUS[len(self.covariance)] * self.least_radius

    @property
    def largest_radius(self) -> float:
        """What to keep clear of, until a shape has been fitted."""
        return LARGEST_RADIUS[len(self.covariance)] * self.least_radius

    @property
    def territory(self) -> float:
        """How far from it another object's middle has to be, to be taken for another's."""
        return APART * self.largest_radius

    @property
    def error(self) -> float:
        """The position's standard error, in its least known direction."""
        return float(np.linalg.eigvalsh(self.covariance)[-1] ** 0.5)

    def prior_sigmas(self, space: Space) -> Real:
        """Of the coefficients."""
        degrees, amplitude = tensor_basis(space)[1], abs(self.amplitude)
        typical = amplitude * self.largest_radius ** (degrees - 2.0)
        sigmas = np.where(degrees == 2, ANISOTROPY, DETAIL) * typical
        sigmas[0] = np.hypot(usual_amplitude(space), amplitude / HEAVY_TAIL)
        return np.asarray(sigmas)

    def stepped(self, space: Space, step: Real) -> "Landmark":
        """After a change of its position's coordinates, and then of its coefficients."""
        shift, change = step[: space.dimension], step[space.dimension :]
        position = self.position + space.points(shift)
        return replace(self, position=position, coefficients=self.coefficients + change)


def usual_amplitude(space: Space) -> float:
    """The σ of an object's amplitude, before anything is known of it."""
    return float(2 * np.pi * USUAL_RADIUS**space.dimension)


def positions_of(space: Space, landmarks: list[Landmark]) -> Point:
    """As one array, which may be empty."""
    each = [space.coordinates(landmark.position) for landmark in landmarks]
    return space.points(np.reshape(each, (len(landmarks), space.dimension)))


@cache
def tensor_basis(space: Space) -> tuple[Real, Indices]:
    """Unit CGPTs, (k, n, n), and the sum of the two degrees of each.

    The first is isotropic, and the other ones of the first order have no trace.
    """
    axes, layout = space.dimension, Layout.of(space, ORDER[space.dimension])
    is_kept = layout.degrees <= layout.order + 1
    tensors, degrees = unit_tensors(layout.size)[is_kept].copy(), layout.degrees[is_kept]
    isotropic = np.diag(np.arange(layout.size) < axes) * 1.0
    traces = (tensors * isotropic).sum(axis=(1, 2))
    tensors -= np.multiply.outer(traces, isotropic / axes)
    tensors[0] = isotropic
    return tensors, degrees


class LandmarkSignal:
    """What some landmarks add to a robot's readings at some poses, with their echoes of each other.

        readings = G M s̃ᵀ,    where s̃ = s + R M s̃

    M has each landmark's CGPT as a block of its diagonal. Every `stride`th channel is kept.
    """

    def __init__(self, rig: Rig, poses: Real, landmarks: list[Landmark], stride: int = 1) -> None:
        space = self._space = rig.space
        order = ORDER[space.dimension]
        self._positions, self._centres = space.points(poses), positions_of(space, landmarks)
        size = space.size(order)
        self._rows = [slice(n * size, (n + 1) * size) for n in range(len(landmarks))]
        self._expansion = expansion = rig.expansion_about_each(poses, self._centres, order)
        self._design, self._stride = expansion.design(stride), stride
        self._shape = (len(poses), *rig.used[:, ::stride].shape)
        self._scattering = expansion.scattering + _between(space, self._centres, order)
        self._take_tensors(landmarks)

    def with_tensors_of(self, landmarks: list[Landmark]) -> "LandmarkSignal":
        """For other landmarks at the same places, which costs far less than a new one."""
        other = copy.copy(self)
        other._take_tensors(landmarks)
        return other

    def _take_tensors(self, landmarks: list[Landmark]) -> None:
        basis = tensor_basis(self._space)[0]
        self._tensors = [np.tensordot(each.coefficients, basis, 1) for each in landmarks]
        self._incident, self.signal = self._solved(list(range(len(landmarks))))
        for stale in ("_received", "_by_motion"):
            vars(self).pop(stale, None)

    @property
    def clearance(self) -> float:
        """The least distance from any landmark to the hull or a wall."""
        return float(self._expansion.clearance.min())

    def of_all_but(self, index: int) -> Real:
        """(frames, drives, channels): what the readings would lose if this landmark were alone."""
        return np.asarray(self.signal - self._solved([index])[1])

    def jacobian(self, index: int) -> Real:
        """By one landmark's coordinates, and then its coefficients."""
        rows = self._rows[index]
        by_entry = packed_design(self._incident[..., rows], self._received[:, :, rows])
        by_coefficient = times(by_entry, pack(tensor_basis(self._space)[0]).T).mT
        by_shift = self._by_motion[index][:, :, : self._space.dimension]
        return np.concatenate([by_shift, by_coefficient], axis=2)

    def prediction(self, baseline: Real, numbers: Real) -> Prediction:
        """For the nuisances. `baseline` has all its channels."""
        space, expansion, kept = self._space, self._expansion, slice(None, None, self._stride)
        axes, (frames, drives, channels) = space.dimension, self._shape
        rows = np.zeros((frames, drives, 3 + space.rigid, channels))
        rows[:, :, 0], rows[:, :, 1] = self.signal, baseline[:, kept]
        if expansion.walls_by_pose.size:
            rows[:, :, 2] = expansion.walls[..., kept]
            rows[:, :, 3:] = expansion.walls_by_pose[..., kept]
        for centre, by_motion in zip(self._centres, self._by_motion, strict=True):
            by_shift, by_turn = by_motion[:, :, :axes], by_motion[:, :, axes + 1 :]
            rows[:, :, 3 : 3 + axes] += by_shift
            swings = space.swings(centre - self._positions)[:, None]
            rows[:, :, 3 + axes :] += by_turn + swings @ by_shift
        return Prediction.of_rows(space, rows, self._positions, self._positions, numbers)

    @cached_property
    def _received(self) -> Real:
        """Gᵀ, with the first echo of each multipole from all the landmarks."""
        tensor = scipy.linalg.block_diag(*self._tensors)
        return np.asarray(self._design + self._scattering.mT @ (tensor @ self._design))

    @cached_property
    def _by_motion(self) -> list[Real]:
        """For each landmark, the Jacobian by its shifts, its log scale and its turns."""
        found = []
        for tensor, rows in zip(self._tensors, self._rows, strict=True):
            changes = self._space.derivatives(tensor)
            fields = np.tensordot(self._incident[..., rows], changes, (2, 2))
            found.append(fields @ self._received[:, :, rows])
        return found

    def _solved(self, present: list[int]) -> tuple[Real, Real]:
        """s̃ and the signal, if only these landmarks are there."""
        source = incident = self._expansion.source
        if not present:
            return source, np.zeros(self._shape)
        tensor = np.zeros(self._scattering.shape[-2:])
        for index in present:
            tensor[self._rows[index], self._rows[index]] = self._tensors[index]
        for _ in range(ECHOES):
            incident = source + (times(incident, tensor)[:, :, None] @ self._scattering.mT)[:, :, 0]
        return incident, (times(incident, tensor)[:, :, None] @ self._design)[:, :, 0]


def _between(space: Space, centres: Point, order: int) -> Real:
    """The part of R that passes straight through the water, from each landmark to the others."""
    (samples, fit), size = _sampling(space, order), space.size(order)
    blocks = np.zeros((len(centres), size, len(centres), size))
    for to, source in zip(*np.nonzero(~np.eye(len(centres), dtype=bool)), strict=True):
        apart = centres[to] - centres[source]
        radius = SAMPLED_AT * float(space.lengths(apart))
        fields = space.multipoles((apart + radius * samples)[None], order)[0]
        blocks[to, :, source] = fit @ fields.T / radius ** space.degrees(order)[:, None]
    return blocks.reshape(len(centres) * size, len(centres) * size)


@cache
def _sampling(space: Space, order: int) -> tuple[Point, Real]:
    """Directions, and what takes a field's values there to the weights of its harmonics."""
    samples = space.around(4 * space.size(order))
    design = np.column_stack([np.ones(len(samples)), space.harmonics(samples, order)])
    return samples, np.linalg.pinv(design)[1:]
