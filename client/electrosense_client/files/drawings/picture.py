"""The outlines in a picture, in pixels and with y upward."""

from typing import Any

import numpy as np
import scipy
import shapely
from shapely import Polygon

from electrosense import InputError
from electrosense.arrays import Complex, Real, as_complex
from electrosense.physics.contour import along
from electrosense_client.extras import require
from electrosense_client.files.drawings.figure import polygons
from electrosense_client.files.drawings.pieces import chosen
from electrosense_client.files.drawings.tones import figure_in
from electrosense_client.files.text import Source

POINTS, LARGEST_SIDE = 512, 2048


def is_picture(suffix: str) -> bool:
    try:
        return suffix in require("PIL.Image", "images").registered_extensions()
    except InputError:  # the usual ones then get the error that names the extra
        return suffix in (".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".webp")


def read_picture(source: Source) -> list[Complex]:
    colours, alpha, pixel = _pixels(source)
    figure = figure_in(source, colours, alpha, pixel)
    return [_smoothed(piece, pixel).conj() for piece in chosen(source, figure)]


def _pixels(source: Source) -> tuple[Real, Real, float]:
    """Colours and opacity from 0 to 1, and the size of their pixels in those of the file."""
    pillow, operations = (require(f"PIL.{name}", "images") for name in ("Image", "ImageOps"))
    with source.open() as file, source.parsing("not a readable picture"):
        picture: Any = pillow.open(file)
        if getattr(picture, "is_animated", False):
            source.warn("only the first of its pictures is read")
        picture = operations.exif_transpose(picture)
        width, deep = picture.width, picture.mode.startswith(("I", "F"))
        picture = picture.convert("F" if deep else "RGBA")
        picture.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
    data, pixel = np.nan_to_num(np.asarray(picture, np.float32)), width / picture.width
    if deep:
        return data[..., None], np.ones_like(data), pixel
    return data[..., :3] / 255, data[..., 3] / 255, pixel


def _smoothed(piece: Polygon, pixel: float) -> Complex:
    """Without the pixels' staircase, which would pass for corners."""
    even = along(piece.exterior, 4 * POINTS)
    width = max(1.5 * 4 * POINTS * pixel / piece.length, 3)
    smooth: Complex = scipy.ndimage.gaussian_filter1d(even, width, mode="wrap")[::4]
    if (outline := Polygon(np.c_[smooth.real, smooth.imag])).is_valid:
        return smooth
    largest = polygons(shapely.make_valid(outline))[0]  # a neck one pixel wide has closed
    return as_complex(largest.exterior.coords)[:-1]
