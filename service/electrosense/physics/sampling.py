"""A body's operators, rewritten to act on a few samples of an outside field along its skin.

A field from afar is far smoother than the skin's own current, so a few dozen samples fix it,
however many nodes and receptors the body has. For a field that is harmonic inside the body the
normal derivative is the tangential derivative of its conjugate, so samples of values suffice.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from electrosense.arrays import Complex, Real
from electrosense.physics.body import Body
from electrosense.physics.curve import Curve

_SAMPLINGS: WeakKeyDictionary[Body, dict[int, "Sampling"]] = WeakKeyDictionary()


class Sampling:
    """Each matrix takes samples of the field, or of its conjugate where flux is involved."""

    def __init__(self, body: Body, count: int) -> None:
        skin = body.skin
        self.points: Complex = skin.interpolation(_parameters(count)) @ skin.points
        grid = Curve.through(self.points, count)
        value = grid.interpolation(_parameters(len(skin)))
        flux = value @ grid.differentiation() / skin.speed[:, None]
        current = body.response @ flux
        open_water, charges = skin.weights * body.open_water, skin.weights[:, None] * current
        self.source_by_value: Real = open_water @ value
        self.source_by_flux: Real = open_water @ flux
        self.scattering_by_value: Real = value.T @ charges
        self.scattering_by_flux: Real = flux.T @ charges
        self._current_readout: Real = body.current_at_receptors @ current
        self._potential_readout: Real = grid.interpolation(body.receptor_parameters)

    @staticmethod
    def of(body: Body, count: int) -> "Sampling":
        known = _SAMPLINGS.setdefault(body, {})
        if count not in known:
            known[count] = Sampling(body, count)
        return known[count]

    def readout(self, measures: str) -> Real:
        return self._current_readout if measures == "current" else self._potential_readout

    def readout_gram(self, measures: str) -> Real:
        return self._grams[measures]

    @cached_property
    def _grams(self) -> dict[str, Real]:
        return {
            kind: self.readout(kind).T @ self.readout(kind) for kind in ("current", "potential")
        }


def _parameters(count: int) -> Real:
    return 2 * np.pi * np.arange(count) / count
