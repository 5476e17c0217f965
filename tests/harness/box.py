"""The ACT5 instrument's measurements in a box, from ../shared/box. Lengths are in metres."""

from pathlib import Path

import numpy as np
import scipy

from electrosense import Frame, Scan

FOLDER = Path(__file__).parents[3] / "shared" / "box"
REST = (0, 0, 0, 0, 0, 0, 1)
P, SIDE, END = 0.0425, 0.085, 0.1275
# The middles of the corners in which the balls stand. Their own places were not measured.
BALLS = {"1targ": [(P, -SIDE, -P)], "2targ": [(P, -SIDE, -P), (-P, -SIDE, -P)]}


def _middles():
    on_an_end = [(P, P), (-P, P), (-P, -P), (P, -P)]
    around = [
        (P, SIDE),
        (-P, SIDE),
        (-SIDE, P),
        (-SIDE, -P),
        (-P, -SIDE),
        (P, -SIDE),
        (SIDE, -P),
        (SIDE, P),
    ]
    rings = [(-END, on_an_end), (-SIDE, around), (0, around), (SIDE, around), (END, on_an_end)]
    return [(x, y, z) for y, ring in rings for x, z in ring]


def _loaded(name):
    return scipy.io.loadmat(FOLDER / f"{name}_trig.mat")


def request(**settings):
    """Only the geometry and the drives."""
    currents = _loaded("saline")["current_patterns"].T
    sensor = {
        "electrodes": [{"at": at, "width": 0.08, "height": 0.08} for at in _middles()],
        "drives": [{"currents": row.tolist()} for row in currents],
    }
    tank = {"x": [-SIDE, SIDE], "y": [-END, END], "bottom": -SIDE, "surface": SIDE}
    return {"sensor": sensor, "tank": tank} | settings


def frames(name):
    """(frames, values)."""
    voltages = _loaded(name)["frame_voltage"]
    return np.ascontiguousarray(voltages.T).reshape(voltages.shape[2], -1)


def scan(name, **settings):
    """Of the frames of this file, with the empty box's for their baseline."""
    scan = Scan(request(**settings))
    scan.extend(Frame(REST, each, baseline=True) for each in frames("saline"))
    scan.extend(Frame(REST, each) for each in frames(name))
    return scan
