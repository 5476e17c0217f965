"""What an orbit's estimates will be worth, before any noise is drawn (the paper's section 3)."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from electrosense.arrays import Real, as_complex
from electrosense.estimation.g_inverse import Estimate, GInverse, extended_order
from electrosense.estimation.inverses import Inverses, resolving_order
from electrosense.model.measurements import reduce_frames
from electrosense.physics.cgpt import cgpt
from electrosense.physics.plane import PLANE
from electrosense.recognition.decision import TOO_CLOSE
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.scene import Scene

ANGLES_OF_VIEW = (30, 60, 90, 120, 180, 270, 360)


@dataclass(frozen=True)
class CleanOrbit:
    """An orbit's estimates from noise-free frames, and their spread at a noise of 1."""

    inverses: Inverses
    unit: float
    clearance: float
    angle_of_view: float

    @classmethod
    def of(cls, scene: Scene, number: int, order: int, absolute: bool = False) -> "CleanOrbit":
        """The noise is relative to each frame's RMS, or if `absolute` to the first orbit's."""
        scenario, assembly = scene.scenario, scene.assembly
        rig, unit = assembly.rig(number), assembly.unit
        places = [pose for orbit, pose in scenario.stops() if orbit == number]
        values = np.array([scene.readings(number, p) + scene.walls(number, p) for p in places])
        values = np.where(rig.used, values.reshape(-1, *rig.used.shape) / rig.reading_unit, np.nan)
        poses = np.array(places) / [unit, unit, 1]
        measurements = reduce_frames(
            rig, rig.expand(poses, 0j, extended_order(order)), poses, values, rig.baseline
        )
        g_inverse = GInverse.empty(PLANE, order).updated(measurements)
        variance = measurements.energy / measurements.live_count
        if absolute:
            first = [scene.strength(*stop) for stop in scenario.stops() if stop[0] == 0]
            variance[:] = (rms(np.array(first)) / rig.reading_unit) ** 2
        inverses = Inverses.empty(PLANE, order).updated(g_inverse, measurements, variance)
        points = scenario.request.sensor_of(number).places
        bearings = np.angle(places[0][0] + np.exp(1j * places[0][2]) * as_complex(points))
        view = float(np.ptp(bearings)) if rig.moves else 2 * np.pi
        return cls(inverses, unit, unit * float(measurements.clearance.min()), view)

    def draw(
        self, inverse: str, noise: float, trials: int, random: np.random.Generator
    ) -> Estimate | None:
        """Estimates as streaming would give them: both inverses are linear in white noise.

        Their lengths are in `unit`, and their covariance is what streaming measures on average.
        """
        inverses, by_greville = self.inverses, inverse == "greville"
        clean = inverses.g_inverse.estimate() if by_greville else inverses.least_squares()
        covariance = inverses.covariance(inverse)
        if clean is None or covariance is None:
            return None
        errors = np.sqrt(covariance.diagonal())
        spectrum, basis = np.linalg.eigh(covariance / np.outer(errors, errors))
        root = errors[:, None] * basis * np.sqrt(np.maximum(spectrum, 0))
        scatter = random.standard_normal((trials, len(root))) @ root.T
        tensors = clean.tensor + noise * scatter.reshape(trials, *clean.tensor.shape)
        # The g-inverse measures its noise from residuals, which truncation leaves in clean frames.
        without_noise = clean.covariance if by_greville else 0
        of_noise = noise**2 * covariance.reshape(clean.covariance.shape)
        return replace(clean, tensor=tensors, covariance=of_noise + without_noise)


class InversePlan(BaseModel):
    relative_errors: list[float]  # of each order's diagonal block
    resolving_order: int


class OrbitPlan(BaseModel):
    radius: float
    order: int
    clearance: float
    too_close: bool
    angle_of_view_degrees: float
    greville: InversePlan | None
    least_squares: InversePlan | None


class Plan(BaseModel):
    noise: float
    orbits: list[OrbitPlan]
    spectrum_by_degrees: dict[int, list[float]]


def plan(scene: Scene, noise: float, order: int | None = None) -> Plan:
    orbits = []
    for number, radius in enumerate(scene.scenario.radii):
        own_order = order or scene.scenario.request.order_of(number)
        clean = CleanOrbit.of(scene, number, own_order)
        truth = cgpt(scene.target.moved(factor=1 / clean.unit), scene.conductivity, own_order)
        orbits.append(
            OrbitPlan(
                radius=radius,
                order=own_order,
                clearance=clean.clearance,
                too_close=scene.scale > TOO_CLOSE * clean.clearance and radius > 0,
                angle_of_view_degrees=np.degrees(clean.angle_of_view),
                greville=_inverse_plan(clean, "greville", noise, truth),
                least_squares=_inverse_plan(clean, "least_squares", noise, truth),
            )
        )
    highest = max(orbit.order for orbit in orbits)
    spectra = {
        degrees: spectrum(np.radians(degrees), highest).tolist() for degrees in ANGLES_OF_VIEW
    }
    return Plan(noise=noise, orbits=orbits, spectrum_by_degrees=spectra)


def _inverse_plan(clean: CleanOrbit, inverse: str, noise: float, truth: Real) -> InversePlan | None:
    errors = clean.inverses.standard_errors(inverse)
    if errors is None:
        return None
    blocks = [(slice(row, row + 2),) * 2 for row in range(0, len(truth), 2)]
    relative = [float(noise * np.linalg.norm(errors[b]) / np.linalg.norm(truth[b])) for b in blocks]
    return InversePlan(
        relative_errors=relative, resolving_order=resolving_order(PLANE, truth, noise * errors)
    )


def spectrum(angle_of_view: float, order: int) -> Real:
    """The eigenvalues of Vᴴ V / N, largest first, for many receptors on a unit arc."""
    # Quadrature and an SVD keep the small eigenvalues that the closed form would lose to rounding.
    nodes, weights = np.polynomial.legendre.leggauss(16 * order)
    powers = np.exp(0.5j * angle_of_view * np.outer(nodes, np.arange(1, order + 1)))
    design = np.sqrt(weights / 2)[:, None] * np.hstack([powers, powers.conj()])
    eigenvalues: Real = np.linalg.svd(design, compute_uv=False) ** 2
    return eigenvalues
