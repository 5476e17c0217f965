"""Objects as charges on their outlines or within them, which needs no room around them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Complex, Real, eigh, times
from electrosense.physics.curve import Curve
from electrosense.physics.layers import neumann_poincare, single_layer
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.ellipsoid import EllipsoidResponse
from electrosense.physics.solids.harmonics import multipoles_as_charges
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point, Space

PERFECT = 1 - 1e-6  # the contrast that stands for a metal's
SEEN_MODES = 12
_ROWS, _COLUMNS = np.eye(SEEN_MODES)[np.array(np.triu_indices(SEEN_MODES))]
UNIT_ENTRIES = _ROWS[:, :, None] * _COLUMNS[:, None] + _COLUMNS[:, :, None] * _ROWS[:, None]
UNIT_ENTRIES /= np.linalg.norm(UNIT_ENTRIES, axis=(1, 2), keepdims=True)


@dataclass(frozen=True)
class Fields:
    """Potentials at some points, as in an `Expansion`. The first axes are keyframe and drive."""

    driven: Real  # s: (keyframe, drive, point)
    received: Real  # Gᵀ: (keyframe, drive or 1, point, channel)

    @classmethod
    def of_basis(cls, fields: Real) -> "Fields":
        """With each column as a drive and as a channel, so that the readings are a tensor."""
        return cls(fields.T[None], fields[None, None])

    def at(self, points: slice) -> "Fields":
        return Fields(self.driven[..., points], self.received[..., points, :])

    def mapped(self, matrix: Real) -> "Fields":
        return Fields(times(self.driven, matrix.T), matrix @ self.received)

    def readings(self, reflections: Real) -> Real:
        """G T sᵀ for each T of a stack: (keyframe, drive, T, channel)."""
        return self.of_charges(np.tensordot(self.driven, reflections, (2, 2)))

    def of_charges(self, charges: Real) -> Real:
        """G c, for charges by keyframe, drive, pattern and point."""
        grouped = charges.reshape(*self.received.shape[:2], -1, charges.shape[-1])
        return np.asarray((grouped @ self.received).reshape(*charges.shape[:3], -1))


class Scatterer(ABC):
    """Its `reflection` takes the potentials that fall on its `points` to the charges there."""

    space: Space
    points: Point
    reflection: Real

    @abstractmethod
    def in_material(self, contrast: complex) -> "Scatterer":
        """The same object, at another (k − 1) / (k + 1)."""

    @abstractmethod
    def by_contrast(self, incident: Fields) -> Real:
        """The derivative of the readings, given the fields that all else makes at its points."""

    @abstractmethod
    def by_rigid_motions(self, incident: Fields) -> Real:
        """The same by a shift along each axis, and then by each turn about the origin."""

    def departures(self, incident: Fields) -> Real:
        """The readings of √|T| Ξ √|T|, for each entry of a symmetric Ξ that is well seen."""
        spectrum, basis = eigh(self.reflection + self.reflection.T)
        seen = incident.mapped((basis * np.sqrt(np.abs(spectrum) / 2)).T)
        rows = [each.reshape(-1, len(spectrum)) for each in (seen.driven, seen.received.mT)]
        energies = np.sum([each.T @ each / np.vdot(each, each) for each in rows], axis=0)
        return seen.mapped(eigh(energies)[1][:, -SEEN_MODES:].T).readings(UNIT_ENTRIES)


class OutlineScatterer(Scatterer):
    """A smooth outline of contrast (k − 1) / (k + 1). Moving or scaling it changes no matrix."""

    space = PLANE

    def __init__(self, curve: Curve, contrast: float | complex) -> None:
        self.curve, self.points, self.contrast = curve, curve.points, contrast * PERFECT
        weights, identity = curve.weights, np.eye(len(curve))
        mean, operator = weights / weights.sum(), neumann_poincare(curve)
        # The constant keeps S invertible at any size, and no flux depends on it.
        self._layer = single_layer(curve) - weights * np.log(weights.sum()) / (2 * np.pi)
        fluxes = (operator - identity / 2) @ np.linalg.inv(self._layer)
        self._inverse = np.linalg.inv(
            identity / (2 * self.contrast) - operator + np.sign(contrast) * mean
        )
        self._densities = self._inverse @ fluxes
        self.reflection = weights[:, None] * self._densities

    def in_material(self, contrast: complex) -> Scatterer:
        return OutlineScatterer(self.curve, contrast)

    def by_contrast(self, incident: Fields) -> Real:
        slope = self.curve.weights[:, None] * (self._inverse @ self._densities)
        return incident.readings(slope[None] / (2 * self.contrast**2))

    def by_rigid_motions(self, incident: Fields) -> Real:
        return self.by_motions(incident, np.stack(np.broadcast_arrays(1, 1j, 1j * self.points)))

    def by_motions(self, incident: Fields, velocities: Complex) -> Real:
        """The readings' derivative for each row of its nodes' velocities: Hadamard's formula."""
        outward = (velocities * self.curve.normal.conj()).real * self.curve.weights
        excess = 2 * self.contrast / (1 - self.contrast)  # k − 1
        weights = np.hstack([excess * outward, (1 + 1 / excess) * outward])
        inner = incident.mapped(self._along_and_across)
        return inner.of_charges(inner.driven[:, :, None] * weights)

    @cached_property
    def _along_and_across(self) -> Real:
        """From incident potentials to the whole field along the outline, and the density."""
        whole = np.eye(len(self.curve)) + self._layer @ self._densities
        along = self.curve.differentiation() @ whole / self.curve.speed[:, None]
        return np.vstack([along, self._densities])


