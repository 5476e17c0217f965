"""What a verdict found beyond its best match, as text: sketches, other objects and a track."""

import math
from collections.abc import Sequence

from electrosense.arrays import as_complex
from electrosense.schema.reports import Finding, Target, Waypoint
from electrosense_client.cli.sketch import sketch

SIZE = 32  # characters
METAL = 1e6
COLUMNS = ("object", "state", "best match", "BetP", "at", "radius", "conductivity")


def place(position: Sequence[float], radius: float) -> str:
    digits = max(0, 3 - math.floor(math.log10(radius)))
    return f"({', '.join(f'{round(value, digits) + 0:.{digits}f}' for value in position)})"


def attitude(target: Target) -> str:
    if target.angle_error is None:
        return "any angle"
    error = f"± {math.degrees(target.angle_error):.2g}°"
    if target.axis:
        return f"axis {place(target.axis, 1)} {error}"
    if target.orientation:
        return f"quaternion {place(target.orientation, 1)} {error}"
    return f"angle {math.degrees(target.angle or 0):.1f}° {error}"


def drawing(found: Finding) -> str:
    """Empty if it has no sketch."""
    if found.sketch is None or found.sketch_position is None:
        return ""
    return (
        f"{sketch(as_complex(found.sketch), SIZE)}\n"
        f"sketch at {place(found.sketch_position, found.radius)}, "
        f"conductivity {_material(found.sketch_conductivity)}"
    )


def row(number: int, found: Finding) -> tuple[object, ...]:
    match = found.best_match
    return (
        number,
        found.state,
        match,
        match and f"{found.betp[match]:.3f}",
        place(found.position, found.radius),
        f"{found.radius:.3g}",
        _material(found.conductivity),
    )


def journey(track: list[Waypoint], radius: float) -> str:
    first, last = track[0], track[-1]
    return (
        f"moved from {place(first.position, radius)} to {place(last.position, radius)}, turning "
        f"{math.degrees(last.angle - first.angle):.0f}°, in frames {first.frames} to {last.frames}"
    )


def _material(conductivity: float | None) -> str:
    if conductivity is None:
        return "any"
    return "a metal's" if conductivity >= METAL else f"{float(f'{conductivity:.2g}'):g}"
