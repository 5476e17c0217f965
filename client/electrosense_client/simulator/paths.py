"""Where the robot is for each frame. The path is about the origin."""

import math
from typing import Literal

import numpy as np

from electrosense.arrays import Complex, Real

Path = Literal[
    "circles", "spiral", "ellipse", "uneven", "pauses", "interleaved", "half", "straight"
]
Pose = tuple[float, ...]
Stop = tuple[int, Pose]  # orbit, pose

ELLIPSE_STRETCH = 1.4
WAVES = 3  # up and down, in one turn about the origin
PAUSES, PAUSE_SHARE = 3, 1 / 8


def stops(path: Path, radii: tuple[float, ...], frames: int) -> list[Stop]:
    progress = np.arange(frames) / frames
    if path == "straight":
        along = radii[0] * (2 * np.arange(len(radii) * frames) / (len(radii) * frames) - 1)
        return _leg(0, radii[-1] + 1j * along, np.full(len(along), np.pi / 2))
    if path == "spiral":
        turns = np.arange(len(radii) * frames) / frames
        radius = np.interp(turns, [0, len(radii)], [radii[0], radii[-1]])
        angles = 2 * np.pi * turns
        return _leg(0, radius * np.exp(1j * angles), angles + np.pi / 2)

    if path == "half":
        progress = progress / 2
    elif path == "uneven":
        progress = progress + 0.9 * np.sin(4 * np.pi * progress) / (4 * np.pi)
    elif path == "pauses":
        moving = (progress * PAUSES) % 1 >= PAUSE_SHARE * PAUSES
        progress = np.cumsum(moving) / max(moving.sum(), 1)
    stretch = ELLIPSE_STRETCH if path == "ellipse" else 1
    cos, sin = np.cos(2 * np.pi * progress), np.sin(2 * np.pi * progress)
    headings = np.angle(-stretch * sin + 1j * cos)
    legs = [_leg(n, r * (stretch * cos + 1j * sin), headings) for n, r in enumerate(radii)]
    groups = zip(*legs, strict=True) if path == "interleaved" else legs
    return [stop for group in groups for stop in group]


def _leg(orbit: int, positions: Complex, headings: Real) -> list[Stop]:
    return [
        (orbit, (position.real, position.imag, heading))
        for position, heading in zip(positions.tolist(), headings.tolist(), strict=True)
    ]


def lifted(pose: Pose, weave: float) -> Pose:
    """Into three dimensions, nose first. It rises and falls by `weave` of its radius."""
    x, y, heading = pose
    phase = WAVES * math.atan2(y, x)
    half, pitch = heading / 2, -math.atan(WAVES * weave * math.cos(phase)) / 2
    turn = np.outer([math.cos(half), math.sin(half)], [math.cos(pitch), math.sin(pitch)])
    (w, qy), (qz, qx) = turn.tolist()
    return x, y, weave * math.hypot(x, y) * math.sin(phase), -qx, qy, qz, w
