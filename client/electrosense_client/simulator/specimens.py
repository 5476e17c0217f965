"""Solids to simulate. The built-in ones are meshed anew, unlike the dictionary's."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense import InputError
from electrosense.physics.solids.forward import PANELS
from electrosense.physics.solids.harmonics import spiral
from electrosense.physics.solids.lathe import spec_of, turned
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.thinning import solvable
from electrosense.recognition.solids import arc, convex, cuboid, faceted, insulators, solids
from electrosense.schema.requests import DictionarySpec, ShapeSpec

SIDES = 30


@dataclass(frozen=True)
class Specimen:
    """Its `form` has its centroid at 0 and its radius 1."""

    name: str
    conductivity: float | None
    permittivity: float | None
    form: Mesh

    @classmethod
    def of(cls, spec: ShapeSpec) -> "Specimen":
        assert spec.mesh
        mesh = solvable(closed_mesh(spec.mesh.vertices, spec.mesh.faces)[0], PANELS, PANELS)
        return cls(spec.name, spec.conductivity, spec.permittivity, mesh)


@cache
def solid_strangers() -> dict[str, ShapeSpec]:
    """Solids that `solids` lacks, for trying the `unknown` state."""
    x, radius = arc(SIDES).real, arc(SIDES).imag
    corners = np.array(list(itertools.product((-1, 1), repeat=3)))
    dome = np.append(arc(SIDES)[: SIDES // 4 + 1], [1j, 0.67j, 0.33j, 0])
    meshes = {
        "tetrahedron": convex(corners[corners.prod(axis=1) > 0]),
        "prism": convex(
            np.array([[x, y, z] for x in (-1, 1) for y, z in ((1, 0), (-0.5, 0.9), (-0.5, -0.9))])
        ),
        "ramp": convex(corners[corners[:, 0] + corners[:, 2] < 2] * [1, 0.6, 0.5]),
        "plate": cuboid(1, 1, 0.15),
        "beam": cuboid(1, 0.3, 0.3),
        "dome": turned(dome, SIDES),
        "spindle": faceted([-1, 0.5j, 1], SIDES),
        "dumbbell": turned(x + 1j * radius * (0.25 + 0.7 * x**2), SIDES),
        "coin": faceted([-0.12, -0.12 + 1j, 0.12 + 1j, 0.12], SIDES),
        "bottle": faceted([-1, -1 + 0.45j, 0.1 + 0.45j, 0.4 + 0.17j, 1 + 0.17j, 1], SIDES),
    }
    return {spec.name: spec for spec in insulators(meshes)}


@cache
def _known(name: str) -> Specimen:
    return Specimen.of(({spec.name: spec for spec in solids(SIDES)} | solid_strangers())[name])


def find_solid(name: str, dictionary: DictionarySpec | None = None) -> Specimen:
    """A solid of the dictionary, which by default is `solids`, or else one of the strangers."""
    listed = {spec.name: spec for spec in (dictionary.shapes if dictionary else solids())}
    if dictionary and name in listed:
        return Specimen.of(listed[name])
    if name in listed or name in solid_strangers():
        return _known(name)
    raise no_such_shape(name, list(listed), solid_strangers())


def ellipsoid(semi_axes: Sequence[float], conductivity: float) -> Specimen:
    """With its semi-axes along x, y and z, in these proportions."""
    points = spiral(PANELS // 2) * semi_axes
    return Specimen.of(
        ShapeSpec(name="ellipsoid", conductivity=conductivity, mesh=spec_of(convex(points)))
    )


def no_such_shape(name: str, listed: Sequence[str], strangers: Iterable[str]) -> InputError:
    return InputError(
        "bad_request",
        f"shape: {name!r} is not in the dictionary ({', '.join(listed[:30])}) "
        f"nor among the strangers ({', '.join(strangers)})",
    )
