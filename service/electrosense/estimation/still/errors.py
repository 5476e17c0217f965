"""A still sensor's nuisances, with their variances learnt from what the targets leave."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.locate import fit_dipoles
from electrosense.estimation.still.view import StillView
from electrosense.inference.random_effects import InverseCovariance, RandomEffects
from electrosense.inference.robust import OUTLIER_SIGMAS, robust_variance
from electrosense.model.cgpt_gaussian import MODEL_ERROR_FREEDOM
from electrosense.model.nuisances import STILL
from electrosense.model.nuisances.base import ElectronicError, Nuisance
from electrosense.model.nuisances.contact_changes import CONTACT_CHANGES, CONTACT_DRIFT
from electrosense.model.nuisances.shape_departure import SHAPE_DEPARTURE
from electrosense.physics.rig import CONTACT_WAYS

# Thresholds. The measured single objects of docs/accuracy.md, whose instrument is sound, stay below
# these, even against the wrong shape.
WRONG_GAIN = 1.6  # the factor by which a channel reads too much or too little
PLAIN_CONTACT = 0.1  # what one contact's change adds, over the targets' signal
DOMINANT = 2.0  # the same, over all the other errors
STANDS_OUT = 0.3  # the share of the residual's energy that one contact must be able to explain
# The share of the model's error that may be left without a channel, if that is to be faulty. Half
# of one channel of 32, on top of a real instrument's 9 %, leaves 0.7.
MENDED = 0.8
TARGETS = "targets"  # the group of the targets' own unknowns


def rough_errors(view: StillView, with_a_contact: bool = False) -> InverseCovariance:
    """Before any target is known, with only the errors of single drives, channels and electrodes.

    Where objects are counted, the likeliest contact is free too, or its change would be one more.
    """
    electronic = [
        n for n in _nuisances(view) if isinstance(n, ElectronicError) or n is CONTACT_DRIFT
    ]
    jacobians: dict[Nuisance, Real] = dict(view.jacobians(electronic, view.prediction).items())
    if with_a_contact:
        _, jacobians[CONTACT_CHANGES], _ = _likeliest_contact(view, view.readings)
    effects = RandomEffects(jacobians, view.freedom)
    learnt = effects.learn(view.readings, view.noise, iterations=2)
    return effects.marginalised(learnt.noise, learnt.variances)


@dataclass(frozen=True)
class StillErrors:
    """The first three are norms over the signal's."""

    model_error: float  # of what no target could have caused
    departure: float  # of how far the targets seem to be from their shapes
    noise: float  # of the part that more frames would average away
    inverse_covariance: InverseCovariance
    with_departure_bounded: InverseCovariance  # the same, under `learn`'s `most_departure`
    faulty_channels: tuple[int, ...]  # whose own gain is far from all the others'
    changed_contact: int | None  # an electrode whose contact accounts for much of the readings
    contacts_drifted: bool  # whether many contacts do so together

    @property
    def misfit(self) -> float:
        """All that the targets' shapes leave but noise, over their signal."""
        return float(np.hypot(self.model_error, self.departure))

    @classmethod
    def learn(
        cls,
        view: StillView,
        readings: Real,
        signal: Real,
        by_targets: Real,
        by_departure: Real,
        least_error: float,
        iterations: int,
        most_departure: float = np.inf,
    ) -> "StillErrors":
        """From `readings` less `signal`, each of shape (N,) as the view has them.

        `by_targets`, (N, k), is the Jacobian of the targets' own unknowns. What it explains a fit
        may yet remove, so that counts as no error. `by_departure`, (N, m), is that of
        `ShapeDeparture`. `least_error` is the model's error, as far as it is known beforehand.
        """
        predicted = view.prediction_with(signal, by_departure)
        jacobians: dict[Nuisance | str, Real] = {TARGETS: by_targets}
        jacobians.update(view.jacobians(_nuisances(view), predicted).items())
        electrode, by_contact, share = _likeliest_contact(view, readings - signal)
        by_outline = np.hstack([by_targets, jacobians[SHAPE_DEPARTURE]])
        jacobians[CONTACT_CHANGES] = by_contact
        # Unless it stands out it would take up a part of whatever else is left. Beside an electrode
        # a wrong outline leaves much the same, so it must also stand out of what none explains.
        if share < STANDS_OUT or _share(by_contact, readings - signal, by_outline) < STANDS_OUT:
            del jacobians[CONTACT_CHANGES]
        effects = RandomEffects(jacobians, view.freedom)
        learnt = effects.learn(readings - signal, view.noise, iterations)

        # What no target here could have caused measures the model's error. As much again is taken
        # to lie where a target could have caused it, and so cannot be seen.
        none, energy = np.zeros(len(signal)), float(signal @ signal) + 1e-200
        foreign = sum(learnt.effects.get(each, none) for each in STILL if not each.mimics_target)
        of_targets = sum(learnt.effects.get(each, none) for each in (TARGETS, SHAPE_DEPARTURE))
        of_contacts, drift = (learnt.effects.get(n, none) for n in (CONTACT_CHANGES, CONTACT_DRIFT))
        foreign = foreign - drift  # it is known for what it is, and so hides nothing else
        others = foreign - of_contacts
        least = max(PLAIN_CONTACT**2 * energy, DOMINANT**2 * others @ others)
        has_changed = of_contacts @ of_contacts > least
        # One contact's change is known too, if it is plain or is a part of that drift.
        if has_changed or drift.any():
            foreign = others
        measured = (np.vdot(foreign, foreign) + view.keyframe.change) / energy
        model_error = float(np.sqrt(least_error**2 + measured))
        variances: dict[Nuisance | str, float] = {}
        for each in STILL:
            variance = model_error**2 if each.mimics_target else learnt.variances.get(each, 0.0)
            variances[each] = float(np.clip(variance, each.prior.least**2, each.prior.most**2))
        noise = learnt.noise
        if view.rig.single_ring:
            # Height and shape show only as slight changes of pattern, which no nuisance here mimics
            # and any error of the model may. So that error must be taken to lie in every direction.
            noise += model_error**2 * energy / MODEL_ERROR_FREEDOM
        inverse_covariance = bounded = effects.marginalised(noise, variances)
        if variances[SHAPE_DEPARTURE] > most_departure**2:
            variances[SHAPE_DEPARTURE] = most_departure**2
            bounded = effects.marginalised(noise, variances)
        return cls(
            model_error,
            learnt.variances.get(SHAPE_DEPARTURE, 0) ** 0.5,
            float(np.sqrt((view.noise or learnt.noise) * view.freedom / energy)),
            inverse_covariance,
            bounded,
            ()
            if view.calibrated.is_deep
            else _faulty_channels(view.channels, readings, signal + of_targets),
            electrode if has_changed else None,
            bool(drift @ drift > least),
        )


