"""A recording in any of its formats, as a scan request and a stream of frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from electrosense import Frame, InputError, ScanRequest
from electrosense.schema.requests import parse
from electrosense_client.files.logs import baselines
from electrosense_client.files.logs.formats import Contents, open_log
from electrosense_client.files.logs.frame_table import FrameTable
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import Arranger, ChannelOrder
from electrosense_client.files.logs.screening import screened
from electrosense_client.files.logs.track import Track
from electrosense_client.files.sensors import SensorFile, read_sensor_file, warn_unless_measures
from electrosense_client.files.sheets import open_table
from electrosense_client.files.streams import USUAL_BAUD
from electrosense_client.files.text import Source
from electrosense_client.files.units import SensorUnits


@dataclass(frozen=True)
class Recording:
    """`frames` reads the file as it is iterated, once. `progress()` goes from 0 to 1."""

    request: ScanRequest
    frames: Iterator[Frame]
    progress: Callable[[], float]


def sidecar(path: Path) -> Path:
    """Where the scan request of a table is looked for."""
    return path.with_suffix(".scan.json")


def read_recording(
    path: Path | str,
    sensor: Path | str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    poses: Path | str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    topics: Sequence[str] = (),
    baseline_file: Path | str | None = None,
    baseline_frames: int | None = None,
    follow: bool = False,
    baud: int = USUAL_BAUD,
) -> Recording:
    """Read JSON Lines, MCAP, a table, NPZ, .mat, Sciospec's files or a ROS bag, by the suffix.

    `sensor` is a TOML or JSON file whose fields override those of the recording's request.
    `poses` is a table to join on time. `columns`, `units` and `topics` say what the file does not,
    as in `columns={"x": "a"}, units={"length": "mm"}, topics=["/odom"]`. The baseline may be in a
    `baseline_file`, or be the first so many `baseline_frames`.

    The path may also be "-", a named pipe or a serial port, whose frames are given as they come.
    With `follow` the frames never end: a file is read as it grows.
    A fault raises InputError, naming the file and line; anything lesser is a warning.
    """
    source = Source(Path(path), encoding, decimal, sheet)
    if decimal not in (None, ".", ","):
        raise source.fault("the decimal mark must be . or ,")
    if follow and poses is not None:
        raise source.fault("--poses is read once, so it cannot go with --follow")
    hints = Hints(columns or {}, units or {}, topics)
    with ExitStack() as resources:
        log = open_log(source, resources, follow, baud)
        log.check_options(hints, has_poses=poses is not None)
        request, sensor_units, order = described(source, log.header, sensor)
        hints = replace(hints, sensor_units=sensor_units)
        arranger = Arranger(request, order)
        water: list[Frame] = []
        if baseline_file is not None:
            own = replace(source, path=Path(baseline_file), sheet=None)
            water, hints = _baseline(own, request, hints, arranger)
        contents = log.read(request, hints, "own" if poses is None else "joined")
        frames = _in_order(source, contents, arranger)
        if poses is not None:
            track = _track(replace(source, path=Path(poses)), request, hints)
            frames = track.joined(source, frames)
        has_a_baseline = contents.marks_baseline or request.baseline or water
        if baseline_frames is not None:
            frames = baselines.with_the_first_marked(frames, baseline_frames)
        elif request.stands_still and not has_a_baseline:
            frames = baselines.with_a_guessed_baseline(source, frames, request)
        frames = _closing(chain(water, screened(source, frames, request)), resources.pop_all())
    return Recording(request, frames, log.progress)


def described(source: Source, header: Any, sensor: Path | str | None) -> SensorFile:
    """From a recording's own `header`, or else the file beside it; overridden by the `sensor`."""
    units, order = SensorUnits(), ChannelOrder()
    beside = sidecar(source.unpacked.absolute()) if source.unpacked.absolute().name else None
    files = [beside] if header is None and beside and beside.exists() else []
    files += [] if sensor is None else [Path(sensor)]
    for path in files:
        given = read_sensor_file(path)
        overrides = given.request.model_dump(exclude_unset=True)
        header = (header if isinstance(header, dict) else {}) | overrides
        units = given.units if given.units.model_fields_set else units
        order = given.order if given.order.model_fields_set else order
    if header is None:
        raise source.fault("holds no scan request that describes the robot; give one with --sensor")
    with source.blamed():
        request = parse(ScanRequest, header)
    if files:
        warn_unless_measures(files[-1], request)
    return SensorFile(request, units, order)


def _in_order(source: Source, contents: Contents, arranger: Arranger) -> Iterator[Frame]:
    if contents.is_in_order:
        return contents.frames
    return (arranger.arranged(source, frame) for frame in contents.frames)


def _baseline(
    source: Source, request: ScanRequest, hints: Hints, arranger: Arranger
) -> tuple[list[Frame], Hints]:
    """The frames that a file marks as its baseline, or else all; and the hints that are left."""
    with ExitStack() as resources:
        log, columns = open_log(source, resources), dict(hints.columns)
        if log.takes == "arrays":
            # Its array is the one named as the baseline, or else is named as the recording's is.
            name = columns.pop("baseline", None) or columns.get("values", "")
            is_named = name.lower() in log.arrays or "baseline" in hints.columns
            hints, columns = replace(hints, columns=columns), {"values": name} if is_named else {}
        needs_poses = request.tank is not None and not request.stands_still
        own = replace(hints, columns=columns)
        contents = log.read(request, own, "own" if needs_poses else "none")
        frames = list(contents.frames)
    marked = [each for each in frames if each.baseline] or frames
    marked = [replace(each, baseline=True) for each in marked]
    if not marked:
        raise source.fault("holds no frames")
    in_order = _in_order(source, contents._replace(frames=iter(marked)), arranger)
    return list(screened(source, in_order, request)), hints


def _track(source: Source, request: ScanRequest, hints: Hints) -> Track:
    """From the sheet that has the readings, if that has poses too."""
    if request.stands_still:
        raise source.fault("electrodes on a wall have no poses to join")
    with source.open() as file:
        try:
            opener = partial(open_table, source, file)
            table = FrameTable(source, opener, request, hints.for_poses(), readings=False)
        except InputError:
            if source.sheet is None:
                raise
            return _track(replace(source, sheet=None), request, hints)
        return Track(source, table.frames())


def _closing(frames: Iterator[Frame], resources: ExitStack) -> Iterator[Frame]:
    with resources:
        yield from frames
