"""A scan request from a sensor file: TOML, or the request itself as JSON."""

import tomllib
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pydantic import Field

from electrosense import InputError, ScanRequest
from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.intake import Intake
from electrosense.physics.outline import Outline
from electrosense.schema.requests import Points, SensorSpec, Spec, parse
from electrosense_client.files.shapes import read_outline, read_points
from electrosense_client.files.text import Source
from electrosense_client.simulator.scenarios import ellipse

MOST_RECEPTORS = 16384


class NamedForm(Spec):
    form: Literal["ellipse", "capsule", "rectangle", "circle"]
    length: float = Field(gt=0, lt=1e12)
    width: float | None = Field(None, gt=0, lt=1e12)


class FromFile(Spec):
    file: str
    length: float | None = Field(None, gt=0, lt=1e12)


class _Drawn(Spec):
    outline: Points


def read_sensor(path: Path) -> ScanRequest:
    source = Source(path)
    with source.blamed():
        if path.suffix.lower() == ".json":
            fields = source.json()
        else:
            try:
                fields = tomllib.loads(source.text())
            except tomllib.TOMLDecodeError as error:
                raise source.fault(f"not valid TOML: {error}") from None
        if not isinstance(fields, dict):
            raise source.fault("must be a JSON object")
        if "sensor" not in fields:
            fields["sensor"] = {
                name: fields.pop(name) for name in SensorSpec.model_fields if name in fields
            }
        elif isinstance(
            fields["sensor"], dict
        ):  # in TOML, whatever follows [sensor] falls under it
            fields |= {
                name: fields["sensor"].pop(name)
                for name in ScanRequest.model_fields
                if name in fields["sensor"]
            }
        orbits = fields["orbits"] if isinstance(fields.get("orbits"), list) else []
        for owner in (fields, *orbits):
            if isinstance(owner, dict) and isinstance(owner.get("sensor"), dict):
                _expand(owner["sensor"], path.parent)
        return Intake(fields).request


def _expand(sensor: dict[str, Any], folder: Path) -> None:
    outline, receptors = sensor.get("outline"), sensor.get("receptors")
    if isinstance(outline, dict):
        try:
            points = (
                _from_file(parse(FromFile, outline), folder)
                if "file" in outline
                else _form(parse(NamedForm, outline))
            )
        except InputError as error:
            raise error.within("outline") from None
        sensor["outline"] = as_pairs(points).tolist()
    if isinstance(receptors, dict):
        if set(receptors) != {"file"} or not isinstance(receptors["file"], str):
            raise InputError("bad_request", "receptors: must be a count, points, or { file = … }")
        sensor["receptors"] = as_pairs(read_points(Source(folder / receptors["file"]))).tolist()
    elif type(receptors) is int and outline is not None:
        if not 0 < receptors <= MOST_RECEPTORS:
            raise InputError(
                "bad_request", f"receptors: {receptors} is not from 1 to {MOST_RECEPTORS}"
            )
        skin = as_complex(parse(_Drawn, {"outline": sensor["outline"]}).outline)
        sensor["receptors"] = _evenly_spaced(skin, receptors)


def _from_file(spec: FromFile, folder: Path) -> Complex:
    points = read_outline(Source(folder / spec.file))
    if spec.length is None or len(points) < 3 or not np.ptp(points.real):
        return points
    middle = (
        complex(points.real.max() + points.real.min(), points.imag.max() + points.imag.min()) / 2
    )
    fitted: Complex = (points - middle) * spec.length / np.ptp(points.real)
    return fitted


def _form(spec: NamedForm) -> Complex:
    if spec.width is None and spec.form != "circle":
        raise InputError("bad_request", f"width: a {spec.form} needs one")
    half_length = spec.length / 2
    half_width = half_length if spec.form == "circle" or spec.width is None else spec.width / 2
    if spec.form == "rectangle":
        return as_complex(
            np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) * (half_length, half_width)
        )
    if spec.form == "capsule":
        if half_width > half_length:
            raise InputError("bad_request", "width: a capsule cannot be wider than it is long")
        spine = shapely.LineString([(half_width - half_length, 0), (half_length - half_width, 0)])
        edge = shapely.buffer(spine, half_width, quad_segs=256).exterior
        return as_complex(_along(edge, 0, 512))
    return ellipse((half_length, half_width), 256)


def _evenly_spaced(points: Complex, count: int) -> list[list[float]]:
    outline = Outline(points)
    skin = outline.smooth_curve(4096).moved(outline.origin, outline.radius).points
    ring = shapely.LinearRing(as_pairs(skin))
    middle = (skin.imag.max() + skin.imag.min()) / 2
    nose = ring.project(shapely.Point(skin.real.max() + outline.radius, middle), normalized=True)
    return _along(ring, nose, count)


def _along(ring: Any, start: float, count: int) -> list[list[float]]:
    places = shapely.line_interpolate_point(
        ring, (start + np.arange(count) / count) % 1, normalized=True
    )
    coordinates: list[list[float]] = shapely.get_coordinates(places).tolist()
    return coordinates
