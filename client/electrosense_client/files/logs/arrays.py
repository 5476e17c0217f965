"""The named arrays in an NPZ or a MATLAB file. An NPZ's largest is read as it is needed."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any, BinaryIO

import numpy as np
import scipy
from numpy.lib import format as npy

from electrosense_client.extras import require
from electrosense_client.files.text import Source

HDF5, MATLAB_HEADER = b"\x89HDF\r\n\x1a\n", 512


class Arrays:
    """`found` has those `wanted`, by their names in lower case. `names` has them all."""

    def __init__(
        self, source: Source, file: BinaryIO, wanted: tuple[str, ...], large: tuple[str, ...]
    ) -> None:
        self._source, self._file, self._wanted = source, file, (*wanted, *large)
        self._members: dict[str, str] = {}
        self.found: dict[str, np.ndarray] = {}
        self.names: list[str] = []
        start = file.read(MATLAB_HEADER + len(HDF5))
        file.seek(0)
        with source.parsing(f"not a readable {source.suffix} file"):
            if source.suffix == ".npz":
                self._load_npz(large)
            elif HDF5 in (start[: len(HDF5)], start[MATLAB_HEADER:]):
                self._load_hdf5(by_columns=not start.startswith(HDF5))
            else:
                for name, value in scipy.io.loadmat(file).items():
                    if not name.startswith("__") and self._wants(name):
                        self.found[name.lower()] = np.asarray(value)

    def lines(self, name: str, by_rows: bool) -> Iterator[np.ndarray]:
        """A matrix's rows, or else its columns."""
        if name not in self._members:
            yield from self.found[name] if by_rows else self.found[name].T
            return
        with (
            self._source.parsing("the response matrix is damaged"),
            zipfile.ZipFile(self._file) as archive,
            archive.open(self._members[name]) as file,
        ):
            shape, fortran, dtype = _header(file)
            count, width = shape if by_rows else shape[::-1]
            if fortran == by_rows:  # a line's values are not next to each other in the file
                yield from np.frombuffer(file.read(), dtype).reshape(width, count).T
            else:
                for _ in range(count):
                    yield np.frombuffer(file.read(width * dtype.itemsize), dtype, width)

    def whole(self, name: str) -> np.ndarray:
        if name not in self._members:
            return self.found[name]
        with (
            self._source.parsing("the response matrix is damaged"),
            zipfile.ZipFile(self._file) as archive,
        ):
            return npy.read_array(archive.open(self._members[name]), allow_pickle=False)

    def _wants(self, name: str) -> bool:
        self.names.append(name.lower())
        return name.lower() in self._wanted

    def _load_npz(self, large: tuple[str, ...]) -> None:
        with zipfile.ZipFile(self._file) as archive:
            for member in archive.namelist():
                if not self._wants(name := member.removesuffix(".npy").lower()):
                    continue
                if name in large:
                    shape, _, dtype = _header(archive.open(member))
                    self.found[name] = np.broadcast_to(np.zeros((), dtype), shape)  # a stand-in
                    self._members[name] = member
                else:
                    self.found[name] = npy.read_array(archive.open(member), allow_pickle=False)

    def _load_hdf5(self, by_columns: bool) -> None:
        """MATLAB 7.3 stores an array transposed, text as UTF-16, and an empty one as its shape."""
        h5py = require("h5py", "matlab")
        with h5py.File(self._file) as store:
            for name in store:
                if name.startswith("#") or not self._wants(name):
                    continue
                inside = isinstance(store.get(name, getlink=True), h5py.HardLink)
                if not (inside and isinstance(entry := store[name], h5py.Dataset)):
                    raise self._source.fault(f"{name} must be a plain array")
                value = np.asarray(entry[()]).T if by_columns else np.asarray(entry[()])
                if value.dtype.names == ("real", "imag"):
                    value = value["real"] + 1j * value["imag"]
                if entry.attrs.get("MATLAB_class") in (b"char", "char"):
                    value = np.array(value.astype("<u2").tobytes().decode("utf-16-le"))
                if not entry.attrs.get("MATLAB_empty"):
                    self.found[name.lower()] = value


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
