"""What a user describes: a scan and a dictionary."""

from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from electrosense.errors import InputError
from electrosense.schema.fields import (
    WHOLE,
    Baseline,
    Ignorance,
    Inverse,
    Label,
    Method,
    Place,
    Points,
    Scores,
    Size,
    Spec,
    optional,
)
from electrosense.schema.sensors import CONTACTS, KINDS, ElectrodeSensorSpec, Measures, Sensor
from electrosense.schema.solids import BoxSpec, MeshSpec

HIGHEST_ORDER, HIGHEST_SOLID_ORDER = 8, 4
MOST_ORBITS = 256
MOST_SHAPES = 100_000
MOST_TARGETS = 64
MOST_FREQUENCIES = 16
FAINTEST = 1e-6  # |k − 1|, below which a material is taken for the water
# By dimension, and then by orbit. A solid's order 3 would take 15 channels for the g-inverse.
DEFAULT_ORDERS = {2: (2, 3, 4), 3: (2,)}
BUILT_IN = {2: "standard", 3: "solids"}
TANKS = ("(outline)", "(box)")
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"

HARMONICS = HIGHEST_SOLID_ORDER * (HIGHEST_SOLID_ORDER + 2)
_OF_EACH_HARMONIC = Field(min_length=HARMONICS, max_length=HARMONICS, fail_fast=True)
Tensor = Annotated[list[Annotated[list[float], _OF_EACH_HARMONIC]], _OF_EACH_HARMONIC]


class OrbitSpec(Spec):
    order: Annotated[int, Field(ge=1, le=HIGHEST_ORDER, strict=True), WHOLE] | None = None
    sensor: Sensor | None = Field(None, description="For a body that bends")
    baseline: Baseline | None = Field(None, description="Open-water readings on this orbit")


class ShapeSpec(Spec):
    name: Label
    conductivity: Size | None = Field(
        description="Relative to the water: 0 insulates, 1e6 is a metal, and null is any"
    )
    permittivity: Size | None = Field(
        0.0,
        exclude_if=lambda seconds: seconds == 0,
        description="Over the water's conductivity, so in seconds; null is any",
    )
    outline: Points | None = optional("In the plane", min_length=3)
    mesh: MeshSpec | None = optional("In three dimensions")
    size: Size | None = optional("Its greatest width, in the scan's unit of length", ge=1e-12)
    size_tolerance: Size | None = optional(
        "Either way, over the size; by default 0.1. With no `size`, the outline is to scale",
        ge=1e-3,
        le=1,
    )
    cgpt: Tensor | None = optional(
        "Of a solid, as measured: about the mesh's centroid and in its axes"
    )
    cgpt_error: Tensor | None = optional("The standard error of each of those entries")

    @model_validator(mode="after")
    def _can_have_its_cgpt(self) -> Self:
        if self.cgpt is None:
            if self.cgpt_error:
                raise ValueError("cgpt_error: needs a `cgpt`")
            return self
        if self.mesh is None or self.conductivity is None:
            raise ValueError(
                "cgpt: needs a `mesh`, and the `conductivity` at which it was measured"
            )
        return self

    @model_validator(mode="after")
    def _is_visible(self) -> Self:
        if (self.outline is None) == (self.mesh is None):
            raise ValueError("give either an outline or a mesh")
        like_water = self.conductivity is not None and abs(self.conductivity - 1) < FAINTEST
        if like_water and self.permittivity == 0:
            raise ValueError("conductivity 1 is the water's own, so the shape would be invisible")
        return self


class DictionarySpec(Spec):
    name: str = Field(pattern=NAME_PATTERN)
    shapes: list[ShapeSpec] = Field(min_length=1, max_length=MOST_SHAPES, fail_fast=True)

    @property
    def dimension(self) -> int:
        return 3 if self.shapes[0].mesh else 2

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen: set[str] = set()
        for shape in self.shapes:
            if shape.name in seen:
                raise ValueError(f"two shapes are named {shape.name!r}")
            if (shape.mesh is None) != (self.shapes[0].mesh is None):
                raise ValueError(
                    f"{self.shapes[0].name!r} and {shape.name!r} are an outline and a mesh; "
                    "a dictionary holds one kind"
                )
            seen.add(shape.name)
        return self


DictionaryChoice = Annotated[
    Annotated[str, Field(pattern=NAME_PATTERN), Tag("name")]
    | Annotated[DictionarySpec, Tag("inline")],
    Discriminator(lambda value: "inline" if isinstance(value, dict | DictionarySpec) else "name"),
]

Tank = Annotated[
    Annotated[Points, Field(min_length=3), Tag(TANKS[0])] | Annotated[BoxSpec, Tag(TANKS[1])],
    Discriminator(lambda value: TANKS[isinstance(value, dict | BoxSpec)]),
]


