"""`electrosense replay` and `electrosense classify`."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from electrosense import Frame, InputError, Scan, ScanRequest, Status
from electrosense.protocol.messages import FrameMessage
from electrosense.protocol.resources import ScanStatus, only_refusal
from electrosense_client.address import DEFAULT_URL
from electrosense_client.blocking import Robot
from electrosense_client.cli import options
from electrosense_client.cli.streaming import (
    MOST_REFUSALS_SHOWN,
    Destination,
    at_rate,
    paced,
    warn_of_refusals,
)
from electrosense_client.cli.terminal import complain, progress_bar, report
from electrosense_client.files.recordings import Recording, read_recording
from electrosense_client.files.text import Source

File = Annotated[Path, Argument(help="JSON Lines, MCAP, CSV, TSV, xlsx, NPZ, .mat or a ROS bag")]


def opened(
    file: Path,
    sensor: Path | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    poses: Path | None,
    columns: list[str] | None,
    units: list[str] | None,
    topics: list[str] | None,
) -> Recording:
    """With its first frame read, so that a file with none makes no scan."""
    recording = read_recording(
        file,
        sensor,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        poses=poses,
        columns=options.pairs("column", columns),
        units=options.pairs("unit", units),
        topics=topics or (),
    )
    if (first := next(recording.frames, None)) is None:
        raise Source(file).fault("holds no frames")
    return replace(recording, frames=chain([first], recording.frames))


def replay(
    file: File,
    sensor: options.Sensor = None,
    pace: Annotated[bool, Option("--pace", help="Keep the recorded pace")] = False,
    rate: Annotated[
        float | None, Option(min=1e-3, max=1e9, help="Frames a second, whatever their times")
    ] = None,
    scan_id: Annotated[
        str | None, Option("--id", help="The scan's id; run again with it to resume")
    ] = None,
    dictionary: options.DictionaryChoice = None,
    most_targets: options.MostTargets = None,
    method: options.Method = None,
    inverse: options.Inverse = None,
    ignorance: options.Ignorance = None,
    scores: options.Scores = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    poses: options.Poses = None,
    columns: options.Columns = None,
    units: options.Units = None,
    topics: options.Topics = None,
    name: options.Name = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    patience: options.Patience = 60,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Stream a recording to a server, and print its verdict."""
    recording = opened(file, sensor, encoding, decimal, sheet, poses, columns, units, topics)
    request = options.amended(
        recording.request,
        dictionary,
        id=scan_id,
        name=name,
        most_targets=most_targets,
        method=method,
        inverse=inverse,
        ignorance=ignorance,
        scores=scores,
    )

    def frames(robot: Robot) -> Iterable[Frame]:
        if robot.acknowledged:
            _skip_stored(file, recording.frames, robot.acknowledged, destination, created)
        rest = recording.frames
        if rate:
            return at_rate(rest, rate)
        return paced(rest) if pace else rest

    destination = Destination(url, token, patience)
    with destination.client() as client:
        created = client.create_scan(request)
    status = destination.stream(created.id, frames, lambda _: recording.progress())
    if refusal := only_refusal(status):
        raise Source(file).fault(f"every frame was refused: {refusal.message}")
    report(status, as_json, check)


def _skip_stored(
    file: Path, frames: Iterator[Frame], count: int, destination: Destination, scan: ScanStatus
) -> None:
    """Pass over the frames that the scan already has, making sure that they are the same."""
    with destination.client() as client, tempfile.TemporaryDirectory() as folder:
        client.download(scan.id, Path(folder, "stored.jsonl"))
        stored = map(_content, read_recording(Path(folder, "stored.jsonl")).frames)
        expected = next(stored, None)
        for frame in islice(frames, count):
            if _content(frame) == expected:  # the others are those that were refused
                expected = next(stored, None)
    if expected is not None:
        raise Source(file).fault(f"the scan {scan.id} holds other frames; choose another --id")
    complain("note", f"resuming at frame {count}")


def _content(frame: Frame) -> str:
    return FrameMessage.of(0, frame).text()


def classify(
    file: File,
    sensor: options.Sensor = None,
    dictionary: options.DictionaryFile = None,
    most_targets: options.MostTargets = None,
    method: options.Method = None,
    inverse: options.Inverse = None,
    ignorance: options.Ignorance = None,
    scores: options.Scores = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    poses: options.Poses = None,
    columns: options.Columns = None,
    units: options.Units = None,
    topics: options.Topics = None,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Print a recording's verdict, with no server."""
    recording = opened(file, sensor, encoding, decimal, sheet, poses, columns, units, topics)
    request = options.amended(
        recording.request,
        dictionary,
        most_targets=most_targets,
        method=method,
        inverse=inverse,
        ignorance=ignorance,
        scores=scores,
    )
    report(classified(file, recording, request), as_json, check)


def classified(
    file: Path,
    recording: Recording,
    request: ScanRequest,
    on_accepted: Callable[[Frame], None] = lambda _: None,
) -> Status:
    with Source(file).blamed():
        scan = Scan(request)
    refusals: list[tuple[int, str]] = []
    refused = 0
    with progress_bar() as bar:
        task = bar.add_task("Reading", total=1)
        for seq, frame in enumerate(recording.frames):
            try:
                scan.add(frame)
            except InputError as error:
                refused += 1
                if refused <= MOST_REFUSALS_SHOWN:
                    refusals.append((seq, error.message))
            else:
                on_accepted(frame)
            bar.update(task, completed=recording.progress())
    if refused and not scan.frames:
        raise Source(file).fault(f"every frame was refused: {refusals[0][1]}")
    warn_of_refusals(refusals, refused)
    return scan.status()