class SolidScatterer(Scatterer):
    """A solid that is much like an ellipsoid, under x → middle + factor · x.

    In its own frame it has this `tensor`, whose multipoles are charges at the points of its `core`.
    """

    space = VOLUME

    def __init__(
        self,
        middle: Real,
        factor: Real,
        core: Real,
        contrast: complex,
        ellipsoid: EllipsoidResponse,
        tensor: Real,
        by_contrast: Real,
    ) -> None:
        self._middle, self._factor, self._core = middle, factor, core
        self._contrast, self._ellipsoid = contrast, ellipsoid
        self._tensor, self._by_contrast = tensor, by_contrast
        self._size = float(VOLUME.scales(factor))
        self._charges = self._size**0.5 * multipoles_as_charges(core, VOLUME.order)
        self.points, self.reflection = (
            middle + core @ factor.T,
            self._charges @ tensor @ self._charges.T,
        )

    def in_material(self, contrast: complex) -> Scatterer:
        """What it has beyond its ellipsoid's tensor is taken to grow as the contrast does."""
        ellipsoid, growth = self._ellipsoid, contrast / self._contrast
        departure = self._tensor - ellipsoid.tensors(self._contrast)
        tensor = ellipsoid.tensors(contrast) + growth * departure
        placed = self._middle, self._factor, self._core
        return SolidScatterer(*placed, contrast, ellipsoid, tensor, self._by_contrast)

    def by_contrast(self, incident: Fields) -> Real:
        return self.by_tensors(incident, self._by_contrast[None])

    def by_rigid_motions(self, incident: Fields) -> Real:
        own, attitude = VOLUME.derivatives(self._tensor), self._factor / self._size
        by_shift = np.tensordot(attitude / self._size, own[:3], 1)
        by_turn = np.tensordot(attitude, own[4:], 1)
        by_turn += np.tensordot(VOLUME.swings(self._middle), by_shift, 1)
        return self.by_tensors(incident, np.concatenate([by_shift, by_turn]))

    def by_tensors(self, incident: Fields, changes: Real) -> Real:
        """The readings' derivative by each change of its own tensor, of a stack."""
        return incident.mapped(self._charges.T).readings(changes)


def interact(
    objects: list[Scatterer], given: Fields, scattering: Real
) -> tuple[Real, list[Fields]]:
    """What they add to the readings together, and the fields that fall on each from all else.

    `given` and R are the rig's, at all their nodes in turn.
    """
    ends = np.cumsum([len(each.points) for each in objects])
    own = [slice(end - len(each.points), end) for each, end in zip(objects, ends, strict=True)]
    points = np.concatenate([each.points for each in objects])
    between = np.zeros((len(points), len(points)))
    for nodes in own[1:]:
        between[nodes, : nodes.start] = objects[0].space.potentials(
            points[nodes], points[: nodes.start]
        )
    reflection = scipy.linalg.block_diag(*[each.reflection for each in objects])
    system = times(scattering + (between + between.T), -reflection)
    system += np.eye(len(points))
    driven = given.driven.reshape(*system.shape[:2], -1, len(points)).mT
    received = np.broadcast_to(given.received, (*system.shape[:3], given.received.shape[-1]))
    solved = np.linalg.solve(system, np.concatenate([driven, received], axis=3))
    driven, received = np.split(solved, [driven.shape[3]], axis=3)
    incident = Fields(driven.mT.reshape(given.driven.shape), received)
    added = Fields(incident.driven, given.received).readings(reflection[None])[:, :, 0]
    return added, [incident.at(nodes) for nodes in own]
