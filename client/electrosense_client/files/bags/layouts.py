"""The readings in a message's array, in a frame's order, by the `layout` of a MultiArray."""

import math
import re
from collections.abc import Collection
from functools import lru_cache
from itertools import accumulate, permutations
from operator import mul
from typing import Any

import numpy as np

from electrosense import InputError

# What people call each axis of a frame, in the frame's order. A label is tried against them in
# that order too, so that "drive_electrode" is a drive.
LABELS = (
    r"freq|tone",
    r"driv|inject|excit|stim|source|emit|transmit|pattern|\btx",
    r"chan|\bch\b|meas|recep|receiv|sens|electrode|reading|\brx",
    r"\bparts?\b|complex|\bre(al)?\W*im|\bi\W?q\b",
)
FREQUENCY, DRIVE, CHANNEL, PART = range(4)


def readings(message: Any, field: str, sizes: Collection[int]) -> np.ndarray:
    """The array without its padding, and with the axes of its layout if that describes it.

    Many nodes fill in the layout carelessly. So an array that is as long as a frame, which has one
    of these `sizes`, is never cut short on the layout's word.
    """
    layout = getattr(message, "layout", None)
    values: np.ndarray = getattr(message, field)[getattr(layout, "data_offset", 0) :]
    axes = getattr(layout, "dim", [])
    shape = [axis.size for axis in axes]
    if not 0 < len(axes) <= len(LABELS) + 1 or not 0 < math.prod(shape) <= len(values):
        return values
    if math.prod(shape) == len(values):
        # By ROS's convention the first stride is the whole length, and so is never 1.
        by_columns = [axis.stride for axis in axes] == list(accumulate([1, *shape[:-1]], mul))
        return values.reshape(shape, order="F" if by_columns else "C")
    if len(values) in sizes or math.prod(shape) not in sizes:
        return values
    # An axis's stride spans the whole axis, so the step along it is the stride of the next.
    steps = [axis.stride for axis in axes[1:]] + [1]
    places = np.tensordot(steps, np.indices(shape), axes=1)
    is_sound = places.max() < len(values) and len(np.unique(places)) == places.size
    return values[places] if is_sound else values


def in_frame_order(message: Any, values: np.ndarray, frame: tuple[int, ...]) -> np.ndarray:
    """Those `readings`, flat. `frame` is the shape that `value_layout` gives."""
    if values.ndim == 1:
        return values
    labels = tuple(axis.label for axis in message.layout.dim)
    return values.transpose(_axis_order(labels, values.shape, frame)).ravel()


@lru_cache
def _axis_order(
    labels: tuple[str, ...], shape: tuple[int, ...], frame: tuple[int, ...]
) -> tuple[int, ...]:
    """The order in which the message's axes run as a frame's do, by their labels and sizes."""
    as_given = tuple(range(len(shape)))
    expected = list(frame) if len(frame) == len(LABELS) else [1, *frame, 1]
    # An instrument may leave out some channels of each drive, so their number is not relied on.
    others = math.prod(expected) // expected[CHANNEL]
    expected[CHANNEL], left_over = divmod(math.prod(shape), others)
    if left_over:
        return as_given
    roles = [_role(label) for label in labels]
    borders = list(accumulate([1, *expected], mul))

    def fits(order: tuple[int, ...]) -> bool:
        """Whether each axis is one of the frame's, or several run together, as it is labelled."""
        start = 1
        for axis in order:
            end, role = start * shape[axis], roles[axis]
            is_misplaced = role is not None and (start >= borders[role + 1] or end <= borders[role])
            if end not in borders or is_misplaced:
                return False
            start = end
        return True

    single = tuple(axis for axis in as_given if shape[axis] == 1)
    longer = tuple(axis for axis in as_given if shape[axis] > 1)
    orders = list(filter(fits, permutations(longer)))
    if longer in orders or len(orders) == 1:
        return single + orders[0]
    contradicts = any(
        role in (FREQUENCY, DRIVE) and size != expected[role]
        for role, size in zip(roles, shape, strict=True)
    )
    if not orders and not contradicts:  # The axes are of another kind, such as rings and sectors.
        return as_given
    given = " × ".join(f"{size} {label}".strip() for size, label in zip(shape, labels, strict=True))
    wanted = " × ".join(map(str, frame))
    names = "frequency, drive, channel and part" if len(frame) > 2 else "drive and channel"
    cause = "could be ordered in several ways to give" if orders else "does not fit"
    raise InputError("bad_request", f"its layout, {given}, {cause} a frame of {wanted}, by {names}")


def _role(label: str) -> int | None:
    words = re.sub(r"\bper\b.*", "", label.casefold().replace("_", " "))
    return next((role for role, names in enumerate(LABELS) if re.search(names, words)), None)
