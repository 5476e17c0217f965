"""The outlines in a picture, in pixels and with y upward."""

from typing import Any

import numpy as np
import scipy
import shapely
from shapely import Polygon

from electrosense import InputError
from electrosense.arrays import Complex, Mask, Real, as_complex
from electrosense.physics.boundary import along
from electrosense_client.extras import require
from electrosense_client.files.drawings import figure as figures
from electrosense_client.files.drawings.figure import Figure
from electrosense_client.files.drawings.pieces import chosen, dominant
from electrosense_client.files.text import Source

POINTS, LARGEST_SIDE = 512, 2048
MARGIN = 6  # pixels
LINE = 0.26  # what blur leaves of a line one pixel wide; of a dot or two it leaves less
PALE, FLAT = 0.1, 0.03  # of the contrast: the least that is ink, and what it may vary by
MARGINAL = 0.25  # of the border, that a shape with a margin may touch
GLANCING = 0.1  # of its own perimeter


def is_picture(suffix: str) -> bool:
    try:
        return suffix in require("PIL.Image", "images").registered_extensions()
    except InputError:  # the usual ones then get the error that names the extra
        return suffix in (".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".webp")


def read_picture(source: Source) -> list[Complex]:
    colours, alpha, pixel = _pixels(source)
    if alpha.min() < 0.5 < alpha.max() and not _is_paper(colours, alpha > 0.5):
        figure = _traced(alpha, pixel)
    else:
        weight = alpha[..., None] / (alpha.max() or 1)
        figure = _on_paper(_darkness(source, weight * colours + 1 - weight), pixel)
        if alpha.min() < 0.5 < alpha.max():
            source.warn("its white part is taken for the paper")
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


def _is_paper(colours: Real, opaque: Mask) -> bool:
    """Whether the opaque part is a white sheet, no less full than a disc, with a drawing on it."""
    light, inner = colours.min(axis=-1), scipy.ndimage.binary_erosion(opaque, iterations=2)
    full = opaque.sum() > 0.75 * opaque.any(axis=0).sum() * opaque.any(axis=1).sum()
    return bool(
        full and np.mean(light[opaque & ~inner] > 0.8) > 0.75 and (light[inner] < 0.6).any()
    )


def _darkness(source: Source, colours: Real) -> Real:
    """From 0 to 1, along the mix of colours in which the picture varies most."""
    listed = colours.reshape(-1, colours.shape[-1])
    if not np.ptp(listed, axis=0).any():
        raise source.fault("the picture is all one colour")
    mix = np.linalg.eigh(np.atleast_2d(np.cov(listed.T)))[1][:, -1]
    tone = colours @ (-mix if mix.sum() > 0 else mix)
    darkness: Real = (tone - tone.min()) / np.ptp(tone)
    return darkness


def _on_paper(darkness: Real, pixel: float) -> Figure:
    """Which tone is the shape: a tight crop leaves more of the shape on the border than paper."""
    share = float(np.mean(_border(darkness) > 0.5))
    rare_is_dark, share = share <= 0.5, min(share, 1 - share)
    ink = darkness if rare_is_dark else 1 - darkness
    rare = _traced(_with_pale_parts(ink), pixel)
    if not rare.pieces:
        return rare
    main, page = rare.pieces[0].polygon, _page(ink, pixel)
    contact = share * page.length / main.length
    if contact < GLANCING and dominant(rare.pieces):
        return rare if rare_is_dark else _on_a_sheet(rare, darkness, pixel)
    common = _traced(1 - ink, pixel)
    if not share or not common.pieces or _spans(main, page, pixel):
        return rare
    notch = not dominant(rare.pieces) or figures.is_convex(main)
    small = share < MARGINAL and dominant(rare.pieces)
    is_shape = (small or not notch) if rare_is_dark else (small and not notch)
    if not _spans(common.pieces[0].polygon, page, pixel):
        is_shape = rare_is_dark
    figure, other = (rare, common) if is_shape else (common, rare)
    tones = ("dark", "light") if is_shape == rare_is_dark else ("light", "dark")
    note = "with no margin to tell by, the {} part is taken for the shape; the {} one"
    figure.offer(note.format(*tones), other.pieces[0])
    return figure


def _on_a_sheet(light: Figure, darkness: Real, pixel: float) -> Figure:
    """A light rectangle on a dark ground may be a sheet of paper, with the shape drawn on it."""
    sheet, page = light.pieces[0], _page(darkness, pixel)
    if not (sheet.holes and figures.is_rectangle(sheet.polygon)):
        return light
    regions, _ = scipy.ndimage.label(darkness > 0.5)
    drawn = _traced(np.where(np.isin(regions, _border(regions)), 0, darkness), pixel)
    whole = figures.fills(sheet.polygon, page, figures.SHEET)
    if drawn.pieces and figures.frames(sheet.polygon, drawn.pieces[0].polygon, whole, False):
        drawn.offer("the light rectangle is taken for the paper; that", sheet)
        return drawn
    return light


def _with_pale_parts(ink: Real) -> Real:
    """A flat tone that the paper never has is part of the shape, however pale."""
    paper = (edge := _border(ink))[edge <= 0.5]
    if not len(paper):
        return ink
    level = np.median(paper)
    ink = np.clip((ink - level) / (1 - level), 0, 1)
    least = max(PALE, 2 * (np.quantile(paper, 0.95) - level) / (1 - level))
    flat = scipy.ndimage.morphological_gradient(ink, 5) < FLAT
    pale = scipy.ndimage.maximum_filter(flat & (ink > least) & (ink < 0.75), 5)
    return np.where(pale, 1.0, ink)


def _traced(ink: Real, pixel: float) -> Figure:
    padded = np.pad(ink, MARGIN)
    blurred = scipy.ndimage.gaussian_filter(padded, 1)
    field = np.where((padded > 0.5) & (blurred > LINE) & (blurred < 0.5), padded, blurred)
    contours = require("contourpy", "images").contour_generator(z=field, fill_type="OuterOffset")
    parts = []
    for points, starts in zip(*contours.filled(0.5, np.inf), strict=True):
        shell, *holes = np.split(pixel * (points - MARGIN), starts[1:-1])
        parts.append(Polygon(shell, holes))
    return figures.figure_of(shapely.GeometryCollection(parts), page=_page(ink, pixel))


def _page(ink: Real, pixel: float) -> Polygon:
    height, width = pixel * (np.array(ink.shape) - 0.5)
    return shapely.box(-pixel / 2, -pixel / 2, width, height)


def _spans(piece: Polygon, page: Polygon, pixel: float) -> bool:
    return bool(np.abs(np.subtract(piece.bounds, page.bounds)).max() < 2 * pixel)


def _border(field: Real) -> Real:
    return np.concatenate([field[0], field[-1], field[:, 0], field[:, -1]])


def _smoothed(piece: Polygon, pixel: float) -> Complex:
    """Without the pixels' staircase, which would pass for corners."""
    even = along(piece.exterior, 4 * POINTS)
    width = max(1.5 * 4 * POINTS * pixel / piece.length, 3)
    smooth: Complex = scipy.ndimage.gaussian_filter1d(even, width, mode="wrap")[::4]
    if (outline := Polygon(np.c_[smooth.real, smooth.imag])).is_valid:
        return smooth
    largest = figures.polygons(shapely.make_valid(outline))[0]  # a neck one pixel wide has closed
    return as_complex(largest.exterior.coords)[:-1]
