"""Frames from a response matrix and an array of poses, each either way round."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense.model.layout import SPACES
from electrosense.schema.requests import value_layout
from electrosense_client.files.logs.arrays import Arrays
from electrosense_client.files.logs.conversion import converted
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.phasor_arrays import BOTH, PARTS, frame_rows, joined
from electrosense_client.files.logs.phasor_columns import ROUNDED
from electrosense_client.files.nested import parse_json
from electrosense_client.files.text import Source

RESPONSES = ("values", "q", "msr", "response", "responses")
OTHERS = ("poses", "pose", "orbit", "orbits", "time", "baseline", "scan")
TONES = ("frequencies", "frequency", "freq", "freqs")
IN_PARTS = tuple(name for names in PARTS for name in names)


def _text(stored: str | bytes) -> str:
    return stored.decode("utf-8-sig") if isinstance(stored, bytes) else stored


class Matrices:
    def __init__(self, source: Source, file: BinaryIO) -> None:
        self._source, self._file, self.done = source, file, 0.0
        self._arrays = Arrays(source, file, OTHERS, RESPONSES)
        with source.parsing("scan: not a scan request as JSON"):
            scan = self._arrays.found.get("scan")
            self.header: Any = None if scan is None else parse_json(source, _text(scan.item()))

    def frames(self, request: ScanRequest, hints: Hints, posed: bool) -> Iterator[Frame]:
        return converted(self._source, self._frames(request, hints, posed), request, hints)

    def _frames(self, request: ScanRequest, hints: Hints, posed: bool) -> Iterator[Frame]:
        _, poses = self._array("poses", "pose")
        width = len(SPACES[request.sensor.dimension].rest)
        used = [*OTHERS, *RESPONSES]
        if request.frequencies:
            name, responses = "values", self._phasors(request, hints, poses)
            used += TONES + IN_PARTS * (not self._arrays.found.keys() & RESPONSES)
        else:
            name, responses = self._array(*RESPONSES)
        if (request.stands_still or not posed) and responses is not None and poses is None:
            size = math.prod(value_layout(request))
            if responses.ndim != 2 or size not in responses.shape:
                raise self._source.fault(
                    f"{name} has shape {responses.shape}; it needs {size} values for each frame, "
                    "a drive at a time, in one row or column"
                )
            poses = np.zeros((responses.size // size, width))
        if responses is None or poses is None:
            parts = ", or real and imag, or amplitude and phase" * bool(request.frequencies)
            raise self._source.fault(
                f"needs a response matrix called values or Q{parts}, and poses"
            )
        if unused := [name for name in self._arrays.names if name not in used]:
            self._source.warn(f"arrays not used: {', '.join(unused)}")
        if poses.ndim != 2 or width not in poses.shape:
            row = "x, y and heading" if width == 3 else "x, y, z, qx, qy, qz and qw"
            raise self._source.fault(f"poses has shape {poses.shape}; it needs rows of {row}")
        poses = (poses if poses.shape[1] == width else poses.T).astype(float)
        count = len(poses)
        if responses.ndim != 2 or count not in responses.shape:
            raise self._source.fault(
                f"{name} has shape {responses.shape}, but there are {count} poses"
            )
        by_rows = len(responses) == count
        if responses.shape == (count, count) and not request.frequencies:
            if name not in ("values", "q"):
                raise self._source.fault(
                    f"{name} is square; call it values if a row is a frame, or Q if a column is"
                )
            by_rows = name == "values"
            self._source.warn(
                f"{name} is square; going by its name, a "
                f"{'row' if by_rows else 'column'} is a frame"
            )
        orbits = self._for_each_frame(count, 0, "orbit", "orbits")
        if not np.all((orbits >= 0) & (orbits < 2**32) & (orbits == np.rint(orbits))):
            raise self._source.fault("orbit: must be whole numbers from 0")
        times, baselines = (
            self._for_each_frame(count, np.nan, "time"),
            self._for_each_frame(count, 0, "baseline"),
        )
        lines = responses if request.frequencies else self._arrays.lines(name, by_rows)
        for index, values in enumerate(lines):
            self.done = (index + 1) / count
            yield Frame(
                poses[index].tolist(),
                values,
                int(orbits[index]),
                float(times[index]),
                bool(baselines[index]),
            )

    def _phasors(
        self, request: ScanRequest, hints: Hints, poses: np.ndarray | None
    ) -> np.ndarray | None:
        self._file.seek(0)  # to a real scan, these names may be anything and are not opened
        self._arrays = Arrays(self._source, self._file, OTHERS + IN_PARTS + TONES, RESPONSES)
        name, own = self._array(*TONES)
        wanted = request.frequencies or []
        if own is not None and (
            own.size != len(wanted) or not np.allclose(own.flat, wanted, ROUNDED, 0)
        ):
            raise self._source.fault(
                f"{name} is {own.ravel()[:20].tolist()}, but the scan's frequencies are {wanted}"
            )
        name, array = self._array(*RESPONSES, kinds="fiubc")
        if array is None:
            parts = [self._array(*names) for names in PARTS]
            name, array = BOTH, joined(self._source, parts, hints)
        else:
            array = self._arrays.whole(name)
        count = None if poses is None else poses.size // len(SPACES[request.sensor.dimension].rest)
        return None if array is None else frame_rows(self._source, name, array, request, count)

    def _array(self, *names: str, kinds: str = "fiub") -> tuple[str, np.ndarray | None]:
        present = [name for name in names if name in self._arrays.found]
        if len(present) > 1:
            raise self._source.fault(f"{' and '.join(present)} mean the same; keep one")
        if not present:
            return "", None
        if (kind := self._arrays.found[present[0]].dtype.kind) not in kinds:
            unless = ", unless the scan has `frequencies`" * (kind == "c" and names == RESPONSES)
            raise self._source.fault(f"{present[0]} must be an array of real numbers{unless}")
        return present[0], self._arrays.found[present[0]]

    def _for_each_frame(self, count: int, default: float, *names: str) -> np.ndarray:
        name, array = self._array(*names)
        if array is not None and array.size not in (1, count):
            raise self._source.fault(
                f"{name} has {array.size} entries, but there are {count} poses"
            )
        return np.broadcast_to(default if array is None else array.ravel().astype(float), count)
