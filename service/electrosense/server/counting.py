"""Finds a list that is over its limit in a large JSON body, without parsing the body.

A parser needs some thirty times a body's size in memory, and seconds, before it can count anything.
But all the bulk of a sound request is numbers, and those are counted here by their commas and
brackets. This refuses only what is sure to be refused later, and leaves all else to the parser.
"""

import asyncio
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from electrosense.errors import InputError, check_limit
from electrosense.schema.requests import ScanRequest
from electrosense.settings import Settings

DEEPEST = 8  # objects within objects; a sound request has four
MOST_FIELDS = 64  # of an object, which may repeat one
LONGEST_TEXT = 4096  # characters; a name has at most 200, and an escape is up to 12 for one
STRIDE, TOKENS_AT_ONCE = 2**18, 500  # either takes about a millisecond

TOKEN = re.compile(rb'["{}]')
TEXT = re.compile(rb'("(?:[^"\\]|\\.){0,%d}")\s{0,%d}(:?)' % (LONGEST_TEXT, LONGEST_TEXT), re.S)
OPENS_AN_OBJECT = re.compile(rb"\s{0,%d}[{\s]" % LONGEST_TEXT)


@dataclass(frozen=True)
class _Limit:
    items: int  # of the field's list
    width: int  # of each, if they are lists too


@dataclass
class _Field:
    """The one that is being read, in an object that is still open."""

    name: str | None = None
    number: int = 0  # in its object
    objects: int = 0
    brackets: int = 0  # that open
    commas: int = 0

    def is_over(self, limit: _Limit) -> bool:
        rows = max(self.objects, self.brackets - 1)
        # One more comma may follow the list.
        return rows > limit.items or self.commas > limit.items * limit.width

    def __str__(self) -> str:
        is_in_a_list = self.objects and self.brackets
        return f"{self.name}[{self.objects - 1}]" if is_in_a_list else self.name or ""


async def check_counts(body: bytes, settings: Settings) -> str | None:
    """It gives the dictionary that the request names, if any, so that this can be checked too."""
    if not OPENS_AN_OBJECT.match(body):
        raise InputError("bad_request", "the body must be a JSON object")
    limits = schema_limits().copy()
    for name, items in settings.most_items().items():
        limits[name] = _Limit(min(items, limits[name].items), limits[name].width)
    fields: list[_Field] = []
    place, tokens, dictionary = 0, 0, None
    while place < len(body):
        token = TOKEN.search(body, place, place + STRIDE)
        end = token.start() if token else place + STRIDE
        if fields:
            fields[-1].brackets += body.count(b"[", place, end)
            fields[-1].commas += body.count(b",", place, end)
            _check_count(fields, limits)
        tokens += 1
        if end - place > TOKENS_AT_ONCE or tokens % TOKENS_AT_ONCE == 0:
            await asyncio.sleep(0)
        place = token.end() if token else end
        if token is None:
            continue
        if token[0] == b"{":
            _open(fields)
            if len(fields) > 2 and (fields[-3].name, fields[-2].name) == ("shapes", "mesh"):
                check_limit("shapes: the number of meshes", fields[-3].objects, settings.max_solids)
        elif not fields:
            break
        elif token[0] == b"}":
            fields.pop()
        else:
            text, is_key, place = _text(body, end, fields)
            if is_key:
                _begin_field(fields, text, limits)
            elif len(fields) == 1 and fields[0].name == "dictionary":
                dictionary = text
    return dictionary


def _open(fields: list[_Field]) -> None:
    if fields:
        fields[-1].objects += 1
    fields.append(_Field())
    if len(fields) > DEEPEST:
        raise _refusal(fields, "bad_request", f"objects are nested over {DEEPEST} deep")


def _text(body: bytes, start: int, fields: list[_Field]) -> tuple[str, bool, int]:
    """What it says, whether it is a key, and where it ends."""
    found = TEXT.match(body, start)
    try:
        if found:
            return json.loads(found[1]), bool(found[2]), found.end()
    except ValueError:
        raise _refusal(fields, "bad_request", "a text is not valid JSON") from None
    raise _refusal(fields, "bad_request", f"a text does not end within {LONGEST_TEXT} characters")


def _begin_field(fields: list[_Field], name: str, limits: dict[str, _Limit]) -> None:
    fields[-1] = _Field(name[:40], fields[-1].number + 1)
    if name not in limits:
        raise _refusal(fields, "bad_request", "Extra inputs are not permitted")
    if fields[-1].number > MOST_FIELDS:
        raise _refusal(fields, "bad_request", "is given more than once")


def _check_count(fields: list[_Field], limits: dict[str, _Limit]) -> None:
    field = fields[-1]
    if field.name and field.is_over(limit := limits[field.name]):
        field.objects = 0  # so that the list is named, and not its last item
        if limit == _Limit(1, 1):
            raise _refusal(fields, "bad_request", "must not be a list")
        each = f" of {limit.width} numbers" if limit.width > 1 else ""
        raise _refusal(
            fields, "limit_exceeded", f"too long; the limit is {limit.items} items{each}"
        )


def _refusal(fields: list[_Field], code: str, cause: str) -> InputError:
    path = ".".join(filter(None, map(str, fields))).encode(errors="replace").decode()
    return InputError(code, f"{path}: {cause}" if path else cause)


@cache
def schema_limits() -> dict[str, _Limit]:
    """For each field's name, the loosest in any model. A scan request holds all the models."""
    schema, limits = ScanRequest.model_json_schema(), dict[str, _Limit]()
    for model in (schema, *schema["$defs"].values()):
        for name, field in model["properties"].items():
            known = limits.get(name, _Limit(1, 1))
            for array in _arrays(field):
                width = max((row["maxItems"] for row in _arrays(array.get("items", {}))), default=1)
                known = _Limit(max(known.items, array["maxItems"]), max(known.width, width))
            limits[name] = known
    return limits


def _arrays(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The kinds of list that a field may be."""
    if schema.get("type") == "array":
        yield schema
    for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _arrays(option)
