"""Loose lines, joined where a person would see them meet."""

import numpy as np
import scipy
import shapely
from shapely import Geometry

GAP = 0.01  # between two ends: of the drawing's size, or of the length of a line that loops
MOST_STEPS = 10_000
TOUCH = 1e-3  # of the drawing's size, between an end and the side of another line


def extent(geometry: Geometry) -> float:
    """The longer side of its bounding box."""
    left, bottom, right, top = geometry.bounds
    return 0.0 if geometry.is_empty else float(max(right - left, top - bottom))


def widened(geometry: Geometry, by: float, join: str = "mitre", cap: str = "round") -> Geometry:
    """In short steps, since GEOS may cut the corner where a fine curve meets a long side."""
    step = max(abs(by) / 2, geometry.length / MOST_STEPS)
    if not step:
        return geometry
    return geometry.segmentize(step).buffer(by, 32, join_style=join, cap_style=cap)


def closed_up(geometry: Geometry, by: float) -> Geometry:
    """Without gaps under twice that wide; or, if it is negative, without parts so thin."""
    return widened(widened(geometry, by), -by)


def without_guides(lines: Geometry, edges: Geometry, pen: float) -> Geometry:
    """Less those that end in the open or cross others: grids, centre lines, dimensions.

    The lines of an outline meet end to end.
    """
    if lines.is_empty:
        return lines
    parts, size = shapely.get_parts(lines), extent(lines)
    kept = np.ones(len(parts), bool)
    tips = shapely.get_point(parts[:, None], [0, -1])
    for _ in range(3):  # a dimension line is freed by the loss of those that it ends on
        (own,) = np.nonzero(kept)
        ends, others = tips[own].ravel(), shapely.STRtree([*parts[own], *shapely.get_parts(edges)])
        pairs = shapely.STRtree(ends).query(ends, "dwithin", max(GAP * size, pen))
        meets = np.bincount(pairs[0], minlength=len(ends)) > 1
        end, other = others.query(ends, "dwithin", max(TOUCH * size, pen))
        lands = np.isin(np.arange(len(ends)), end[other != end // 2])
        crosses = np.isin(np.arange(len(own)), others.query(parts[own], "crosses")[0])
        kept[own] = (meets | (lands & ~crosses.repeat(2))).reshape(-1, 2).all(axis=1)
    return shapely.MultiLineString(list(parts[kept]))


def joined(lines: Geometry, edges: Geometry, pen: float) -> Geometry:
    """The lines and the `edges` of filled parts as one network, split wherever they cross."""
    network = shapely.union_all([shapely.node(lines), edges])
    if lines.is_empty:
        return network
    chains, size = shapely.get_parts(shapely.line_merge(network)), extent(network)
    tips = shapely.get_coordinates(shapely.get_point(chains[:, None], [0, -1]))
    ends, first, meeting = np.unique(tips, axis=0, return_index=True, return_counts=True)
    ends, owners = ends[meeting == 1], first[meeting == 1] // 2

    reach, tree = max(GAP * size, pen), scipy.spatial.KDTree(ends)
    distances, nearest = tree.query(ends, k=4, distance_upper_bound=4 * reach)
    free, bridges = set(range(len(ends))), []
    for place in np.argsort(distances, axis=None)[: np.isfinite(distances).sum()]:
        a, b, gap = place // 4, nearest.flat[place], distances.flat[place]
        limit = max(reach, GAP * chains[owners[a]].length) if owners[a] == owners[b] else reach
        if a != b and gap <= limit and {a, b} <= free:
            free -= {a, b}
            bridges.append(shapely.LineString(ends[[a, b]]))

    index = shapely.STRtree(chains)
    for a in free:
        tip = shapely.Point(ends[a])
        for other in set(index.query(tip, "dwithin", max(TOUCH * size, pen))) - {owners[a]}:
            step = np.diff(shapely.shortest_line(tip, chains[other]).coords, axis=0)[0]
            if length := np.hypot(*step):  # a little past the line, so that the two surely cross
                bridges.append(
                    shapely.LineString([ends[a], ends[a] + step * (1 + 1e-8 * size / length)])
                )
    return shapely.union_all([network, *bridges])
