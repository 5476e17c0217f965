"""The turns that leave a shape alike, as far as a fit can see."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real, apply, eigh
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Factor, Space

CLOSE_BY = 0.7  # the shape's radius over its distance: high orders count, but less
ALL_ATTITUDES = 8 * np.pi**2  # the volume of the group of rotations

# Thresholds on the relative change of the CGPT, below which a turn leaves a shape alike. A mesh has
# at least this share of the change from halving its faces: so lopsided are a washer, cup and pipe.
SYMMETRIC, BY_FACES = {2: 1e-4, 3: 4e-3}, 0.7

# The grids that are searched.
STARTING_ANGLES, OTHER_STARTS = {0: 1, 1: 8, 2: 4, 3: 4}, 3  # by folds
TRIED, STEPS, SAME = 400, 12, 0.1  # rotations, from which to seek the symmetries; and radians
SPINS = 48  # that stand for all turns about an axis
COVERING = 0.85  # radians from any attitude to the nearest start, if there is no symmetry


@dataclass(frozen=True)
class Symmetry:
    """A shape's group of rotations, and what that spares the pose search."""

    rotations: Factor
    observable_turns: Real  # projects a turn on those that change the shape
    period: float  # how far each of those runs before the shape repeats, on average; or 0
    starts: Factor  # attitudes from which a search finds any other

    @staticmethod
    def of_an_outline(tensor: Real) -> "Symmetry":
        """From its CGPT at a radius of 1, of shape (n, n)."""
        size = PLANE.size(PLANE.order)
        seen = PLANE.in_units(tensor[:size, :size], CLOSE_BY)
        return _of_an_outline(seen / np.linalg.norm(seen))

    @staticmethod
    def of_a_solid(tensor: Real, change: Real) -> "Symmetry":
        """`change` is what halving the faces made to the tensor, and so shows its error."""
        both = VOLUME.in_units(np.array([tensor, change]), CLOSE_BY)
        seen, changed = both / np.linalg.norm(both[0])
        error = BY_FACES * float(np.linalg.norm(changed - seen * np.vdot(seen, changed)))
        return _of_a_solid(seen, max(error, SYMMETRIC[3]))

    @property
    def ways(self) -> int:
        """How many turns are observable: none for a ball, and two for a solid with an axis."""
        return round(float(self.observable_turns.trace()))

    def axis_after(self, factor: Factor) -> Real:
        """The unit axis in the world, of a solid that any turn about one axis leaves alike.

        Where its two ends differ, the axis points to the same end however the solid is turned.
        """
        own = _mostly_positive(eigh(self.observable_turns)[1][:, 0])
        turned = factor @ own / VOLUME.scales(factor)
        ends_are_alike = (self.rotations @ own @ own < 0).any()
        return _mostly_positive(turned) if ends_are_alike else np.asarray(turned)


def _mostly_positive(axis: Real) -> Real:
    """Of its two directions, the one whose largest coordinate is positive."""
    return np.asarray(axis * np.sign(axis[np.abs(axis).argmax()]))


def nearest_alike(space: Space, factors: Factor, rotations: Factor) -> Factor:
    """Each times the one of its row of `rotations` that leaves it least turned."""
    traces = np.einsum("nij,nkji->nk", space.matrices(factors), space.matrices(rotations))
    return space.composed(factors, rotations[np.arange(len(traces)), traces.argmax(axis=1)])


def _of_an_outline(tensor: Real) -> Symmetry:
    def repeats(angle: float) -> bool:
        change = PLANE.moved(tensor, factor=np.exp(1j * angle)) - tensor
        return bool(np.linalg.norm(change) < SYMMETRIC[2])

    if repeats(1.0):
        return Symmetry(PLANE.around(1), np.zeros((1, 1)), 0.0, PLANE.around(1))
    folds = next(folds for folds in range(len(tensor), 0, -1) if repeats(2 * np.pi / folds))
    count = STARTING_ANGLES.get(folds, OTHER_STARTS)
    starts = PLANE.around(count * folds)[:count]
    return Symmetry(PLANE.around(folds), np.ones((1, 1)), 2 * np.pi / folds, starts)


