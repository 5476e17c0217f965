"""A scan request from a sensor file: TOML, or the request itself as JSON."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from electrosense import Frame, InputError, ScanRequest
from electrosense.arrays import as_pairs
from electrosense.scan.intake import Intake
from electrosense.schema.frame import as_floats
from electrosense.schema.requests import parse
from electrosense.schema.sensors import (
    MOST_ELECTRODES,
    MOST_READINGS,
    ElectrodeSensorSpec,
    SensorSpec,
)
from electrosense_client.files.drawings.points import read_points
from electrosense_client.files.forms import evenly_spaced, outline_points
from electrosense_client.files.hulls import expand_hull
from electrosense_client.files.logs.layouts import Arranger, ChannelOrder
from electrosense_client.files.nested import read_json, read_toml
from electrosense_client.files.rings import Ring, points_of
from electrosense_client.files.text import Source
from electrosense_client.files.units import SensorUnits
from electrosense_client.patterns import Drives, Pairs

SENSOR_FIELDS = SensorSpec.model_fields | ElectrodeSensorSpec.model_fields


class SensorFile(NamedTuple):
    """A scan request, and what the file says of the logs that go with it."""

    request: ScanRequest
    units: SensorUnits
    order: ChannelOrder


def read_sensor(path: Path) -> ScanRequest:
    request = read_sensor_file(path).request
    warn_unless_measures(path, request)
    return request


def warn_unless_measures(path: Path, request: ScanRequest) -> None:
    """Electrodes need no warning: what they measure follows from their drives, or must be said."""
    if "measures" not in request.model_fields_set:
        Source(path).warn(
            "`measures` is unset, so the readings are taken for the potential; "
            'set it to "potential" or "current"'
        )


def read_sensor_file(path: Path) -> SensorFile:
    source = Source(path)
    with source.blamed():
        fields = read_json(source) if path.suffix.lower() == ".json" else read_toml(source)
        if not isinstance(fields, dict):
            raise source.fault("must be a JSON object")
        if "sensor" not in fields:
            fields["sensor"] = {name: fields.pop(name) for name in SENSOR_FIELDS if name in fields}
        elif isinstance(
            fields["sensor"], dict
        ):  # in TOML, whatever follows [sensor] falls under it
            fields |= {
                name: fields["sensor"].pop(name)
                for name in (*ScanRequest.model_fields, "units")
                if name in fields["sensor"]
            }
        for region in ("tank", "area"):
            if isinstance(fields.get(region), dict) and fields[region].keys() & {"form", "file"}:
                with _in(region):
                    fields[region] = outline_points(fields[region], path.parent)
        with _in("channels"):
            order = _channel_order(fields["sensor"])
        orbits = fields["orbits"] if isinstance(fields.get("orbits"), list) else []
        for owner in (fields, *orbits):
            if isinstance(owner, dict) and isinstance(owner.get("sensor"), dict):
                _expand(owner["sensor"], path.parent)
                _expand_electrodes(owner["sensor"], fields.get("tank"))
        with _in("units"):
            units = parse(SensorUnits, fields.pop("units", {}))
        request = parse(ScanRequest, fields)
        if request.baseline:
            given = Frame((), request.baseline, baseline=True)
            arranged = as_floats(Arranger(request, order).arranged(source, given).values).tolist()
            request.baseline = [None if math.isnan(each) else each for each in arranged]
        return SensorFile(Intake(request).request, units, order)


def _channel_order(sensor: object) -> ChannelOrder:
    """It takes the keys that say so out of `channels`, which may then be a pattern or `weights`."""
    if not isinstance(sensor, dict):
        return ChannelOrder()
    given = sensor.get("channels")
    table = given[0] if isinstance(given, list) and len(given) == 1 else given
    if not isinstance(table, dict):
        return ChannelOrder()
    stated = {name: table.pop(name) for name in ChannelOrder.model_fields if name in table}
    if table.keys() <= {"weights"}:
        sensor["channels"] = table.get("weights")
    return parse(ChannelOrder, stated)


@contextmanager
def _in(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(field) from None


def _expand(sensor: dict[str, Any], folder: Path) -> None:
    if "mesh" in sensor and "organ" not in sensor:
        expand_hull(sensor, folder)
    outline, receptors = sensor.get("outline"), sensor.get("receptors")
    if isinstance(outline, dict):
        with _in("outline"):
            sensor["outline"] = outline_points(outline, folder)
    if isinstance(receptors, dict):
        if set(receptors) != {"file"} or not isinstance(receptors["file"], str):
            raise InputError("bad_request", "receptors: must be a count, points, or { file = … }")
        sensor["receptors"] = as_pairs(read_points(Source(folder / receptors["file"]))).tolist()
    elif type(receptors) is int and outline is not None:
        if not 0 < receptors <= MOST_READINGS:
            raise InputError(
                "bad_request", f"receptors: {receptors} is not from 1 to {MOST_READINGS}"
            )
        sensor["receptors"] = evenly_spaced(points_of(sensor["outline"]), receptors)


def _expand_electrodes(sensor: dict[str, Any], tank: object) -> None:
    given = sensor.get("electrodes")
    if isinstance(given, dict | list):
        sensor["electrodes"] = []
        for number, entry in enumerate([given] if isinstance(given, dict) else given):
            is_a_ring = entry is given or (
                isinstance(entry, dict) and entry.keys() & {"count", "rings"}
            )
            with _in("electrodes" if entry is given else f"electrodes[{number}]"):
                carrier = sensor.get("outline", tank)
                sensor["electrodes"] += (
                    parse(Ring, entry).electrodes(carrier) if is_a_ring else [entry]
                )
    count = len(sensor["electrodes"]) if isinstance(sensor.get("electrodes"), list) else 0
    if not 2 <= count <= MOST_ELECTRODES:
        return  # the request's own check names this

    def written_out(entry: object, field: str) -> list[Any]:
        entry = {"pattern": entry} if isinstance(entry, str) else entry
        if isinstance(entry, dict) and isinstance(entry.get("voltages"), list):  # TOML has no null
            entry["voltages"] = [None if v != v else v for v in entry["voltages"]]
        if not isinstance(entry, dict) or "pattern" not in entry:
            return [entry]
        if field == "drives":
            return parse(Drives, entry).drives(count)
        return list(parse(Pairs, entry).weights(count).tolist())

    for field in sensor.keys() & {"drives", "channels"}:
        if (given := sensor[field]) is not None:
            with _in(field):
                entries = given if isinstance(given, list) else [given]
                sensor[field] = [row for entry in entries for row in written_out(entry, field)]
