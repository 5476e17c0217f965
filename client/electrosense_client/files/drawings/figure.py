"""The solid pieces that ink and lines make, without the frame around them."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from shapely import Geometry, Polygon

from electrosense_client.files.drawings.lines import (
    GAP,
    TOUCH,
    closed_up,
    extent,
    joined,
    without_guides,
)

NOTHING = shapely.GeometryCollection()
SQUARE, ROUNDED = 0.99, 0.85  # how much of its bounding rectangle one fills; a disc fills 0.79
CONVEX = 0.95  # of its hull
SHEET = 0.84  # of its page, that a frame holds: as on A4, with margins of a centimetre
DETAIL = 0.1  # of the area: a part under this is not the subject, unless it lies on a grid
HOLLOW = 0.15  # the most of a frame that is ink
# How much of a rectangle's length its content must span to show that it is a frame, not a plate.
UNLIKE_A_HOLE, ON_THE_PAGES_EDGE, DOUBLE_FRAME = 0.1, 0.3, 0.8


@dataclass(frozen=True)
class Piece:
    polygon: Polygon
    holes: int = 0  # that were filled


@dataclass
class Figure:
    """`pieces` are what a person sees, largest first. `others` are what they may mean instead."""

    pieces: list[Piece]
    others: list[Piece] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    loose: Geometry = NOTHING  # lines that enclose nothing

    def offer(self, note: str, other: Piece) -> None:
        self.others.append(other)
        self.notes.append(f"{note} is --piece {len(self.pieces) + len(self.others)}")


def polygons(geometry: Geometry) -> list[Polygon]:
    """Its parts that have an area, largest first."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return sorted((part for part in parts if part.area > 0), key=lambda part: -part.area)


def is_convex(polygon: Polygon) -> bool:
    return bool(polygon.area > CONVEX * polygon.convex_hull.area)


def is_rectangle(polygon: Polygon, least: float = SQUARE) -> bool:
    return bool(polygon.area > least * shapely.oriented_envelope(polygon).area)


def fills(polygon: Polygon, page: Polygon | None, share: float) -> bool:
    return page is not None and polygon.intersection(page).area >= share * page.area


def frames(outer: Polygon, content: Polygon, on_page: bool, painted: bool) -> bool:
    """Holes are mostly small, convex and blank. What is otherwise is the drawing's subject."""
    share = extent(content) / extent(outer)
    if painted or not is_convex(content):
        return share > UNLIKE_A_HOLE
    return on_page and share > ON_THE_PAGES_EDGE


def figure_of(
    ink: Geometry, lines: Geometry = NOTHING, pen: float = 0.0, page: Polygon | None = None
) -> Figure:
    """`ink` has an area; `lines` have none, though they meet across gaps as wide as the `pen`."""
    ink = _without_hairlines(shapely.multipolygons(polygons(ink) or [Polygon()]))
    whole = _figure(ink, lines, pen, page)
    kept = without_guides(lines, ink.boundary, pen)
    if shapely.get_num_geometries(kept) == shapely.get_num_geometries(lines) or not whole.pieces:
        return whole
    plain = _figure(ink, kept, pen, page)
    if not (plain.pieces and _is_subject(plain.pieces[0].polygon, whole.pieces[0].polygon, ink)):
        return whole
    plain.offer("lines that run past the shape are taken for guides; with them it", whole.pieces[0])
    return plain


def _is_subject(main: Polygon, guided: Polygon, ink: Geometry) -> bool:
    """Whether what closes without the guides is the shape, and another than with them."""
    share = main.area / guided.area
    if abs(share - 1) < GAP or (share < DETAIL and not is_rectangle(guided)):
        return False
    return frames(guided, main, share > 0.5, ink.intersection(main).area > main.area / 2)


