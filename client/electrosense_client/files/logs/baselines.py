"""Which of a log's frames are its baseline, where its format cannot say."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from electrosense import Frame, ScanRequest
from electrosense.model.baseline import is_emptier
from electrosense.physics.assembly import Assembly
from electrosense.schema.frame import as_floats
from electrosense_client.files.logs.layouts import mismatch, values_each
from electrosense_client.files.text import Source

# Words by which a label or an array's name says that it is of the empty tank.
EMPTY_TANK = re.compile(
    r"base|ref|empty|water|saline|background|(?<!in)(?<!in_)hom|(?<![a-z])(bg|vh)(?![a-z])",
    re.IGNORECASE,
)
# A threshold on the mismatch with the model, under which a frame holds totals. A real tank's
# baseline leaves 0.14. What an object adds is spread far more evenly, and leaves over 0.7.
OF_TOTALS = 0.4
OPTIONS = "--baseline-file or --baseline-frames"


def with_the_first_marked(frames: Iterator[Frame], count: int) -> Iterator[Frame]:
    return chain((replace(each, baseline=True) for each in islice(frames, count)), frames)


def with_a_guessed_baseline(
    source: Source, frames: Iterator[Frame], request: ScanRequest
) -> Iterator[Frame]:
    """Totals are of little use without a baseline, and a tank's is as a rule recorded first."""
    start = list(islice(frames, 1))
    rig = Assembly.of(request).main

    def misfit(frame: Frame) -> float:
        values = as_floats(frame.values)
        fits = len(values) == rig.used.size * values_each(request)
        return mismatch(rig, request, values) if fits else 1.0

    if start and (of_the_first := misfit(start[0])) < OF_TOTALS:
        start += islice(frames, 1)
    if len(start) < 2:
        yield from chain(start, frames)
        return
    source.warn(
        f"no baseline is given, so the first frame is taken for the empty tank; see {OPTIONS}"
    )
    yield replace(start[0], baseline=True)
    for number, frame in enumerate(chain(start[1:], frames), 2):
        # The other way round, an insulator would be found to be a metal.
        if is_emptier(misfit(frame), of_the_first):
            raise source.fault(
                f"frame {number} is more like the empty tank than frame 1; give {OPTIONS}"
            )
        yield frame
