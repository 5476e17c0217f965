"""Messages from their bytes, through the type system of rosbags."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from electrosense import InputError
from electrosense_client.extras import require
from electrosense_client.files.bags.storage import Channel, Record
from electrosense_client.files.logs.chunks import ChunkMeter
from electrosense_client.files.text import Source

ZSTD = b"\x28\xb5\x2f\xfd"  # how its data start, and a ROS 2 message never does
# Bags from before Iron do not define their types, and a few types differ between releases.
# Galactic's that differ from Humble's are Foxy's, and Iron's and Jazzy's are in the latest.
RELEASES = ("ROS2_HUMBLE", "ROS2_FOXY", "LATEST")
IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


class Decoder:
    """Each channel has types of its own, so one that cannot be understood spoils no other."""

    def __init__(self, source: Source) -> None:
        try:
            require("rosbags.typesys", "ros")
        except InputError as error:
            raise source.fault(
                f"a ROS bag's CDR messages are not read, since {error.message}"
            ) from None
        self._defined: dict[tuple[str, str], Any] = {}

    def decode(self, record: Record, meter: ChunkMeter) -> Any:
        channel, data = record.channel, record.data
        if channel.encoding not in ("cdr", "ros1"):
            raise ValueError(f"it is encoded as {channel.encoding}")
        if channel.encoding == "cdr" and data.startswith(ZSTD):
            data = meter.unpack("zstd", data)
        failure: Exception = ValueError("its type is not defined")
        for store in self._stores(channel):
            read = store.deserialize_cdr if channel.encoding == "cdr" else store.deserialize_ros1
            try:
                return read(data, channel.kind)
            except Exception as error:  # Which one is raised depends on where the bytes misfit.
                failure = error
        raise failure

    def knows(self, channel: Channel) -> bool:
        return any(True for _ in self._stores(channel))

    def _stores(self, channel: Channel) -> Iterator[Any]:
        """The bag's own definition of the type, or else each release's."""
        key = channel.kind, channel.definition
        if key not in self._defined:
            self._defined[key] = _defined_types(*key)
        if self._defined[key] is not None:
            yield self._defined[key]
            return
        for release in RELEASES if channel.encoding == "cdr" else ["ROS1_NOETIC"]:
            if channel.kind in _standard_types(release).types:
                yield _standard_types(release)


@cache
def _standard_types(release: str) -> Any:
    typesys = require("rosbags.typesys", "ros")
    return typesys.get_typestore(typesys.Stores[release])


def _defined_types(kind: str, definition: str) -> Any:
    """None if the definition is absent, is incomplete or cannot be parsed."""
    if not definition.strip():
        return None
    typesys = require("rosbags.typesys", "ros")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    try:
        if re.search(r"^\s*module \w+\s*\{", definition, re.MULTILINE):
            types: dict[str, Any] = {}
            for idl in filter(str.strip, IDL_HEADING.split(definition)):
                types |= typesys.get_types_from_idl(idl)
        else:
            types = typesys.get_types_from_msg(definition, kind)
        store.register(types)
        store.get_msgdef(kind)  # This fails if the type refers to one that is missing.
    except Exception:
        return None
    return store
