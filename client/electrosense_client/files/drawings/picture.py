"""The outlines in a picture, in pixels and with y upward."""

import re
import warnings
from typing import Any, BinaryIO

import numpy as np
import scipy
import shapely
from shapely import Polygon

from electrosense import InputError
from electrosense.arrays import Complex, Real, as_complex
from electrosense.physics.contour import along
from electrosense_client.extras import require
from electrosense_client.files import limits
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
    operations = require("PIL.ImageOps", "images")
    with source.open() as file, source.parsing("not a readable picture"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Image size")  # Pillow's, which our own limits replace
        picture = _opened(source, file)
        if getattr(picture, "is_animated", False):
            source.warn("only the first of its pictures is read")
        mode, full_width = _working_mode(picture), picture.width
        if picture.width * picture.height > limits.MOST_COLOUR_PIXELS:
            picture.draft(None, (LARGEST_SIDE, LARGEST_SIDE))  # JPEG can shrink as it is decoded
        shrunk_by = full_width / picture.width
        _check_size(source, picture, mode)
        operations.exif_transpose(picture, in_place=True)
        width, deep = picture.width * shrunk_by, mode == "F"
        if picture.mode != mode:
            picture = picture.convert(mode)
        picture.thumbnail((LARGEST_SIDE, LARGEST_SIDE), reducing_gap=2.0 if deep else None)
        picture = picture.convert("F" if deep else "RGBA")
    data, pixel = np.nan_to_num(np.asarray(picture, np.float32)), width / picture.width
    if deep:
        return data[..., None], np.ones_like(data), pixel
    return data[..., :3] / 255, data[..., 3] / 255, pixel


def _opened(source: Source, file: BinaryIO) -> Any:
    """With only its header read."""
    pillow = require("PIL.Image", "images")
    try:
        return pillow.open(file)
    except pillow.DecompressionBombError as error:
        pixels, most = map(int, re.findall(r"\d+", str(error))[:2])
        source.check(pixels, most, "pixels")
        raise


def _working_mode(picture: Any) -> str:
    """The smallest that loses nothing, so that a large picture is not widened before it shrinks."""
    if picture.mode.startswith(("I", "F")):
        return "F"
    if "transparency" in picture.info:
        return "RGBA"
    return {"1": "L", "L": "L", "RGB": "RGB"}.get(picture.mode, "RGBA")


def _check_size(source: Source, picture: Any, mode: str) -> None:
    source.check(max(picture.size), limits.LONGEST_SIDE, "pixels along one side")
    most = limits.MOST_PIXELS if mode == "L" else limits.MOST_COLOUR_PIXELS
    source.check(picture.width * picture.height, most, "pixels")


def _smoothed(piece: Polygon, pixel: float) -> Complex:
    """Without the pixels' staircase, which would pass for corners."""
    even = along(piece.exterior, 4 * POINTS)
    width = max(1.5 * 4 * POINTS * pixel / piece.length, 3)
    smooth: Complex = scipy.ndimage.gaussian_filter1d(even, width, mode="wrap")[::4]
    if (outline := Polygon(np.c_[smooth.real, smooth.imag])).is_valid:
        return smooth
    largest = polygons(shapely.make_valid(outline))[0]  # a neck one pixel wide has closed
    return as_complex(largest.exterior.coords)[:-1]
