"""What a log's owner says about it, and the scaling of its numbers to the sensor's units."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, cast

import numpy as np

from electrosense import InputError
from electrosense.arrays import Real
from electrosense_client.files.text import Source
from electrosense_client.files.units import Kind, SensorUnits, unit_of

TIMES = ("time", "pose_time")  # the second is for a file of poses, if it differs
OF_A_POSE = ("x", "y", "z", "heading", "qx", "qy", "qz", "qw")
OF_ARRAYS = ("values", "poses", "baseline", "orbit", "time")
ROLES = (*OF_A_POSE, "orbit", "baseline", "channels", *TIMES, "values", "poses")
QUANTITIES = ("length", "readings", "heading", "phase", *TIMES)
FULL_TURN = 6.3  # radians, rounded up


@dataclass(frozen=True)
class Hints:
    """`columns` name the column, or the array, for a role. `units` are the log's."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    topics: Sequence[str] = ()
    sensor_units: SensorUnits = field(default_factory=SensorUnits)

    def __post_init__(self) -> None:
        for option, given, known in (
            ("column", self.columns, ROLES),
            ("unit", self.units, QUANTITIES),
        ):
            if unknown := sorted(given.keys() - known):
                raise InputError(
                    "bad_request", f"--{option}: {unknown[0]!r} is not one of {', '.join(known)}"
                )
        for quantity, name in self.units.items():
            kind = cast(Kind, "angle" if quantity == "phase" else quantity.removeprefix("pose_"))
            if quantity != "heading" and not unit_of(name, kind):
                raise InputError("bad_request", f"--unit: {name!r} is not a known unit of {kind}")

    def for_poses(self) -> "Hints":
        def own(given: Mapping[str, str]) -> Mapping[str, str]:
            return {**given, "time": given["pose_time"]} if "pose_time" in given else given

        return replace(self, columns=own(self.columns), units=own(self.units))

    def scales(
        self, source: Source, kind: Literal["length", "readings"], marked: Sequence[str]
    ) -> Real:
        """What takes each column, marked with this unit or none, to the sensor's unit."""
        names = [self.units.get(kind, name) for name in marked]
        stated, what = getattr(self.sensor_units, kind), "poses" if kind == "length" else kind
        commonest = next((name for name, _ in Counter(names).most_common() if name), "")
        target, scales = unit_of(stated or commonest, kind), {"": 1.0}
        for name in sorted(set(names) - {""}):
            unit = unit_of(name, kind)
            convertible = unit and target and unit.base == target.base
            scales[name] = unit.size / target.size if unit and target and convertible else 1.0
            if not convertible and (stated or name != commonest):
                source.warn(
                    f"{what} in {_spelt(name)} cannot be converted to {stated or _spelt(commonest)}"
                )
        plain = target and target.size == 1 and target.base != "px"
        if commonest and not stated and not plain and (target or kind == "length"):
            source.warn(
                f"{what} are in {_spelt(commonest)} and are not "
                f'converted; to have them be, give the sensor file units = {{ {kind} = "…" }}'
            )
        if len(set(names)) > 1 and "" in names and set(scales.values()) != {1}:
            source.warn(
                f"some columns of {what} have no unit, and are taken to be in {_spelt(commonest)}"
            )
        return np.array([scales[name or commonest] for name in names])

    def radians(self, source: Source, marked: Sequence[str], sample: Iterable[float]) -> Real:
        """The same for phases. Those with no unit are judged by a sample."""
        names = [self.units.get("phase", name) for name in marked]
        unmarked = next(filter(None, names), "")
        if not unmarked:
            unmarked = "degrees" if any(abs(each) > FULL_TURN for each in sample) else "radians"
            source.warn(
                f"phases have no unit, and are taken for {unmarked}; "
                "--unit phase=deg or phase=rad says which"
            )
        units = [unit_of(name or unmarked, "angle") for name in names]
        return np.array([unit.size if unit else 1.0 for unit in units])


def _spelt(unit: str) -> str:
    """Headers are read in lower case."""
    return re.sub(r"^(.?)([av])\b", lambda match: match[1] + match[2].upper(), unit)
