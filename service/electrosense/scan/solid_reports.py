"""What is reported of every solid, named or not: its ellipsoid, its volume and its contrast."""

import math
from typing import Any

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.reading_gains import MESH_GAINS
from electrosense.model.targets.shape import Shape
from electrosense.model.targets.solid import DEGREES, IS_FREE, USUAL_ROUGHNESS, FreeSolid
from electrosense.physics.solids.ellipsoid import STRETCHES, principal_axes
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Point
from electrosense.recognition.hypotheses import step_layout
from electrosense.recognition.model_selection import Fit
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Ellipsoid, Place, Target
from electrosense.search.landmark import ANISOTROPY, Landmark

# A prior, over the roughness: by what share an equivalent ellipsoid may exceed its solid's volume.
# A cube's does by 10 % if it insulates, and by 20 % if it is a metal.
BULGE = {False: 1.0, True: 2.0}
# A prior, over the roughness: the share of a contrast's distance from ±1 that may be the doing of a
# narrow waist. An insulating dumbbell reads much as a larger ellipsoid that conducts a little.
MIMICRY = 5.0
ANY_WAY = 1.0  # radians: the RMS angle to a line that may point anywhere
FIGURES = 4  # of a CGPT's entries

Fields = dict[str, Any]


def errors_of_place(intake: Intake, position: Point, variances: Real) -> tuple[Place, float]:
    """From a fit's `variances` in the user's units: the place's errors, and a further one of size.

    They allow for what the sensor cannot tell. The second is relative.
    """
    # What a mesh's error adds to all readings alike passes for the target's volume.
    rig, unit = intake.rig(-1), intake.unit
    of_size = MESH_GAINS.prior.most / 3 if rig.approximate else 0.0
    if rig.single_ring:
        in_rig_units, of_size = rig.single_ring.errors(position, np.abs(variances) / unit**2)
        variances = unit**2 * in_rig_units
    return tuple(np.sqrt(np.abs(variances)).tolist()), of_size


def of_a_listed_solid(intake: Intake, fit: Fit, index: int, shape: Shape, target: Target) -> Fields:
    """From the best match at its pose."""
    assert isinstance(shape.form, Mesh)
    contrast, relative_error = float(fit.poses.contrast[index]), target.scale_error / target.scale
    semi_axes, axes = principal_axes(
        intake.unit * fit.poses.factor[index] @ shape.ellipsoid(contrast)
    )
    turns, long_axis = step_layout(VOLUME).turns, VOLUME.spins(fit.poses.factor[index]) @ axes[:, 0]
    swings = VOLUME.swings(long_axis)
    by_the_pose = np.trace(swings.T @ fit.covariance(index)[turns, turns] @ swings) ** 0.5
    has_a_long_axis = semi_axes[0] - semi_axes[1] > relative_error * semi_axes[0]
    ellipsoid = Ellipsoid(
        semi_axes=semi_axes.tolist(),
        orientation=VOLUME.quaternions(axes).tolist(),
        position=target.position,
        semi_axes_error=(relative_error * semi_axes).tolist(),
        axis_error=min(by_the_pose, ANY_WAY) if has_a_long_axis else ANY_WAY,
    )
    volume, unsure = shape.form.volume * target.radius**3, 0.0
    if shape.relative_errors is not None:  # it was only measured, as a free solid is
        volume, unsure = 4 / 3 * math.pi * semi_axes.prod(), USUAL_ROUGHNESS
    return {
        "ellipsoid": ellipsoid,
        "volume": volume,
        "volume_error": volume * math.hypot(3 * relative_error, BULGE[contrast > 0] * unsure),
        "contrast": contrast,
        "contrast_error": math.hypot(target.contrast_error or 0.0, unsure),
    }


