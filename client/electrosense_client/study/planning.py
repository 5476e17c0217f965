"""What a sensor will be able to tell of a target, before anyone dives."""

import numpy as np
from pydantic import BaseModel

from electrosense.arrays import Real
from electrosense.estimation.inverses import resolving_order
from electrosense.physics.cgpt import cgpt
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.tensors import Solid
from electrosense.recognition.decision import TOO_CLOSE
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.scene import Scene
from electrosense_client.study.prediction import CleanOrbit, spectrum

ANGLES_OF_VIEW = (30, 60, 90, 120, 180, 270, 360)
UNSEEN = 0.5**0.5  # an error beyond which the readings tell less than a prior of 1 does


class InversePlan(BaseModel):
    relative_errors: list[float]  # of each order's diagonal block
    resolving_order: int


class OrbitPlan(BaseModel):
    radius: float
    order: int
    clearance: float
    too_close: bool
    angle_of_view_degrees: float | None  # in the plane
    greville: InversePlan | None
    least_squares: InversePlan | None
    signal_over_baseline: float | None  # both as RMS; null if the readings have no baseline
    # The least standard errors that any fit of the right shape can have. That of size is relative.
    # Each is null if the readings do not show it at all, as one ring does not show a height.
    position_error: list[float | None]
    size_error: float | None


class Plan(BaseModel):
    noise: float
    orbits: list[OrbitPlan]
    spectrum_by_degrees: dict[int, list[float]]  # in the plane


def plan(scene: Scene, noise: float, order: int | None = None) -> Plan:
    scenario, space, orbits = scene.scenario, scene.space, []
    orders = [order or scenario.request.order_of(n) for n in range(len(scenario.radii))]
    whole = _true_tensor(scene, max(*orders, space.order))
    for number, (radius, own_order) in enumerate(zip(scenario.radii, orders, strict=True)):
        clean, size = CleanOrbit.of(scene, number, own_order), space.size(own_order)
        strengths = np.array(
            [scene.strength(*stop) for stop in scenario.stops() if stop[0] == number]
        )
        rig = scene.assembly.rig(number)
        baseline = rms(rig.reading_unit * rig.baseline[rig.used])
        errors = _least_errors(
            scene, number, clean.poses, whole, noise * strengths / rig.reading_unit
        )
        orbits.append(
            OrbitPlan(
                radius=radius,
                order=own_order,
                clearance=clean.clearance,
                too_close=scene.scale > TOO_CLOSE * clean.clearance and radius > 0,
                angle_of_view_degrees=clean.angle_of_view and np.degrees(clean.angle_of_view),
                greville=_inverse_plan(clean, "greville", noise, whole[:size, :size]),
                least_squares=_inverse_plan(clean, "least_squares", noise, whole[:size, :size]),
                signal_over_baseline=rms(strengths) / baseline if baseline else None,
                position_error=[_if_seen(each, scene.scale) for each in errors[: space.dimension]],
                size_error=_if_seen(errors[space.dimension]),
            )
        )
    views = ANGLES_OF_VIEW if space is PLANE else ()
    spectra = {degrees: spectrum(np.radians(degrees), max(orders)).tolist() for degrees in views}
    return Plan(noise=noise, orbits=orbits, spectrum_by_degrees=spectra)


def _if_seen(error: float, unit: float = 1.0) -> float | None:
    return error * unit if error < UNSEEN else None


def _true_tensor(scene: Scene, order: int) -> Real:
    """About the centre, in the rig's units."""
    unit, form = scene.assembly.unit, scene.shape.form
    if not isinstance(form, Mesh):
        return cgpt(scene.target.moved(factor=1 / unit), scene.conductivity, order)
    own, _ = Solid(form).tensor_and_change(scene.conductivity, order)
    return scene.space.moved(
        own, factor=scene.space.factors(scene.scale / unit, np.asarray(scene.angle))
    )


def _least_errors(scene: Scene, orbit: int, poses: Real, tensor: Real, noises: Real) -> Real:
    """Cramér and Rao's bounds on a shift in the target's radii, its log size, and its turns.

    `noises` is each frame's σ. What the readings do not show at all comes out as 1.
    """
    rig, space = scene.assembly.rig(orbit), scene.space
    expansion = rig.expansion(poses, space.origin, space.order_of(len(tensor)))
    by_motion = space.derivatives(tensor)
    by_motion[: space.dimension] *= scene.scale / scene.assembly.unit
    jacobian = np.tensordot(expansion.source, by_motion, (2, 2)) @ expansion.design()
    rows = np.moveaxis(rig.referenced(jacobian, rig.used[:, None]), 2, 0)
    rows = (rows / np.maximum(noises, 1e-30)[:, None, None]).reshape(len(rows), -1)
    _, strengths, axes = np.linalg.svd(rows.T, full_matrices=False)
    return np.asarray(np.sqrt((axes**2 / (1 + strengths[:, None] ** 2)).sum(axis=0)))


def _inverse_plan(clean: CleanOrbit, inverse: str, noise: float, truth: Real) -> InversePlan | None:
    if (errors := clean.inverses.standard_errors(inverse)) is None:
        return None
    space = clean.space
    degrees = space.degrees(space.order_of(len(truth)))
    blocks = [np.ix_(degrees == n, degrees == n) for n in np.unique(degrees)]
    relative = [float(noise * np.linalg.norm(errors[b]) / np.linalg.norm(truth[b])) for b in blocks]
    resolved = resolving_order(space, truth, noise * errors)
    return InversePlan(relative_errors=relative, resolving_order=resolved)
