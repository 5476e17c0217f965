"""What an orbit's estimates will be worth, before any noise is drawn (the paper's section 3)."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.estimation.g_inverse import Estimate, GInverse, extended_order
from electrosense.estimation.inverses import Inverses
from electrosense.model.measurements import reduce_frames
from electrosense.physics.plane import PLANE
from electrosense.physics.space import Space
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.scene import Scene


@dataclass(frozen=True)
class CleanOrbit:
    """An orbit's estimates from noise-free frames, and their spread at a noise of 1."""

    inverses: Inverses
    unit: float
    clearance: float
    angle_of_view: float | None  # in the plane
    space: Space
    poses: Real  # in the rig's units

    @classmethod
    def of(cls, scene: Scene, number: int, order: int, absolute: bool = False) -> "CleanOrbit":
        """The noise is relative to each frame's RMS, or if `absolute` to the first orbit's."""
        scenario, assembly = scene.scenario, scene.assembly
        rig, unit = assembly.rig(number), assembly.unit
        places = [pose for orbit, pose in scenario.stops() if orbit == number]
        values = np.array([scene.readings(number, p) + scene.walls(number, p) for p in places])
        values = np.where(rig.used, values.reshape(-1, *rig.used.shape) / rig.reading_unit, np.nan)
        space, poses = rig.space, np.array(places)
        poses[:, : space.dimension] /= unit
        measurements = reduce_frames(
            rig, rig.expand(poses, space.origin, extended_order(order)), poses, values, rig.baseline
        )
        g_inverse = GInverse.empty(space, order).updated(measurements)
        variance = measurements.energy / measurements.live_count
        if absolute:
            first = [scene.strength(*stop) for stop in scenario.stops() if stop[0] == 0]
            variance[:] = (rms(np.array(first)) / rig.reading_unit) ** 2
        inverses = Inverses.empty(space, order).updated(g_inverse, measurements, variance)
        view = None
        if space is PLANE:
            points = as_complex(scenario.request.sensor_of(number).places)
            bearings = np.angle(places[0][0] + np.exp(1j * places[0][2]) * points)
            view = float(np.ptp(bearings)) if rig.moves else 2 * np.pi
        return cls(inverses, unit, unit * float(measurements.clearance.min()), view, space, poses)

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


def spectrum(angle_of_view: float, order: int) -> Real:
    """The eigenvalues of Vᴴ V / N, largest first, for many receptors on a unit arc."""
    # Quadrature and an SVD keep the small eigenvalues that the closed form would lose to rounding.
    nodes, weights = np.polynomial.legendre.leggauss(16 * order)
    powers = np.exp(0.5j * angle_of_view * np.outer(nodes, np.arange(1, order + 1)))
    design = np.sqrt(weights / 2)[:, None] * np.hstack([powers, powers.conj()])
    eigenvalues: Real = np.linalg.svd(design, compute_uv=False) ** 2
    return eigenvalues
