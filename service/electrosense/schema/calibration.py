"""What a calibration reports."""

from typing import Literal

from pydantic import Field

from electrosense.schema.reports import Report


class Change(Report):
    """To the settings of one kind. Where a part can move in two ways, it is the distance."""

    setting: str
    part: str = Field(description="What each entry is of, such as an electrode")
    unit: Literal["length", "radians", "share", "log"]
    changes: list[float]
    errors: list[float] = Field(description="Standard errors")
    undetermined: list[int] = Field(description="The parts of which the data say little")


class Misfit(Report):
    """The share of what was read that the sensor's description leaves unexplained."""

    before: float
    after: float


class CalibrationReport(Report):
    frames: int = Field(description="That were used; a still sensor's mean counts as one")
    changes: list[Change]
    signal: Misfit = Field(description="With the noise")
    baseline: Misfit | None
    noise: float | None = Field(description="Over the signal, if the frames show it")
    model_error: float = Field(description="What the settings' uncertainty leaves in a signal")
    builds_on_the_last: bool = Field(description="Whether an earlier calibration still held")
    warnings: list[str]
