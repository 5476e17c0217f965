"""What the model predicts at the present estimate: all that a nuisance's Jacobian may depend on."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from electrosense.arrays import Real
from electrosense.physics.space import Point, Space

_absent = partial(np.empty, (0, 0, 0, 0))


@dataclass(frozen=True)
class Prediction:
    """Arrays are in the rig's units. One that a kind of scan does not supply is empty.

    A derivative has shape (frames, drives, unknowns, channels), as a nuisance's Jacobian does.
    """

    space: Space
    signal: Real  # (frames, drives, channels): what the targets add to the readings
    baseline: Real  # the same shape: the readings with no target
    walls: Real  # the same shape: what the walls add
    # (frames,): of the sensor as its poses say, from the scan's centre. In the plane a point is a
    # complex number, and `space.coordinates` gives any point's (x, y) or (x, y, z).
    positions: Point
    numbers: Real  # (frames,): counted from 0, in the orbit or, among keyframes, in the scan

    # For a sensor that moves. The derivatives move the targets and the walls, which is the same as
    # moving the sensor the other way.
    from_target: Point = None  # (frames,): the sensor's positions, from the expansion's centre
    by_position: Real = field(default_factory=_absent)  # by a shift along each axis
    by_heading: Real = field(default_factory=_absent)  # by each turn about the sensor's position

    # For a sensor that stands still.
    mismatch: Real = field(default_factory=_absent)  # the measured baseline less the model's
    drive_fields: Real = field(default_factory=_absent)  # (drives, k): s, all over the water
    by_conductivity: Real = field(default_factory=_absent)  # by a small disc at each of many places
    places: Point = None  # those places
    by_contacts: Real = field(default_factory=_absent)  # by changes of each electrode's contact
    by_departure: Real = field(default_factory=_absent)  # by the ways in which a target may be off

    @classmethod
    def of_rows(
        cls, space: Space, rows: Real, positions: Point, from_target: Point, numbers: Real
    ) -> "Prediction":
        """For a sensor that moves, from one array of shape (frames, drives, rows, channels).

        The rows are the signal, the baseline, the walls, and then the derivatives by the pose.
        """
        signal, baseline, walls = rows[:, :, 0], rows[:, :, 1], rows[:, :, 2]
        by_pose = rows[:, :, 3 : 3 + space.dimension], rows[:, :, 3 + space.dimension :]
        return cls(space, signal, baseline, walls, positions, numbers, from_target, *by_pose)
