"""The frames that are kept for the scene fit, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.moving.keyframe_grid import KeyframeGrid, channel_stride
from electrosense.estimation.still.frame_buffer import BufferedFrame, FrameBuffer
from electrosense.physics.rig import Rig


@dataclass
class StoredFrames:
    """Frames less their baseline. None is left out, since a second object can look like a fault."""

    grids: dict[str, KeyframeGrid] = field(default_factory=dict)  # by the keys of sensors that move
    baselines: dict[str, Real] = field(default_factory=dict)
    buffer: FrameBuffer | None = None  # until the sensor moves

    def extend(
        self,
        rig: Rig,
        sensor: int,
        numbers: Indices,
        times: list[float | None],
        poses: Real,
        values: Real,
        baseline: Real,
    ) -> None:
        """Take frames, whose `numbers` count from 1. `values` is as a `Block` has them."""
        if numbers[0] == 1 and rig.may_stand:
            self.buffer = FrameBuffer(poses[0], baseline)
        if self.buffer and (sensor != -1 or (poses != self.buffer.pose).any()):
            self.buffer = None
        if self.buffer:
            for frame in np.flatnonzero(
                np.isfinite(values).reshape(len(values), -1).any(axis=1)
            ).tolist():
                numbered = BufferedFrame(int(numbers[frame]), times[frame], values[frame].copy())
                self.buffer = self.buffer.extended(numbered, baseline)
        if rig.moves:
            if (key := str(sensor)) not in self.grids:
                self.grids[key] = KeyframeGrid.empty(rig, values.shape[1:-2])
            self.baselines[key] = baseline
            self.grids[key].extend(numbers - 1, poses, values[..., :: channel_stride(rig)])
