"""Mistakes in how a dive was described, found by trying each on a few of its frames."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, dot
from electrosense.estimation.faults.conventions import CONVENTIONS, Mend
from electrosense.model.measurements import BASELINE, READ, WALLS, field_of, patterns_of
from electrosense.model.packed import pack, packed_design, unpack
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point

MOST_CHANNELS = 64
OUTSIDE, OUTSIDE_POINTS = 1.5, 12  # of the path's reach
FAR_BETTER = 0.5  # of what is left as declared
SLIGHTEST = 3e-3  # of a frame: the expansion's own error could pass for less
PLAINLY = 4.0  # an F ratio; with dozens of unknowns, chance stays below 2


@dataclass(frozen=True)
class Sample:
    rig: Rig
    poses: Real
    values: Real
    baseline: Real


def wrong_convention(samples: list[Sample]) -> str | None:
    """The mistake in the poses which, put right, lets some target explain the frames far better."""

    def left(put_right: Mend) -> float:
        frames = []
        for sample in samples:
            poses = put_right(sample.poses)
            if not sample.rig.has_room(poses):
                return np.inf
            frames.append(_columns(sample, poses))
        return _least_squares(frames)[1]

    mends = CONVENTIONS[samples[0].rig.space.dimension]
    found = {mistake: left(put_right) for mistake, put_right in mends.items()}
    likeliest = min(found, key=found.__getitem__)
    return likeliest if found[likeliest] < FAR_BETTER * left(lambda poses: poses) else None


def hears_outside(samples: list[Sample]) -> bool:
    """Whether things around the path explain what no target within it and no pose error can."""
    frames, space = [_columns(sample, sample.poses) for sample in samples], samples[0].rig.space
    added = space.dimension * (space.dimension + 1) // 2 * OUTSIDE_POINTS
    freedom = sum(len(c) * (c.shape[1] - space.rigid - 1) for c in frames) - added
    if (freedom := freedom - (frames[0].shape[2] - 1)) <= added:
        return False
    entries = _least_squares(frames)[0]
    reach = max(space.lengths(sample.rig.hulls(sample.poses)).max() for sample in samples)
    ring = OUTSIDE * reach * space.around(OUTSIDE_POINTS)
    wider, by_motion = [], pack(space.derivatives(unpack(entries)))
    by_pose = np.delete(by_motion, space.dimension, axis=0).T  # all but the scale
    for sample, each in zip(samples, frames, strict=True):
        outside = [_columns(sample, sample.poses, point, 1)[..., 1:] for point in ring]
        columns = np.concatenate([each, *outside], axis=2)
        own = np.linalg.qr(each[..., 1:] @ by_pose).Q
        wider.append(columns - own @ (own.mT @ columns))
    inside = _least_squares([columns[..., : 1 + len(entries)] for columns in wider])[1]
    both = _least_squares(wider)[1]
    slightest = SLIGHTEST**2 * sum(map(len, wider))
    return bool(inside - both > slightest + PLAINLY * added * both / freedom)


def _columns(sample: Sample, poses: Real, centre: Point = None, order: int = 0) -> Real:
    """(frame, reading, column): the readings, and then what each entry of a CGPT adds to them.

    Each frame has a norm of 1, and none of the baseline.
    """
    space = sample.rig.space
    centre = space.origin if centre is None else centre
    expansion = sample.rig.expansion(poses, centre, order or space.order)
    patterns = patterns_of(sample.rig, expansion, sample.values, sample.baseline)
    patterns = patterns[..., :: -(-patterns.shape[-1] // MOST_CHANNELS)]
    level = patterns[:, :, BASELINE, None]
    patterns = patterns - level * (dot(patterns, level) / (dot(level, level) + 1e-300))[..., None]
    readings = patterns[:, :, READ] - patterns[:, :, WALLS]
    design = packed_design(expansion.source, patterns[:, :, field_of(space)])
    columns = np.concatenate([readings[..., None], design], axis=3)
    norms = np.linalg.norm(patterns[:, :, READ], axis=(1, 2))[:, None, None] + 1e-150
    return np.asarray(columns.reshape(len(poses), -1, columns.shape[3]) / norms)


def _least_squares(groups: list[Real]) -> tuple[Real, float]:
    """Of the first column by the rest: their weights, and the sum of squares left."""
    columns = np.concatenate([each.reshape(-1, each.shape[-1]) for each in groups])
    scales = np.linalg.norm(columns, axis=0) + 1e-150
    gram = (columns / scales).T @ (columns / scales)
    weights = np.linalg.solve(gram[1:, 1:] + 1e-8 * np.eye(len(gram) - 1), gram[1:, 0])
    weights *= scales[0] / scales[1:]
    return weights, float(np.sum((columns[:, 0] - columns[:, 1:] @ weights) ** 2))
