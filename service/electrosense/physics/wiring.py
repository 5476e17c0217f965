"""The circuit behind the electrodes: what each drive imposes, and what each channel reads."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real, apply
from electrosense.errors import InputError
from electrosense.schema.sensors import UNBALANCED, ElectrodeSensorSpec

NEGLIGIBLE = 1e-9  # of a pattern's largest number, as cos 90° is in floating point
# A threshold. If under this share of a deep tank's readings touch no driven electrode, all are used
# and the contacts are fitted to the baseline. Trigonometric drives leave about an eighth.
FEW = 0.25


@dataclass(frozen=True)
class Circuit:
    """The wiring at work. Axis −3 runs over the drives, or has length 1 where they are alike."""

    currents: Real  # into the water: (drive, electrode)
    sensed: Real  # the current or the voltage that the channels combine: (drive, electrode)
    readings: Real  # (drive, channel)
    admittance: Real  # takes a field's voltages on floating electrodes to the currents they draw
    readout: Real  # takes the same voltages to what they add to each channel


class Wiring:
    """Inside, the strongest drive has size 1 and so has the largest weight of any channel."""

    def __init__(self, spec: ElectrodeSensorSpec, measures: str, conductance: float) -> None:
        """`conductance` is the water's, across a square or a cube of the rig's unit of length."""
        count = len(spec.electrodes)
        given = np.array([drive.currents or drive.voltages for drive in spec.drives], float)
        self.imposes_voltages: Mask = np.array([drive.currents is None for drive in spec.drives])
        held = self.imposes_voltages[:, None] & ~np.isnan(given)
        voltages = np.where(held, given, 0)
        currents = np.where(self.imposes_voltages[:, None], 0, given) / conductance
        self.driven: Mask = held | _significant(currents)  # (drive, electrode)
        driven = self.driven
        # (drive, electrode): 1 or −1 where a drive is above or below its mean, and 0 if not driven.
        given_mean = np.where(driven, given, 0).sum(axis=1) / driven.sum(axis=1)
        self.polarities: Real = np.where(driven, np.sign(given - given_mean[:, None]), 0)
        currents -= driven * (currents.sum(axis=1) / driven.sum(axis=1))[:, None]
        strength = max(np.abs(currents).max(), np.ptp(voltages, axis=1).max())
        self.strength = float(strength)
        self._currents, self._voltages = currents / strength, voltages / strength
        self._held = held[:1] if (held == held[0]).all() else held

        weights = np.eye(count) if spec.channels is None else np.array(spec.channels, float)
        self.weights: Real = weights / np.abs(weights).max()
        self.reads_current = measures == "current"
        self.reading_unit = float(strength * np.abs(weights).max())
        self.touches: Mask = _significant(weights).T  # (electrode, channel)
        touches = self.touches
        self.common_mode: Real | None = None
        if self.reads_current:
            self.reading_unit *= conductance
            self.used: Mask = held @ touches
        else:
            self.used = ~held @ touches
            undriven = self.used & ~(driven @ touches)
            # The plates of a tank in three dimensions are often all driven at once. They are so
            # large that their contacts add little, and the baseline shows how much.
            needs_the_driven = undriven.mean() < FEW and spec.is_on_a_wall and spec.dimension == 3
            if spec.contact_impedance is None and not needs_the_driven:
                self.used = undriven
            common = self.weights.sum(axis=1)
            if np.any(np.abs(common) > UNBALANCED * np.abs(self.weights).max(axis=1)):
                self.common_mode = common
        if not self.used.any():
            raise InputError(
                "bad_sensor",
                f"drives: every {measures} that is read is imposed"
                if self.reads_current or spec.contact_impedance is not None
                else "contact_impedance: needed, since every channel touches a driven electrode",
            )
        self._amplify(*(np.array(each or [1.0]) for each in spec.all_gains))

    def adjusted(self, drive_gains: Real, electrode_gains: Real, channel_gains: Real) -> "Wiring":
        """With each drive, what is sensed of each electrode, and each channel times these."""
        wiring = copy(self)
        wiring._amplify(drive_gains, electrode_gains, channel_gains)
        return wiring

    def _amplify(self, drive_gains: Real, electrode_gains: Real, channel_gains: Real) -> None:
        self._currents = drive_gains[:, None] * self._currents
        self._voltages = drive_gains[:, None] * self._voltages
        self.weights = channel_gains[:, None] * self.weights * electrode_gains
        if self.common_mode is not None:
            self.common_mode = self.weights.sum(axis=1)

    def close(self, impedance: Real) -> Circuit:
        """`impedance` takes currents that sum to 0 to voltages. Leading axes broadcast."""
        identity, impedance = np.eye(impedance.shape[-1]), impedance[..., None, :, :]
        shares = self._held / np.maximum(self._held.sum(axis=1, keepdims=True), 1)
        # Held electrodes trade current among themselves, since the whole circuit floats.
        traded = self._held[:, :, None] * (identity - shares[:, None, :])
        admittance = traded @ np.linalg.solve(
            traded @ impedance @ traded + identity - traded, traded
        )
        currents = self._currents + apply(admittance, self._voltages)
        if self.reads_current:
            readings, readout = currents @ self.weights.T, -self.weights @ admittance
            return Circuit(currents, currents, readings, admittance, readout)
        # Voltages are from the drive's own zero, or else from the electrodes' mean.
        zero = np.where(self._held.any(axis=1, keepdims=True), shares, 1 / len(identity))
        floating = apply(impedance, currents)
        voltages = floating + (zero * (self._voltages - floating)).sum(axis=-1, keepdims=True)
        readout = self.weights @ (identity - zero[:, None, :]) @ (identity - impedance @ admittance)
        return Circuit(currents, voltages, voltages @ self.weights.T, admittance, readout)


def _significant(rows: Real) -> Mask:
    significant: Mask = np.abs(rows) > NEGLIGIBLE * np.abs(rows).max(axis=1, keepdims=True)
    return significant
