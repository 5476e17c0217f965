"""JSON and TOML as Python values, nested no deeper than the code that checks them can follow."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

from electrosense_client.files import limits
from electrosense_client.files.text import LEVELS, Source

KEY_PART = r"""\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""  # in TOML: .b of a.b


def read_json(source: Source) -> Any:
    try:
        return parse_json(source, source.text())
    except json.JSONDecodeError as error:
        raise source.fault(f"not valid JSON: {error.msg}", error.lineno) from None


def parse_json(source: Source, text: str, line: int | None = None) -> Any:
    """Bad syntax raises JSONDecodeError, since the caller may know it for a cut-off file."""
    # Each value becomes an object, so a short file could fill the memory with empty lists.
    if len(text) > limits.TEXT_BYTES:
        most_values = source.allowance(limits.JSON_VALUES, limits.VALUES_PER_BYTE)
        source.check(text.count(",") + 1, most_values, "values in one piece of JSON", line)
    value = _parsed(source, json.loads, text, line)
    # Most messages have too few brackets to be deep, and counting is quicker than a walk.
    if text.count("[") + text.count("{") > limits.DEEPEST_NESTING:
        _check_depth(source, value, line)
    return value


def read_toml(source: Source) -> dict[str, Any]:
    text = source.text()
    # tomllib's time and memory go as the square of a dotted key's parts, so those are found first.
    if re.search(f"(?:{KEY_PART}){{{limits.DEEPEST_NESTING}}}", text):
        raise source.over(limits.DEEPEST_NESTING, LEVELS)
    try:
        fields: dict[str, Any] = _parsed(source, tomllib.loads, text, None)
    except tomllib.TOMLDecodeError as error:
        raise source.fault(f"not valid TOML: {error}") from None
    _check_depth(source, fields, None)
    return fields


def _parsed(source: Source, loads: Callable[[str], Any], text: str, line: int | None) -> Any:
    try:
        return loads(text)
    except RecursionError:
        raise source.over(limits.DEEPEST_NESTING, LEVELS, line) from None
    except (json.JSONDecodeError, tomllib.TOMLDecodeError):
        raise
    except ValueError:  # Python's own guard, since converting such a number is slow
        raise source.fault("has a whole number of thousands of digits", line) from None


def _check_depth(source: Source, value: Any, line: int | None) -> None:
    level = [value] if isinstance(value, list | dict) else []
    depth = 0
    while level:
        depth += 1
        contents = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in contents for item in items if type(item) in (list, dict)]
    source.check(depth, limits.DEEPEST_NESTING, LEVELS, line)