class ScanRequest(Spec):
    """One robot examining one target. Only `sensor` is required."""

    type: Literal["scan"] = Field("scan", description="So that a recording's first line is valid")
    sensor: Sensor
    id: str | None = Field(None, pattern=NAME_PATTERN, description="Give one to retry safely")
    name: Label | None = None
    measures: Measures = Field("potential", description="Electrodes read `voltage` or `current`")
    tank: Tank | None = optional(
        "Insulating walls, in the world: an outline, or in three dimensions a box or a cylinder"
    )
    area: Tank | None = optional("Where a robot is to search, in the form of `tank`")
    smallest: Annotated[Size, Field(ge=1e-12)] | None = optional(
        "The radius of the smallest insulating disc or ball that the search must not miss"
    )
    frequencies: list[Annotated[Size, Field(ge=1e-9)]] | None = optional(
        "In Hz. Values then run by frequency, and each is a real and an imaginary part",
        min_length=1,
        max_length=MOST_FREQUENCIES,
        fail_fast=True,
    )
    orbits: list[OrbitSpec] = Field([], max_length=MOST_ORBITS, fail_fast=True)
    centre: Place = Field((0.0, 0.0), description="A hint of where the target is")
    pose_sigma: tuple[Size, Annotated[float, Field(ge=0, le=1, strict=True)]] | None = Field(
        None, description="The navigation's standard error: position on each axis, and heading"
    )
    water_conductivity: float = Field(1.0, ge=1e-9, le=1e9, strict=True)
    baseline: Baseline | None = Field(None, description="Readings with no target, to subtract")
    model_error: float = Field(
        2e-4, ge=1e-5, le=1, strict=True, description="Relative error that no averaging removes"
    )
    dictionary: DictionaryChoice = Field(
        "standard",
        description="A name, or the dictionary itself. In three dimensions the default is `solids`",
    )
    most_targets: Annotated[int, Field(ge=1, le=MOST_TARGETS, strict=True), WHOLE] = Field(
        1, exclude_if=lambda most: most == 1, description="How many objects to tell apart, at most"
    )
    method: Method = "fit"
    inverse: Inverse = "greville"
    ignorance: Ignorance = "paper"
    scores: Scores = Field(
        "weighted",
        exclude_if=lambda scores: scores == "weighted",  # so that stored requests keep their digest
        description="Of the descriptors: by their errors, or `plain` as in the paper's Algorithm 1",
    )

    @property
    def stands_still(self) -> bool:
        """Whether the electrodes are on the tank's wall."""
        return self.sensor.is_on_a_wall

    @model_validator(mode="after")
    def _suits_its_sensor(self) -> Self:
        if not isinstance(self.sensor, ElectrodeSensorSpec):
            if self.measures == "voltage":
                raise ValueError("measures: a dipole sensor reads potential or current")
        elif "measures" not in self.model_fields_set:
            self.measures = _only_measure(self.sensor)
        elif self.measures == "potential":
            raise ValueError("measures: electrodes read voltage or current, not potential")
        if self.frequencies and len(set(self.frequencies)) < len(self.frequencies):
            raise ValueError("frequencies: one is listed twice")
        if self.stands_still and self.tank is None:
            raise ValueError("tank: needed, since a sensor with no outline is on the tank's wall")
        for number, orbit in enumerate(self.orbits):
            if orbit.sensor and orbit.sensor.dimension != self.sensor.dimension:
                raise ValueError(
                    f"orbits[{number}].sensor: must have a mesh just if the scan's has"
                )
            if orbit.sensor and (orbit.sensor.is_on_a_wall or self.stands_still):
                raise ValueError(f"orbits[{number}].sensor: a wall's electrodes cannot change")
            if orbit.sensor and type(orbit.sensor) is not type(self.sensor):
                raise ValueError(f"orbits[{number}].sensor: must be of the scan's sensor's kind")
        return self

    @model_validator(mode="after")
    def _can_search_its_area(self) -> Self:
        if self.area is None:
            if self.smallest is not None:
                raise ValueError("smallest: it is for a search, so give an `area` too")
        elif self.stands_still:
            raise ValueError("area: electrodes on a tank's wall cannot move to search it")
        elif any(orbit.sensor for orbit in self.orbits):
            raise ValueError(
                "area: a search needs a rigid body, so no orbit may have its own sensor"
            )
        elif self.sensor.dimension == 2 and isinstance(self.area, BoxSpec):
            raise ValueError("area: is a box, which needs a sensor with a `mesh`; give its corners")
        return self

    @model_validator(mode="after")
    def _suits_its_dimension(self) -> Self:
        if self.sensor.dimension == 2:
            if len(self.centre) > 2 or isinstance(self.tank, BoxSpec):
                field = "centre: has a z" if len(self.centre) > 2 else "tank: has a depth"
                raise ValueError(
                    f"{field}, which needs a sensor with a `mesh`, or electrodes at [x, y, z]"
                )
            return self
        if "centre" not in self.model_fields_set:
            self.centre = (0.0, 0.0, 0.0)
        if "dictionary" not in self.model_fields_set:
            self.dictionary = BUILT_IN[3]
        if len(self.centre) < 3:
            raise ValueError("centre: must be [x, y, z], since the sensor is in three dimensions")
        if isinstance(self.tank, list):
            raise ValueError(
                "tank: in three dimensions it is any of {surface, bottom, x, y}, "
                "or {radius, bottom, surface}"
            )
        if self.stands_still and self.tank and not self.tank.is_closed:
            raise ValueError(
                "tank: one with electrodes on its wall needs a bottom, a surface, "
                "and either x and y or a radius"
            )
        if isinstance(self.area, list):
            raise ValueError("area: in three dimensions it is {x, y}, with any surface and bottom")
        for number, orbit in enumerate(self.orbits):
            if (orbit.order or 0) > HIGHEST_SOLID_ORDER:
                raise ValueError(
                    f"orbits[{number}].order: at most {HIGHEST_SOLID_ORDER} in three dimensions"
                )
        return self

    def check_dictionary(self, name: str, dimension: int) -> None:
        check_dimensions(name, dimension, self.sensor.dimension)

    def orbit(self, number: int) -> OrbitSpec:
        return self.orbits[number] if number < len(self.orbits) else OrbitSpec()

    def order_of(self, number: int) -> int:
        defaults = DEFAULT_ORDERS[self.sensor.dimension]
        return self.orbit(number).order or defaults[min(number, len(defaults) - 1)]

    def sensor_of(self, number: int) -> Sensor:
        return self.orbit(number).sensor or self.sensor


