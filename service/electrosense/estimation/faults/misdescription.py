"""Mistakes in how a dive was described, found by trying each on a few of its frames."""

import numpy as np

from electrosense.arrays import Real, projected_out
from electrosense.estimation.block import Sample
from electrosense.estimation.faults.conventions import CONVENTIONS, Correction
from electrosense.inference.gaussian import Gaussian
from electrosense.model.measurements import BASELINE, READINGS, WALLS, basis_of, field_rows
from electrosense.model.packed import pack, packed_design, unpack
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point

# Thresholds.
FAR_BETTER = 0.5  # the share of the residual that a corrected convention may leave
LEAST_OUTSIDE = 3e-3  # of a frame: the expansion's own error could pass for less
F_RATIO = 4.0  # with dozens of unknowns, chance stays below 2

# Bounds on the cost, and the ring on which dipoles stand for whatever is outside the path.
MOST_CHANNELS = 64
OUTSIDE, OUTSIDE_POINTS = 1.5, 12  # the first is over the path's reach


Samples = tuple[tuple[Rig, Sample], ...]


def wrong_convention(samples: Samples) -> str | None:
    """The mistake in the poses which, put right, lets some target explain the frames far better."""

    samples = tuple((rig, each.fewest()) for rig, each in samples)

    def residual(correction: Correction) -> float:
        frames = []
        for rig, sample in samples:
            poses = correction(sample.poses)
            if not rig.is_clear_at(poses):
                return np.inf
            frames.append(_columns(rig, sample, poses))
        return _least_squares(frames)[1]

    corrections = CONVENTIONS[samples[0][0].space.dimension]
    found = {mistake: residual(correction) for mistake, correction in corrections.items()}
    likeliest = min(found, key=found.__getitem__)
    return likeliest if found[likeliest] < FAR_BETTER * residual(lambda poses: poses) else None


def has_outside_source(samples: Samples) -> bool:
    """An F test: do dipoles around the path explain what no target within it and no jitter can?"""
    samples = tuple((rig, each.fewest()) for rig, each in samples)
    space, frames = samples[0][0].space, [_columns(rig, each, each.poses) for rig, each in samples]
    added = space.dimension * (space.dimension + 1) // 2 * OUTSIDE_POINTS
    freedom = sum(len(c) * (c.shape[1] - space.rigid - 1) for c in frames) - added
    if (freedom := freedom - (frames[0].shape[2] - 1)) <= added:
        return False
    entries = _least_squares(frames)[0]
    reach = max(space.lengths(rig.hulls(sample.poses)).max() for rig, sample in samples)
    ring = OUTSIDE * reach * space.around(OUTSIDE_POINTS)
    wider, by_motion = [], pack(space.derivatives(unpack(entries)))
    by_pose = np.delete(by_motion, space.dimension, axis=0).T  # all but the scale
    for (rig, sample), inside in zip(samples, frames, strict=True):
        outside = [_columns(rig, sample, sample.poses, point, 1)[..., 1:] for point in ring]
        columns = np.concatenate([inside, *outside], axis=2)
        jitter = np.linalg.qr(inside[..., 1:] @ by_pose).Q
        wider.append(columns - jitter @ (jitter.mT @ columns))
    without = _least_squares([columns[..., : 1 + len(entries)] for columns in wider])[1]
    with_ring = _least_squares(wider)[1]
    least = LEAST_OUTSIDE**2 * sum(map(len, wider))
    return bool(without - with_ring > least + F_RATIO * added * with_ring / freedom)


def _columns(rig: Rig, sample: Sample, poses: Real, centre: Point = None, order: int = 0) -> Real:
    """(frames, readings, 1 + entries): the readings, and then their Jacobian by the packed CGPT.

    Each frame has a norm of 1, and none of the baseline.
    """
    centre = rig.space.origin if centre is None else centre
    expansion = rig.expansion(poses, centre, order or rig.space.order)
    basis = basis_of(rig, expansion, sample.values, sample.baseline)
    basis = basis[..., :: -(-basis.shape[-1] // MOST_CHANNELS)]
    basis = projected_out(basis, basis[:, :, BASELINE, None])
    readings = basis[:, :, READINGS] - basis[:, :, WALLS]
    design = packed_design(expansion.source, basis[:, :, field_rows(rig.space)])
    columns = np.concatenate([readings[..., None], design], axis=3)
    norms = np.linalg.norm(basis[:, :, READINGS], axis=(1, 2))[:, None, None] + 1e-150
    return np.asarray(columns.reshape(len(poses), -1, columns.shape[3]) / norms)


def _least_squares(groups: list[Real]) -> tuple[Real, float]:
    """Of the first column by the rest: their weights, and the residual's sum of squares."""
    columns = np.concatenate([each.reshape(-1, each.shape[-1]) for each in groups])
    gaussian = Gaussian.of_products(columns.T @ columns)
    weights = gaussian.posterior((1e-8 * gaussian.information.diagonal() + 1e-200) ** -0.5).mean
    return weights, float(np.sum((columns[:, 0] - columns[:, 1:] @ weights) ** 2))
