"""The units of a log that has no header to mark them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense_client.files.logs.headings import Headings
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.times import Clock
from electrosense_client.files.table import ROWS_SAMPLED
from electrosense_client.files.text import Source


def converted(
    source: Source, frames: Iterator[Frame], request: ScanRequest, hints: Hints
) -> Iterator[Frame]:
    sample = list(islice(frames, 1 if source.is_live else ROWS_SAMPLED))
    times = (frame.time for frame in sample if frame.time is not None)
    clock = Clock(source, hints.units.get("time", ""), times)
    headings = Headings(source, "", hints.units.get("heading", ""), complex(*request.centre[:2]))
    length, gain = (float(hints.scales(source, kind, [""])[0]) for kind in ("length", "readings"))
    for frame in chain(sample, frames):
        x, y, third, *quaternion = length * frame.pose[0], length * frame.pose[1], *frame.pose[2:]
        yield replace(
            frame,
            pose=(
                x,
                y,
                length * third if quaternion else headings.radians(x, y, third),
                *quaternion,
            ),
            values=gain * np.asarray(frame.values, float),
            time=clock.of_number(math.nan if frame.time is None else frame.time),
        )
    headings.finish()
