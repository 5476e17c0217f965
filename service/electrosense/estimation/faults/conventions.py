"""The usual mistakes in writing a pose down, and how to put each right."""

from collections.abc import Callable

import numpy as np

from electrosense.arrays import Real

Correction = Callable[[Real], Real]  # of poses, in rows


def _linear(rows: list[list[float]], north: bool = False) -> Correction:
    return lambda poses: poses @ np.transpose(rows) + [0, 0, north * np.pi / 2]


def _heading(times: float, north: bool = False) -> Correction:
    return _linear([[1, 0, 0], [0, 1, 0], [0, 0, times]], north)


def _north_east(times: float) -> Correction:
    return _linear([[0, 1, 0], [1, 0, 0], [0, 0, times]], north=True)


def _units(dimension: int, turns: int) -> dict[str, Correction]:
    def over(factor: float) -> Correction:
        return lambda poses: poses / np.repeat([factor, 1], [dimension, turns])

    return {
        "the poses are in millimetres and the sensor in metres": over(1000),
        "the poses are in centimetres and the sensor in metres": over(100),
    }


DEGREE = np.pi / 180
CONVENTIONS: dict[int, dict[str, Correction]] = {
    2: {
        "the headings are in degrees": _heading(DEGREE),
        "the headings run clockwise from north": _heading(-1, north=True),
        "the headings are in degrees, clockwise from north": _heading(-DEGREE, north=True),
        "the headings run clockwise": _heading(-1),
        "the poses are north, east, and clockwise from north": _north_east(-1),
        "the poses are north, east, and degrees clockwise from north": _north_east(-DEGREE),
        **_units(2, 1),
    },
    3: {
        "the quaternions have w first": lambda poses: poses[:, [0, 1, 2, 4, 5, 6, 3]],
        "the quaternions turn the world into the body": lambda poses: (
            poses * [1, 1, 1, 1, 1, 1, -1]
        ),
        **_units(3, 4),
    },
}
MEANT = {
    2: "x and y in the sensor's unit of length, and a heading in radians, counter-clockwise from "
    "the x axis",
    3: "x, y and z in the sensor's unit of length, and a quaternion x, y, z, w that turns the body "
    "into the world",
}
