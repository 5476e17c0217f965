"""Readings from arrays: their parts joined, their axes put in order, and their phase taken out."""

import math
from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from electrosense import ScanRequest
from electrosense.arrays import Complex, Real
from electrosense.schema.frame import as_floats
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import log_layouts
from electrosense_client.files.logs.phasor_columns import from_polar
from electrosense_client.files.text import Source

PARTS, BOTH = ("real", "imaginary", "amplitude", "phase"), "the pair of parts"


def joined(source: Source, parts: list[tuple[str, Real | None]], hints: Hints) -> Complex | None:
    """From the name and the array, if there is one, of each of the `PARTS`."""
    for is_polar, ((one, first), (other, second)) in enumerate((parts[:2], parts[2:])):
        if first is None or second is None:
            continue
        if first.shape != second.shape:
            raise source.fault(f"{one} has shape {first.shape}, but {other} has {second.shape}")
        if not is_polar:
            return np.stack([first, second], axis=-1).astype(float).view(complex)[..., 0]
        radians = hints.radians(source, [other.partition("_")[2]], second.flat)
        return from_polar(first, radians * second.astype(float))
    return None


def in_phase(source: Source, frames: Iterator[Complex]) -> Iterator[Real]:
    """For a scan with no `frequencies`: the part of each that is in phase with the first frame."""
    turn = None
    for values in frames:
        if turn is None:
            turn = np.exp(-0.5j * np.angle(np.nansum(values**2)))
            source.warn("only the in-phase part is used, since the sensor has no `frequencies`")
        yield (turn * values).real


def frame_rows(
    source: Source, name: str, array: Real, request: ScanRequest, count: int | None
) -> Real:
    """A row of values for each frame. Axes out of order are known by their lengths, if at all."""
    frequencies, layouts = len(request.frequencies or [0]), log_layouts(request)
    parts = [2] * bool(request.frequencies and not np.iscomplexobj(array))
    squeezed = array.squeeze()  # MATLAB drops such axes, or adds them
    for (drives, channels), axes in product(layouts, (1, 2, 3)):
        size = math.prod([frequencies, drives, channels, *parts])
        frames = array.size // size if count is None else count
        forms = (
            [size],
            [frequencies, drives * channels, *parts],
            [frequencies, drives, channels, *parts],
        )
        wanted = [length for length in (frames, *forms[axes - 1]) if length != 1]
        if sorted(wanted) != sorted(squeezed.shape):
            continue
        orders = [
            order
            for order in permutations(range(squeezed.ndim))
            if [squeezed.shape[axis] for axis in order] == wanted
        ]
        # If only the drives and the channels are in doubt, the baseline shows which is which.
        if len(orders) > 1 + (axes == 3 and drives == channels and not request.frequencies):
            if name == "q" and squeezed.ndim == 2:
                source.warn("q is square; going by its name, a column is a frame")
                return as_floats(squeezed.T)
            if list(squeezed.shape) != wanted or name in ("q", "msr", "response", "responses"):
                raise source.fault(
                    f"{name} has shape {array.shape}, which leaves its axes in doubt; give "
                    "`values` with them in the order frame, frequency, drive, channel"
                )
            source.warn(f"{name}'s axes are taken in the order frame, frequency, drive, channel")
        elif len(orders) > 1:
            source.warn(f"{name}'s drives are taken to come before its channels")
        return as_floats(squeezed.transpose(orders[0]).reshape(frames, size))
    readings = math.prod(layouts[0])
    needs = f"{readings} values for each frame, a drive at a time, in one row or column"
    if request.frequencies:
        frames = (
            array.size // math.prod([frequencies, readings, *parts]) if count is None else count
        )
        needs = f"{frequencies} frequencies of {readings} readings for each of {frames} frames, "
        needs += "complex or in two parts"
    raise source.fault(f"{name} has shape {array.shape}; it needs {needs}")
