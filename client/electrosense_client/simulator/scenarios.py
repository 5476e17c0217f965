"""The bodies and orbits that the simulator knows by name."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from electrosense import InputError, ScanRequest
from electrosense.arrays import Complex, as_pairs, pair
from electrosense.schema.requests import parse

OUTLINE_POINTS = 256


@dataclass(frozen=True)
class Scenario:
    """A body and its planned orbits. A body that bends has one sensor for each orbit."""

    request: ScanRequest
    radii: tuple[float, ...]
    frames: int  # on each orbit
    scale: float = 0.2  # the target's radius

    @property
    def bends(self) -> bool:
        return any(orbit.sensor for orbit in self.request.orbits)


def around(count: int) -> Complex:
    return np.exp(2j * np.pi * np.arange(count) / count)


def ellipse(semi_axes: tuple[float, float], count: int) -> Complex:
    circle = around(count)
    points: Complex = semi_axes[0] * circle.real + 1j * semi_axes[1] * circle.imag
    return points


def _fish(radius: float, receptors: int, impedance: float) -> dict[str, Any]:
    def in_body_frame(world: Complex) -> Complex:
        return -1j * (world - radius)

    def skin(count: int) -> Any:
        t = around(count)
        return as_pairs(
            in_body_frame((radius + 0.1 * t.real) * np.exp(1j * t.imag / radius))
        ).tolist()

    organ = np.exp(0.5j / radius)
    return {
        "outline": skin(OUTLINE_POINTS),
        "receptors": skin(receptors),
        "organ": pair(complex(in_body_frame(radius * organ))),
        "moment": pair(organ),
        "impedance": impedance,
    }


def scenario(
    name: str,
    receptors: int | None = None,
    frames: int | None = None,
    radii: tuple[float, ...] | None = None,
    impedance: float = 0.0,
) -> Scenario:
    """`paper` (a bending fish) or `robot` (a rigid hull), with any of their numbers changed."""
    if radii is not None and not all(0 < radius < 1e9 for radius in radii):
        raise InputError("bad_request", "radii: each must be a positive number")
    if name == "paper":
        radii = radii or (1.6, 1.1, 0.9)
        bodies = [_fish(radius, receptors or 1024, impedance) for radius in radii]
        request = {"sensor": bodies[0], "orbits": [{}, *({"sensor": body} for body in bodies[1:])]}
        return Scenario(parse(ScanRequest, request), radii, frames or 200)
    if name == "robot":
        sensor = {
            "outline": as_pairs(ellipse((0.5, 0.12), OUTLINE_POINTS)).tolist(),
            "receptors": as_pairs(ellipse((0.5, 0.12), receptors or 32)).tolist(),
            "organ": (-0.25, 0.0),
            "moment": (1.0, 0.0),
            "impedance": impedance,
        }
        robot = parse(ScanRequest, {"sensor": sensor, "measures": "current"})
        return Scenario(robot, radii or (1.2, 0.9, 0.7), frames or 60)
    raise InputError("bad_request", f"scenario: {name!r} is neither 'paper' nor 'robot'")


def scenario_for(
    request: ScanRequest, frames: int | None = None, radii: tuple[float, ...] | None = None
) -> Scenario:
    """The `robot` scenario in proportion to another body, keeping as clear of its beam."""
    robot = scenario("robot", frames=frames, radii=radii)
    outline = np.array(request.sensor.outline)
    size = float(np.ptp(outline, axis=0).max())
    beam = float(outline[:, 1].max())  # the side that faces the target
    planned = tuple(beam + size * (radius - 0.12) for radius in robot.radii)
    return replace(robot, request=request, radii=radii or planned, scale=robot.scale * size)
