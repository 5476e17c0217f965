"""Causes of a poor fit that no nuisance describes, compared on a few of a dive's frames.

Each cause is a linear model with a free CGPT. Its cost is N log(residual) plus a price for each
unknown that it adds, as in the Bayesian information criterion. The cause of least cost is named,
provided that it also explains a good part of what is left without any.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from electrosense.estimation.faults.conventions import CONVENTIONS
from electrosense.estimation.faults.sampled_frames import SampledFrames, Samples, residual_of
from electrosense.inference.variance_components import UNDECLARED_ERROR
from electrosense.model.nuisances.reading_gains import MESH_GAINS

# Thresholds.
FAR_BETTER = 0.5  # the share of the residual that a corrected convention, or a flat wall, may leave
LEAST_EXPLAINED = 3e-3  # of a frame: the expansion's own error could pass for less
TRUNCATION = 0.025  # the same at a solid's order 3, from as near as a robot is advised to go
PRICE = 4.0  # of an unknown, in χ²; with dozens of them, chance gives each less than 2
# The grids that are searched.
OUTSIDE, OUTSIDE_POINTS = 1.5, 12  # a ring of dipoles; its radius is over the path's reach
WALL_GAPS = (0.25, 0.6, 1.4, 3.0)  # from the nearest that the hull came, in the sensor's radii
TURNS, FINER_TURNS = np.arange(-7, 7.1, 0.5), np.array([-0.25, -0.12, 0.12, 0.25])  # in the dive

Kind = Literal["convention", "outside", "wall", "turning"]


class Cause(NamedTuple):
    """One explanation of the samples."""

    cost: float
    kind: Kind
    convention: str = ""  # the mistake in the poses, as a clause
    turn: float = 0.0  # of the target over the dive, in radians


def likeliest_cause(
    samples: Samples, kinds: frozenset[Kind], centre: tuple[float, ...]
) -> Cause | None:
    """Of these kinds, or None if none explains the frames. The target is near `centre`."""
    space = samples[0][0].space
    frames = SampledFrames(
        tuple((rig, each.fewest()) for rig, each in samples), space.points(np.array(centre))
    )
    tests = {"convention": _conventions, "outside": _outside, "wall": _walls, "turning": _turning}
    return min((cause for kind in sorted(kinds) for cause in tests[kind](frames)), default=None)


def _conventions(frames: SampledFrames) -> Iterator[Cause]:
    """Each mistake in the poses which, put right, lets some target fit the frames far better."""
    origin = frames.space.origin
    as_given = SampledFrames(frames.samples, origin).residual
    for mistake, correction in CONVENTIONS[frames.space.dimension].items():
        samples = tuple((rig, each.at(correction(each.poses))) for rig, each in frames.samples)
        if all(rig.is_clear_at(each.poses) for rig, each in samples):
            corrected = SampledFrames(samples, origin)
            if corrected.residual < FAR_BETTER * as_given:
                left = residual_of(corrected.without_jitter(corrected.columns))
                yield Cause(_cost(frames, left, 0), "convention", mistake)


def _outside(frames: SampledFrames) -> Iterator[Cause]:
    """Dipoles around the path, which stand for walls or for other objects."""
    space = frames.space
    reach = max(space.lengths(rig.hulls(each.poses)).max() for rig, each in frames.samples)
    ring = OUTSIDE * reach * space.around(OUTSIDE_POINTS)
    dipoles = [SampledFrames(frames.samples, point, order=1).columns[..., 1:] for point in ring]
    added = sum(each.shape[2] for each in dipoles)
    if frames.freedom > 2 * added:
        left = residual_of(
            frames.without_jitter(np.concatenate([frames.columns, *dipoles], axis=2))
        )
        if _is_explained(frames, left, PRICE * added):
            yield Cause(_cost(frames, left, added), "outside")


def _walls(frames: SampledFrames) -> Iterator[Cause]:
    """Flat walls across the axes. Each one's echo is that of the robot's mirror image in it."""
    space, echoes = frames.space, []
    hulls = np.concatenate(
        [space.coordinates(rig.hulls(each.poses)) for rig, each in frames.samples], axis=None
    )
    for normal in np.vstack([np.eye(space.dimension), -np.eye(space.dimension)]):
        nearest = (hulls.reshape(-1, space.dimension) @ normal).max()
        for gap in WALL_GAPS:
            each = [rig.image_echo(own.poses, normal, nearest + gap) for rig, own in frames.samples]
            echoes.append(frames.as_columns([own[:, :, None] for own in each]))
    added = np.concatenate(echoes, axis=2)
    # A mesh gives each channel a gain of its own, which shows in the echo of any declared wall.
    declared = frames.by_channel(frames.walls)
    base = np.concatenate([frames.columns, declared], axis=2)
    left = residual_of(np.concatenate([base, added], axis=2))
    # On a level path, a surface adds the same to every frame, as the channels' own offsets do.
    offsets = frames.by_channel([np.ones(each.values.shape) for _, each in frames.samples])
    without, with_offsets = residual_of(base), residual_of(np.concatenate([base, offsets], axis=2))
    count, readings, unknowns = base.shape
    freedom = count * (readings - 1) - unknowns - added.shape[2]
    is_no_chance = (without - left) * freedom > PRICE * added.shape[2] * left
    of_the_model = MESH_GAINS.prior.most**2 * np.sum(declared**2) + TRUNCATION**2 * count
    if (
        is_no_chance
        and without - left > of_the_model
        and left < min(FAR_BETTER * without, with_offsets)
    ):
        both = frames.without_jitter(np.concatenate([base, added], axis=2))
        yield Cause(_cost(frames, residual_of(both), added.shape[2]), "wall")


def _turning(frames: SampledFrames) -> Iterator[Cause]:
    """A target that turns steadily about the vertical. It may drift a little too."""

    def left(turn: float) -> float:
        return residual_of(frames.without_jitter(frames.turned(turn), may_turn=False))

    found = {turn: left(turn) for turn in TURNS.tolist()}
    rough, at_rest = min(found, key=found.__getitem__), found[0.0]
    found |= {turn: left(turn) for turn in (rough + FINER_TURNS).tolist()}
    best = min(found, key=found.__getitem__)
    if _is_explained(frames, found[best], 2 * UNDECLARED_ERROR, at_rest):
        residual = residual_of(frames.without_jitter(frames.turned(best)))
        yield Cause(_cost(frames, residual, 1), "turning", turn=best)


def _cost(frames: SampledFrames, residual: float, unknowns: int) -> float:
    """Of a residual without each frame's errors of pose, which no cause should take credit for."""
    return float(frames.freedom * np.log(residual + 1e-300) + PRICE * unknowns)


def _is_explained(
    frames: SampledFrames, left: float, price: float, before: float | None = None
) -> bool:
    """An F test: whether such a residual has fallen by more than `price`, in χ²."""
    before = before or residual_of(frames.without_jitter(frames.columns))
    least = LEAST_EXPLAINED**2 * len(frames.columns)
    return frames.freedom > 0 and before - left > least + price * left / frames.freedom
