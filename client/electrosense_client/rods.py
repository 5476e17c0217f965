"""A rod's hull, and electrodes on any hull as rings about its x axis, whole or in sectors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from electrosense import InputError
from electrosense.arrays import Real, as_complex
from electrosense.physics.solids.lathe import spec_of, turned
from electrosense.physics.solids.mesh import Mesh
from electrosense.schema.fields import Number, Spec

SIDES, CAP_STEPS = 24, 4
LONGEST_FACE = 0.45  # along the rod, over its diameter
MOST_STEPS = 30

Length = Annotated[float, Field(gt=0, le=1e12, strict=True)]


class Band(Spec):
    """Electrodes that are each `length` along x: a cap on one end, or rings at these x.

    A ring's sectors run from the left (+y) over the top (+z), the first about `first_deg`.
    """

    cap: Literal["tail", "nose"] | None = None
    rings: list[Number] | None = Field(None, min_length=1, max_length=128)
    length: Length
    sectors: int = Field(1, ge=1, le=24, strict=True)
    gap_deg: float = Field(30, gt=0, lt=180, strict=True, description="Between two sectors")
    first_deg: Number = 0

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if (self.cap is None) == (self.rings is None):
            raise ValueError("give either `cap` or `rings`")
        if self.sectors > 1 and self.sectors * self.gap_deg >= 360:
            raise ValueError(f"{self.sectors} gaps of {self.gap_deg:g}° leave no room for sectors")
        return self

    @property
    def count(self) -> int:
        return len(self.rings or [self.cap]) * self.sectors

    def spans(self, tail: float, nose: float) -> list[tuple[float, float]]:
        if self.rings:
            return [(x - self.length / 2, x + self.length / 2) for x in self.rings]
        beyond = nose - tail
        if self.cap == "tail":
            return [(tail - beyond, tail + self.length)]
        return [(nose - self.length, nose + beyond)]


class Rod(Spec):
    """A cylinder along x with round ends, about the origin."""

    form: Literal["rod"]
    length: Length
    diameter: Length

    @model_validator(mode="after")
    def _is_long(self) -> Self:
        if not 1 < self.length / self.diameter <= 100:
            raise ValueError("length must be over the diameter, and at most 100 times it")
        return self

    def mesh(self, bands: Sequence[Band] = (), sides: int = SIDES) -> Mesh:
        """With a ring of vertices at each end of each band."""
        radius, end = self.diameter / 2, (self.length - self.diameter) / 2
        cuts = np.ravel(
            [span for band in bands for span in band.spans(-end - radius, end + radius)]
        )
        knots = np.unique(np.append(cuts[np.abs(cuts) < end], [-end, end]) / self.length // 1e-9)
        knots *= 1e-9 * self.length
        longest = max(LONGEST_FACE * self.diameter, self.length / MOST_STEPS)
        steps = np.append(0, np.ceil(np.diff(knots) / longest - 1e-6).cumsum())
        along = np.interp(np.arange(steps[-1] + 1), steps, knots) + 1j * radius
        nose = end + radius * np.exp(1j * np.linspace(np.pi / 2, 0, CAP_STEPS + 1)[1:])
        return turned(np.concatenate([-nose[::-1].conj(), along, nose]), sides)


def with_bands(mesh: Mesh, bands: Sequence[Band]) -> dict[str, Any]:
    """A sensor's `mesh` and `electrodes`."""
    mesh, count = replace(mesh, labels=np.full(len(mesh), -1)), 0
    tail, nose = mesh.vertices[:, 0].min(), mesh.vertices[:, 0].max()
    for band in bands:
        half = np.radians(360 / band.sectors - band.gap_deg) / 2
        middles = np.radians(band.first_deg + 360 * np.arange(band.sectors) / band.sectors)
        for low, high in band.spans(tail, nose):
            for x in (low, high):
                mesh = mesh.cut(partial(_past, np.array([1, 0, 0]), x)).flipped()
            for middle in middles:
                for angle in (middle - half, middle + half) if band.sectors > 1 else ():
                    near = _between(mesh, low, high) & (_turn(mesh, angle) < np.pi / 2)
                    across = np.array([0, -np.sin(angle), np.cos(angle)])
                    mesh = mesh.cut(partial(_past, across, 0), near)
                own = _between(mesh, low, high) & (
                    (_turn(mesh, middle) < half) | (band.sectors == 1)
                )
                if not own.any() or (mesh.labels[own] >= 0).any():
                    fault = "overlaps another" if own.any() else "is off the hull"
                    raise InputError("bad_sensor", f"the one from x = {max(low, tail):g} {fault}")
                mesh, count = replace(mesh, labels=np.where(own, count, mesh.labels)), count + 1
    electrodes = [{"faces": np.flatnonzero(mesh.labels == n).tolist()} for n in range(count)]
    return {"mesh": spec_of(mesh).model_dump(), "electrodes": electrodes}


def _past(normal: Real, level: float, points: Real) -> Real:
    return np.asarray(points @ normal - level)


def _between(mesh: Mesh, low: float, high: float) -> Real:
    return np.asarray((low < mesh.middles[:, 0]) & (mesh.middles[:, 0] < high))


def _turn(mesh: Mesh, angle: float) -> Real:
    """How far round the axis each face is from that angle."""
    return np.asarray(np.abs(np.angle(as_complex(mesh.middles[:, 1:]) * np.exp(-1j * angle))))
