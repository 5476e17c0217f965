"""Mistakes in how a dive was described, found by trying each on a few of its frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Real, as_complex, as_pairs, dot
from electrosense.estimation.summary import ORDER, pack, packed_design, unpack
from electrosense.estimation.terms import BASELINE, FIELD, READ, WALLS, patterns_of
from electrosense.physics.cgpt import derivatives
from electrosense.physics.rig import Rig

MOST_CHANNELS = 64
NORTH = np.pi / 2
# How to put each mistake right: a position, and a heading.
CONVENTIONS: dict[str, Callable[[Complex, Real], tuple[Complex, Real]]] = {
    "the headings are in degrees": lambda z, h: (z, np.radians(h)),
    "the headings run clockwise from north": lambda z, h: (z, NORTH - h),
    "the headings are in degrees, clockwise from north": lambda z, h: (z, NORTH - np.radians(h)),
    "the headings run clockwise": lambda z, h: (z, -h),
    "the poses are north, east, and clockwise from north": lambda z, h: (1j * z.conj(), NORTH - h),
    "the poses are north, east, and degrees clockwise from north": lambda z, h: (
        1j * z.conj(),
        NORTH - np.radians(h),
    ),
    "the poses are in millimetres and the sensor in metres": lambda z, h: (z / 1000, h),
    "the poses are in centimetres and the sensor in metres": lambda z, h: (z / 100, h),
}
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

    def left(put_right: Callable[[Complex, Real], tuple[Complex, Real]]) -> float:
        frames = []
        for sample in samples:
            position, heading = put_right(as_complex(sample.poses), sample.poses[:, 2])
            poses = np.column_stack([as_pairs(position), heading])
            if not sample.rig.has_room(poses):
                return np.inf
            frames.append(_columns(sample, poses))
        return _least_squares(frames)[1]

    found = {mistake: left(put_right) for mistake, put_right in CONVENTIONS.items()}
    likeliest = min(found, key=found.__getitem__)
    return likeliest if found[likeliest] < FAR_BETTER * left(lambda z, h: (z, h)) else None


def hears_outside(samples: list[Sample]) -> bool:
    """Whether things around the path explain what no target within it and no pose error can."""
    frames = [_columns(sample, sample.poses) for sample in samples]
    entries = _least_squares(frames)[0]
    reach = max(np.abs(sample.rig.hulls(sample.poses)).max() for sample in samples)
    ring = OUTSIDE * reach * np.exp(2j * np.pi * np.arange(OUTSIDE_POINTS) / OUTSIDE_POINTS)
    wider, by_pose = [], pack(derivatives(unpack(entries)))[[0, 1, 3]].T  # x, y and the angle
    for sample, each in zip(samples, frames, strict=True):
        outside = [_columns(sample, sample.poses, point, 1)[..., 1:] for point in ring]
        columns = np.concatenate([each, *outside], axis=2)
        own = np.linalg.qr(each[..., 1:] @ by_pose).Q
        wider.append(columns - own @ (own.mT @ columns))
    inside = _least_squares([columns[..., : 1 + len(entries)] for columns in wider])[1]
    both, added = _least_squares(wider)[1], 3 * OUTSIDE_POINTS
    freedom = sum(len(c) * (c.shape[1] - 4) for c in wider) - len(entries) - added
    slightest = SLIGHTEST**2 * sum(map(len, wider))
    return freedom > added and inside - both > slightest + PLAINLY * added * both / freedom


def _columns(sample: Sample, poses: Real, centre: complex = 0j, order: int = ORDER) -> Real:
    """(frame, reading, column): the readings, and then what each entry of a CGPT adds to them.

    Each frame has a norm of 1, and none of the baseline.
    """
    expansion = sample.rig.expansion(poses, centre, order)
    patterns = patterns_of(sample.rig, expansion, sample.values, sample.baseline)
    patterns = patterns[..., :: -(-patterns.shape[-1] // MOST_CHANNELS)]
    level = patterns[:, :, BASELINE, None]
    patterns = patterns - level * (dot(patterns, level) / (dot(level, level) + 1e-300))[..., None]
    readings = patterns[:, :, READ] - patterns[:, :, WALLS]
    design = packed_design(expansion.source, patterns[:, :, FIELD])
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
