"""A sensor: the paper's dipole in a skin, or electrodes on a hull or on a tank's wall."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from electrosense.schema.fields import Label, Number, Place, Point, Points, Size, Spec, optional
from electrosense.schema.solids import MOST_FACES, Index, MeshSpec

MOST_ELECTRODES, MOST_DRIVES, MOST_CHANNELS, MOST_READINGS = 128, 256, 256, 16384
UNBALANCED = 0.01  # of the largest current: what writing a pattern to three digits can leave

Measures = Literal["potential", "current", "voltage"]
Weights = Annotated[list[Number], Field(max_length=MOST_ELECTRODES, fail_fast=True)]
MOST_CORRELATED = 512  # settings


def _is_a_gain(gain: float) -> float:
    if not 1e-6 <= abs(gain) <= 1e6:
        raise ValueError("must be from 1e-6 to 1e6, of either sign")
    return gain


Gains = Annotated[
    list[Annotated[Number, AfterValidator(_is_a_gain)]],
    Field(max_length=MOST_READINGS, fail_fast=True),
]
Sizes = Annotated[list[Size], Field(max_length=MOST_READINGS, fail_fast=True)]
Correlations = Annotated[
    list[Annotated[float, Field(ge=-1, le=1)]], Field(max_length=MOST_CORRELATED, fail_fast=True)
]
CONTACTS = ("(all)", "(each)")
Contacts = Annotated[
    Annotated[Size, Tag(CONTACTS[0])] | Annotated[Sizes, Tag(CONTACTS[1])],
    Discriminator(lambda value: CONTACTS[isinstance(value, list | tuple)]),
]


class Uncertainty(Spec):
    """How well a calibration knew the sensor's settings. The next one starts from it."""

    errors: dict[Label, Sizes] = Field(max_length=16, description="Standard errors, by kind")
    correlations: list[Correlations] = Field(
        [],
        max_length=MOST_CORRELATED,
        fail_fast=True,
        description="Of each of those settings with all that come before it",
    )

    @model_validator(mode="after")
    def _is_a_triangle(self) -> Self:
        count, lengths = sum(map(len, self.errors.values())), list(map(len, self.correlations))
        if lengths and lengths != list(range(count)):
            raise ValueError(f"correlations: needs rows of 0 to {count - 1} numbers")
        return self


def _check_counts(sensor: Spec, **wanted: tuple[int, str]) -> None:
    """Each of these fields that is a list must have an entry for each of so many parts."""
    for field, (count, parts) in wanted.items():
        if isinstance(given := getattr(sensor, field), list) and len(given) != count:
            raise ValueError(f"{field} has {len(given)} numbers, but there are {count} {parts}")


