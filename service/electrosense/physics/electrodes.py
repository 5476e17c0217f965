"""The complete electrode model: electrodes on an insulating hull or wall, solved once.

On an electrode u + z j = U, where j is the current density into the water. Each electrode's current
is carried by point charges at Chebyshev nodes, which crowd to its edges as the current does.
"""

from copy import copy
from functools import cached_property, lru_cache

import numpy as np
import scipy
import shapely

from electrosense.arrays import Complex, Indices, Real, as_complex, as_pairs
from electrosense.errors import InputError
from electrosense.physics.boundary import Cardinals, Reflector
from electrosense.physics.contour import Contour
from electrosense.physics.curve import Curve, spectral_tail, wavenumbers
from electrosense.physics.layers import contrast_operator, neumann_poincare, single_layer
from electrosense.physics.outline import Outline
from electrosense.schema.sensors import ElectrodeSensorSpec

NODE_COUNTS = (256, 512, 1024)
UNRESOLVED = 0.02
MOST_CHARGES, MOST_CHARGES_EACH = 2048, 24
STRIP_NODES = 384
OFF_EDGE = 0.05  # of the outline's radius
NARROWEST = 1e-6  # of the perimeter, for an electrode and for a gap between two
NEAREST = 1 / 128  # of the perimeter


