"""`electrosense export`."""

import tempfile
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from electrosense import Frame, InputError, ScanRequest
from electrosense.protocol.drawings import drawings
from electrosense.protocol.resources import LatestFrame, Track, only_refusal
from electrosense.recognition.dictionary import dictionary_for
from electrosense.scan.intake import Intake
from electrosense_client.address import DEFAULT_URL
from electrosense_client.cli import options
from electrosense_client.cli.groups import Reading, with_groups
from electrosense_client.cli.recordings import classified
from electrosense_client.cli.terminal import say
from electrosense_client.figures import result
from electrosense_client.files.recordings import Recording, read_recording
from electrosense_client.files.writers import SUFFIXES, write_recording
from electrosense_client.rest import Client


@with_groups
def export(
    scan: Annotated[str, Argument(help="A scan's id on the server, or a recording")],
    file: Annotated[
        Path,
        Argument(
            help="The map and the belief as .png, .svg or .pdf; or the frames as .jsonl or .mcap, "
            "or without verdicts as .csv, .tsv, .npz or .mat"
        ),
    ],
    *,
    verdicts: Annotated[bool, Option(help="Put a scan's verdicts among its frames")] = True,
    reading: Reading,
    dictionary: options.DictionaryFile = None,
    most_targets: options.MostTargets = None,
    method: options.Method = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Save a scan's frames, or a figure of its result."""
    if is_figure := file.suffix.lower() in result.SUFFIXES:
        result.check_installed()
    elif file.suffix.lower() not in SUFFIXES:
        endings = ", ".join([*result.SUFFIXES, *SUFFIXES])
        raise InputError("bad_file", f"{file}: the name must end in one of {endings}")
    if options.is_file(scan):
        if not is_figure:
            raise InputError(
                "bad_request", f"{file}: a recording is exported as .png, .svg or .pdf"
            )
        recording = reading.opened(Path(scan))
        request = options.amended(
            recording.request, dictionary, most_targets=most_targets, method=method
        )
        _draw_a_recording(Path(scan), recording, request, file)
    elif reading.is_given or dictionary or most_targets:
        raise InputError(
            "bad_request",
            f"{scan} is taken for a scan's id, and those options are for a recording; "
            f"a file of that name is ./{scan}",
        )
    elif method and not is_figure:
        raise InputError("bad_request", "--method is for a figure")
    else:
        with Client(url, token=token) as client:
            if is_figure:
                _draw_a_scan(client, scan, method, file)
            else:
                _save_frames(client, scan, verdicts, file)
    say(f"Wrote {file}")


def _save_frames(client: Client, scan_id: str, verdicts: bool, file: Path) -> None:
    if file.suffix.lower() in (".jsonl", ".mcap"):
        client.download(scan_id, file, verdicts=verdicts)
        return
    with tempfile.TemporaryDirectory() as folder:
        client.download(scan_id, Path(folder, "scan.jsonl"))
        recording = read_recording(Path(folder, "scan.jsonl"))
        write_recording(file, recording.request, recording.frames)


def _draw_a_scan(client: Client, scan_id: str, method: str | None, file: Path) -> None:
    status = client.status(scan_id, method)
    if refusal := only_refusal(status):
        raise InputError("bad_request", f"every frame was refused: {refusal.message}")
    started = f"{datetime.fromtimestamp(status.created).astimezone():%Y-%m-%d %H:%M %Z}"
    title = " · ".join(filter(None, [(status.name or "").strip(), f"scan {status.id}", started]))
    result.write_figure(
        file, title, status.verdict, client.drawings(scan_id), client.track(scan_id)
    )


def _draw_a_recording(source: Path, recording: Recording, request: ScanRequest, file: Path) -> None:
    track = Track(path=[], latest=None)

    def follow(frame: Frame) -> None:
        if frame.baseline:
            return
        x, y, *rest = pose = tuple(frame.pose)
        track.path.append((x, y, frame.orbit))
        if request.sensor.dimension == 3:
            track.heights.append(rest[0])
        track.latest = LatestFrame(orbit=frame.orbit, pose=pose, values=[])

    verdict = classified(source, recording, request, follow).verdict
    drawn = drawings(Intake(request), dictionary_for(request.dictionary))
    result.write_figure(file, (request.name or "").strip() or source.name, verdict, drawn, track)
