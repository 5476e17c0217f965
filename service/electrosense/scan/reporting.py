"""From a scan's internal state to its reports, in the user's units."""

import math
from typing import Any, NamedTuple

import numpy as np

from electrosense.arrays import Real, eigenvalues, pair
from electrosense.errors import InputError
from electrosense.estimation.inverses import resolving_order
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import degrees_covered
from electrosense.model.baseline import Baseline
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.path_offset import PATH_OFFSET
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.targets.symmetry import Symmetry, nearest_alike
from electrosense.physics.plane import PLANE
from electrosense.physics.rig import Rig
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Factor, Space
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import FREE_GAIN, step_layout
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit
from electrosense.recognition.resting import HEIGHT_ERROR
from electrosense.scan.intake import Intake
from electrosense.scan.solid_reports import errors_of_place
from electrosense.schema.reports import (
    Bba,
    Calibration,
    ComplexCgpt,
    Conditioning,
    OrbitMatrices,
    OrbitStatus,
    Response,
    Target,
    Tone,
)

METAL, LIKE_A_METAL = 1e6, 0.9  # a conductivity, and a contrast
UNBOUNDED = 1e3  # the relative error that is reported of what the data do not bound


def bba(belief: Belief, names: tuple[str, ...]) -> Bba:
    """A belief's masses, by the shapes' names."""
    return Bba(
        masses=dict(zip(names, belief.masses.tolist(), strict=True)),
        ignorance=float(belief.ignorance),
        conflict=float(belief.conflict),
    )


def target(intake: Intake, fit: Fit, index: int, catalogue: Catalogue, drift: float) -> Target:
    """The pose, size and material of the shape at `index`, with their errors.

    `drift` is how far the position strayed, which widens the error of the place.
    """
    shape = catalogue.shapes[index]
    space, steps, covariance = intake.space, step_layout(intake.space), fit.covariance(index)
    factor, errors = fit.poses.factor[index] * intake.unit, np.sqrt(np.abs(covariance.diagonal()))
    to_world, radius = space.matrices(factor), float(space.scales(factor))
    by_noise = (to_world @ covariance[steps.shift, steps.shift] @ to_world.T).diagonal().copy()
    by_noise[-1] += (HEIGHT_ERROR * radius * fit.nearness(catalogue, index)) ** 2
    contrast, found = float(fit.poses.contrast[index]), shape.conductivity is None
    scale, permittivity, its_error = radius / shape.radius, shape.permittivity, None
    contrast_error = abs(fit.poses.contrast_unit[index]) * errors[steps.contrast]
    if permittivity is None and len(errors) > steps.permittivity:
        permittivity = float(fit.poses.permittivity[index])
        # By the data alone: one that they hardly bound can be far beyond the prior's spread.
        precision = errors[steps.permittivity] ** -2 - steps.vague[steps.permittivity]
        its_error = permittivity / max(precision, UNBOUNDED**-2) ** 0.5
        if its_error > permittivity and contrast > LIKE_A_METAL:
            contrast_error = 1.0  # a vast permittivity would hide any conductivity
    position = fit.centre + fit.poses.position[index]
    position_error, by_the_sensor = errors_of_place(
        intake, position, np.abs(by_noise) + drift**2 / 4
    )
    return Target(
        position=intake.in_world(position),
        scale=scale,
        radius=radius,
        position_error=position_error,
        scale_error=scale * math.hypot(errors[steps.scale], by_the_sensor),
        **_attitude(space, shape.symmetry, factor, covariance[steps.turns, steps.turns]),
        conductivity=conductivity_at(contrast) if found else shape.conductivity,
        contrast_error=contrast_error if found else None,
        permittivity=permittivity,
        permittivity_error=its_error,
    )


def _attitude(space: Space, symmetry: Symmetry, factor: Factor, covariance: Real) -> dict[str, Any]:
    observable_turns, period = symmetry.observable_turns, symmetry.period
    variances = eigenvalues(observable_turns @ covariance @ observable_turns)
    error = float(np.abs(variances).max() ** 0.5)
    known: dict[str, Any] = {"angle": None, "angle_period": None, "angle_error": error or None}
    if space is PLANE:
        angle = float(np.angle(factor) % period) if period else 0.0
        return known | {"angle": angle, "angle_period": period}
    least = nearest_alike(space, factor[None], symmetry.rotations[None])[0]
    return known | {
        "orientation": VOLUME.quaternions(least if period else space.identity).tolist(),
        "symmetries": len(symmetry.rotations) if symmetry.ways == 3 else None,
        "axis": symmetry.axis_after(factor).tolist() if symmetry.ways == 2 else None,
    }


def spectrum(intake: Intake, fit: Fit, named: bool) -> list[Tone]:
    """The dipole's strength at each frequency: as measured, and the best match's if `named`."""
    strengths = intake.unit**intake.space.dimension * fit.spectrum
    return [
        Tone(frequency=frequency, measured=pair(seen), best_match=pair(own) if named else None)
        for frequency, seen, own in zip(intake.frequencies, *strengths, strict=False)
    ]