def _nuisances(view: StillView) -> list[Nuisance]:
    return [each for each in STILL if each.applies_to(view.rig)]


def _faulty_channels(channels: Indices, readings: Real, signal: Real) -> tuple[int, ...]:
    """Each argument has shape (N,), and the first says which channel each reading is of."""
    energies = np.bincount(channels, signal**2)
    excess = np.bincount(channels, signal * (readings - signal)) / (energies + 1e-300)
    # A channel that has little signal shows its gain poorly, so each counts by what it adds.
    squares = excess**2 * energies
    is_outlier = squares > OUTLIER_SIGMAS**2 * robust_variance(squares[energies > 0])
    is_strong = energies > np.median(energies) / 10
    is_faulty = is_outlier & is_strong & ((1 + excess > WRONG_GAIN) | (1 + excess < 1 / WRONG_GAIN))
    # One fault drags the fit, and so its neighbours' residuals.
    return tuple(np.flatnonzero(is_faulty & (squares > squares.max() / 4)).tolist())


def _likeliest_contact(view: StillView, residual: Real) -> tuple[int, Real, float]:
    """The electrode that would explain most of a residual, (N,); its columns; and that share.

    A contact fails by itself. One variance for them all would favour clutter over any one.
    """
    (jacobian,) = view.jacobians([CONTACT_CHANGES], view.prediction).values()
    by_electrode = jacobian.reshape(len(jacobian), CONTACT_WAYS, -1).T
    _, explained = fit_dipoles(by_electrode @ by_electrode.mT, by_electrode @ residual)
    best = int(explained.argmax())
    return best, by_electrode[best].T, float(explained[best] / (residual @ residual + 1e-300))


def _share(columns: Real, residual: Real, free: Real) -> float:
    """The share that `columns` explain of the residual's energy beyond the span of those `free`."""
    if 2 * free.shape[1] > len(residual):  # too few readings are left to tell
        return 1.0
    basis = np.linalg.qr(np.hstack([free, columns]))[0]
    along_free, along_own = np.split(basis.T @ residual, [free.shape[1]])
    return float(along_own @ along_own / (residual @ residual - along_free @ along_free + 1e-300))