def _figure(ink: Geometry, lines: Geometry, pen: float, page: Polygon | None) -> Figure:
    network = joined(lines, ink.boundary, pen)
    enclosed, cuts, dangles, _ = shapely.polygonize_full(shapely.get_parts(network))
    faces = _Faces(shapely.get_parts(enclosed), ink)
    strays = shapely.get_parts(shapely.line_merge(shapely.union_all([cuts, dangles])))
    strays = strays[shapely.length(strays) > max(GAP * extent(network), pen)]

    pieces, frame, aside = faces.outermost, None, 0
    if page is not None and (shown := [each for each in pieces if each.intersects(page)]):
        pieces, aside = shown, len(pieces) - len(shown)
    while pieces and faces.is_frame(pieces[0], page):
        frame, pieces = frame or pieces[0], faces.within(pieces[0]) + pieces[1:]
        pieces.sort(key=lambda piece: -piece.area)

    figure = Figure([faces.piece(each) for each in pieces])
    figure.loose = shapely.geometrycollections(strays) if len(strays) else NOTHING
    if aside:
        figure.notes.append(f"pieces off the page left out: {aside}")
    if frame is not None:
        figure.offer("the rectangle around it is taken for a frame; that", faces.piece(frame))
    elif pieces and is_rectangle(pieces[0]) and (inner := faces.within(pieces[0])):
        figure.offer("the rectangle is taken for the shape; what it holds", faces.piece(inner[0]))
    return figure


class _Faces:
    """The regions into which the lines and the ink's edges divide the page."""

    def __init__(self, faces: np.ndarray, ink: Geometry) -> None:
        shapely.prepare(ink)
        self._spots = shapely.point_on_surface(faces)
        self._index = shapely.STRtree(self._spots)
        self._blank, self._areas = ~shapely.contains(ink, self._spots), shapely.area(faces)
        self._islands = [Polygon(ring) for face in faces[self._blank] for ring in face.interiors]
        try:
            self.outermost = _solid(polygons(shapely.coverage_union_all(faces)))
        except shapely.errors.GEOSException:  # it is many times faster, but fails on some slivers
            self.outermost = _solid(list(faces))

    def piece(self, polygon: Polygon) -> Piece:
        own = self._of(polygon)
        blank = int(self._blank[own].sum())
        return Piece(polygon, blank - (blank == len(own)))  # a bare outline's inside is no hole

    def within(self, outer: Polygon) -> list[Polygon]:
        shapely.prepare(outer)
        return _solid([island for island in self._islands if outer.contains_properly(island)])

    def is_frame(self, outer: Polygon, page: Polygon | None) -> bool:
        if not (inner := self.within(outer)):
            return False
        if not is_rectangle(closed_up(outer, -GAP * extent(outer))):  # a plot's axes have ticks
            return False
        main, around = inner[0], outer.difference(shapely.union_all(inner))
        if self._inked(around) * around.area > HOLLOW * outer.area:
            return False
        if is_rectangle(main) and extent(main) > DOUBLE_FRAME * extent(outer):
            return self.is_frame(main, page)
        bore = main.area > 0.95 * np.pi * shapely.minimum_bounding_radius(main) ** 2
        return frames(outer, main, fills(outer, page, SHEET) and not bore, self._inked(main) > 0.5)

    def _of(self, polygon: Geometry) -> list[int]:
        own = self._index.query(polygon, "contains")
        return list(own[self._areas[own] > 1e-8 * polygon.area])

    def _inked(self, polygon: Geometry) -> float:
        own = self._of(polygon)
        return float(self._areas[own] @ ~self._blank[own] / polygon.area)


def _solid(parts: list[Polygon]) -> list[Polygon]:
    merged = shapely.union_all([Polygon(part.exterior) for part in parts])
    return [Polygon(part.exterior) for part in polygons(merged)]


def _without_hairlines(ink: Geometry) -> Geometry:
    """Parts that were meant to abut are often a rounding error apart."""
    if shapely.get_num_geometries(ink) > 500:  # specks, not parts
        return ink
    half = TOUCH * extent(ink) / 2
    closed = closed_up(ink, half)
    edge = [sum(part.exterior.length for part in polygons(each)) for each in (closed, ink)]
    return closed if edge[0] < (1 - GAP) * edge[1] else ink
