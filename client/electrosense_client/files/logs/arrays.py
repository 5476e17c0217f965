"""The named arrays in an NPZ or a MATLAB file. Each is unpacked only once it is asked for."""

import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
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

Shape = tuple[int, ...]


class Arrays:
    """`shapes` has that of each, by its name in lower case."""

    def __init__(self, source: Source, file: BinaryIO) -> None:
        self._source, self._file = source, file
        self.shapes: dict[str, Shape] = {}
        self._loaders: dict[str, Callable[[], np.ndarray]] = {}
        self._members: dict[str, tuple[str, np.dtype[Any]]] = {}  # of an NPZ
        self._loaded: dict[str, np.ndarray] = {}
        self._held = 0  # bytes
        self._complaint = f"not a readable {source.suffix} file"
        start = file.read(MATLAB_HEADER + len(HDF5))
        file.seek(0)
        with source.parsing(self._complaint):
            if source.suffix == ".npz":
                self._list_npz()
            elif HDF5 in (start[: len(HDF5)], start[MATLAB_HEADER:]):
                self._list_hdf5(by_columns=not start.startswith(HDF5))
            else:
                self._list_mat()

    def whole(self, name: str) -> np.ndarray:
        if name not in self._loaded:
            with self._source.parsing(self._complaint):
                self._loaded[name] = self._loaders[name]()
        return self._loaded[name]

    def kind(self, name: str) -> str:
        """Numpy's letter for its type. An array that is too large even to stream is refused."""
        if name not in self._members:
            return self.whole(name).dtype.kind
        shape, dtype = self.shapes[name], self._members[name][1]
        most = self._source.allowance(limits.STREAM_BYTES)
        self._source.check(
            _bytes(shape, dtype.itemsize), most, f"bytes in {name}, of shape {shape}"
        )
        return dtype.kind

    def lines(self, name: str, by_rows: bool) -> Iterator[np.ndarray]:
        """A matrix's rows, or else its columns. Those of an NPZ are read as they are needed."""
        if name not in self._members:
            yield from self.whole(name) if by_rows else self.whole(name).T
            return
        with (
            self._source.parsing("the response matrix is damaged"),
            zipfile.ZipFile(self._file) as archive,
            self._opened(archive, name) as file,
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

    def _add(self, name: str, shape: Shape, load: Callable[[], np.ndarray]) -> None:
        self.shapes[name.lower()], self._loaders[name.lower()] = tuple(shape), load

    def _hold(self, name: str, shape: Shape, itemsize: int) -> None:
        """Count an array against the limit before it is read, by the size that it declares."""
        self._held += _bytes(shape, itemsize)
        most = self._source.allowance(limits.BLOCK_BYTES)
        self._source.check(self._held, most, f"bytes of arrays, with {name} of shape {shape}")

    def _list_mat(self) -> None:
        def load(name: str, file: BinaryIO, shape: Shape, kind: str) -> np.ndarray:
            if kind in CONTAINERS:
                return np.empty((), object)  # a stand-in, which is refused if it is used
            self._hold(name, shape, FLOAT)
            return np.asarray(scipy.io.loadmat(file, variable_names=[name])[name])

        for name, file in self._mat_variables():
            if name and not name.startswith("__"):
                listed = scipy.io.whosmat(file, chars_as_strings=False)
                shape, kind = next(each[1:] for each in listed if each[0] == name)
                self._add(name, shape, partial(load, name, file, shape, kind))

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

    def _list_npz(self) -> None:
        def load(name: str) -> np.ndarray:
            with zipfile.ZipFile(self._file) as archive, self._opened(archive, name) as file:
                self._hold(name, self.shapes[name], self._members[name][1].itemsize)
                return npy.read_array(file, allow_pickle=False)

        with zipfile.ZipFile(self._file) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy").lower()
                is_array = member.endswith(".npy")
                shape, _, dtype = (
                    _header(archive.open(member)) if is_array else ((), 0, np.dtype("O"))
                )
                self._members[name] = member, dtype
                self._add(name, shape, partial(load, name))

    def _opened(self, archive: zipfile.ZipFile, name: str) -> IO[bytes]:
        member, most = self._members[name][0], self._source.allowance(limits.STREAM_BYTES)
        self._source.check(archive.getinfo(member).file_size, most, f"bytes in {name}")
        return archive.open(member)

    def _list_hdf5(self, by_columns: bool) -> None:
        """MATLAB 7.3 stores an array transposed, text as UTF-16, and an empty one as its shape."""
        h5py = require("h5py", "matlab")

        def refuse(name: str) -> np.ndarray:
            raise self._source.fault(f"{name} must be a plain array")

        def load(name: str) -> np.ndarray:
            with h5py.File(self._file) as store:
                entry = store[name]
                # A chunk is unpacked whole, and may be larger than its array.
                largest = max(entry.shape or (), entry.chunks or (), key=math.prod)
                self._hold(name, largest, entry.dtype.itemsize)
                value = np.asarray(entry[()]).T if by_columns else np.asarray(entry[()])
                if entry.attrs.get("MATLAB_class") in (b"char", "char"):
                    return np.array(value.astype("<u2").tobytes().decode("utf-16-le"))
            is_complex = value.dtype.names == ("real", "imag")
            return value["real"] + 1j * value["imag"] if is_complex else value

        with h5py.File(self._file) as store:
            for name in (each for each in store if not each.startswith("#")):
                inside = isinstance(store.get(name, getlink=True), h5py.HardLink)
                if not (inside and isinstance(entry := store[name], h5py.Dataset)):
                    self._add(name, (), partial(refuse, name))
                elif not entry.attrs.get("MATLAB_empty"):
                    shape = entry.shape or ()
                    self._add(name, shape[::-1] if by_columns else shape, partial(load, name))


def _is_cut_off(mat: bytes) -> bool:
    """Of a file with one variable. Its header ends with the byte order, and a length follows."""
    mark, length, content = mat[126:128], mat[132:136], memoryview(mat)[136:]
    return len(content) < int.from_bytes(length, "little" if mark == b"IM" else "big")


def _bytes(shape: Shape, itemsize: int) -> int:
    return math.prod(shape) * max(itemsize, FLOAT)


def _header(file: IO[bytes]) -> tuple[Shape, bool, np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
