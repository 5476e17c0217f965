"""Dataclasses of numbers and arrays, to and from one checksummed file. Nothing is pickled."""

import io
import json
import zlib
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

T = TypeVar("T")


def pack(value: object) -> bytes:
    arrays: dict[str, Any] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[str(len(arrays))] = item
            return {"array": str(len(arrays) - 1)}
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, complex):
            return {"complex": (item.real, item.imag)}
        return {field.name: getattr(item, field.name) for field in fields(item)}

    tree = np.frombuffer(json.dumps(value, default=plain).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, tree=tree, **arrays)
    return zlib.crc32(buffer.getbuffer()).to_bytes(4, "little") + buffer.getvalue()


def unpack(kind: type[T], data: bytes) -> T:
    """Raises ValueError if the data are damaged or were packed from other fields."""
    if zlib.crc32(memoryview(data)[4:]).to_bytes(4, "little") != data[:4] or len(data) <= 4:
        raise ValueError("the checksum does not match")
    arrays = np.load(io.BytesIO(data[4:]), allow_pickle=False)

    def build(hint: Any, node: Any) -> Any:
        origin = get_origin(hint)
        if node is None:
            return None
        if origin is UnionType:
            options = [option for option in get_args(hint) if option is not NoneType]
            return build(next((each for each in options if _suits(each, node)), options[0]), node)
        if origin in (list, tuple):
            return origin(build(get_args(hint)[0], item) for item in node)
        if origin is dict:
            return {key: build(get_args(hint)[1], item) for key, item in node.items()}
        if isinstance(hint, type) and is_dataclass(hint):
            hints = get_type_hints(hint)
            if hints.keys() != node.keys():
                raise ValueError(f"the fields of {hint.__name__} have changed")
            return hint(**{name: build(hints[name], item) for name, item in node.items()})
        if isinstance(node, dict):  # a point may be either, so these two say what they are
            return arrays[node["array"]] if "array" in node else complex(*node["complex"])
        return node

    value: T = build(kind, json.loads(arrays["tree"].tobytes()))
    return value


def _suits(hint: Any, node: Any) -> bool:
    """Dataclasses in a union are told apart by the names of their fields."""
    return is_dataclass(hint) and {field.name for field in fields(hint)} == set(node)
