"""Which of a picture's tones is the shape, and which the ground."""

import numpy as np
import scipy
import shapely
from shapely import Polygon

from electrosense.arrays import Real
from electrosense_client.extras import require
from electrosense_client.files.drawings import figure as figures
from electrosense_client.files.drawings.figure import Figure
from electrosense_client.files.drawings.pieces import dominant
from electrosense_client.files.text import Source

MARGIN = 6  # pixels
LINE = 0.26  # what blur leaves of a line one pixel wide; of a dot or two it leaves less
PALE, FLAT = 0.1, 0.03  # of the contrast: the least that is ink, and what it may vary by
MARGINAL = 0.25  # of the border, that a shape with a margin may touch
SHADOW = 1 / 3  # the most that one adds to a shape's area
GLANCING = 0.01  # of its own perimeter


def figure_in(source: Source, colours: Real, alpha: Real, pixel: float) -> Figure:
    """`colours` and `alpha` run from 0 to 1, and `pixel` is the size of their pixels."""
    alpha = alpha / (alpha.max() or 1)
    if not alpha.min() < 0.5 < alpha.max():
        return _on_paper(_darkness(source, colours), pixel)
    figure, light = _traced(alpha, pixel), colours.min(axis=-1)
    rim = (alpha > 0.5) & ~scipy.ndimage.binary_erosion(alpha > 0.5, iterations=2)
    white = np.mean(light[rim] > 1 - PALE) > 1 - MARGINAL
    return _on_a_sheet(figure, alpha * (1 - light), pixel) if white else figure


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
    ink, page = darkness if rare_is_dark else 1 - darkness, _page(darkness, pixel)
    figure, is_dark = _in_all_tones(ink, pixel), rare_is_dark
    if not figure.pieces:
        return figure
    main = figure.pieces[0].polygon
    apart = share * page.length < GLANCING * main.length
    spot = figures.is_convex(main) and main.area < MARGINAL * page.area
    sure = _spans(figure, page, pixel) or (apart and (rare_is_dark or not (share or spot)))
    if not sure and (other := _traced(1 - ink, pixel)).pieces:
        if apart:  # a light spot, or holes in a dark plate
            is_dark = not dominant(figure.pieces)
        elif not _spans(other, page, pixel):  # the ground is cut in pieces by the shape
            dark, light = (figure, other) if rare_is_dark else (other, figure)
            is_dark = dominant(dark.pieces) or not dominant(light.pieces)
        elif rare_is_dark:  # a dark shape that touches the edge, or a light one's notch
            is_dark = dominant(figure.pieces) and (share < MARGINAL or not figures.is_convex(main))
        else:
            is_dark = True
        figure, other = (figure, other) if is_dark == rare_is_dark else (other, figure)
        taken, left = ("dark", "light") if is_dark else ("light", "dark")
        note = (
            f"with no margin to be sure by, the {taken} part is taken for the shape; the {left} one"
        )
        figure.offer(note, other.pieces[0])
    if is_dark:
        return figure
    regions, _ = scipy.ndimage.label(darkness > 0.5)
    return _on_a_sheet(figure, np.where(np.isin(regions, _border(regions)), 0, darkness), pixel)


def _on_a_sheet(light: Figure, ink: Real, pixel: float) -> Figure:
    """A light part may be a sheet of paper, with the shape drawn on it in `ink`."""
    if not light.pieces or ink.max() < MARGINAL:
        return light
    sheet, drawn = light.pieces[0].polygon, _traced(ink / ink.max(), pixel)
    if not (drawn.pieces and figures.is_convex(sheet)):
        return light
    corners = shapely.simplify(sheet.exterior, sheet.length / 200)  # it may be seen at a slant
    is_sheet = len(corners.coords) == 5 or figures.is_rectangle(sheet, figures.CONVEX)
    main, large = drawn.pieces[0].polygon, figures.fills(sheet, _page(ink, pixel), 0.5)
    if is_sheet and main.area < sheet.area / 2 and figures.frames(sheet, main, large, False):
        drawn.offer("the light part is taken for the paper; that", light.pieces[0])
        return drawn
    light.offer("the light part is taken for the shape; what is drawn on it", drawn.pieces[0])
    return light


def _in_all_tones(ink: Real, pixel: float) -> Figure:
    """A flat tone that the paper never has is a part of the shape, or its shadow."""
    paper = (edge := _border(ink))[edge <= 0.5]
    level, strong = np.median(paper), _traced(ink, pixel)
    flat = scipy.ndimage.morphological_gradient(ink, 5) < FLAT
    pale = flat & (ink > level + max(PALE, 2 * (np.quantile(paper, 0.95) - level))) & (ink <= 0.5)
    if not (strong.pieces and pale.any()):
        return strong
    whole = _traced(np.where(scipy.ndimage.maximum_filter(pale, 5), 1, ink), pixel)
    added = whole.pieces[0].polygon.area / strong.pieces[0].polygon.area - 1
    if added > SHADOW:
        whole.offer("its pale part is taken for part of the shape; the rest", strong.pieces[0])
        return whole
    if added > FLAT:
        strong.offer("its pale part is taken for a shadow; the whole", whole.pieces[0])
    return strong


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


def _spans(figure: Figure, page: Polygon, pixel: float) -> bool:
    """Whether its main piece reaches all four sides."""
    return bool(np.abs(np.subtract(figure.pieces[0].polygon.bounds, page.bounds)).max() < 2 * pixel)


def _border(field: Real) -> Real:
    return np.concatenate([field[0], field[-1], field[:, 0], field[:, -1]])
