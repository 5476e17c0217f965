"""The paper's fish in its own frame: the skin's equation, solved once."""

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, as_pairs
from electrosense.errors import InputError
from electrosense.physics.boundary import Cardinals, Reflector
from electrosense.physics.contour import Contour, along
from electrosense.physics.curve import Curve, spectral_tail
from electrosense.physics.layers import contrast_operator, hypersingular
from electrosense.physics.outline import Outline
from electrosense.schema.sensors import SensorSpec

NODE_COUNTS = (64, 96, 128, 160, 192, 256, 384, 512, 768)
UNRESOLVED = 0.02
OFF_SKIN, SHALLOWEST_ORGAN, NEAREST = 0.05, 0.01, 0.06  # of the body's radius


class Body(Contour):
    """Skin, organ and receptors, with lengths in `unit` and a moment of size 1.

    `tolerance` is the relative error allowed in the body's field; it sets the number of nodes.
    """

    def __init__(
        self,
        spec: SensorSpec,
        outline: Outline,
        measures: str,
        unit: float,
        tolerance: float = 5e-5,
    ) -> None:
        self.unit, self.radius = unit, outline.radius / unit
        self.definition = spec.model_dump_json(), outline.given, measures, unit, tolerance
        self.measures = measures
        self.organ = complex(*spec.organ) / self.unit
        self.receptors: Complex = as_complex(spec.receptors) / self.unit
        self._gains = np.array(spec.gains or [1.0])[:, None]
        self.impedance = spec.impedance / self.unit
        self.strength = abs(complex(*spec.moment))
        self.moment = complex(*spec.moment) / self.strength

        def skin(nodes: int) -> Curve:
            return outline.smooth_curve(nodes).moved(outline.origin / self.unit, self.radius)

        super().__init__(
            skin(512).points,
            holds_water=False,
            tolerance=max(1e-4 * tolerance, 1e-11),
            nearest=NEAREST * self.radius,
        )
        self._check_parts()
        probes = self._probes()
        coarse: tuple[Curve, Real, Real, Complex] | None = None
        for nodes in NODE_COUNTS:
            curve = skin(nodes)
            response = self._invert_skin_operator(curve)
            current = response @ self._organ_flux(curve.points, curve.normal)
            field = (1 / (probes[:, None] - curve.points)) @ (curve.weights * current)
            change = np.abs(field - coarse[3]).max() / np.abs(field).max() if coarse else np.inf
            if coarse and change < tolerance and _carries_current(coarse[0], coarse[1], tolerance):
                break
            coarse = curve, response, current, field
        if coarse is None or not change < UNRESOLVED:
            raise InputError(
                "bad_sensor", "outline: too thin, or too near the organ, to be modelled"
            )
        self.skin, self._response, self._open_water, _ = coarse
        # A current is far smoother along the nodes once it is multiplied by their speed.
        nearest = self.skin.interpolation(self.skin.nearest(self.receptors))
        speeds = np.abs(nearest @ self.skin.velocity)[:, None]
        self._at_receptors = self._gains * nearest * self.skin.speed / speeds
        self.open_water: Real = (measures == "current") * self._at_receptors @ self._open_water

    def _organ_flux(self, points: Complex, normals: Complex) -> Real:
        """∂/∂ν of the organ's own potential p·∇Γ."""
        flux: Real = -(self.moment * normals / (points - self.organ) ** 2).real / (2 * np.pi)
        return flux

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        skin = self.skin
        fluxes = fields.slopes(skin.points, skin.normal)
        currents = self._response @ fluxes
        emission = skin.weights * (fields.values(skin.points) - self.impedance * fluxes).T
        organ = -fields.slopes(np.array([self.organ]), np.array([self.moment]))
        return Reflector(
            fields.points,
            emission @ currents,
            organ + emission @ self._open_water,
            self._at_receptors @ currents
            if self.measures == "current"
            else self._gains * fields.values(self.receptors),
        )

    def _probes(self) -> Complex:
        """Places a little way outside the body."""
        hull = shapely.buffer(self.polygon.convex_hull, 0.3 * self.radius).exterior
        return along(hull, 12)

    def _invert_skin_operator(self, skin: Curve) -> Real:
        operator = contrast_operator(skin, 0.5)
        if self.impedance:
            operator += self.impedance * hypersingular(skin)
        return np.linalg.inv(operator)

    def _check_parts(self) -> None:
        if not shapely.contains_xy(self.polygon, self.organ.real, self.organ.imag):
            raise InputError("bad_sensor", "organ: lies outside the body's outline")
        depth = self.polygon.exterior.distance(shapely.Point(self.organ.real, self.organ.imag))
        if depth < SHALLOWEST_ORGAN * self.radius:
            raise InputError(
                "bad_sensor",
                f"organ: lies {depth * self.unit:.3g} inside the skin; "
                f"the least is {SHALLOWEST_ORGAN * self.radius * self.unit:.3g}",
            )
        gaps = shapely.distance(self.polygon.exterior, shapely.points(as_pairs(self.receptors)))
        worst = int(gaps.argmax())
        if gaps[worst] > OFF_SKIN * self.radius:
            raise InputError(
                "bad_sensor",
                f"receptors[{worst}]: lies {gaps[worst] * self.unit:.3g} from the outline; "
                f"the limit is {OFF_SKIN * self.radius * self.unit:.3g}",
            )


def _carries_current(skin: Curve, response: Real, tolerance: float) -> bool:
    """Whether the nodes resolve the current that a uniform field draws through the skin."""
    return spectral_tail(response @ skin.normal * skin.speed) < tolerance