def check_dimensions(dictionary_name: str, of_dictionary: int, of_sensor: int) -> None:
    if of_dictionary != of_sensor:
        kinds = (
            ("meshes", "in the plane")
            if of_dictionary == 3
            else ("outlines", "in three dimensions")
        )
        raise InputError(
            "bad_request",
            f"dictionary: {dictionary_name!r} holds {kinds[0]}, but the sensor is {kinds[1]}",
        )


def value_layout(request: ScanRequest, orbit: int = 0) -> tuple[int, ...]:
    """How a frame's values run: by drive and channel, or by frequency, those two, and part."""
    layout = request.sensor_of(orbit).layout
    return (len(request.frequencies), *layout, 2) if request.frequencies else layout


def _only_measure(sensor: ElectrodeSensorSpec) -> Measures:
    """What is imposed is not worth reading."""
    if all(drive.currents for drive in sensor.drives):
        return "voltage"
    if all(drive.voltages and None not in drive.voltages for drive in sensor.drives):
        return "current"
    raise ValueError("measures: say whether these electrodes read voltage or current")


class Options(Spec):
    """Overrides of a scan's own way of reaching a verdict."""

    model_config = ConfigDict(frozen=True)

    method: Method | None = None
    inverse: Inverse | None = None
    ignorance: Ignorance | None = None
    scores: Scores | None = None

    def over(self, request: ScanRequest) -> "Choices":
        return Choices(
            self.method or request.method,
            self.inverse or request.inverse,
            self.ignorance or request.ignorance,
            self.scores or request.scores,
        )


class Choices(NamedTuple):
    """The way of reaching a verdict that is in force."""

    method: Method
    inverse: Inverse
    ignorance: Ignorance
    scores: Scores


Model = TypeVar("Model", bound=BaseModel)


def describe(problems: list[Any]) -> str:
    """Pydantic's first few problems as `field: cause`, never echoing the input."""
    lines = []
    for problem in problems[:3]:
        path = [part for part in problem["loc"] if part not in (*KINDS, *TANKS, *CONTACTS)]
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:40]}" for p in path)
        cause = problem["msg"].removeprefix("Value error, ")
        lines.append(f"{field.lstrip('.')}: {cause}" if field else cause)
    return "; ".join(lines).encode(errors="replace").decode()


def _refusal(error: ValidationError, code: str) -> InputError:
    problems = error.errors(include_url=False, include_context=False, include_input=False)
    if (problems[0]["type"], problems[0]["loc"]) == ("too_long", ("orbits",)):
        code = "limit_exceeded"  # as for a server's own, lower limit on them
    return InputError(code, describe(problems))


def parse_json(model: type[Model], text: str | bytes, code: str = "bad_request") -> Model:
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        raise _refusal(error, code) from None


def parse(model: type[Model], data: object, code: str = "bad_request") -> Model:
    """Validate `data`, raising an InputError that names the field and the cause."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise _refusal(error, code) from None
