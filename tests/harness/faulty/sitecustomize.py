"""Runs first in each process of a `Faulty` server, and makes chosen functions go wrong on demand.

A fault is on while its file is in the folder that FAULTS names. It strikes only what is named
"victim", and leaves a file to show that it did.
"""

import os
from functools import wraps
from pathlib import Path

from electrosense.storage import state

FOLDER = Path(os.environ["FAULTS"])
if (FOLDER / "older version").exists():
    state.ESTIMATOR_VERSION -= 1


def spin(fault):
    try:
        while fault.exists():
            sum(range(10_000))
    except BaseException:
        fault.with_suffix(".interrupted").touch()
        raise


def swell(fault):
    held = b"x" * 10**9
    spin(fault)
    return len(held)


def run_out_of_memory(_):
    raise MemoryError


EFFECTS = {
    "spins": spin,
    "swells": swell,
    "raises": run_out_of_memory,
    "dies": lambda _: os._exit(1),
    "skips": lambda _: None,
}


def strike(owner, name, name_of):
    sound = getattr(owner, name)

    @wraps(sound)
    def faulty(*arguments):
        for effect in EFFECTS if name_of(*arguments) == "victim" else ():
            if (fault := FOLDER / f"{name} {effect}").exists():
                fault.with_suffix(".struck").touch()
                EFFECTS[effect](fault)
                if effect == "skips":
                    return None
        return sound(*arguments)

    setattr(owner, name, faulty)


def install():
    from electrosense.model.targets.shape import Shape
    from electrosense.scan.pipeline import Pipeline

    for name in ("add", "verdict", "status", "fit_scene"):
        strike(Pipeline, name, lambda pipeline, *_: pipeline.request.name)
    strike(Shape, "build", lambda spec: spec.name)


install()
