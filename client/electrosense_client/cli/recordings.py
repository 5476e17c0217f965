"""`electrosense classify`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument

from electrosense import Frame, InputError, Scan, ScanRequest, Status
from electrosense_client.cli import options
from electrosense_client.cli.groups import Judging, Reading, with_groups
from electrosense_client.cli.streaming import MOST_REFUSALS_SHOWN, warn_of_refusals
from electrosense_client.cli.terminal import progress_bar, report
from electrosense_client.files.recordings import Recording
from electrosense_client.files.text import Source

File = Annotated[
    Path,
    Argument(
        help="JSON Lines, MCAP, a table, NPZ, .mat, Sciospec's files or a ROS bag; or - for "
        "standard input, a named pipe or a serial port"
    ),
]


@with_groups
def classify(
    file: File,
    *,
    reading: Reading,
    dictionary: options.DictionaryFile = None,
    judging: Judging,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Print a recording's verdict, with no server."""
    recording = reading.opened(file)
    request = judging.amended(recording.request, dictionary)
    report(classified(file, recording, request), as_json, check)


def classified(
    file: Path,
    recording: Recording,
    request: ScanRequest,
    on_accepted: Callable[[Frame], None] = lambda _: None,
) -> Status:
    """With a progress bar, and a warning of any frames that were refused."""
    with Source(file).blamed():
        scan = Scan(request)

    def add(frame: Frame) -> None:
        bar.update(task, completed=recording.progress())
        scan.add(frame)
        on_accepted(frame)

    with progress_bar() as bar:
        task = bar.add_task("Reading", total=1)
        refusals, refused = each_frame(file, recording, add)
    warn_of_refusals(refusals, refused)
    return scan.status()


def each_frame(
    file: Path, recording: Recording, take: Callable[[Frame], object]
) -> tuple[list[tuple[int, str]], int]:
    """Give each to `take`, which may refuse it. The first few refusals, and how many there were."""
    refusals: list[tuple[int, str]] = []
    refused, taken = 0, 0
    for seq, frame in enumerate(recording.frames):
        try:
            take(frame)
        except InputError as error:
            refused += 1
            if refused <= MOST_REFUSALS_SHOWN:
                refusals.append((seq, error.message))
        else:
            taken += not frame.baseline
    if refused and not taken:
        raise Source(file).fault(f"every frame was refused: {refusals[0][1]}")
    return refusals, refused
