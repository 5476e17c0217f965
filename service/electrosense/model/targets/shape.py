"""One shape of a dictionary, with what recognition needs of it worked out once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.disk_cache import cached
from electrosense.errors import InputError
from electrosense.model.layout import Layout
from electrosense.model.packed import dipole_strength, pack
from electrosense.model.targets.symmetry import Symmetry
from electrosense.physics.cgpt import cgpt, contrast, resolved_curve
from electrosense.physics.curve import Curve
from electrosense.physics.outline import Outline
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.ellipsoid import equivalent_ellipsoid
from electrosense.physics.solids.harmonics import spiral
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.skin import Skin, toppled
from electrosense.physics.solids.tensors import PANELS, Solid
from electrosense.physics.solids.thinning import solvable
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point, Space
from electrosense.physics.spectrum import Spectrum
from electrosense.schema.requests import FAINTEST, ShapeSpec

FINEST_ORDER = 20  # of any fit
DROPS = 200  # from which the chance of each resting pose is counted
NOMINAL_CONDUCTIVITY = 3.0  # of a shape that may have any, where one is needed
# The prior on a listed size: its relative tolerance if none is given, and how many σ that is.
SIZE_TOLERANCE, TOLERANCE = 0.1, 2
# A threshold on a measured first-order CGPT over its mesh's, for mistakes of unit.
MOST_UNLIKE = 10.0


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
    # For a measured solid: each packed entry's error over a typical one, alike within a degree.
    relative_errors: Real | None = None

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
        conductivity, spectrum, errors = nominal(spec.conductivity), None, None
        if isinstance(form, Mesh):
            solid, rim = Solid(form), form.vertices
            tensor, change = solid.tensor_and_change(conductivity, VOLUME.order)
            spectrum = solid.spectrum(VOLUME.order)
            if spec.cgpt:
                of_the_mesh, (tensor, errors) = tensor, _as_measured(spec, radius, tensor)
                spectrum = spectrum.with_more(
                    tensor - of_the_mesh, 0.5 / contrast(conductivity).real
                )
            symmetry = Symmetry.of_a_solid(tensor, change)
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
        return cls(
            *listed, form, radius, tensor, symmetry, true_radius, precision, spectrum, errors
        )

    @property
    def curve(self) -> Curve:
        """For what is done in the plane alone."""
        assert isinstance(self.form, Curve)
        return self.form

    @property
    def rim(self) -> Point:
        """The points of its form."""
        return self.form.vertices if isinstance(self.form, Mesh) else self.form.points

    @cached_property
    def skin(self) -> Skin:
        """For a solid near the bottom."""
        assert isinstance(self.form, Mesh)
        return Skin.of(self.form, self._ellipsoid)

    @cached_property
    def resting_starts(self) -> Real:
        """The attitudes in which a solid comes to rest from its symmetry's `starts`."""
        assert isinstance(self.form, Mesh)
        return toppled(self.form, self.symmetry.starts)

    @cached_property
    def resting_ups(self) -> Real:
        """(`DROPS`, 3): which way is up in its own frame, once it has been dropped at random."""
        assert isinstance(self.form, Mesh)
        halfway = spiral(DROPS) + VOLUME.identity[2]  # a half turn about it takes that way to z
        turns = VOLUME.factors(1.0, VOLUME.stretched(halfway, np.pi / VOLUME.lengths(halfway)))
        return np.asarray(toppled(self.form, turns)[:, 2])

    def ellipsoid(self, contrast: float) -> Real:
        """The A of a solid's equivalent ellipsoid, if it has this contrast."""
        if contrast == self.contrast or self.solid_spectrum is None or not contrast:
            return self._ellipsoid
        first_order = self.solid_spectrum.tensors(np.array(contrast))[0, :3, :3]
        return equivalent_ellipsoid(first_order, contrast)

    @cached_property
    def _ellipsoid(self) -> Real:
        return equivalent_ellipsoid(self.tensor[:3, :3], self.contrast)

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


def _as_measured(spec: ShapeSpec, radius: float, of_the_mesh: Real) -> tuple[Real, Real]:
    """A solid's `cgpt` at a radius of 1, and its relative errors."""
    tensor = VOLUME.in_units(np.array(spec.cgpt), 1 / radius)
    tensor = (tensor + tensor.T) / 2
    ratios = np.linalg.eigvals(np.linalg.solve(of_the_mesh[:3, :3], tensor[:3, :3])).real
    is_bounded = np.abs(tensor).max() < MOST_UNLIKE**3 * np.abs(of_the_mesh).max()
    if not (is_bounded and 1 / MOST_UNLIKE < ratios.min() <= ratios.max() < MOST_UNLIKE):
        raise InputError(
            "bad_request",
            f"shape {spec.name!r}: cgpt: no solid like its mesh has that, at a conductivity of "
            f"{spec.conductivity:g}. Are the two in one unit of length?",
        )
    layout, errors = Layout.of(VOLUME), np.array(spec.cgpt_error or 0 * tensor)
    typical = layout.typical_entries(abs(float(dipole_strength(pack(tensor), 3))), 1.0)
    squares = (pack(VOLUME.in_units(errors, 1 / radius)) / typical).clip(-1, 1) ** 2
    is_alike = layout.degrees[:, None] == layout.degrees
    return tensor, np.sqrt(is_alike @ squares / is_alike.sum(axis=1))


def nominal(conductivity: float | None) -> float:
    """The conductivity at which a shape's `tensor` is solved, given the one that is listed."""
    if conductivity is None:
        return NOMINAL_CONDUCTIVITY
    # A shape that only its permittivity tells from water still needs a CGPT.
    return conductivity if abs(conductivity - 1) >= FAINTEST else 1 + FAINTEST