def responses(intake: Intake, baseline: Baseline | None, fit: Fit) -> list[Response]:
    """What the baseline shows, times what the leader adds to that if it fits."""
    each, fits = fit.leader.responses, fit.is_listed
    if baseline and baseline.responses is not None:
        found = each if fits else baseline.shown_gain
        each = found * baseline.gain[0, 0] * baseline.responses[:, 0, 0]
    elif not fits:
        return []
    return [
        Response(frequency=frequency, gain=abs(response), phase=np.angle(response))
        for frequency, response in zip(intake.frequencies, each, strict=True)
    ]


def conductivity_at(contrast: float) -> float:
    """k = (1 + κ) / (1 − κ) for the contrast κ, but no more than a metal's."""
    return min(round(1 + contrast, 12) / max(1 - contrast, 1e-9), METAL)


def calibration(
    intake: Intake, rig: Rig, baseline: Baseline | None, found: MovingFit, known: Calibration
) -> Calibration:
    """What is `known` from the baseline, with what a moving sensor's fit adds."""
    fit, result = found.fit, known.model_copy()
    taken_out = float(baseline.gain[0, 0]) if baseline else 1.0
    shown = baseline.shown_gain if baseline else None
    if shown and not found.gain_is_wrong:
        result.gain = shown * taken_out
    elif fit.is_listed:
        each = fit.candidates
        free = each.take(np.argmax((each.shape == fit.leader.shape) & (each.kind == FREE_GAIN)))
        result.gain = float(free.gain * taken_out)
        variance = free.covariance.diagonal()[step_layout(intake.space).gain]
        result.gain_error = abs(result.gain) * abs(variance) ** 0.5
    if rig.baseline.any():
        below, above = found.levels
        unit = 1.0 if shown else float(fit.leader.gain)  # the model's baseline has the gain 1
        result.baseline_level = 1.0 if above <= 0 <= below else 1 + (below + above) / 2 / unit
        result.baseline_drift = max(above - below, 0) / abs(unit)
    result.channel_offset = found.offset * abs(taken_out) * rig.reading_unit
    result.channel_gain = found.gain_spread if rig.approximate else found.gain_spread or None
    squared_offset = intake.space.dimension * found.noise[PATH_OFFSET]
    result.path_offset = intake.unit * squared_offset**0.5 or None
    result.position_drift, result.model_error = found.drift * intake.unit, found.model_error
    return result


class LeftOut(NamedTuple):
    """What an orbit's estimates do without."""

    receptors: tuple[int, ...]
    frames: int
    silent: int  # how many of those hold no signal


def orbit_status(
    intake: Intake, orbit: Orbit, inverse: str, belief: Bba, left_out: LeftOut
) -> OrbitStatus:
    """One orbit's CGPT by this inverse, with its errors, and the orbit's coverage and health."""
    state, inverses, unit, space = orbit.state, orbit.inverses, intake.unit, intake.space
    tensors, errors = inverses.estimates(inverse), inverses.standard_errors(inverse)
    tensor = None if tensors is None else tensors[0]
    each = [] if tensors is None else space.in_units(tensors, unit).tolist()
    by_frequency = zip(intake.frequencies, each[::2], each[1::2], strict=False)
    resolved = 0 if tensor is None or errors is None else resolving_order(space, tensor, errors)
    noise = state.prior.noise if state.prior else Noise()
    shift, turn = noise[POSITION_JITTER] ** 0.5, noise[HEADING_JITTER] ** 0.5
    knows_its_noise = orbit.is_determined_by(state) if orbit.rig.moves else state.readings > 0

    def listed(matrix: Real | None) -> list[list[float]] | None:
        return None if matrix is None else space.in_units(matrix, unit).tolist()

    def conditioning(rank: int, condition: float) -> Conditioning:
        finite = condition if np.isfinite(condition) else None
        return Conditioning(rank=rank, columns=space.size(orbit.order), condition=finite)

    return OrbitStatus(
        frames=orbit.frames,
        order=orbit.order,
        cgpt=listed(tensor),
        cgpt_error=listed(errors),
        cgpts=[ComplexCgpt(frequency=f, real=re, imaginary=im) for f, re, im in by_frequency],
        bba=belief,
        wild_frames=left_out.frames,
        suspect_receptors=list(left_out.receptors),
        radius=unit * state.radius / state.counted if state.radius else None,
        angle_covered=np.radians(degrees_covered([state])),
        snr=state.signal / state.readings if knows_its_noise else None,
        resolving_order=resolved,
        sources=conditioning(inverses.greville.rank, inverses.greville.condition),
        receptors=conditioning(*inverses.receptor_rank()),
        pose_sigma=(unit * shift, turn) if shift or turn else None,
    )


def matrices(intake: Intake, orbit: Orbit, inverse: str) -> OrbitMatrices:
    """S, S† and the covariance of the CGPT by this inverse."""
    if (sources := orbit.sources()) is None:
        raise InputError("bad_request", "S was not kept: build the Scan with keep_sources=True")
    space, covariance = intake.space, orbit.inverses.covariance(inverse)
    units = orbit.rig.potential_unit / intake.unit ** space.degrees(orbit.order).astype(float)
    if covariance is not None:
        of_entries = space.in_units(np.ones((len(units), len(units))), intake.unit)
        covariance = covariance * np.outer(of_entries, of_entries)
    return OrbitMatrices(
        sources=(sources * units).tolist(),
        pseudoinverse=orbit.inverses.greville.pseudoinverse(sources * units, units).tolist(),
        covariance=None if covariance is None else covariance.tolist(),
    )
