"""`electrosense dictionary learn`."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from electrosense import Dictionary, InputError, ScanRequest, Verdict
from electrosense.recognition.dictionary import built_in
from electrosense.schema.reports import Finding
from electrosense.schema.requests import BUILT_IN, DictionarySpec, check_dimensions
from electrosense_client.address import DEFAULT_URL
from electrosense_client.cli import found, options
from electrosense_client.cli.groups import Reading, with_groups
from electrosense_client.cli.recordings import classified
from electrosense_client.cli.terminal import complain, say
from electrosense_client.files.output import write_text
from electrosense_client.files.recordings import read_recording
from electrosense_client.files.shapes import conductivity_of, name_for, read_dictionary
from electrosense_client.learning import shape_from
from electrosense_client.rest import Client


@with_groups
def learn(
    scan: Annotated[str, Argument(help="A scan's id on the server, or a recording")],
    name: Annotated[str, Argument(help="For the new shape")],
    *,
    output: Annotated[
        Path,
        Option(
            "--output", "-o", help="The dictionary to add it to; a new one starts as the scan's"
        ),
    ] = Path("dictionary.json"),
    target: Annotated[int, Option(min=1, help="Which object, the strongest being 1")] = 1,
    conductivity: Annotated[
        str | None,
        Option(help="Of a sketch: a number, insulator, metal or any; by default as found"),
    ] = None,
    reading: Reading,
    most_targets: options.MostTargets = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Add what a scan could not name to a dictionary, so that it is known next time."""
    known = read_dictionary(output).spec if output.exists() else None
    if options.is_file(scan):
        recording = reading.opened(Path(scan))
        request = options.amended(recording.request, None, most_targets=most_targets)
        status = classified(Path(scan), recording, request)
        known = known or _renamed(request, output)
    elif reading.is_given or most_targets:
        raise InputError(
            "bad_request",
            "--sensor and --most-targets are for a recording, as are the options for reading files",
        )
    else:
        with Client(url, token=token) as client, tempfile.TemporaryDirectory() as folder:
            status = client.status(scan, "fit")
            if known is None:  # only a recording has the shapes as the scan began with them
                client.download(scan, Path(folder, "scan.jsonl"))
                known = _renamed(read_recording(Path(folder, "scan.jsonl")).request, output)
    verdict, alternating = status.verdict, any(orbit.cgpts for orbit in status.orbits)
    chosen = _chosen(verdict, target)
    has_frequencies = alternating or bool(verdict.spectrum)
    if conductivity:
        shape = shape_from(chosen, name, conductivity_of(conductivity), has_frequencies)
    else:
        shape = shape_from(chosen, name, has_frequencies=has_frequencies)
    check_dimensions(known.name, known.dimension, len(chosen.position))
    dictionary = Dictionary({"name": known.name, "shapes": [*known.shapes, shape]})
    write_text(output, dictionary.spec.model_dump_json())
    for warning in verdict.warnings:
        complain("warning", warning.message)
    say(f"{found.drawing(chosen)}\nAdded {name} to {output}, which has {len(dictionary)} shapes")


def _renamed(request: ScanRequest, output: Path) -> DictionarySpec:
    own = request.dictionary
    spec = own if isinstance(own, DictionarySpec) else built_in(BUILT_IN[request.sensor.dimension])
    return spec.model_copy(update={"name": name_for(output)})


def _chosen(verdict: Verdict, number: int) -> Finding:
    if not verdict.targets:
        raise InputError("bad_request", f"the scan has found nothing to learn: {verdict.reason}")
    if number > len(verdict.targets):
        raise InputError("bad_request", f"--target: the scan has only {len(verdict.targets)}")
    return verdict.targets[number - 1]
