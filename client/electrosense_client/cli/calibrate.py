"""`electrosense calibrate`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from electrosense import Frame, InputError, ScanRequest
from electrosense.calibration.observation import Observation, observations
from electrosense.calibration.procedure import calibrated
from electrosense.recognition.dictionary import dictionary_for
from electrosense.scan.intake import Intake
from electrosense.schema.calibration import CalibrationReport, Change
from electrosense.schema.requests import ShapeSpec, parse
from electrosense.wording import listed_numbers, percent, two_figures
from electrosense_client.cli import options
from electrosense_client.cli.groups import Reading, with_groups
from electrosense_client.cli.recordings import each_frame
from electrosense_client.cli.streaming import warn_of_refusals
from electrosense_client.cli.terminal import complain, out, print_json, progress_bar, say, table
from electrosense_client.files.output import write_text
from electrosense_client.files.sensors import read_sensor_file
from electrosense_client.files.shapes import conductivity_of
from electrosense_client.files.text import Source

# These are of one dive. In the result they would override those of each later recording.
OF_ONE_DIVE = {"id", "name", "baseline"}


@with_groups
def calibrate(
    recordings: Annotated[list[Path], Argument(help="Of one known object, each with its baseline")],
    *,
    shape: Annotated[str, Option(help="The object's name in the dictionary")],
    size: Annotated[
        float | None,
        Option(min=1e-12, max=1e12, help="Its greatest width, unless the dictionary gives that"),
    ] = None,
    conductivity: Annotated[
        str | None, Option(help="Its own, if not the shape's: a number, insulator or metal")
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="The scan request to write, for --sensor")
    ] = Path("calibrated.json"),
    dictionary: options.DictionaryFile = None,
    reading: Reading,
    as_json: options.AsJson = False,
) -> None:
    """Fit a sensor's places, contacts and gains to recordings of a known object."""
    if output.suffix.lower() != ".json":
        raise Source(output).fault("the name must end in .json")
    if not output.parent.is_dir():  # a mistake should not wait until the end to show
        raise Source(output).fault("its folder does not exist")
    seen: list[Observation] = []
    requests: list[ScanRequest] = []
    for file in recordings:
        request, frames = _read(file, reading, dictionary)
        requests.append(request)
        with Source(file).blamed():
            if _instrument(request) != _instrument(requests[0]):
                raise InputError("bad_request", f"its sensor is not that of {recordings[0]}")
            seen += observations(request, frames, _known(request, shape, size, conductivity))
    with progress_bar() as bar:
        task = bar.add_task("Fitting", total=1)
        as_built, report = calibrated(
            requests[0], seen, lambda done: bar.update(task, completed=done)
        )
    write_text(output, json.dumps(_to_keep(as_built, reading.sensor)))
    if as_json:
        print_json(report)
    else:
        _describe(report, output)


def _read(file: Path, reading: Reading, dictionary: str | None) -> tuple[ScanRequest, list[Frame]]:
    recording, frames = reading.opened(file), []
    request = options.amended(recording.request, dictionary)
    with Source(file).blamed():
        intake = Intake(request)
    warn_of_refusals(*each_frame(file, recording, lambda frame: frames.append(intake.check(frame))))
    if all(frame.baseline for frame in frames):
        raise Source(file).fault("holds only a baseline; give that with --baseline-file")
    return request, frames


def _known(request: ScanRequest, name: str, size: float | None, material: str | None) -> ShapeSpec:
    listed = request.dictionary
    shapes = (dictionary_for(listed).spec if isinstance(listed, str) else listed).shapes
    if (shape := next((each for each in shapes if each.name == name), None)) is None:
        names = ", ".join(each.name for each in shapes[:30])
        raise InputError("bad_request", f"--shape: {name!r} is not in the dictionary ({names})")
    conductivity = shape.conductivity if material is None else conductivity_of(material)
    if conductivity is None:
        raise InputError("bad_request", f"{name} may be of any material; give its --conductivity")
    if not (size or shape.size or shape.size_tolerance):
        raise InputError("bad_request", f"the dictionary gives {name} no size; give its --size")
    return parse(
        ShapeSpec, dict(shape) | {"conductivity": conductivity, "size": size or shape.size}
    )


def _instrument(request: ScanRequest) -> dict[str, Any]:
    """The fields of a request that describe the sensor."""
    fields = {"sensor", "measures"} | ({"tank"} if request.stands_still else set())
    if any(orbit.sensor for orbit in request.orbits):
        fields.add("orbits")
    return request.model_dump(
        mode="json",
        include=fields,
        exclude={"orbits": {"__all__": {"baseline"}}},
        exclude_none=True,
    )


def _to_keep(as_built: ScanRequest, sensor: Path | None) -> dict[str, Any]:
    """The sensor, with whatever else its own file said, so that this one can take its place."""
    kept: dict[str, Any] = {"type": "scan"}
    instrument = _instrument(as_built) | {"model_error": as_built.model_error}
    if sensor is None:
        return kept | instrument
    request, units, order = read_sensor_file(sensor)
    kept |= request.model_dump(mode="json", exclude_unset=True, exclude=OF_ONE_DIVE) | instrument
    if units.model_fields_set:
        kept["units"] = units.model_dump(exclude_none=True)
    if order.model_fields_set:
        weights = {"weights": own} if (own := kept["sensor"].get("channels")) else {}
        kept["sensor"]["channels"] = weights | order.model_dump(exclude_none=True)
    return kept


def _describe(report: CalibrationReport, output: Path) -> None:
    columns = ("setting", "typical change", "largest", "of", "typical error", "not determined")
    out.print(table(None, columns, map(_row, report.changes)))
    noise = f", with noise of {percent(report.noise)}" if report.noise else ""
    misfits = [("the object's signal", report.signal, noise), ("the baseline", report.baseline, "")]
    say("")
    for what, misfit, note in misfits:
        if misfit:
            before, after = percent(misfit.before), percent(misfit.after)
            say(f"Error in {what}: {before} before, and {after} after{note}.")
    say(
        f"What is still uncertain leaves {percent(report.model_error)} in a signal, which is kept "
        "as `model_error`."
    )
    if report.builds_on_the_last:
        say("The earlier calibration still holds, and these recordings add to it.")
    if any(each.undetermined for each in report.changes):
        say(
            "The recordings cannot determine the settings in the last column, which stay near the "
            "drawing. Add one in which the object is near those parts, such as a circle the other "
            "way round."
        )
    for warning in report.warnings:
        complain("warning", warning)
    say(f"Wrote {output}. Use it as --sensor {output}")


def _row(change: Change) -> tuple[str | None, ...]:
    def worded(value: float) -> str:
        if change.unit == "length":
            return two_figures(value)
        if change.unit == "radians":
            return f"{two_figures(math.degrees(value))}°"
        return percent(math.expm1(value) if change.unit == "log" else value)

    sizes = np.abs(change.changes)
    largest, is_one = int(sizes.argmax()), len(sizes) == 1
    undetermined = listed_numbers(change.undetermined)
    return (
        change.setting,
        worded(float(np.median(sizes))),
        worded(change.changes[largest]),
        change.part if is_one else f"{change.part} {largest}",
        worded(float(np.median(change.errors))),
        "all" if len(change.undetermined) == len(sizes) else undetermined or None,
    )
