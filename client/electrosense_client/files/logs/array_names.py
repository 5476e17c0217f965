"""Which of a file's arrays plays which part: by an option, by its name, or else by its shape."""

from collections.abc import Callable

import numpy as np

from electrosense import InputError
from electrosense_client.files.logs.arrays import Arrays, Shape
from electrosense_client.files.logs.baselines import EMPTY_TANK
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.text import Source

USUAL_NAMES = {
    "values": ("values", "q", "msr", "response", "responses"),
    "poses": ("poses", "pose"),
    "orbit": ("orbit", "orbits"),
    "time": ("time",),
    "baseline": ("baseline",),
    "frequencies": ("frequencies", "frequency", "freq", "freqs"),
    "real": ("real", "re"),
    "imaginary": ("imag", "im", "imaginary"),
    "amplitude": ("amplitude", "amp", "magnitude", "mag"),
    "phase": ("phase", "phase_deg", "phase_rad"),
}


class NamedArrays:
    """It remembers which arrays have been given a part."""

    def __init__(self, source: Source, arrays: Arrays, hints: Hints) -> None:
        self._source, self._arrays = source, arrays
        self._given = {role: name.strip().lower() for role, name in hints.columns.items()}
        self._used = {"scan", *self._given.values()}

    def name(self, role: str, kinds: str = "fiub") -> str:
        """That of the array for this role, or "" if it has none. It must be of one of `kinds`."""
        if role in self._given:
            if (name := self._given[role]) not in self._arrays.shapes:
                raise self._listing(f"has no array {name!r}")
        else:
            free = self._arrays.shapes.keys() - self._given.values()
            present = [name for name in USUAL_NAMES[role] if name in free]
            if len(present) > 1:
                raise self._source.fault(f"{' and '.join(present)} mean the same; keep one")
            if not present:
                return ""
            name = present[0]
        return self._checked(name, role, kinds)

    def array(self, role: str) -> tuple[str, np.ndarray | None]:
        name = self.name(role)
        return name, self._arrays.whole(name) if name else None

    def guessed(self, role: str, fits: Callable[[Shape], bool], kinds: str = "fiub") -> str:
        """The one free array of a shape that `fits`, or "" if there is none.

        The baseline is one whose name says so, and the values are not, unless there is no other.
        """
        shapes, taken = self._arrays.shapes, self._used.union(*USUAL_NAMES.values())
        fitting = [name for name, shape in shapes.items() if name not in taken and fits(shape)]
        if role != "poses":
            suited = [n for n in fitting if bool(EMPTY_TANK.search(n)) == (role == "baseline")]
            fitting = suited if role == "baseline" else suited or fitting
        if len(fitting) > 1:
            others = ", and --column baseline=NAME" * (role == "values")
            cause = f"{' or '.join(fitting[:20])} could be the {role}"
            raise self._listing(f"{cause}; give --column {role}=NAME{others}")
        if not fitting:
            return ""
        self._source.warn(f"{fitting[0]} is taken for the {role}; --column {role}=NAME chooses")
        return self._checked(fitting[0], role, kinds)

    def lacking(self, wanted: str, role: str) -> InputError:
        return self._listing(f"needs {wanted}; name another with --column {role}=NAME")

    def warn_of_unused(self) -> None:
        if unused := [name for name in self._arrays.shapes if name not in self._used]:
            self._source.warn(f"arrays not used: {', '.join(unused)}")

    def pass_over(self, role: str) -> None:
        self._used.update(USUAL_NAMES[role])

    def _checked(self, name: str, role: str, kinds: str) -> str:
        if (kind := self._arrays.kind(name)) not in kinds:
            unless = ", unless the scan has `frequencies`" * (kind == "c" and role == "values")
            raise self._source.fault(f"{name} must be an array of real numbers{unless}")
        self._used.add(name)
        return name

    def _listing(self, cause: str) -> InputError:
        each = [f"{name} {shape}" for name, shape in list(self._arrays.shapes.items())[:40]]
        return self._source.fault(f"{cause}. Its arrays are {', '.join(each) or 'none'}")
