"""Signal that leaks between channels or between drives, as from misplaced electrodes."""

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction

MOST_UNKNOWNS = 256  # of each kind, the strongest first; the cost goes as their cube


class ChannelCrosstalk(Nuisance):
    """Each channel picks up a little of every other.

    With the signal as a matrix Q = U S Vᵀ of drives by channels, that adds Q X for a random X.
    Rotating X changes nothing, so it is the same as

        readings += Aᵀ Ξ B,    A = (U S)ᵀ,    B = I

    in which the weak rows of A can be dropped. The unknowns are the entries of Ξ.
    """

    scope = Scope.SCAN

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, unknowns, channels)."""
        by_drive, by_channel = self._factors(predicted)
        outer = np.einsum("id,jc->dijc", by_drive, by_channel)
        return np.asarray(outer.reshape(1, len(outer), -1, outer.shape[-1]))

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        by_drive, by_channel = self._factors(predicted)
        return Perturbation(added=by_drive.T @ unknowns.reshape(len(by_drive), -1) @ by_channel)

    def _factors(self, predicted: Prediction) -> tuple[Real, Real]:
        """A and B."""
        by_drive, strengths, _ = np.linalg.svd(predicted.signal[0], full_matrices=False)
        channels = np.eye(predicted.signal.shape[2])
        return (by_drive * strengths).T[: MOST_UNKNOWNS // len(channels)], channels


class DriveCrosstalk(ChannelCrosstalk):
    """Each drive picks up a little of every other: B = S Vᵀ.

    It can only pick up what some combination of the drives would have made, so the rows of A are an
    orthonormal basis of those.
    """

    def _factors(self, predicted: Prediction) -> tuple[Real, Real]:
        _, strengths, by_channel = np.linalg.svd(predicted.signal[0], full_matrices=False)
        basis, sizes, _ = np.linalg.svd(predicted.drive_fields, full_matrices=False)
        drives = basis.T[sizes > 1e-6 * sizes[0]]
        return drives, (strengths[:, None] * by_channel)[: MOST_UNKNOWNS // len(drives)]


CHANNEL_CROSSTALK, DRIVE_CROSSTALK = ChannelCrosstalk(), DriveCrosstalk()
