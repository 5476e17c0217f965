"""A sensor: the paper's dipole in a skin, or electrodes on a hull or on a tank's wall."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from electrosense.schema.fields import Number, Point, Points, Size, Spec

MOST_ELECTRODES, MOST_DRIVES, MOST_CHANNELS, MOST_READINGS = 128, 256, 256, 16384
UNBALANCED = 0.01  # of the largest current: what writing a pattern to three digits can leave

Measures = Literal["potential", "current", "voltage"]
Weights = Annotated[list[Number], Field(fail_fast=True)]


class SensorSpec(Spec):
    """A robot with a dipole in a conducting skin, in its body frame."""

    outline: Points = Field(min_length=3, description="The skin, either way round")
    receptors: Points = Field(min_length=1, description="On the skin, in the order of the values")
    organ: Point = Field(description="Where the dipole is, inside the outline")
    moment: Point = Field(description="The dipole's moment")
    impedance: Size = Field(0.0, description="The skin's effective thickness, a length")

    @property
    def layout(self) -> tuple[int, int]:
        """How many drives a frame holds, and how many channels for each."""
        return 1, len(self.receptors)

    @property
    def places(self) -> list[Point]:
        """Where it reads."""
        return self.receptors

    @model_validator(mode="after")
    def _emits(self) -> Self:
        if math.hypot(*self.moment) < 1e-30:
            raise ValueError("moment must not be zero")
        return self


class ElectrodeSpec(Spec):
    at: Point = Field(description="Its middle, on the hull or the wall")
    width: float = Field(gt=0, le=1e12, strict=True, description="Along the hull or the wall")


class DriveSpec(Spec):
    """One number for each electrode: either `currents` or `voltages`."""

    currents: Weights | None = Field(None, description="Into the water; they sum to 0")
    voltages: list[Number | None] | None = Field(None, fail_fast=True, description="null floats")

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
    contact_impedance: Size | None = Field(
        None, description="Times the water's conductivity, so a length"
    )

    @property
    def layout(self) -> tuple[int, int]:
        return len(self.drives), len(self.channels or self.electrodes)

    @property
    def places(self) -> list[Point]:
        return [electrode.at for electrode in self.electrodes]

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
        return self


def _kind(value: Any) -> str:
    wired = isinstance(value, dict) and ("electrodes" in value or "drives" in value)
    return KINDS[wired or isinstance(value, ElectrodeSensorSpec)]


KINDS = ("(dipole)", "(electrodes)")
Sensor = Annotated[
    Annotated[SensorSpec, Tag(KINDS[0])] | Annotated[ElectrodeSensorSpec, Tag(KINDS[1])],
    Discriminator(_kind),
]
