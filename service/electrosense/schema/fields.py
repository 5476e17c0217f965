"""The kinds of field that requests and reports are made of."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _printable(text: str) -> str:
    if any(ord(c) < 0x20 or 0x7F <= ord(c) < 0xA0 or 0xD800 <= ord(c) < 0xE000 for c in text):
        raise ValueError("must not hold control characters")
    return text


def _whole(value: Any) -> Any:
    """MATLAB and pandas write 3 as 3.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Method = Literal["fit", "descriptors"]
Inverse = Literal["greville", "least_squares"]
Ignorance = Literal["paper", "entropy"]
Scores = Literal["weighted", "plain"]

# Far beyond any real sensor or outline. A server has lower limits of its own.
LONGEST_LIST = 1_000_000

WHOLE = BeforeValidator(_whole)
Label = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Number = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]
Point = tuple[Number, Number]
Points = Annotated[list[Point], Field(max_length=LONGEST_LIST, fail_fast=True)]
# With z, if it has one.
Place = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3, fail_fast=True)]
Size = Annotated[float, Field(ge=0, le=1e12, strict=True)]
Baseline = Annotated[
    list[Annotated[float, Field(ge=-1e30, le=1e30)] | None],
    Field(max_length=LONGEST_LIST, fail_fast=True),
]


def optional(description: str, **limits: Any) -> Any:
    """A field that is left out when unset, so that what was stored without it keeps its digest."""
    return Field(None, exclude_if=lambda value: value is None, description=description, **limits)


class Spec(BaseModel):
    """Unknown fields are refused, so that a misspelt one is not silently ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
