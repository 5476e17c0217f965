"""`electrosense replay`."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated

from typer import Option

from electrosense import ElectrosenseError, Frame
from electrosense.protocol.messages import FrameMessage
from electrosense.protocol.resources import only_refusal
from electrosense_client.address import DEFAULT_URL
from electrosense_client.blocking import Robot
from electrosense_client.cli import options
from electrosense_client.cli.groups import Judging, Reading, with_groups
from electrosense_client.cli.recordings import File
from electrosense_client.cli.streaming import Destination, at_rate, paced
from electrosense_client.cli.terminal import complain, report
from electrosense_client.files.recordings import read_recording
from electrosense_client.files.streams import USUAL_BAUD, is_stream
from electrosense_client.files.text import Source

LIVE = "Live input"


@with_groups
def replay(
    file: File,
    *,
    reading: Reading,
    pace: Annotated[bool, Option("--pace", help="Keep the recorded pace")] = False,
    rate: Annotated[
        float | None, Option(min=1e-3, max=1e9, help="Frames a second, whatever their times")
    ] = None,
    scan_id: Annotated[
        str | None, Option("--id", help="The scan's id; run again with it to resume")
    ] = None,
    follow: Annotated[
        bool,
        Option(
            "--follow",
            help="At the end of the input, wait for more. Ctrl-C leaves the scan open",
            rich_help_panel=LIVE,
        ),
    ] = False,
    baud: Annotated[
        int, Option(min=1, help="Of a serial port (the `serial` extra)", rich_help_panel=LIVE)
    ] = USUAL_BAUD,
    dictionary: options.DictionaryChoice = None,
    judging: Judging,
    name: options.Name = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    patience: options.Patience = 60,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Stream a recording to a server as its data come, and print its verdict."""
    destination, is_read_once = Destination(url, token, patience), is_stream(file)
    if is_read_once and scan_id and _has_a_baseline(destination, scan_id):
        # The instrument has gone on meanwhile, so its first frame now is no baseline.
        reading = replace(reading, baseline_frames=0)
    recording = reading.opened(file, follow=follow, baud=baud)
    request = judging.amended(recording.request, dictionary, id=scan_id, name=name)
    with destination.client() as client:
        scan_id = client.create_scan(request).id

    def frames(robot: Robot) -> Iterable[Frame]:
        rest = recording.frames
        if robot.acknowledged:
            stored = _stored(destination, scan_id)
            if is_read_once:
                rest = _without(Counter(stored), rest)
            else:
                _skip(Source(file), iter(stored), islice(rest, robot.acknowledged), scan_id)
            complain("note", f"resuming at frame {robot.acknowledged}")
        if rate:
            return at_rate(rest, rate)
        return paced(rest) if pace else rest

    if is_live := follow or is_read_once:
        complain("note", f"streaming to scan {scan_id}")
    try:
        status = destination.stream(scan_id, frames, lambda _: recording.progress(), is_live)
    except KeyboardInterrupt:
        how = f"go on with --id {scan_id}, or close it with `electrosense finish {scan_id}`"
        complain("note", f"the scan is left open: {how}")
        raise
    if refusal := only_refusal(status):
        raise Source(file).fault(f"every frame was refused: {refusal.message}")
    report(status, as_json, check)


def _has_a_baseline(destination: Destination, scan_id: str) -> bool:
    with destination.client() as client:
        try:
            return client.status(scan_id).baseline_frames > 0
        except ElectrosenseError as error:
            if error.code != "not_found":
                raise
            return False


def _stored(destination: Destination, scan_id: str) -> list[int]:
    """The `_content` of each frame that the scan has."""
    with destination.client() as client, tempfile.TemporaryDirectory() as folder:
        client.download(scan_id, Path(folder, "stored.jsonl"))
        return list(map(_content, read_recording(Path(folder, "stored.jsonl")).frames))


def _skip(source: Source, stored: Iterator[int], frames: Iterator[Frame], scan_id: str) -> None:
    """Pass over a file's first frames, making sure that they are the ones that the scan has."""
    expected = next(stored, None)
    for frame in frames:
        if _content(frame) == expected:  # the others are those that were refused
            expected = next(stored, None)
    if expected is not None:
        raise source.fault(f"the scan {scan_id} holds other frames; choose another --id")


def _without(stored: Counter[int], frames: Iterator[Frame]) -> Iterator[Frame]:
    """A pipe or a port may start again at its beginning, part of the way, or with new frames."""
    for frame in frames:
        if stored[content := _content(frame)]:
            stored[content] -= 1
        else:
            yield frame


def _content(frame: Frame) -> int:
    """A number that is the same for equal frames, whether or not they are taken for a baseline."""
    return hash(FrameMessage.of(0, replace(frame, baseline=False)).text())