def of_a_free_solid(intake: Intake, solid: FreeSolid, spread: Real, drift: float) -> Fields:
    """`spread` is the mean square of a step to the truth, and `drift` how far the path strayed."""
    unit, (semi_axes, axes) = intake.unit, principal_axes(solid.shape)
    # A step's stretches, in the axes of the ellipsoid.
    own = solid.attitude.T @ axes
    stretches, of_the_shape = own.T @ STRETCHES @ own, spread[3:9, 3:9]
    by_step = np.column_stack([np.ones(3), stretches.diagonal(axis1=1, axis2=2).T])
    of_the_place = (unit * solid.size) ** 2 * spread.diagonal()[:3] + drift**2 / 4
    position_error, by_the_sensor = errors_of_place(intake, solid.middle, of_the_place)
    by_its_shape = (1 - abs(solid.contrast)) * min(MIMICRY * solid.departure, 1)
    unfitted = math.hypot(by_the_sensor, by_its_shape / abs(solid.contrast) / 3)
    relative_errors = np.hypot(_errors(by_step, of_the_shape), unfitted)
    shears = _errors(stretches[:, 0, 1:].T, of_the_shape[1:, 1:])
    axis_error = float(np.linalg.norm(shears / (np.log(semi_axes[0] / semi_axes[1:]) + 1e-9)))
    ellipsoid = Ellipsoid(
        semi_axes=(unit * semi_axes).tolist(),
        orientation=VOLUME.quaternions(axes).tolist(),
        position=intake.in_world(solid.middle),
        semi_axes_error=(unit * semi_axes * relative_errors).tolist(),
        axis_error=min(axis_error, ANY_WAY),
    )
    of_the_size = 3 * math.hypot(abs(spread[3, 3]) ** 0.5, unfitted)
    volume, bulge = unit**3 * solid.content, BULGE[solid.contrast > 0] * solid.departure
    tensor, errors = _measured_cgpt(solid, spread, own.T, unit)
    return {
        "position_error": position_error,
        "ellipsoid": ellipsoid,
        "volume": volume,
        "volume_error": volume * math.hypot(of_the_size, bulge),
        "contrast": float(np.sign(solid.contrast)) if solid.perfect else solid.contrast,
        "contrast_error": math.hypot(abs(spread[-1, -1]) ** 0.5, by_its_shape),
        "cgpt": _rounded(tensor, FIGURES),
        "cgpt_error": _rounded(errors, 2),
    }


def of_a_landmark(intake: Intake, landmark: Landmark) -> Fields:
    """Before an object has been seen from several sides: a ball, that insulates or is a metal."""
    conducts = landmark.amplitude > 0
    radius = intake.unit * landmark.least_radius / 2 ** (conducts / 3)
    relative_error = landmark.largest_radius / landmark.likely_radius - 1
    ellipsoid = Ellipsoid(
        semi_axes=(radius,) * 3,
        orientation=VOLUME.rest[3:],
        position=intake.in_world(landmark.position),
        semi_axes_error=(radius * math.hypot(relative_error, ANISOTROPY),) * 3,
        axis_error=ANY_WAY,
    )
    volume = 4 / 3 * math.pi * radius**3
    return {
        "ellipsoid": ellipsoid,
        "volume": volume,
        "volume_error": 3 * relative_error * volume,
        "contrast": 1.0 if conducts else -1.0,
        "contrast_error": 0.5,
    }


def _measured_cgpt(solid: FreeSolid, spread: Real, turn: Real, unit: float) -> tuple[Real, Real]:
    """About its middle and after this turn, with the errors that no change of pose takes up."""
    tensor, by_waves = (VOLUME.moved(each, factor=turn) for each in solid.tensor_and_jacobian)
    # The data fix the amplitude far better than the size or the contrast that make it up.
    by_size = VOLUME.derivatives(tensor)[3]
    growths = np.trace(by_waves[:, :3, :3], axis1=1, axis2=2) / np.trace(by_size[:3, :3])
    by_waves = by_waves - growths[:, None, None] * by_size
    errors = _errors(by_waves.reshape(len(by_waves), -1).T, spread[4:, 4:]).reshape(tensor.shape)
    sizes = np.sqrt(np.abs(tensor.diagonal()))
    unfitted = ~IS_FREE & (DEGREES > 2)
    errors = np.hypot(errors, unfitted * solid.departure * np.outer(sizes, sizes))
    return VOLUME.in_units(tensor, unit * solid.size), VOLUME.in_units(errors, unit * solid.size)


def _errors(jacobian: Real, covariance: Real) -> Real:
    """The standard error of each row's value."""
    return np.asarray(np.sqrt(np.abs(np.vecdot(jacobian @ covariance, jacobian))))


def _rounded(matrix: Real, figures: int) -> list[list[float]]:
    return [[float(f"{each:.{figures}g}") for each in row] for row in matrix.tolist()]
