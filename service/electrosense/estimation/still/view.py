"""A station's readings as one vector, and the patterns that a target or a fault would leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, in_phase
from electrosense.estimation.moving.components import strongest
from electrosense.estimation.still.contacts import ContactFit
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.inference.random_effects import principal
from electrosense.model.packed import packed_design
from electrosense.physics.plane import PLANE
from electrosense.physics.rig import Rig

DIPOLES = np.array([[1, 0, 1], [1, 0, -1], [0, 1, 0]]).T  # packed, the isotropic one first
MOST_LEAKS = 256  # patterns of each kind, the strongest first; the cost goes as their cube


@dataclass(frozen=True)
class Neighbourhood:
    """The readings as a linear function of the packed T about `centre`."""

    centre: complex
    clearance: float
    design: Real
    scattering: Real
    rise: Real  # what each entry adds along the baseline, which `design` leaves out


class StillView:
    """Every pattern is less its common mode and its share of the baseline, which are unknown."""

    def __init__(
        self, rig: Rig, keyframe: Keyframe, baseline: Real | None, components: Real | None = None
    ) -> None:
        """`baseline` is as measured, with no walls for a robot, in the rig's units.

        Given the mean of each of its `components`, the readings are their strongest blend.
        """
        self.rig, self.keyframe = rig, keyframe
        self.places = rig.places(keyframe.pose)
        poses = np.tile(keyframe.pose, (len(self.places), 1))
        self._at_places = rig.expansion(poses, self.places, 1)
        self._live = np.isfinite(keyframe.mean)
        walls = self._at_places.walls[0]
        modelled = self._heard(rig.baseline + walls)
        measured = modelled if baseline is None else self._heard(np.nan_to_num(baseline) + walls)
        self._drives, self._channels = np.nonzero(self._live)
        groups = np.zeros(len(rig.used)) if rig.gain_groups is None else rig.gain_groups
        levels = measured[:, None] * (groups[self._drives, None] == np.unique(groups))
        sizes = np.linalg.norm(levels, axis=0)
        self._levels = levels[:, sizes > 0] / sizes[sizes > 0]
        self._baseline, self._mismatch = measured, measured - modelled
        self._along = measured / (measured @ measured + 1e-300)
        added = self._heard(keyframe.mean - walls)
        self.readings, self._risen = self._levelled(added), float(self._along @ added)
        self.components, self.blend, self._steady = self.readings[:, None], np.ones(1), 1.0
        if components is not None:
            steady = in_phase(len(components))
            self.components, risen = self.flattened(components - steady[:, None, None] * walls)
            self.blend = strongest(self.components.T @ self.components)
            self.readings, self._risen = self.components @ self.blend, float(risen[::2].mean())
            self._steady = float(self.blend[::2].mean())
        self.noise = keyframe.noise * float(np.mean(1 / keyframe.counts[self._live]))
        self.freedom = int(rig.count(self._live).sum()) - self._levels.shape[1]

    @classmethod
    def adjusted(
        cls, contact_fit: ContactFit, keyframe: Keyframe, components: Real | None = None
    ) -> "StillView":
        baseline = contact_fit.baseline
        measured = baseline.readings / baseline.gain if baseline else None
        components = None if components is None else components / contact_fit.gain
        return cls(contact_fit.rig, keyframe.over(contact_fit.gain), measured, components)

    @cached_property
    def dipoles(self) -> Real:
        """Of the three unit dipoles at each place: (reading, place, dipole)."""
        at = self._at_places
        patterns = packed_design(at.source, at.design()) @ DIPOLES
        return self._levelled(self._heard(patterns.transpose(0, 3, 1, 2)).transpose(2, 0, 1))

    @cached_property
    def clutter(self) -> Real:
        """Of slight changes to the water, anywhere."""
        return principal(self.dipoles[:, :, 0], 1e-4)

    def faults(self, signal: Real | None = None) -> dict[str, Real]:
        """Of each drive's and each channel's own error, as an offset or in proportion."""
        scales = {"offset": np.ones(len(self.readings)), "baseline": self._baseline}
        scales |= {"mismatch": self._mismatch} | ({} if signal is None else {"signal": signal})
        parts = {}
        for kind, owners in (("drive", self._drives), ("channel", self._channels)):
            own = owners == np.unique(owners)[:, None]
            for name, scale in scales.items():
                patterns = np.zeros((len(own), *self._live.shape))
                patterns[:, self._live] = own * scale
                parts[f"{kind} {name}"] = self._levelled(self._heard(patterns).T)
        return parts

    def crosstalk(self, signal: Real) -> dict[str, Real]:
        """Of signal that leaks between channels or drives, as from misplaced electrodes."""
        matrix = np.zeros(self._live.shape)
        matrix[self._live] = signal
        by_drive, strengths, by_channel = np.linalg.svd(matrix, full_matrices=False)
        # A drive can only pick up what some blend of the drives would have made.
        fields = self._at_places.source.transpose(1, 0, 2).reshape(len(matrix), -1)
        blends, sizes, _ = np.linalg.svd(fields, full_matrices=False)
        blends, channels = blends.T[sizes > 1e-6 * sizes[0]], np.eye(len(matrix.T))
        leaks = {
            "channel": ((by_drive * strengths).T[: MOST_LEAKS // len(channels)], channels),
            "drive": (blends, (strengths[:, None] * by_channel)[: MOST_LEAKS // len(blends)]),
        }
        return {
            f"{kind} crosstalk": self._levelled(
                self._heard(np.einsum("id,jc->ijdc", *pair).reshape(-1, *matrix.shape)).T
            )
            for kind, pair in leaks.items()
        }

    def about(self, centre: complex, order: int, tensor: Real | None) -> Neighbourhood:
        """Where the drives differ in R, a rough CGPT supplies what that adds to each one's s."""
        expansion = self.rig.expansion(self.keyframe.pose[None], centre, order)
        source, each = expansion.source[0], expansion.scattering[0]
        shared, clearance = each.mean(axis=0), float(expansion.clearance[0])
        if tensor is not None and len(each) > 1:
            tensor = tensor[: 2 * order, : 2 * order]
            response = PLANE.transmission(tensor, shared, clearance) @ tensor
            source = (source[:, None] @ PLANE.transmission(response, each - shared, clearance))[
                :, 0
            ]
        design, rise = self.flattened(
            packed_design(source, expansion.design()[0]).transpose(2, 0, 1)
        )
        return Neighbourhood(centre, clearance, design, shared, rise)

    def flattened(self, patterns: Real) -> tuple[Real, Real]:
        """From (pattern, drive, channel): as columns, and what each adds along the baseline."""
        columns = self._heard(patterns).T
        return self._levelled(columns), self._along @ columns

    def level(self, rise: float) -> float:
        """The factor on all readings since the baseline, as from warmer or deeper water.

        `rise` is what the targets add along the baseline.
        """
        return float(np.clip((1 + self._risen) / max(1 + self._steady * rise, 0.1), 0.1, 10))

    def _heard(self, patterns: Real) -> Real:
        """The last two axes, drive and channel, become one of live readings."""
        if self.rig.common_mode is not None:
            patterns = self.rig.heard(patterns, self._live)
        return np.asarray(patterns[..., self._live])

    def _levelled(self, patterns: Real) -> Real:
        along = np.tensordot(self._levels, np.tensordot(self._levels.T, patterns, 1), 1)
        return np.asarray(patterns - along)
