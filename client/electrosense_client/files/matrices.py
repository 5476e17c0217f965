"""Recordings made of arrays: NumPy's NPZ and MATLAB's .mat."""

import json
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy
from numpy.lib import format as npy

from electrosense import Frame, ScanRequest
from electrosense_client.files.frame_table import looks_like_degrees
from electrosense_client.files.text import Source

RESPONSES = ("values", "q", "msr", "response", "responses")
OTHERS = ("poses", "pose", "orbit", "orbits", "time", "baseline", "scan")


class Matrices:
    """A response matrix and poses, either way round. An NPZ's rows are read as they are needed."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._streamed: str | None = None
        self._arrays: dict[str, np.ndarray] = {}
        self._names: list[str] = []
        self.done = 0.0
        try:
            with source.open() as file:
                (self._load_npz if source.path.suffix.lower() == ".npz" else self._load_mat)(file)
            scan = self._arrays.get("scan")
            self.header: Any = None if scan is None else json.loads(str(scan.item()))
        except NotImplementedError:
            raise source.fault("MATLAB's -v7.3 files are not read; save with -v7") from None
        except Exception as error:  # both libraries raise whatever a damaged file leads them to
            if getattr(error, "code", None) == "bad_file":
                raise
            raise source.fault(f"not a readable {source.path.suffix} file ({error})") from None

    def frames(self, request: ScanRequest) -> Iterator[Frame]:
        name, responses = self._array(*RESPONSES)
        _, poses = self._array("poses", "pose")
        if request.stands_still and responses is not None and poses is None:
            size = math.prod(request.sensor.layout)
            if responses.ndim != 2 or size not in responses.shape:
                raise self._source.fault(
                    f"{name} has shape {responses.shape}; it needs {size} values for each frame, "
                    "a drive at a time, in one row or column"
                )
            poses = np.zeros((responses.size // size, 3))
        if responses is None or poses is None:
            raise self._source.fault("needs a response matrix called values or Q, and poses")
        if unused := [
            name for name in self._names if name not in OTHERS + RESPONSES and name[:2] != "__"
        ]:
            self._source.warn(f"arrays not used: {', '.join(unused)}")
        if poses.ndim != 2 or 3 not in poses.shape:
            raise self._source.fault(
                f"poses has shape {poses.shape}; it needs rows of x, y and heading"
            )
        poses = (poses if poses.shape[1] == 3 else poses.T).astype(float)
        count = len(poses)
        if responses.ndim != 2 or count not in responses.shape:
            raise self._source.fault(
                f"{name} has shape {responses.shape}, but there are {count} poses"
            )
        by_rows = len(responses) == count
        if responses.shape == (count, count):
            if name not in ("values", "q"):
                raise self._source.fault(
                    f"{name} is square; call it values if a row is a frame, or Q if a column is"
                )
            by_rows = name == "values"
            self._source.warn(
                f"{name} is square; going by its name, a "
                f"{'row' if by_rows else 'column'} is a frame"
            )
        if looks_like_degrees(poses, complex(*request.centre)):
            raise self._source.fault(
                "the headings in poses look like degrees; they must be radians"
            )
        orbits = self._for_each_frame(count, 0, "orbit", "orbits")
        if not np.all((orbits >= 0) & (orbits < 2**32) & (orbits == np.rint(orbits))):
            raise self._source.fault("orbit: must be whole numbers from 0")
        times, baselines = (
            self._for_each_frame(count, np.nan, "time"),
            self._for_each_frame(count, 0, "baseline"),
        )
        for index, values in enumerate(self._rows(responses, by_rows)):
            self.done = (index + 1) / count
            time = None if np.isnan(times[index]) else float(times[index])
            yield Frame(
                poses[index].tolist(),
                values.astype(float),
                int(orbits[index]),
                time,
                bool(baselines[index]),
            )

    def _load_mat(self, file: IO[bytes]) -> None:
        self._arrays = {
            name.lower(): np.asarray(value) for name, value in scipy.io.loadmat(file).items()
        }
        self._names = list(self._arrays)

    def _load_npz(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy").lower()
                self._names.append(name)
                if name in OTHERS:
                    self._arrays[name] = npy.read_array(archive.open(member), allow_pickle=False)
                elif name in RESPONSES:
                    shape, _, dtype = _header(archive.open(member))
                    self._arrays[name] = np.broadcast_to(np.zeros((), dtype), shape)  # a stand-in
                    self._streamed = member

    def _rows(self, responses: np.ndarray, by_rows: bool) -> Iterator[np.ndarray]:
        if self._streamed is None:
            yield from responses if by_rows else responses.T
            return
        try:
            with (
                zipfile.ZipFile(self._source.path) as archive,
                archive.open(self._streamed) as file,
            ):
                shape, fortran, dtype = _header(file)
                count, width = shape if by_rows else shape[::-1]
                if fortran == by_rows:  # a frame's values are not next to each other in the file
                    yield from np.frombuffer(file.read(), dtype).reshape(width, count).T
                else:
                    for _ in range(count):
                        yield np.frombuffer(file.read(width * dtype.itemsize), dtype, width)
        except Exception as error:
            raise self._source.fault(f"the response matrix is damaged ({error})") from None

    def _array(self, *names: str) -> tuple[str, np.ndarray | None]:
        present = [name for name in names if name in self._arrays]
        if len(present) > 1:
            raise self._source.fault(f"{' and '.join(present)} mean the same; keep one")
        if not present:
            return "", None
        if self._arrays[present[0]].dtype.kind not in "fiub":
            raise self._source.fault(f"{present[0]} must be an array of real numbers")
        return present[0], self._arrays[present[0]]

    def _for_each_frame(self, count: int, default: float, *names: str) -> np.ndarray:
        name, array = self._array(*names)
        if array is not None and array.size not in (1, count):
            raise self._source.fault(
                f"{name} has {array.size} entries, but there are {count} poses"
            )
        return np.broadcast_to(default if array is None else array.ravel().astype(float), count)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    reader = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    return reader(file)
