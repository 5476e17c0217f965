"""What a user describes: a sensor, a scan and a dictionary."""

import math
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from electrosense.errors import InputError

HIGHEST_ORDER = 8
DEFAULT_ORDERS = (2, 3, 4)
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"

Measures = Literal["potential", "current"]
Method = Literal["fit", "descriptors"]
Inverse = Literal["greville", "least_squares"]
Ignorance = Literal["paper", "entropy"]


def _printable(text: str) -> str:
    if any(ord(c) < 0x20 or 0x7F <= ord(c) < 0xA0 or 0xD800 <= ord(c) < 0xE000 for c in text):
        raise ValueError("must not hold control characters")
    return text


def _whole(value: Any) -> Any:
    """MATLAB and pandas write 3 as 3.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_whole)
Label = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Number = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]
Point = tuple[Number, Number]
Points = Annotated[list[Point], Field(fail_fast=True)]
Size = Annotated[float, Field(ge=0, le=1e12, strict=True)]
Baseline = Annotated[list[Annotated[float, Field(ge=-1e30, le=1e30)] | None], Field(fail_fast=True)]


class Spec(BaseModel):
    """Unknown fields are refused, so that a misspelt one is not silently ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class SensorSpec(Spec):
    """The robot in its body frame."""

    outline: Points = Field(min_length=3, description="The skin, either way round")
    receptors: Points = Field(min_length=1, description="On the skin, in the order of the values")
    organ: Point = Field(description="Where the dipole is, inside the outline")
    moment: Point = Field(description="The dipole's moment")
    impedance: Size = Field(0.0, description="The skin's effective thickness, a length")

    @model_validator(mode="after")
    def _emits(self) -> Self:
        if math.hypot(*self.moment) < 1e-30:
            raise ValueError("moment must not be zero")
        return self


class OrbitSpec(Spec):
    order: Annotated[int, Field(ge=1, le=HIGHEST_ORDER, strict=True), WHOLE] | None = None
    sensor: SensorSpec | None = Field(None, description="For a body that bends")
    baseline: Baseline | None = Field(None, description="Open-water readings on this orbit")


class ShapeSpec(Spec):
    name: Label
    conductivity: Size = Field(description="Relative to the water: 0 insulates, 1e6 is a metal")
    outline: Points = Field(min_length=3)

    @model_validator(mode="after")
    def _is_visible(self) -> Self:
        if abs(self.conductivity - 1) < 1e-6:
            raise ValueError("conductivity 1 is the water's own, so the shape would be invisible")
        return self


class DictionarySpec(Spec):
    name: str = Field(pattern=NAME_PATTERN)
    shapes: list[ShapeSpec] = Field(min_length=1, fail_fast=True)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen: set[str] = set()
        for shape in self.shapes:
            if shape.name in seen:
                raise ValueError(f"two shapes are named {shape.name!r}")
            seen.add(shape.name)
        return self


DictionaryChoice = Annotated[
    Annotated[str, Field(pattern=NAME_PATTERN), Tag("name")]
    | Annotated[DictionarySpec, Tag("inline")],
    Discriminator(lambda value: "inline" if isinstance(value, dict | DictionarySpec) else "name"),
]


class ScanRequest(Spec):
    """One robot examining one target. Only `sensor` is required."""

    type: Literal["scan"] = Field("scan", description="So that a recording's first line is valid")
    sensor: SensorSpec
    id: str | None = Field(None, pattern=NAME_PATTERN, description="Give one to retry safely")
    name: Label | None = None
    measures: Measures = "potential"
    orbits: list[OrbitSpec] = Field([], fail_fast=True)
    centre: Point = Field((0.0, 0.0), description="Roughly where the target is")
    pose_sigma: tuple[Size, Annotated[float, Field(ge=0, le=1, strict=True)]] | None = Field(
        None, description="The navigation's standard error: position on each axis, and heading"
    )
    water_conductivity: float = Field(1.0, ge=1e-9, le=1e9, strict=True)
    baseline: Baseline | None = Field(None, description="Open-water readings to subtract")
    model_error: float = Field(
        2e-4, ge=1e-5, le=1, strict=True, description="Relative error that no averaging removes"
    )
    dictionary: DictionaryChoice = Field("standard", description="A name, or the dictionary itself")
    method: Method = "fit"
    inverse: Inverse = "greville"
    ignorance: Ignorance = "paper"

    def orbit(self, number: int) -> OrbitSpec:
        return self.orbits[number] if number < len(self.orbits) else OrbitSpec()

    def order_of(self, number: int) -> int:
        return self.orbit(number).order or DEFAULT_ORDERS[min(number, len(DEFAULT_ORDERS) - 1)]

    def sensor_of(self, number: int) -> SensorSpec:
        return self.orbit(number).sensor or self.sensor


class Options(Spec):
    """Overrides of a scan's own way of reaching a verdict."""

    model_config = ConfigDict(frozen=True)

    method: Method | None = None
    inverse: Inverse | None = None
    ignorance: Ignorance | None = None

    def over(self, request: ScanRequest) -> tuple[Method, Inverse, Ignorance]:
        return (
            self.method or request.method,
            self.inverse or request.inverse,
            self.ignorance or request.ignorance,
        )


Model = TypeVar("Model", bound=BaseModel)


def describe(problems: list[Any]) -> str:
    """Pydantic's first few problems as `field: cause`, never echoing the input."""
    lines = []
    for problem in problems[:3]:
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:40]}" for p in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        lines.append(f"{field.lstrip('.')}: {cause}" if field else cause)
    return "; ".join(lines).encode(errors="replace").decode()


def parse_json(model: type[Model], text: str | bytes, code: str = "bad_request") -> Model:
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        raise InputError(code, describe(error.errors())) from None


def parse(model: type[Model], data: object, code: str = "bad_request") -> Model:
    """Validate `data`, raising an InputError that names the field and the cause."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(code, describe(error.errors())) from None
