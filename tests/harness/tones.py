"""Capacitive targets, heard at several frequencies."""

from functools import cache

import numpy as np

from electrosense import Dictionary
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.study.trials import random_scene

FREQUENCIES = (1e3, 3e3, 1e4, 3e4)
PERMITTIVITIES = {"none": 0.0, "low": 1e-5, "high": 4e-5}
OUTLINES = ("circle", "ellipse", "drop")
LAG = np.radians(5)


@cache
def dictionary(outlines=OUTLINES, free=False):
    """Each outline with a conductivity of 3 and each permittivity, as `drop/low`; or with any."""
    known = {shape.name: shape.outline for shape in Dictionary.standard().spec.shapes}
    shapes = [
        {"name": f"{name}/{word}", "conductivity": 3, "permittivity": each, "outline": known[name]}
        for name in outlines
        for word, each in ({"any": None} if free else PERMITTIVITIES).items()
    ]
    return Dictionary({"name": "tones", "shapes": shapes})


def new_scene(shape, seed=0, name="robot", frequencies=FREQUENCIES, tank=None, **changes):
    setting = scenario(name, **changes).at(frequencies)
    own = dictionary((shape.partition("/")[0],))
    return random_scene(setting.within(*tank) if tank else setting, find_shape(shape, own), seed)


scene = cache(new_scene)


def dive(source, seed=0, **effects):
    return Dive(source, Effects(**{"noise": 0.1, "phase_lag": LAG} | effects), seed=seed)
