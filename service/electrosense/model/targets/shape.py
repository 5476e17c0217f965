"""One shape of a dictionary, with what recognition needs of it worked out once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.disk_cache import cached
from electrosense.errors import InputError
from electrosense.model.targets.symmetry import Symmetry
from electrosense.physics.cgpt import cgpt, contrast, resolved_curve
from electrosense.physics.curve import Curve
from electrosense.physics.outline import Outline
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.tensors import PANELS, Solid
from electrosense.physics.solids.thinning import solvable
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Space
from electrosense.physics.spectrum import Spectrum
from electrosense.schema.requests import FAINTEST, ShapeSpec

FINEST_ORDER = 20  # of any fit
NOMINAL_CONDUCTIVITY = 3.0  # of a shape that may have any, where one is needed
# The prior on a listed size: its relative tolerance if none is given, and how many σ that is.
SIZE_TOLERANCE, TOLERANCE = 0.1, 2


@dataclass(frozen=True)
class Shape:
    """Its `form` has its centroid at 0 and its radius 1. `radius` is that of the user's points."""

    name: str
    conductivity: float | None
    permittivity: float | None
    form: Curve | Mesh
    radius: float
    tensor: Real
    symmetry: Symmetry
    true_radius: float  # in the scan's unit of length
    size_precision: float  # of that radius's log; 0 if the size is not known
    solid_spectrum: Spectrum | None  # it is cheap only while the solid's equations are at hand

    @classmethod
    def build(cls, spec: ShapeSpec) -> "Shape":
        """It is solved once for all dictionaries that list it, under any name."""
        listed = spec.model_dump_json(exclude={"name"})
        return replace(cached(cls, listed, lambda: cls._solved(spec)), name=spec.name)

    @classmethod
    def _solved(cls, spec: ShapeSpec) -> "Shape":
        try:
            form, radius = form_of(spec)
        except InputError as error:
            raise error.within(f"shape {spec.name!r}") from None
        conductivity, spectrum = nominal(spec.conductivity), None
        if isinstance(form, Mesh):
            solid, rim = Solid(form), form.vertices
            tensor, change = solid.tensor_and_change(conductivity, VOLUME.order)
            spectrum, symmetry = solid.spectrum(VOLUME.order), Symmetry.of_a_solid(tensor, change)
        else:
            tensor, rim = cgpt(form, conductivity, FINEST_ORDER), form.points
            symmetry = Symmetry.of_an_outline(tensor)
        space: Space = VOLUME if spectrum else PLANE
        true_radius, tolerance = radius, spec.size_tolerance
        if spec.size:
            width = float(space.lengths(rim[:, None] - rim).max())
            true_radius, tolerance = spec.size / width, tolerance or SIZE_TOLERANCE
        precision = (TOLERANCE / tolerance) ** 2 if tolerance else 0.0
        listed = spec.name, spec.conductivity, spec.permittivity
        return cls(*listed, form, radius, tensor, symmetry, true_radius, precision, spectrum)

    @property
    def curve(self) -> Curve:
        """For what is done in the plane alone."""
        assert isinstance(self.form, Curve)
        return self.form

    @property
    def contrast(self) -> float:
        """(k − 1) / (k + 1), for `tensor`."""
        conductivity = nominal(self.conductivity)
        return (conductivity - 1) / (conductivity + 1)

    def spectrum(self, order: int) -> Spectrum:
        """To at least this order. Few fits need it, so it is worked out when one does."""
        if self.solid_spectrum:
            return self.solid_spectrum
        return self._coarse_spectrum if order <= PLANE.order else self._fine_spectrum

    @cached_property
    def _coarse_spectrum(self) -> Spectrum:
        return self._spectrum_to(PLANE.order)

    @cached_property
    def _fine_spectrum(self) -> Spectrum:
        return self._spectrum_to(FINEST_ORDER)

    def _spectrum_to(self, order: int) -> Spectrum:
        return cached(Spectrum, (self.curve, order), lambda: Spectrum.of(self.curve, order))

    def tensor_at(self, conductivity: complex) -> Real:
        """(n, n): its CGPT in another material, which may have a complex conductivity."""
        if self.solid_spectrum is None:
            return cgpt(self.curve, conductivity, FINEST_ORDER)
        return np.asarray(self.solid_spectrum.tensors(np.array(0.5 / contrast(conductivity)))[0])


def form_of(spec: ShapeSpec) -> tuple[Curve | Mesh, float]:
    """As a `Shape` has it, and its radius."""
    if spec.mesh:
        mesh, _, radius = closed_mesh(spec.mesh.vertices, spec.mesh.faces)
        return solvable(mesh, PANELS, PANELS), radius
    points = as_complex(spec.outline or ())
    outline, known = Outline(points), spec.conductivity if spec.permittivity == 0 else None
    curve = resolved_curve(outline, known or 0.0)  # an insulator needs most nodes
    reach = float(np.abs((points - outline.origin) / outline.radius - curve.centroid).max())
    return curve.moved(-curve.centroid / reach, 1 / reach), reach * outline.radius


def nominal(conductivity: float | None) -> float:
    """The conductivity at which a shape's `tensor` is solved, given the one that is listed."""
    if conductivity is None:
        return NOMINAL_CONDUCTIVITY
    # A shape that only its permittivity tells from water still needs a CGPT.
    return conductivity if abs(conductivity - 1) >= FAINTEST else 1 + FAINTEST
