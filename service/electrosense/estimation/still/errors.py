"""What a station's readings hold besides its targets, learnt from what those leave."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.view import StillView
from electrosense.inference.random_effects import RandomEffects, Weighting, principal

# A baseline fixes the gain. What is left is the drift of a source or an amplifier since.
LOOSEST_GAIN = 0.05
# With a model error ε, a target of one mode is only 1 / ε² better in χ² than none at all. This is
# where that falls to the odds of 200 to 1 that `identified` takes.
HOPELESS_ERROR = (2 * np.log(199)) ** -0.5


def rough_weighting(view: StillView) -> Weighting:
    """Before any target is known."""
    faults = RandomEffects(view.faults(), view.freedom)
    return faults.weighting(faults.learn(view.readings, view.noise, 2)[0])


@dataclass(frozen=True)
class StillErrors:
    size: float  # the model's error, over the signal
    departure: float  # the same, for how far the targets seem to be from their shapes
    noise: float  # the same, for the part that more frames would average away
    weighting: Weighting

    @classmethod
    def around(
        cls,
        view: StillView,
        readings: Real,
        signal: Real,
        leeway: Real,
        departures: Real,
        least: float,
        steps: int,
    ) -> "StillErrors":
        """The columns of `leeway` are what a fit may yet change, and so are not allowed for."""
        own = {"departure": principal(departures), "leeway": leeway, "gain": signal[:, None]}
        model = RandomEffects(
            view.faults(signal) | view.crosstalk(signal) | {"clutter": view.clutter} | own,
            view.freedom,
        )
        variances, shares, _ = model.learn(readings - signal, view.noise, steps)
        # What no target here could have caused measures the model's error. As much again is taken
        # to lie where a target could have caused it, and so cannot be seen.
        foreign = sum(share for name, share in shares.items() if name not in own)
        energy = float(signal @ signal) + 1e-200
        size = float(
            np.sqrt(least**2 + (np.vdot(foreign, foreign) + view.keyframe.change) / energy)
        )
        allowed = variances.parts | {
            "departure": min(size, HOPELESS_ERROR) ** 2,
            "gain": min(size, LOOSEST_GAIN) ** 2,
            "leeway": 0.0,
        }
        return cls(
            size,
            variances.parts.get("departure", 0) ** 0.5,
            float(np.sqrt((view.noise or variances.white) * view.freedom / energy)),
            model.weighting(replace(variances, parts=allowed)),
        )
