"""An outline from a black-and-white picture, in pixels and with y upward."""

import numpy as np
import scipy
import shapely

from electrosense.arrays import Complex, Real, as_complex
from electrosense_client.extras import require
from electrosense_client.files.rings import only_ring
from electrosense_client.files.text import Source

POINTS = 512
LARGEST_SIDE = 2048
BLUR, MARGIN = 1.0, 6  # pixels
CLEAR = 0.25  # of the border, that the shape may touch
SPECK = 5e-4  # of the shape's area


def read_image(source: Source) -> Complex:
    ink, pixel = _ink(source)
    field = scipy.ndimage.gaussian_filter(np.pad(ink, MARGIN), BLUR)
    lines = require("contourpy", "images").contour_generator(z=field).lines(0.5)
    polygons = [shapely.Polygon(line) for line in lines if len(line) > 3]
    largest = max((polygon.area for polygon in polygons), default=0)
    kept = [polygon for polygon in polygons if polygon.area > SPECK * largest]
    if len(kept) < len(polygons):
        source.warn(f"specks left out: {len(polygons) - len(kept)}")
    only_ring(source, [as_complex(polygon.exterior.coords) for polygon in kept])
    edge = kept[0].exterior
    even = shapely.line_interpolate_point(
        edge, np.arange(4 * POINTS) / (4 * POINTS), normalized=True
    )
    # Smooth away the pixels' staircase, which would pass for corners.
    width = max(1.5 * 4 * POINTS / edge.length, 3)
    smooth = scipy.ndimage.gaussian_filter1d(
        as_complex(shapely.get_coordinates(even)), width, mode="wrap"
    )[::4]
    outline: Complex = pixel * (smooth - MARGIN * (1 + 1j)).conj()
    return outline


def _ink(source: Source) -> tuple[Real, float]:
    """1 on the shape and 0 off it, and the size of its pixels in those of the file."""
    pillow = require("PIL.Image", "images")
    with source.open() as file:
        try:
            picture = pillow.open(file, formats=["PNG"])
            width = picture.width
            picture = picture.convert("F" if picture.mode.startswith("I") else "RGBA")
            picture.thumbnail((LARGEST_SIDE, LARGEST_SIDE))
        except Exception as error:  # Pillow's errors for damaged files have no common base
            raise source.fault(f"not a readable PNG ({type(error).__name__})") from None
    ink = -np.asarray(picture.convert("F"), float)
    if (
        picture.mode == "RGBA"
        and _border(alpha := np.asarray(picture.getchannel("A")) / 255) < CLEAR
    ):
        ink = alpha
    elif picture.mode == "RGBA" and alpha.min() < 0.5:
        solid = ink[alpha > 0.5]  # of two tones if it is paper with clear corners
        ink = alpha * (ink + 255) if np.ptp(solid) > 128 else alpha
    if not np.ptp(ink) > 0:
        raise source.fault("the picture is all one colour")
    ink = (ink - ink.min()) / np.ptp(ink)
    if CLEAR < _border(ink) < 1 - CLEAR:
        raise source.fault("cannot tell the shape from its background; leave a margin around it")
    return (1 - ink if _border(ink) > 0.5 else ink), width / picture.width


def _border(ink: Real) -> float:
    return float(np.concatenate([ink[0], ink[-1], ink[:, 0], ink[:, -1]]).mean())
