"""What shows when marks are painted one over another, on white or on a page of their own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry, Polygon

from electrosense_client.files.drawings.figure import (
    NOTHING,
    ROUNDED,
    Figure,
    Piece,
    figure_of,
    fills,
    frames,
    is_convex,
    is_rectangle,
    polygons,
)
from electrosense_client.files.drawings.lines import extent, widened

Colour = tuple[float, float, float]  # NaN for a gradient or a pattern, which is like no other
WHITE, BLACK, VARIED = (1.0, 1.0, 1.0), (0.0, 0.0, 0.0), (np.nan, np.nan, np.nan)
ALIKE = 0.05  # of the area: as much as the style of a stroke's corners can change
WHOLE_PAGE, MOST_BACKDROPS = 0.95, 3
FAINTEST, PALE = 0.05, 0.25  # differences from the paper: the least that shows, and a tint's most
BROAD = 0.05  # of the drawing's size: twice a draughtsman's bold line, and half an icon's stroke


@dataclass(frozen=True)
class Mark:
    """A filled area, or lines drawn with a pen. `clip` is all of it that may show."""

    geometry: Geometry
    colour: Colour
    opacity: float
    pen: float | None = None
    cap: str = "flat"
    join: str = "mitre"
    clip: Geometry | None = None

    def contrast(self, paper: Colour) -> float:
        difference = np.nan_to_num(np.abs(np.subtract(self.colour, paper)), nan=1).max()
        return float(self.opacity * difference)

    def shows_on(self, paper: Colour) -> bool:
        return self.contrast(paper) > FAINTEST

    def covered(self) -> Geometry:
        area = self.geometry
        if self.pen is not None:
            area = widened(area, self.pen / 2, self.join, self.cap)
        return area if self.clip is None else area.intersection(self.clip)

    def centre_line(self) -> Geometry:
        if self.clip is None:
            return self.geometry
        return self.geometry.intersection(self.clip.buffer(self.pen or 1e-6 * extent(self.clip)))


def seen(marks: list[Mark], page: Polygon | None, paper: Colour = WHITE, depth: int = 0) -> Figure:
    first = next((n for n, mark in enumerate(marks) if mark.shows_on(paper)), None)
    if first is None:
        if paper is not WHITE:
            return Figure([])
        # A white drawing is meant for a dark ground.
        return _painted(marks, page, VARIED)
    whole, bottom, rest = _painted(marks, page, paper), marks[first], marks[first + 1 :]
    backdrop = polygons(bottom.covered()) if bottom.pen is None else []
    if len(backdrop) != 1 or not is_rectangle(backdrop[0], ROUNDED) or depth == MOST_BACKDROPS:
        return whole
    tint = tuple(bottom.opacity * np.array(bottom.colour) + (1 - bottom.opacity) * np.array(paper))
    rest = [mark for mark in rest if not _outlines(mark, backdrop[0])]
    content = seen(rest, page, tint, depth + 1)
    if not content.pieces or not backdrop[0].covers(main := content.pieces[0].polygon):
        return whole
    coloured = any(mark.pen is None and mark.shows_on(WHITE) for mark in rest)  # holes are white
    pale = bottom.contrast(paper) <= PALE
    is_page = is_rectangle(backdrop[0]) and fills(backdrop[0], page, WHOLE_PAGE)
    if (is_page or (pale and coloured)) and frames(
        backdrop[0], main, is_page, coloured and is_page
    ):
        content.offer("the rectangle behind it is taken for the page; that", Piece(backdrop[0]))
        return content
    whole.offer("the rectangle is taken for the shape; what is drawn on it", content.pieces[0])
    return whole


def region(marks: list[Mark], paper: Colour) -> Geometry:
    """All that shows, with every stroke as wide as it is."""
    return shapely.union_all(list(_uncovered(marks, paper, -1)[0]))


def _outlines(mark: Mark, area: Polygon) -> bool:
    return mark.pen is not None and area.exterior.buffer(1e-6 * area.length).covers(mark.geometry)


def _painted(marks: list[Mark], page: Polygon | None, paper: Colour) -> Figure:
    shown = [mark for mark in marks if mark.shows_on(paper)]
    broad = BROAD * extent(shapely.GeometryCollection([mark.centre_line() for mark in shown]))
    figure = _with_pens(marks, page, paper, broad)
    if (pen := max((mark.pen or 0 for mark in shown), default=0)) > broad:
        figure = _slim_if_outlined(figure, _with_pens(marks, page, paper, pen), pen)
    blank = {
        n: m.covered() for n, m in enumerate(marks) if m.pen is None and _erases(m, paper, broad)
    }
    body = max(
        (each for each in blank.values() if not is_rectangle(each)),
        key=shapely.area,
        default=NOTHING,
    )
    if not figure.pieces or body.area < 2 * (main := figure.pieces[0]).polygon.area:
        return figure
    if is_convex(body) and frames(body, main.polygon, on_page=False, painted=False):
        figure.notes.append("a large part has the colour of the page, and was left out")
        return figure
    # A white fish with a black eye is not the eye.
    unpaged = [m for n, m in enumerate(marks) if not (n in blank and is_rectangle(blank[n]))]
    whole = _painted(unpaged, page, VARIED)
    whole.offer("a part in the page's colour is taken for the shape; what shows on it", main)
    return whole


def _with_pens(marks: list[Mark], page: Polygon | None, paper: Colour, broad: float) -> Figure:
    """Pens up to `broad` draw lines, and wider ones areas."""
    areas, lines = _uncovered(marks, paper, broad)
    strokes = [part for part in shapely.get_parts(shapely.get_parts(lines)) if part.length]
    pens = [mark.pen or 0 for mark in marks if mark.shows_on(paper)]
    return figure_of(
        shapely.union_all(areas),
        shapely.MultiLineString(strokes),
        max((pen for pen in pens if pen <= broad), default=0),
        page,
    )


def _slim_if_outlined(wide: Figure, slim: Figure, pen: float) -> Figure:
    """A stroke that only outlines a shape is no part of it, however broad."""
    if len(wide.pieces) == len(slim.pieces) == 1:
        whole, outlined = wide.pieces[0].polygon, widened(slim.pieces[0].polygon, pen / 2)
        if whole.symmetric_difference(outlined).area < ALIKE * whole.area:
            slim.offer("its broad outline is taken along the middle; the outside", wide.pieces[0])
            return slim
    wide.notes.append("its broad strokes count with their width")
    return wide


def _erases(mark: Mark, paper: Colour, broad: float) -> bool:
    has_area = mark.pen is None or mark.pen > broad
    return has_area and mark.opacity > 0.5 and not mark.shows_on(paper)


def _uncovered(
    marks: list[Mark], paper: Colour, broad: float
) -> tuple[list[Geometry], list[Geometry]]:
    """The areas and the thin lines that no later mark of the paper's colour hides."""
    erasers = shapely.STRtree([m.covered() if _erases(m, paper, broad) else None for m in marks])

    def left(thin: bool) -> Iterator[Geometry]:
        for number, mark in enumerate(marks):
            if mark.shows_on(paper) and thin == (mark.pen is not None and mark.pen <= broad):
                drawn = mark.centre_line() if thin else mark.covered()
                above = (hits := erasers.query(drawn))[hits > number]
                cover = shapely.union_all(erasers.geometries[above])
                if thin:  # a line on a cover's very edge still shows
                    cover = cover.buffer(-1e-4 * extent(cover))
                yield drawn if cover.is_empty else drawn.difference(cover)

    return list(left(False)), list(left(True)) or [NOTHING]