class SensorSpec(Spec):
    """A robot with a dipole in a conducting skin, in its body frame."""

    outline: Points = Field(min_length=3, description="The skin, either way round")
    receptors: Points = Field(min_length=1, description="On the skin, in the order of the values")
    organ: Point = Field(description="Where the dipole is, inside the outline")
    moment: Point = Field(description="The dipole's moment")
    impedance: Size = Field(0.0, description="The skin's effective thickness, a length")
    gains: Gains | None = optional("What each receptor's reading is multiplied by")
    uncertainty: Uncertainty | None = optional("As a calibration left it")

    @property
    def layout(self) -> tuple[int, int]:
        """How many drives a frame holds, and how many channels for each."""
        return 1, len(self.receptors)

    @property
    def places(self) -> list[Point]:
        """Where it reads."""
        return self.receptors

    @property
    def mesh(self) -> None:
        return None

    @property
    def dimension(self) -> int:
        return 2

    @property
    def is_on_a_wall(self) -> bool:
        return False

    @model_validator(mode="before")
    @classmethod
    def _is_in_the_plane(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "mesh" in fields:
            raise ValueError(
                "the dipole fish is for the plane only; a mesh takes `electrodes` and `drives`"
            )
        return fields

    @model_validator(mode="after")
    def _emits(self) -> Self:
        if math.hypot(*self.moment) < 1e-30:
            raise ValueError("moment must not be zero")
        _check_counts(self, gains=(len(self.receptors), "receptors"))
        return self


class ElectrodeSpec(Spec):
    """Either `at` and `width`, with a `height` for a rectangle, or on a mesh its `faces`."""

    at: Place | None = optional("Its middle, on the hull or the wall")
    width: float | None = optional(
        "Along an outline; in three dimensions, across it", gt=0, le=1e12, strict=True
    )
    height: float | None = optional(
        "Of a rectangle on the wall of a box or cylinder: along z, or on a level wall along y",
        gt=0,
        le=1e12,
        strict=True,
    )
    faces: list[Index] | None = optional(
        "Of the mesh, from 0", min_length=1, max_length=MOST_FACES, fail_fast=True
    )
    shift: tuple[Number, Number, Number] | None = optional("On a mesh: a small slide along it")

    @model_validator(mode="after")
    def _is_placed(self) -> Self:
        if not (self.at is None) == (self.width is None) == (self.faces is not None):
            raise ValueError("give `at` and `width`, or on a mesh `faces` alone")
        return self


class DriveSpec(Spec):
    """One number for each electrode: either `currents` or `voltages`."""

    currents: Weights | None = Field(None, description="Into the water; they sum to 0")
    voltages: list[Number | None] | None = Field(
        None, max_length=MOST_ELECTRODES, fail_fast=True, description="null floats"
    )

    @model_validator(mode="after")
    def _drives(self) -> Self:
        if (self.currents is None) == (self.voltages is None):
            raise ValueError("give either currents or voltages")
        if self.currents is not None:
            largest, total = max(map(abs, self.currents), default=0), math.fsum(self.currents)
            if largest < 1e-30:
                raise ValueError("currents must not all be zero")
            if abs(total) > UNBALANCED * largest:
                raise ValueError(f"currents must sum to 0, but they sum to {total:.3g}")
        else:
            held = [voltage for voltage in self.voltages or () if voltage is not None]
            if max(held, default=0) - min(held, default=0) < 1e-30:
                raise ValueError("voltages must hold two electrodes at different values")
        return self


class ElectrodeSensorSpec(Spec):
    """Electrodes on an insulating hull, in its body frame, or on the tank's wall, in the world."""

    outline: Points | None = Field(None, min_length=3, description="The hull; none for the wall")
    mesh: MeshSpec | None = optional("The hull in three dimensions, in place of an outline")
    electrodes: list[ElectrodeSpec] = Field(
        min_length=2, max_length=MOST_ELECTRODES, fail_fast=True
    )
    drives: list[DriveSpec] = Field(min_length=1, max_length=MOST_DRIVES, fail_fast=True)
    channels: list[Weights] | None = Field(
        None,
        min_length=1,
        max_length=MOST_CHANNELS,
        fail_fast=True,
        description="Each one's weights on the electrodes; by default each electrode by itself",
    )
    contact_impedance: Contacts | None = Field(
        None, description="Times the water's conductivity, so a length. Of all, or of each"
    )
    gains: Gains | None = optional("What each channel's reading is multiplied by")
    electrode_gains: Gains | None = optional("The same for each electrode, before the channels")
    drive_gains: Gains | None = optional("Each drive's true strength, over the one that is given")
    uncertainty: Uncertainty | None = optional("As a calibration left it")

    @property
    def contacts(self) -> list[float]:
        """Each electrode's contact impedance, which is 0 if none is given."""
        given = self.contact_impedance
        return given if isinstance(given, list) else [given or 0.0] * len(self.electrodes)

    @property
    def all_gains(self) -> tuple[list[float] | None, ...]:
        """In the order of the signal's way: the drives', the electrodes' and the channels'."""
        return self.drive_gains, self.electrode_gains, self.gains

    @property
    def layout(self) -> tuple[int, int]:
        return len(self.drives), len(self.channels or self.electrodes)

    @property
    def places(self) -> list[Place]:
        return [electrode.at for electrode in self.electrodes if electrode.at]

    @property
    def dimension(self) -> int:
        return 3 if self.mesh or (not self.outline and len(self.electrodes[0].at or ()) == 3) else 2

    @property
    def is_on_a_wall(self) -> bool:
        """Whether it has no hull, and so stands still."""
        return self.outline is None and self.mesh is None

    @model_validator(mode="after")
    def _carries_its_electrodes(self) -> Self:
        if self.mesh and self.outline:
            raise ValueError("give either an outline or a mesh")
        count = len(self.mesh.faces) if self.mesh else 0
        for number, electrode in enumerate(self.electrodes):
            if electrode.at and len(electrode.at) != self.dimension:
                wanted = "[x, y, z]" if self.dimension == 3 else "[x, y]"
                carrier = "on a mesh" if self.mesh else "unless the hull is a `mesh`"
                cause = "as the first one's is" if self.is_on_a_wall else carrier
                raise ValueError(f"electrodes[{number}].at: must be {wanted} {cause}")
            if electrode.height and not (self.is_on_a_wall and self.dimension == 3):
                raise ValueError(
                    f"electrodes[{number}].height: is for a tank's wall in three dimensions"
                )
            if electrode.shift and not self.mesh:
                raise ValueError(f"electrodes[{number}].shift: is for a `mesh`; change its `at`")
            if electrode.faces and max(electrode.faces) >= count:
                cause = f"they run from 0 to {count - 1}" if count else "there is no `mesh`"
                raise ValueError(f"electrodes[{number}].faces: {max(electrode.faces)}, but {cause}")
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        rows: dict[str, list[Any]] = {
            f"drives[{n}]": drive.currents or drive.voltages or []
            for n, drive in enumerate(self.drives)
        }
        rows |= {f"channels[{n}]": weights for n, weights in enumerate(self.channels or ())}
        for field, row in rows.items():
            if len(row) != len(self.electrodes):
                raise ValueError(
                    f"{field} has {len(row)} numbers, but there are "
                    f"{len(self.electrodes)} electrodes"
                )
            if not any(abs(number or 0) >= 1e-30 for number in row):
                raise ValueError(f"{field} is all zero")
        if (readings := math.prod(self.layout)) > MOST_READINGS:
            raise ValueError(f"drives times channels is {readings}; the limit is {MOST_READINGS}")
        electrodes, (drives, channels) = (len(self.electrodes), "electrodes"), self.layout
        _check_counts(
            self,
            contact_impedance=electrodes,
            electrode_gains=electrodes,
            drive_gains=(drives, "drives"),
            gains=(channels, "channels"),
        )
        return self


def _kind(value: Any) -> str:
    wired = isinstance(value, dict) and ("electrodes" in value or "drives" in value)
    return KINDS[wired or isinstance(value, ElectrodeSensorSpec)]


KINDS = ("(dipole)", "(electrodes)")
Sensor = Annotated[
    Annotated[SensorSpec, Tag(KINDS[0])] | Annotated[ElectrodeSensorSpec, Tag(KINDS[1])],
    Discriminator(_kind),
]
