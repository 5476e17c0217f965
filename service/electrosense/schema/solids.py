"""What only three dimensions have: meshes, and water in a box or a cylinder."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from electrosense.schema.fields import WHOLE, Number, Spec, optional

MOST_FACES = 500_000

Index = Annotated[int, Field(ge=0, strict=True), WHOLE]


class MeshSpec(Spec):
    """A closed surface of triangles, either way round."""

    vertices: list[tuple[Number, Number, Number]] = Field(
        min_length=4, max_length=3 * MOST_FACES, fail_fast=True
    )
    faces: list[tuple[Index, Index, Index]] = Field(
        min_length=1, max_length=MOST_FACES, fail_fast=True, description="Vertices, from 0"
    )

    @model_validator(mode="after")
    def _has_its_vertices(self) -> Self:
        if (last := max(map(max, self.faces))) >= len(self.vertices):
            raise ValueError(
                f"faces: one names vertex {last}, but they run from 0 to {len(self.vertices) - 1}"
            )
        return self


class BoxSpec(Spec):
    """Insulating walls, in the world, where z is up: any of a box's, or an upright cylinder."""

    surface: Number | None = optional("The z above which there is no water")
    bottom: Number | None = optional("The z below which there is none")
    x: tuple[Number, Number] | None = optional("Of two upright walls, the lesser first")
    y: tuple[Number, Number] | None = optional("The same")
    radius: float | None = optional(
        "In place of x and y: of a cylinder about the z axis", ge=1e-12, le=1e12, strict=True
    )

    @property
    def limits(self) -> list[tuple[float, float]]:
        bottom = -math.inf if self.bottom is None else self.bottom
        z = bottom, math.inf if self.surface is None else self.surface
        across = self.radius or math.inf
        return [*(each or (-across, across) for each in (self.x, self.y)), z]

    @property
    def is_closed(self) -> bool:
        """Whether the water ends in every direction."""
        return all(math.isfinite(high - low) for low, high in self.limits)

    @model_validator(mode="after")
    def _holds_water(self) -> Self:
        if all(value is None for _, value in self):
            raise ValueError("give a surface, a bottom, or walls across x or y")
        if self.radius and (self.x or self.y or not self.is_closed):
            raise ValueError("a cylinder has a radius, a bottom and a surface, and no x or y")
        for axis, (low, high) in zip("xyz", self.limits, strict=True):
            if not low < high:
                raise ValueError(f"there is no water from {axis} = {low:g} up to {high:g}")
        return self
