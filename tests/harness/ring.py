"""One scene in a tank of 16 electrodes, to be written as different instruments would."""

from functools import cache

import numpy as np

from electrosense import ScanRequest
from electrosense_client.files.sensors import read_sensor
from electrosense_client.simulator.scenarios import scenario_for
from electrosense_client.simulator.scene import Scene, find_shape

PLACE, RADIUS = 0.04 - 0.02j, 0.03
DRIVE, CHANNEL = np.indices((16, 16))
# For adjacent drives and channels: from the driven pair's first electrode, round the ring.
ROTATING = 16 * DRIVE + (CHANNEL + DRIVE) % 16
UNDRIVEN = ROTATING[:, 2:15]
ORDERS = {
    "whole": 16 * DRIVE + CHANNEL,
    "rotating": ROTATING,
    "undriven": np.sort(UNDRIVEN),
    "rotating and undriven": UNDRIVEN,
}


def sensor_file(folder, drives="adjacent", channels='{ pattern = "adjacent" }', more=""):
    path = folder / "ring.toml"
    path.write_text(
        'tank = { form = "circle", length = 0.24 }\n'
        "electrodes = { count = 16, width = 0.012 }\n"
        f'drives = {{ pattern = "{drives}", current = 0.001 }}\n'
        + f"channels = {channels}\n" * bool(channels)
        + more
    )
    return path


def readings(sensor):
    """Of the empty tank, and of the tank with a triangle in it, each in a frame's order."""
    return _readings(read_sensor(sensor).model_copy(update={"frequencies": None}).model_dump_json())


@cache
def _readings(request):
    setting = scenario_for(ScanRequest.model_validate_json(request))
    scene = Scene(setting, find_shape("triangle"), 0.4, PLACE, RADIUS)
    water = scene.open_water(0)
    return water, water + scene.readings(0, (0, 0, 0))


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