class Electrodes(Contour):
    """Lengths are in `unit`, from `centre`, and the water's conductivity is 1.

    The reflector is that with every electrode floating. Its readout gives their voltages, and its
    drives are a unit current into the water through each. `impedance` takes currents to voltages.
    """

    def __init__(
        self,
        spec: ElectrodeSensorSpec,
        outline: Outline,
        centre: complex,
        unit: float,
        tolerance: float = 5e-5,
    ) -> None:
        on_wall = spec.outline is None
        self.definition: tuple[object, ...] = (
            spec.model_dump_json(),
            outline.given,
            centre,
            unit,
            tolerance,
        )
        self.unit, self.radius = unit, outline.radius / unit
        for nodes in NODE_COUNTS[on_wall:]:
            curve = outline.smooth_curve(nodes).moved((outline.origin - centre) / unit, self.radius)
            response = np.linalg.inv(contrast_operator(curve, 0.5 if on_wall else -0.5))
            # The charges that a field draws, uniform or not, must be smooth on the nodes.
            bent = curve.normal * (1 + (curve.points - curve.centroid) / self.radius)
            if (tail := spectral_tail(response @ bent * curve.speed)) < tolerance:
                break
        if not tail < UNRESOLVED:
            raise InputError("bad_sensor", "electrodes: their outline is too thin to be modelled")
        self._curve, self._response = curve, response
        super().__init__(
            Curve.through(curve.points, max(nodes, 512)).points,
            holds_water=on_wall,
            tolerance=tolerance * (0.2 if on_wall else 1e-4),
            nearest=NEAREST * curve.weights.sum(),
        )
        self.widths = np.array([electrode.width for electrode in spec.electrodes], float) / unit
        self.contact_impedance = np.array(spec.contacts) / unit
        self._parameters, self._arcs = _arc_lengths(curve)
        middles = self._arcs_to((as_complex(spec.places) - centre) / unit)
        self._check_room(middles)
        self._solve(middles)

    def moved(self, shifts: Real) -> "Electrodes":
        """With each one slid counter-clockwise along the outline, within its `room_to_move`."""
        moved = copy(self)
        moved.definition, moved._reflectors = (self.definition, shifts), {}
        moved.impedance_by_shifts = self.impedance_by_shifts  # near enough for a further step
        moved._solve(self._middles + shifts)
        return moved

    @property
    def room_to_move(self) -> tuple[Real, Real]:
        """The least and the greatest shift of each, whatever its neighbours do."""
        ahead, following = self._gaps(self._middles)
        return -ahead[following.argsort()] / 3, ahead / 3

    @cached_property
    def impedance_by_shifts(self) -> Real:
        """(electrodes, electrodes, electrodes): the derivative of `impedance` as each one slides.

        It is −qᵀ δN q, for the Neumann function N and the charges q of two unit currents.
        """
        curve, (count, each), points = self._curve, self.contacts.shape, self.contacts.ravel()
        to_nodes = self._from_the_nodes()
        along = to_nodes @ (curve.differentiation() / curve.speed[:, None])
        offsets = points[:, None] - points + np.eye(len(points))
        slopes = ((along @ curve.points)[:, None] / offsets).real / np.pi
        np.fill_diagonal(slopes, 0)  # a charge's potential on itself moves with it
        slopes += along @ single_layer(curve) @ self._induced(to_nodes)
        own_charges, own_fields = (
            by_contact.reshape(count, each, count)
            for by_contact in (self._charges, slopes @ self._charges)
        )
        one_way = own_charges.mT @ own_fields
        return np.asarray(-one_way - one_way.mT)

    def _solve(self, middles: Real) -> None:
        """For electrodes whose middles are at these arc lengths."""
        curve, count = self._curve, len(middles)
        self._middles = middles
        to_nodes = self._from_the_nodes()
        self.contacts: Complex = (to_nodes @ curve.points).reshape(count, -1)
        self._single_layer = to_nodes @ single_layer(curve)

        size = self.contacts.size
        gather = np.kron(np.eye(count), np.ones(self.contacts.shape[1]))
        own = self._neumann_function(to_nodes)
        self._equations = scipy.linalg.lu_factor(
            np.block([[own, -gather.T], [-gather, np.zeros((count, count))]])
        )
        voltages = scipy.linalg.lu_solve(self._equations, np.eye(size + count, count, -size))
        self._charges: Real = voltages[:size]
        self.impedance: Real = voltages[size:]
        # (3, electrodes, electrodes): for a unit current through each, the Chebyshev moments of the
        # current along every one. Those are its net current, its dipole and its quadrupole.
        waves = np.cos(np.outer(range(3), _chebyshev_angles(self.contacts.shape[1])))
        self.moments: Real = np.einsum(
            "mk,eka->mea", waves, self._charges.reshape(count, -1, count)
        )

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        curve, size = self._curve, self.contacts.size
        density = self._response @ fields.slopes(curve.points, curve.normal)
        insulated = fields.values(self.contacts.ravel()) + self._single_layer @ density
        given = np.vstack([-insulated, np.zeros((len(self.contacts), len(fields.points)))])
        charges, voltages = np.split(scipy.linalg.lu_solve(self._equations, given), [size])
        reflection = fields.values(curve.points).T @ (curve.weights[:, None] * density)
        reflection += insulated.T @ charges
        return Reflector(fields.points, (reflection + reflection.T) / 2, -voltages, voltages)

    def _neumann_function(self, to_nodes: Real) -> Real:
        """u + z j at each contact, for a unit charge at each, with the rest insulating."""
        points, each = self.contacts.ravel(), self.contacts.shape[1]
        along = np.cos(_chebyshev_angles(each))
        straight = np.log(np.abs(along[:, None] - along) + np.eye(each)) / np.pi
        distances = np.abs(points[:, None] - points)
        np.fill_diagonal(distances, np.repeat(self.widths / 2, each))
        own = (_strip(each, ratio) - straight for ratio in self.contact_impedance / self.widths)
        total: Real = np.log(distances) / np.pi + scipy.linalg.block_diag(*own)
        total += self._single_layer @ self._induced(to_nodes)
        return total

    def _induced(self, to_nodes: Real) -> Real:
        """(nodes, contacts): the density that a unit charge at each leaves on the insulator."""
        leak = 2 * (neumann_poincare(self._curve) / self._curve.weights) @ to_nodes.T
        return np.asarray(self._response @ leak)

    def _arcs_to(self, places: Complex) -> Real:
        """The length of the curve up to its nearest point to each."""
        offsets = shapely.distance(self.polygon.exterior, shapely.points(as_pairs(places)))
        if offsets.max() > OFF_EDGE * self.radius:
            raise InputError(
                "bad_sensor",
                f"electrodes[{offsets.argmax()}]: lies {offsets.max() * self.unit:.3g} from the "
                f"{'wall' if self.holds_water else 'outline'}; "
                f"the limit is {OFF_EDGE * self.radius * self.unit:.3g}",
            )
        nearest = self._curve.nearest(places) % (2 * np.pi)
        return np.asarray(scipy.interpolate.CubicSpline(self._parameters, self._arcs)(nearest))

    def _from_the_nodes(self) -> Real:
        """(contacts, nodes): it interpolates from the curve's nodes to where the charges lie."""
        middles = self._middles
        along = np.cos(_chebyshev_angles(min(MOST_CHARGES // len(middles), MOST_CHARGES_EACH)))
        spread = (middles[:, None] + np.outer(self.widths / 2, along)) % self._arcs[-1]
        parameters = scipy.interpolate.CubicSpline(self._arcs, self._parameters)(spread)
        return self._curve.interpolation(parameters.ravel())

    def _gaps(self, middles: Real) -> tuple[Real, Indices]:
        """From each electrode's edge to that of the next along the curve, and which that is."""
        order = middles.argsort()
        following = np.roll(order, -1)[order.argsort()]
        apart = (middles[following] - middles) % self._arcs[-1]
        return apart - (self.widths + self.widths[following]) / 2, following

    def _check_room(self, middles: Real) -> None:
        perimeter = self._arcs[-1]
        if self.widths.min() < NARROWEST * perimeter:
            raise InputError(
                "bad_sensor",
                f"electrodes[{self.widths.argmin()}].width: the least is "
                f"{NARROWEST * perimeter * self.unit:.3g}",
            )
        gaps, following = self._gaps(middles)
        if gaps[worst := gaps.argmin()] < NARROWEST * perimeter:
            apart = (middles[following[worst]] - middles[worst]) % perimeter
            raise InputError(
                "bad_sensor",
                f"electrodes[{worst}]: touches electrodes[{following[worst]}]; their "
                f"middles are {apart * self.unit:.3g} apart",
            )


def _chebyshev_angles(count: int) -> Real:
    return np.pi * (np.arange(count) + 0.5) / count


@lru_cache(maxsize=256)
def _strip(count: int, impedance: float) -> Real:
    """u + z j for each charge of a flat electrode from −1 to 1, where z is `impedance` widths.

    The current's edges are resolved on many more nodes, and what is left over is smooth.
    """
    angles, modes = _chebyshev_angles(STRIP_NODES), np.arange(1, STRIP_NODES)
    waves = np.cos(np.outer(angles, modes))
    logarithm = -np.log(2) - (waves * (2 / modes)) @ waves.T
    fejer = (1 + waves[:, 1::2] @ (2 / (1 - modes[1::2] ** 2.0))) * 2 / STRIP_NODES
    fine = logarithm / np.pi - np.diag(2 * impedance / fejer)
    coarse = np.cos(np.outer(_chebyshev_angles(count), modes[: count - 1]))
    spread = (1 + 2 * waves[:, : count - 1] @ coarse.T) / count
    return np.linalg.inv(spread.T @ np.linalg.solve(fine, spread))


def _arc_lengths(curve: Curve) -> tuple[Real, Real]:
    """Parameters from 0 to 2π, and the length of the curve up to each."""
    fine = Curve.through(curve.points, 4 * len(curve))
    modes = wavenumbers(len(fine))
    swing = np.fft.ifft(np.fft.fft(fine.speed) * (modes != 0) / (1j * modes + (modes == 0))).real
    parameters = np.linspace(0, 2 * np.pi, len(fine) + 1)
    return parameters, fine.speed.mean() * parameters + np.append(swing, swing[0]) - swing[0]