def _of_a_solid(tensor: Real, within: float) -> Symmetry:
    axes = np.linalg.svd(VOLUME.derivatives(tensor)[-3:].reshape(3, -1), False)[0]
    turned = VOLUME.moved(tensor, factor=VOLUME.factors(1.0, np.multiply.outer([0.5, 2.0], axes.T)))
    changes = np.linalg.norm(turned - tensor, axis=(2, 3)).max(axis=0) > within
    ways, identity = 3 if changes[2] else 2 * int(changes.any()), VOLUME.identity[None]
    if ways < 2:
        return Symmetry(identity, np.zeros((3, 3)), 0.0, identity)
    observable_turns = axes[:, :ways] @ axes[:, :ways].T
    tried = VOLUME.attitudes(np.random.default_rng(0).normal(size=(TRIED, 7)))
    if ways == 2:
        axis = axes[:, 2]
        found = np.concatenate([identity, _end_for_end(tensor, axes, within)])
        spins = VOLUME.factors(1.0, np.outer(2 * np.pi * np.arange(SPINS) / SPINS, axis))
        rotations, period = (found[:, None] @ spins).reshape(-1, 3, 3), 4 * np.pi / len(found)
    else:
        found = np.concatenate([identity, _repeats(tensor, tried, within)])
        rotations = found[_spread(found, identity, SAME)]
        period = ALL_ATTITUDES / len(rotations)
    period **= 1 / ways
    # The more often it repeats, the narrower are the valleys of its misfit.
    reach = COVERING * (period / ALL_ATTITUDES ** (1 / 3)) ** 0.5
    return Symmetry(rotations, observable_turns, period, tried[_spread(tried, rotations, reach)])


def _end_for_end(tensor: Real, axes: Real, within: float) -> Factor:
    """The half turn that swaps the ends of the last of `axes`, if it leaves the solid alike.

    Any axis across it would serve, but for the faces of the mesh.
    """
    bearings = np.pi * np.arange(SPINS)[:, None] / SPINS
    across = np.cos(bearings) * axes[:, 0] + np.sin(bearings) * axes[:, 1]
    half_turns = VOLUME.factors(1.0, np.pi * across)
    changes = np.linalg.norm(VOLUME.moved(tensor, factor=half_turns) - tensor, axis=(1, 2))
    return half_turns[[changes.argmin()] if changes.min() < within else []]


def _repeats(tensor: Real, rotations: Factor, within: float) -> Factor:
    """Those that Gauss-Newton takes to a symmetry. Near one, the Jacobian is the tensor's own."""
    jacobian = VOLUME.derivatives(tensor)[-3:].reshape(3, -1)
    inverse = np.linalg.pinv(jacobian)
    for _ in range(STEPS):
        missed = (tensor - VOLUME.moved(tensor, factor=rotations)).reshape(len(rotations), -1)
        rotations = VOLUME.factors(1.0, VOLUME.within(missed @ inverse, 0.5)) @ rotations
    return rotations[np.linalg.norm(missed, axis=1) < within]


def _spread(attitudes: Factor, rotations: Factor, reach: float) -> Indices:
    """Each the farthest from those before it, until none is beyond `reach` of one, or its like."""
    chosen, traces = [0], np.full(len(attitudes), -1.0)
    while True:
        alike = (attitudes[chosen[-1]] @ rotations).reshape(-1, 9)
        traces = np.maximum(traces, apply(alike, attitudes.reshape(-1, 9)).max(axis=1))
        if traces.min() > 1 + 2 * np.cos(reach):
            return np.array(chosen)
        chosen.append(int(traces.argmin()))
