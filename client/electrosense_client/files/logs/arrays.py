"""The named arrays in an NPZ or a MATLAB file. An NPZ's largest is read as it is needed."""

import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any, BinaryIO

import numpy as np
import scipy
from numpy.lib import format as npy

from electrosense_client.extras import require
from electrosense_client.files import limits
from electrosense_client.files.text import Source

HDF5, MATLAB_HEADER = b"\x89HDF\r\n\x1a\n", 512
CONTAINERS = ("cell", "struct", "object", "sparse", "function", "opaque")  # their shape is no size
FLOAT = 8  # bytes. Narrower numbers are converted, so they cost as much.


class Arrays:
    """`found` has those `wanted`, by their names in lower case. `names` has them all."""

    def __init__(
        self, source: Source, file: BinaryIO, wanted: tuple[str, ...], large: tuple[str, ...]
    ) -> None:
        self._source, self._file, self._wanted = source, file, (*wanted, *large)
        self._members: dict[str, str] = {}
        self.found: dict[str, np.ndarray] = {}
        self.names: list[str] = []
        self._held = 0  # bytes
        start = file.read(MATLAB_HEADER + len(HDF5))
        file.seek(0)
        with source.parsing(f"not a readable {source.suffix} file"):
            if source.suffix == ".npz":
                self._load_npz(large)
            elif HDF5 in (start[: len(HDF5)], start[MATLAB_HEADER:]):
                self._load_hdf5(by_columns=not start.startswith(HDF5))
            else:
                self._load_mat()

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
                self._hold(name, shape, dtype.itemsize)
                content = file.read(count * width * dtype.itemsize)
                yield from np.frombuffer(content, dtype).reshape(width, count).T
            else:
                for _ in range(count):
                    yield np.frombuffer(file.read(width * dtype.itemsize), dtype, width)

    def whole(self, name: str) -> np.ndarray:
        if name not in self._members:
            return self.found[name]
        self._hold(name, self.found[name].shape, self.found[name].itemsize)
        with (
            self._source.parsing("the response matrix is damaged"),
            zipfile.ZipFile(self._file) as archive,
        ):
            return npy.read_array(archive.open(self._members[name]), allow_pickle=False)

    def _wants(self, name: str) -> bool:
        self.names.append(name.lower())
        return name.lower() in self._wanted

    def _hold(self, name: str, shape: tuple[int, ...], itemsize: int) -> None:
        """Count an array against the limit before it is read, by the size that it declares."""
        self._held += _bytes(shape, itemsize)
        most = self._source.allowance(limits.BLOCK_BYTES)
        self._source.check(self._held, most, f"bytes of arrays, with {name} of shape {shape}")

    def _load_mat(self) -> None:
        """Only what is wanted is unpacked, since a saved workspace may hold anything."""
        for name, file in self._mat_variables():
            if not name or name.startswith("__") or not self._wants(name):
                continue
            listed = scipy.io.whosmat(file, chars_as_strings=False)
            shape, kind = next(each[1:] for each in listed if each[0] == name)
            if kind in CONTAINERS:
                value = np.empty((), object)  # a stand-in, which is refused if it is used
            else:
                self._hold(name, shape, FLOAT)
                value = scipy.io.loadmat(file, variable_names=[name])[name]
            self.found[name.lower()] = np.asarray(value)

    def _mat_variables(self) -> list[tuple[str, BinaryIO]]:
        """Each one's name, and a MATLAB file that holds it, still packed."""
        # SciPy 1.14 has no public name for it, and its own warnings give this one.
        from scipy.io.matlab._mio5 import varmats_from_mat

        if scipy.io.matlab.matfile_version(self._file)[0] == 0:  # version 4 is never compressed
            return [(name, self._file) for name in scipy.io.loadmat(self._file)]
        variables: list[tuple[str, BinaryIO]] = varmats_from_mat(self._file)
        if variables and _is_cut_off(variables[-1][1].read()):
            raise self._source.fault("not a readable .mat file (it is cut off)")
        return variables

    def _load_npz(self, large: tuple[str, ...]) -> None:
        with zipfile.ZipFile(self._file) as archive:
            for member in archive.namelist():
                if not self._wants(name := member.removesuffix(".npy").lower()):
                    continue
                most = self._source.allowance(limits.STREAM_BYTES)
                self._source.check(archive.getinfo(member).file_size, most, f"bytes in {name}")
                shape, _, dtype = _header(archive.open(member))
                if name in large:
                    declared = _bytes(shape, dtype.itemsize)
                    self._source.check(declared, most, f"bytes in {name}, of shape {shape}")
                    self.found[name] = np.broadcast_to(np.zeros((), dtype), shape)  # a stand-in
                    self._members[name] = member
                else:
                    self._hold(name, shape, dtype.itemsize)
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
                # A chunk is unpacked whole, and may be larger than its array.
                largest = max(entry.shape or (), entry.chunks or (), key=math.prod)
                self._hold(name, largest, entry.dtype.itemsize)
                value = np.asarray(entry[()]).T if by_columns else np.asarray(entry[()])
                if value.dtype.names == ("real", "imag"):
                    value = value["real"] + 1j * value["imag"]
                if entry.attrs.get("MATLAB_class") in (b"char", "char"):
                    value = np.array(value.astype("<u2").tobytes().decode("utf-16-le"))
                if not entry.attrs.get("MATLAB_empty"):
                    self.found[name.lower()] = value


def _is_cut_off(mat: bytes) -> bool:
    """Of a file with one variable. Its header ends with the byte order, and a length follows."""
    mark, length, content = mat[126:128], mat[132:136], memoryview(mat)[136:]
    return len(content) < int.from_bytes(length, "little" if mark == b"IM" else "big")


def _bytes(shape: tuple[int, ...], itemsize: int) -> int:
    return math.prod(shape) * max(itemsize, FLOAT)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
