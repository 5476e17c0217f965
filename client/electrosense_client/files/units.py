"""The units that headers name, and how large each is."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple, Self, cast

from pydantic import model_validator

from electrosense.schema.fields import Spec

Kind = Literal["length", "readings", "time", "angle"]

PREFIXES = {"": 1.0} | {
    name: size
    for names, size in (
        ("k kilo", 1e3),
        ("d deci", 1e-1),
        ("c centi", 1e-2),
        ("m milli", 1e-3),
        ("u μ micro", 1e-6),
        ("n nano", 1e-9),
        ("p pico", 1e-12),
    )
    for name in names.split()
}


class Unit(NamedTuple):
    kind: Kind
    base: str
    size: float


KIND_OF_MEAN = " ?(?:rms|pp|pk|peak|dc|ac)?"
PREFIXED = {
    "m|metres?|meters?": Unit("length", "m", 1),
    "s|secs?|seconds?": Unit("time", "s", 1),
    f"v{KIND_OF_MEAN}|volts?": Unit("readings", "V", 1),
    f"a{KIND_OF_MEAN}|amps?|amperes?": Unit("readings", "A", 1),
    "a/m": Unit("readings", "A", 1),  # a current in the plane is per unit of depth
    "rads?|radians?": Unit("angle", "rad", 1),
    "degs?|degrees?": Unit("angle", "rad", math.pi / 180),
}
PLAIN = {
    "in|inch|inches": Unit("length", "m", 0.0254),
    "ft|foot|feet": Unit("length", "m", 0.3048),
    "px|pixels?": Unit("length", "px", 1),
    "mins?|minutes?": Unit("time", "s", 60),
    "h|hrs?|hours?": Unit("time", "s", 3600),
    "d|days?": Unit("time", "s", 86_400),
    "millis": Unit("time", "s", 1e-3),
    "micros": Unit("time", "s", 1e-6),
    "nanos": Unit("time", "s", 1e-9),
    "gon": Unit("angle", "rad", math.pi / 200),
    "rev|turns?": Unit("angle", "rad", 2 * math.pi),
}


@lru_cache(maxsize=256)
def unit_of(text: str, kind: Kind | None = None) -> Unit | None:
    """None unless it is a known unit, of `kind` if that is given."""
    text = text.strip().casefold()
    found = [unit for names, unit in PLAIN.items() if re.fullmatch(names, text)]
    for names, unit in PREFIXED.items():
        if (match := re.fullmatch(f"(.*?)(?:{names})", text)) and match[1] in PREFIXES:
            found.append(unit._replace(size=unit.size * PREFIXES[match[1]]))
    return next((unit for unit in found if kind in (None, unit.kind)), None)


def is_unit(text: str) -> bool:
    return unit_of(text) is not None


class SensorUnits(Spec):
    """Those that a sensor file says it is written in."""

    length: str | None = None
    readings: str | None = None

    @model_validator(mode="after")
    def _are_known(self) -> Self:
        for kind, example in ("length", "m or mm"), ("readings", "V or mA"):
            if (name := getattr(self, kind)) and not unit_of(name, cast(Kind, kind)):
                raise ValueError(f"{kind}: {name!r} is not a known unit, such as {example}")
        return self
