"""What a verdict found beyond its best match, as text: sketches, ellipsoids and a track."""

import math

import numpy as np

from electrosense.arrays import as_complex
from electrosense.schema.reports import Finding, Target, Waypoint
from electrosense.wording import place
from electrosense_client.cli.sketch import sketch
from electrosense_client.conclusions import nothing_fits

SIZE = 32  # characters
METAL = 1e6
COLUMNS = ("object", "state", "best match", "BetP", "at", "radius", "conductivity")


def attitude(target: Target) -> str:
    if target.angle_error is None:
        return "any angle"
    error = f"± {math.degrees(target.angle_error):.2g}°"
    if target.axis:
        return f"axis {place(target.axis, 1)} {error}"
    if target.orientation:
        return f"quaternion {place(target.orientation, 1)} {error}"
    # An angle just short of the period would round up to it, and that is the same as none.
    angle, period = (
        round(math.degrees(each or 0), 1) for each in (target.angle, target.angle_period)
    )
    return f"angle {0 if angle == period else angle:.1f}° {error}"


def drawing(found: Finding) -> str:
    """Its sketch, or the figures of a solid's ellipsoid. Empty if it has neither."""
    if solid := found.ellipsoid:
        axes = ", ".join(map(_with_error, solid.semi_axes, solid.semi_axes_error))
        return (
            f"ellipsoid with semi-axes {axes}, quaternion {place(solid.orientation, 1)}\n"
            f"volume {_with_error(found.volume, found.volume_error)}, "
            f"contrast {found.contrast:.2f} ± {found.contrast_error:.2f}"
        )
    if found.sketch is None or found.sketch_position is None:
        return ""
    return (
        f"{sketch(as_complex(found.sketch), SIZE)}\n"
        f"sketch at {place(found.sketch_position, found.radius)}, "
        f"conductivity {_material(found.sketch_conductivity)}"
    )


def row(found: Finding) -> tuple[object, ...]:
    """An ambiguous leader may have all of BetP, when the doubt is whether it is listed at all."""
    match = None if nothing_fits(found) else found.best_match
    return (
        found.id,
        found.state,
        match,
        f"{found.betp[match]:.3f}" if match and found.state == "identified" else None,
        place(found.position, found.radius),
        f"{found.radius:.3g}",
        _material(found.conductivity),
    )


def journey(track: list[Waypoint], radius: float) -> str:
    first, last = track[0], track[-1]
    turn = (last.angle or 0) - (first.angle or 0)
    if first.orientation and last.orientation:
        turn = 2 * math.acos(min(abs(np.dot(first.orientation, last.orientation)), 1))
    return (
        f"moved from {place(first.position, radius)} to {place(last.position, radius)}, turning "
        f"{math.degrees(turn):.0f}°, in frames {first.frames} to {last.frames}"
    )


def _with_error(value: float | None, error: float | None) -> str:
    return f"{value:.3g} ± {error:.1g}"


def _material(conductivity: float | None) -> str:
    if conductivity is None:
        return "any"
    return "a metal's" if conductivity >= METAL else f"{float(f'{conductivity:.2g}'):g}"
