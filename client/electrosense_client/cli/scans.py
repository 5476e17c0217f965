"""`electrosense status` and `electrosense export`."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from electrosense import InputError
from electrosense_client.address import DEFAULT_URL
from electrosense_client.cli import options
from electrosense_client.cli.terminal import out, print_json, report, say, table
from electrosense_client.files.recordings import read_recording
from electrosense_client.files.writers import write_recording
from electrosense_client.rest import Client


def status(
    scan_id: Annotated[str | None, Argument(help="Without one, every scan is listed")] = None,
    method: options.Method = None,
    inverse: options.Inverse = None,
    ignorance: options.Ignorance = None,
    scores: options.Scores = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Show a scan's verdict, or list the scans."""
    if check and scan_id is None:
        raise InputError("bad_request", "--check needs a scan's id")
    with Client(url, token=token) as client:
        if scan_id is not None:
            report(client.status(scan_id, method, inverse, ignorance, scores), as_json, check)
            return
        cards = client.scans()
    if as_json:
        print_json(list(cards))
    elif not cards:
        say("No scans yet. `electrosense simulate` starts one.")
    else:
        rows = (
            (
                c.id,
                c.name,
                c.error.code if c.error else c.state,
                c.best_match,
                c.frames,
                "yes" if c.finished else "no",
            )
            for c in cards
        )
        out.print(table(None, ("id", "name", "state", "best match", "frames", "finished"), rows))


def export(
    scan_id: str,
    file: Annotated[
        Path,
        Argument(help="Ending in .jsonl or .mcap; or .csv, .tsv, .npz or .mat, without verdicts"),
    ],
    verdicts: Annotated[bool, Option(help="Put verdicts among the frames")] = True,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Save a scan as a recording."""
    with Client(url, token=token) as client, tempfile.TemporaryDirectory() as folder:
        if file.suffix.lower() in (".jsonl", ".mcap"):
            client.download(scan_id, file, verdicts=verdicts)
        else:
            client.download(scan_id, Path(folder, "scan.jsonl"))
            recording = read_recording(Path(folder, "scan.jsonl"))
            write_recording(file, recording.request, recording.frames)
    say(f"Wrote {file}")
