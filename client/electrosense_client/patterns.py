"""The usual ways of driving and reading a ring of electrodes."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from electrosense import InputError
from electrosense.schema.fields import Number, Spec


class Pairs(Spec):
    """`skip` leaves that many electrodes between the two of a pair."""

    pattern: Literal["adjacent", "opposite", "skip", "one-against-all"]
    skip: int | None = Field(None, ge=0, strict=True)
    wrap: bool = Field(True, strict=True, description="Whether pairs go on past the last electrode")

    @model_validator(mode="after")
    def _says_its_skip(self) -> Self:
        if (self.pattern == "skip") != (self.skip is not None):
            raise ValueError('skip goes with pattern = "skip", and that needs it')
        return self

    def weights(self, count: int) -> np.ndarray:
        """A row for each electrode in turn: 1 on it, and −1 on its partner or shared by all."""
        own = np.eye(count)
        if self.pattern == "one-against-all":
            return np.asarray(own - (1 - own) / (count - 1))
        if self.pattern == "opposite" and count % 2:
            raise InputError("bad_request", f"opposite: needs an even count, not {count}")
        step = count // 2 if self.pattern == "opposite" else (self.skip or 0) + 1
        if step >= count:
            raise InputError("bad_request", f"skip: {self.skip} is too many for {count} electrodes")
        return (own - np.roll(own, step, axis=1))[: count if self.wrap else count - step]


class Drives(Pairs):
    pattern: Literal["adjacent", "opposite", "skip", "one-against-all", "trigonometric"]  # type: ignore[assignment]
    current: Number | None = None
    voltage: Number | None = None

    @model_validator(mode="after")
    def _has_a_strength(self) -> Self:
        if (self.current is None) == (self.voltage is None):
            raise ValueError("give either a current or a voltage")
        return self

    def drives(self, count: int) -> list[dict[str, Any]]:
        if self.pattern == "trigonometric":
            turns = np.outer(np.arange(1, count // 2 + 1), 2 * np.pi * np.arange(count) / count)
            rows = np.stack([np.cos(turns), np.sin(turns)], axis=1).reshape(-1, count)[: count - 1]
        else:
            rows = self.weights(count)
        if self.current is not None:
            return [{"currents": (self.current * row).tolist()} for row in rows]
        if self.pattern != "trigonometric":  # the others are at 0, or float if they take no part
            rows = np.where(rows == 0, np.nan, rows > 0)
        return [
            {"voltages": [None if np.isnan(v) else v for v in (self.voltage * row).tolist()]}
            for row in rows
        ]
