"""Frames from a response matrix and an array of poses, each either way round."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from electrosense import Frame, ScanRequest
from electrosense.arrays import Real
from electrosense.model.layout import SPACES
from electrosense_client.files.logs.array_names import USUAL_NAMES, NamedArrays
from electrosense_client.files.logs.arrays import Arrays, Shape
from electrosense_client.files.logs.conversion import converted
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import log_layouts
from electrosense_client.files.logs.phasor_arrays import BOTH, PARTS, frame_rows, joined
from electrosense_client.files.logs.phasor_columns import ROUNDED
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.nested import parse_json
from electrosense_client.files.text import Source


def _text(stored: str | bytes) -> str:
    return stored.decode("utf-8-sig") if isinstance(stored, bytes) else stored


class Matrices:
    def __init__(self, source: Source, file: BinaryIO) -> None:
        self._source, self.done = source, 0.0
        self._arrays = Arrays(source, file)
        self.names = self._arrays.shapes.keys()
        self.header: Any = None
        if "scan" in self._arrays.shapes:
            scan = self._arrays.whole("scan")
            with source.parsing("scan: not a scan request as JSON"):
                self.header = parse_json(source, _text(scan.item()))

    def frames(
        self, request: ScanRequest, hints: Hints, posed: bool
    ) -> tuple[Iterator[Frame], bool]:
        """And whether the file says which of them are its baseline."""
        self._request, self._kinds = request, "fiub" + "c" * bool(request.frequencies)
        self._named = named = NamedArrays(self._source, self._arrays, hints)
        baseline = named.name("baseline", self._kinds)
        needs_poses = posed and not request.stands_still
        poses = self._poses(needs_poses)
        name, parts = self._values(hints)
        if needs_poses and poses is None:
            raise named.lacking("a response matrix, and poses", "poses")
        count, rows = self._rows(name, parts, None if poses is None else len(poses))
        baseline = baseline or named.guessed("baseline", self._holds_frames, self._kinds)
        marks, water = np.zeros(count), []
        if baseline and self._holds_readings(baseline, count):
            whole = self._arrays.whole(baseline)
            water = list(frame_rows(self._source, baseline, whole, request, None))
        elif baseline:
            marks = self._for_each_frame(count, 0, baseline)
        orbits = self._for_each_frame(count, 0, named.name("orbit"))
        if not np.all((orbits >= 0) & (orbits < 2**32) & (orbits == np.rint(orbits))):
            raise self._source.fault("orbit: must be whole numbers from 0")
        times = self._for_each_frame(count, np.nan, named.name("time"))
        named.warn_of_unused()

        def measured() -> Iterator[Frame]:
            for n, values in enumerate(rows):
                self.done = (n + 1) / count
                pose = NOWHERE if poses is None else poses[n].tolist()
                yield Frame(pose, values, int(orbits[n]), float(times[n]), bool(marks[n]))

        frames = chain((Frame(NOWHERE, each, baseline=True) for each in water), measured())
        return converted(self._source, frames, request, hints), bool(baseline)

    def _values(self, hints: Hints) -> tuple[str, Real | None]:
        """The response matrix's name, and the matrix itself if it is made of two parts."""
        named, wanted = self._named, self._request.frequencies
        if wanted:
            name, own = named.array("frequencies")
            if own is not None and (
                own.size != len(wanted) or not np.allclose(own.flat, wanted, ROUNDED, 0)
            ):
                given = own.ravel()[:20].tolist()
                raise self._source.fault(
                    f"{name} is {given}, but the scan's frequencies are {wanted}"
                )
        if name := named.name("values", self._kinds):
            return name, None
        if (
            wanted
            and (both := joined(self._source, list(map(named.array, PARTS)), hints)) is not None
        ):
            return BOTH, both
        if name := named.guessed("values", self._holds_frames, self._kinds):
            return name, None
        parts = ", or real and imag, or amplitude and phase" * bool(wanted)
        raise named.lacking(f"a response matrix called values or Q{parts}", "values")

    def _poses(self, are_needed: bool) -> Real | None:
        """A row for each frame."""
        if not are_needed:
            self._named.pass_over("poses")
            return None
        width = len(SPACES[self._request.sensor.dimension].rest)
        row = "x, y and heading" if width == 3 else "x, y, z, qx, qy, qz and qw"

        def fits(shape: Shape) -> bool:
            return len(shape) == 2 and width in shape and min(shape) > 1

        if not (name := self._named.name("poses") or self._named.guessed("poses", fits)):
            return None
        poses = self._arrays.whole(name)
        if poses.ndim != 2 or width not in poses.shape:
            raise self._source.fault(f"{name} has shape {poses.shape}; it needs rows of {row}")
        return (poses if poses.shape[1] == width else poses.T).astype(float)

    def _rows(self, name: str, parts: Real | None, poses: int | None) -> tuple[int, Iterable[Real]]:
        """How many frames there are, and each one's values. There are so many `poses`, if any."""
        source, request = self._source, self._request
        shape = self._arrays.shapes[name] if parts is None else parts.shape
        sizes = list(map(math.prod, log_layouts(request)))
        if request.frequencies or len(shape) != 2 or not (poses or set(shape) & set(sizes)):
            whole = self._arrays.whole(name) if parts is None else parts
            rows = frame_rows(source, name, whole, request, poses)
            return len(rows), rows
        if poses is not None and poses not in shape:
            raise source.fault(f"{name} has shape {shape}, but there are {poses} poses")
        by_rows = shape[1] in sizes if poses is None else shape[0] == poses
        if shape[0] == shape[1]:
            if name in USUAL_NAMES["values"][2:]:
                raise source.fault(
                    f"{name} is square; call it values if a row is a frame, or Q if a column is"
                )
            by_rows = name != "q"
            line = "row" if by_rows else "column"
            source.warn(f"{name} is square; going by its name, a {line} is a frame")
        return shape[not by_rows], self._arrays.lines(name, by_rows)

    def _holds_frames(self, shape: Shape) -> bool:
        """Whether an array of this shape has a frame's readings along one axis, or along two."""
        tones = len(self._request.frequencies or [0])
        for drives, channels in log_layouts(self._request):
            size, rest = drives * channels, list(shape)
            if {size, size * tones, size * tones * (1 + bool(self._request.frequencies))} & {
                *shape
            }:
                return True
            if drives > 1 and drives in rest:
                rest.remove(drives)
                if channels in rest:
                    return True
        return False

    def _holds_readings(self, name: str, count: int) -> bool:
        """Whether a baseline is readings, and not a flag for each of so many frames."""
        if not self._holds_frames(self._arrays.shapes[name]):
            return False
        array = self._arrays.whole(name)
        return array.size != count or not np.isin(array, (0, 1)).all()

    def _for_each_frame(self, count: int, default: float, name: str) -> Real:
        array = self._arrays.whole(name) if name else np.array(default)
        if array.size not in (1, count):
            raise self._source.fault(
                f"{name} has {array.size} entries, but there are {count} frames"
            )
        return np.broadcast_to(array.ravel().real.astype(float), count)
