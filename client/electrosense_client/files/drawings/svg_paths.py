"""An SVG shape as runs of points, and the area that filling them covers."""

from typing import Any

import numpy as np
import shapely
import svgelements
from shapely import Geometry

from electrosense.arrays import Complex, as_complex, as_pairs

FEWEST_ON_A_CURVE = 6
ROUNDING = 1e-9
DOT = np.array([0, ROUNDING])  # a round pen draws a line of no length, but shapely takes none


def runs(shape: Any, points: int) -> list[Complex]:
    """One for each subpath, with about `points` on all of their curves."""
    segments = [each for each in shape.segments(transformed=False) if each.end is not None]
    rough = [
        0 if _is_straight(each) else np.abs(np.diff(_samples(each, 4))).sum() for each in segments
    ]
    total = sum(rough)
    found: list[list[Complex]] = []
    for segment, length in zip(segments, rough, strict=True):
        end = np.array([complex(segment.end)])
        if isinstance(segment, svgelements.Move) or not found:
            found.append([end])
        elif length > ROUNDING * abs(end[0]):
            count = max(round(points * length / total), FEWEST_ON_A_CURVE)
            found[-1] += [_samples(segment, count)[1:-1], end]
        else:
            found[-1].append(end)
    # Points are transformed, not segments: svgelements cannot skew an arc.
    m = shape.transform
    placed = (
        complex(m.a, m.b) * run.real + complex(m.c, m.d) * run.imag + complex(m.e, m.f)
        for run in map(np.concatenate, found)
    )
    drawn = (run for run in placed if len(run) > 1 and np.isfinite(run).all())
    return [run if np.diff(run).any() else run[0] + DOT * (1 + abs(run[0])) for run in drawn]


def points_of(lines: Geometry) -> list[Complex]:
    return [as_complex(line.coords) for line in lines.geoms]


def filled(outlines: list[Complex], rule: str | None) -> Geometry:
    rings = [np.append(run, run[0]) for run in outlines if len(run) > 2]
    lines = [shapely.LineString(as_pairs(ring)) for ring in rings]
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))
    spots, turns = shapely.point_on_surface(faces), np.zeros(len(faces), int)
    for face, ring in shapely.STRtree(lines).query(spots).T:
        turns[face] += _winding(rings[ring] - complex(*spots[face].coords[0]))
    return shapely.union_all(faces[(turns % 2 if rule == "evenodd" else turns) != 0])


def _winding(ring: Complex) -> int:
    return round(float(np.angle(ring[1:] * ring[:-1].conj()).sum()) / (2 * np.pi))


def _is_straight(segment: Any) -> bool:
    return isinstance(segment, svgelements.Move | svgelements.Linear) or segment.start is None


def _samples(segment: Any, count: int) -> Complex:
    return as_complex(np.array(segment.npoint(np.linspace(0, 1, count + 1)), float))
