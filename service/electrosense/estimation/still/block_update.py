"""A still sensor's orbit state, updated with one block of frames."""

from dataclasses import replace

import numpy as np

from electrosense.estimation.block import Block
from electrosense.estimation.inverses import unexplained_variance
from electrosense.estimation.orbit_state import BlockResult, OrbitState
from electrosense.estimation.still.keyframe import Keyframe, steady_frames


def update_still(
    earlier: OrbitState, block: Block, settled: Keyframe | None, order: int
) -> BlockResult:
    """Frames of a sensor that cannot move are tested against each other, with no model."""
    values, baseline = block.stacked()
    kept = steady_frames(values, baseline, settled)
    measurements = block.measurements(block.rig.space.origin, ())
    variance = Keyframe.of(block.poses[0], values[kept], baseline).noise
    if not variance:  # as in a single frame: all that the orbit's own order leaves is then noise
        variance = unexplained_variance(measurements.select(kept).truncated(order))
    of_live = kept[np.isfinite(values).any(axis=(1, 2))]  # a blank frame shows no other scene
    state = replace(
        earlier,
        counted=earlier.counted + int(kept.sum()),
        has_target=True,
        wild=earlier.wild + int((~kept).sum()),
        wild_run=int(of_live[::-1].argmax()) if kept.any() else earlier.wild_run + len(of_live),
        signal=earlier.signal + float(measurements.energy[kept].sum() / (variance + 1e-60)),
        readings=earlier.readings + int(measurements.live_count[kept].sum()),
    )
    return BlockResult(state, kept, np.full(len(block), variance))
