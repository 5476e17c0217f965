"""Which of a figure's pieces is the shape, and its outline as a few hundred points."""

import numpy as np
import shapely
from shapely import Polygon

from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense_client.files.drawings.figure import Figure, Piece, polygons
from electrosense_client.files.drawings.lines import closed_up, extent
from electrosense_client.files.text import Source

DOMINANT = 0.75  # of all the pieces' area
SPECK = 5e-4  # of the largest piece's area
THIN = 0.1  # of its hull's area
POINTS, MOST_POINTS, MOST_LISTED = 384, 1024, 8
JOG = 2e-5  # of the perimeter: a step this small is where two lines failed to meet exactly
TIGHT = 8  # times the mean curvature
CORNER = np.radians(10)


def dominant(pieces: list[Piece]) -> bool:
    areas = [piece.polygon.area for piece in pieces if not _is_speck(piece, pieces)]
    return bool(areas) and areas[0] >= DOMINANT * sum(areas)


def chosen(source: Source, figure: Figure) -> list[Polygon]:
    """One piece, unless all are asked for. Whatever was left out or filled in is warned of."""
    every = figure.pieces + figure.others
    parts = [piece for piece in figure.pieces if not _is_speck(piece, figure.pieces)]
    if not parts or (source.piece is None and _is_unclosed(figure)):
        raise source.fault(f"holds no closed outline{_gap(figure)}")
    if isinstance(source.piece, int):
        if not 1 <= source.piece <= len(every):
            raise source.fault(f"has no piece {source.piece}, only {_listed(every)}")
        taken = [every[source.piece - 1]]
    else:
        for note in figure.notes:
            source.warn(note)
        if source.piece is None and not dominant(parts):
            raise source.fault(
                f"holds {len(parts)} separate pieces: {_listed(parts)}. Choose one with "
                "--piece N, or take each as a shape with --piece all"
            )
        taken = parts if source.piece else parts[:1]
        if len(taken) < len(parts):
            source.warn(f"took the largest of {len(parts)} pieces: {_listed(parts)}; see --piece")
        if specks := len(figure.pieces) - len(parts):
            source.warn(f"specks left out: {specks}")
    if not figure.loose.is_empty:
        source.warn(f"open lines left out: {len(figure.loose.geoms)}")
    if holes := sum(piece.holes for piece in taken):
        source.warn(f"holes filled, since the water cannot see into them: {holes}")
    if any(piece.polygon.area < THIN * piece.polygon.convex_hull.area for piece in taken):
        source.warn("the shape is a thin line; if that is meant as an outline, close its gap")
    return [piece.polygon for piece in taken]


def thinned(polygon: Polygon) -> Complex:
    """Its corners, and points between them: evenly spaced, but closer in tight bends."""
    ring = shapely.remove_repeated_points(polygon.exterior, JOG * polygon.length)
    outline, tolerance = _resampled(as_complex(ring.coords)[:-1]), JOG * polygon.length
    while len(outline) > MOST_POINTS or not _is_clear(outline):
        mended = polygons(closed_up(polygon, tolerance))[0]
        plainer = shapely.simplify(mended, tolerance).exterior  # which never makes it cross
        outline = as_complex(shapely.segmentize(plainer, polygon.length / POINTS).coords)[:-1]
        if (tolerance := 2 * tolerance) > polygon.length / POINTS:
            break
    return outline


def _is_clear(outline: Complex) -> bool:
    """Of itself, by more than rounding."""
    ring = shapely.LinearRing(as_pairs(outline))
    return bool(ring.is_simple and ring.minimum_clearance > 1e-9 * ring.length)


def _resampled(points: Complex) -> Complex:
    leaving = np.roll(points, -1) - points
    length, turn = np.abs(leaving), np.abs(np.angle(leaving / np.roll(leaving, 1)))
    corners = np.flatnonzero(turn > CORNER)
    turn[corners] = 0
    bend = np.minimum(turn, np.roll(turn, -1)) / length * length.sum() / (2 * np.pi)
    steps = length * np.sqrt(np.maximum(1, bend / TIGHT))
    places = np.append(0, POINTS * steps.cumsum() / steps.sum())
    starts = places[corners] if len(corners) else places[:1]
    sides = zip(starts, [*starts[1:], starts[0] + POINTS], strict=True)
    wanted = [np.linspace(a, b, max(round(b - a), 1), endpoint=False) for a, b in sides]
    return np.asarray(np.interp(np.concatenate(wanted), places[:-1], points, period=POINTS))


def _is_speck(piece: Piece, pieces: list[Piece]) -> bool:
    return bool(piece.polygon.area < SPECK * pieces[0].polygon.area)


def _is_unclosed(figure: Figure) -> bool:
    """Whether open lines run most of the way round what did close, which is then only a detail."""
    hull, main = figure.loose.convex_hull, figure.pieces[0].polygon
    along = figure.loose.length > hull.length / 2
    return bool(along and hull.area > 4 * main.area and hull.intersects(main))


def _gap(figure: Figure) -> str:
    if figure.loose.is_empty:
        return ""
    longest = max(figure.loose.geoms, key=lambda line: line.length)
    start, end = (f"({x:.6g}, {y:.6g})" for x, y in np.array(longest.coords)[[0, -1]])
    return f"; its longest line is neither closed nor filled, and ends at {start} and {end}"


def _listed(pieces: list[Piece]) -> str:
    shown = []
    for number, piece in enumerate(pieces[:MOST_LISTED], 1):
        x, y = piece.polygon.centroid.coords[0]
        shown.append(f"{number} is {extent(piece.polygon):.3g} across at ({x:.4g}, {y:.4g})")
    return "; ".join(shown + ["…"] * (len(pieces) > MOST_LISTED))
