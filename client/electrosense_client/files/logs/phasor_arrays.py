"""Complex readings from named arrays: one that is complex, or two that hold the parts."""

import math
from itertools import permutations

import numpy as np

from electrosense import ScanRequest
from electrosense.arrays import Complex, Real
from electrosense.schema.frame import as_floats
from electrosense.schema.requests import value_layout
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.phasor_columns import from_polar
from electrosense_client.files.text import Source

REAL, IMAGINARY = ("real", "re"), ("imag", "im", "imaginary")
AMPLITUDE, PHASE = ("amplitude", "amp", "magnitude", "mag"), ("phase", "phase_deg", "phase_rad")
PARTS, BOTH = (REAL, IMAGINARY, AMPLITUDE, PHASE), "the pair of parts"


def joined(source: Source, parts: list[tuple[str, Real | None]], hints: Hints) -> Complex | None:
    """From the name and the array, if there is one, of each of the `PARTS`."""
    for (one, first), (other, second) in (parts[:2], parts[2:]):
        if first is None or second is None:
            continue
        if first.shape != second.shape:
            raise source.fault(f"{one} has shape {first.shape}, but {other} has {second.shape}")
        if one in REAL:
            return np.stack([first, second], axis=-1).astype(float).view(complex)[..., 0]
        radians = hints.radians(source, [other.partition("_")[2]], second.flat)
        return from_polar(first, radians * second.astype(float))
    return None


def frame_rows(
    source: Source, name: str, array: Real, request: ScanRequest, count: int | None
) -> Real:
    """A row of values for each frame. Axes out of order are known by their lengths, if at all."""
    frequencies, drives, channels, _ = layout = value_layout(request)
    parts = [] if np.iscomplexobj(array) else [2]
    size = math.prod([*layout[:-1], *parts])
    count = array.size // size if count is None else count
    forms = [size], [frequencies, drives * channels, *parts], [*layout[:-1], *parts]
    squeezed = array.squeeze()  # MATLAB drops such axes, or adds them
    for form in forms:
        wanted = [length for length in (count, *form) if length != 1]
        if sorted(wanted) != sorted(squeezed.shape):
            continue
        orders = [
            order
            for order in permutations(range(squeezed.ndim))
            if [squeezed.shape[axis] for axis in order] == wanted
        ]
        if len(orders) > 1:
            if name == "q" and squeezed.ndim == 2:
                source.warn("q is square; going by its name, a column is a frame")
                return as_floats(squeezed.T)
            if list(squeezed.shape) != wanted or name not in ("values", BOTH):
                raise source.fault(
                    f"{name} has shape {array.shape}, which leaves its axes in doubt; give "
                    "`values` with them in the order frame, frequency, drive, channel"
                )
            source.warn(f"{name}'s axes are taken in the order frame, frequency, drive, channel")
        return as_floats(squeezed.transpose(orders[0]).reshape(count, size))
    raise source.fault(
        f"{name} has shape {array.shape}; it needs {frequencies} frequencies of "
        f"{drives * channels} readings for each of {count} frames, complex or in two parts"
    )
