"""An outline as a sensor file gives it, and places along one."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pydantic import Field

from electrosense import InputError
from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.physics.contour import along
from electrosense.physics.outline import Outline
from electrosense.schema.fields import Spec
from electrosense.schema.requests import parse
from electrosense_client.files.shapes import read_outline
from electrosense_client.files.text import Source
from electrosense_client.simulator.scenarios import ellipse, rectangle

BLUNT = 1e-3  # of the radius: what smoothing may bend a flat side by


class NamedForm(Spec):
    form: Literal["ellipse", "capsule", "rectangle", "circle"]
    length: float = Field(gt=0, lt=1e12)
    width: float | None = Field(None, gt=0, lt=1e12)


class FromFile(Spec):
    file: str
    length: float | None = Field(None, gt=0, lt=1e12)
    piece: int | None = Field(None, strict=True)


def outline_points(given: dict[str, Any], folder: Path) -> list[list[float]]:
    """Of a named form or a file."""
    drawn = "file" in given
    points = _from_file(parse(FromFile, given), folder) if drawn else _form(parse(NamedForm, given))
    return [[point.real, point.imag] for point in points.tolist()]


def _from_file(spec: FromFile, folder: Path) -> Complex:
    points = read_outline(Source(folder / spec.file, piece=spec.piece))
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
        return rectangle((half_length, half_width))
    if spec.form == "capsule":
        if half_width > half_length:
            raise InputError("bad_request", "width: a capsule cannot be wider than it is long")
        spine = shapely.LineString([(half_width - half_length, 0), (half_length - half_width, 0)])
        edge = shapely.buffer(spine, half_width, quad_segs=256).exterior
        return along(edge, 512)
    return ellipse((half_length, half_width), 256)


def evenly_spaced(
    points: Complex, count: int, bearing: float | None = None, clockwise: bool = False
) -> list[list[float]]:
    """From the nose, or from where the outline is at this bearing from its middle."""
    outline = Outline(points)
    skin = outline.smooth_curve(4096).moved(outline.origin, outline.radius).points
    ring = shapely.LinearRing(as_pairs(skin))
    x, y = np.reshape(ring.bounds, (2, 2)).mean(axis=0)
    far = complex(x, y) + 3 * outline.radius * np.exp(1j * (bearing or 0))
    crossings = ring.intersection(shapely.LineString([(x, y), (far.real, far.imag)]))
    if crossings.is_empty and bearing is not None:
        raise InputError("bad_request", "first_deg: the outline is not in that direction")
    places = as_complex(shapely.get_coordinates(crossings))
    if bearing is None:
        # The foremost point of a blunt nose could be anywhere along it, so its middle is preferred.
        nose = places[places.real > skin.real.max() - BLUNT * outline.radius]
        places = nose if len(nose) else np.array([complex(skin.real.max() + outline.radius, y)])
    first = shapely.Point(as_pairs(places[np.abs(places - far).argmin()]))
    spaced = as_pairs(along(ring, count, ring.project(first, normalized=True))).tolist()
    return [spaced[-n if clockwise else n] for n in range(count)]
