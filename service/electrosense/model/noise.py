"""The variances of the white noise and of the nuisances."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from electrosense.model.nuisances.base import Nuisance

# A threshold. A frame is wild only if it is also off by this share of its norm, since on clean data
# the model's own error is many σ.
LEAST_WILD_ERROR = 0.03


@dataclass(frozen=True)
class Noise:
    """A reading's white noise has the variance `absolute` + `relative` × the signal's mean square.

    `noise[nuisance]` is that nuisance's σ². Until it is set, that is the least of its prior.
    """

    absolute: float = 0.0
    relative: float = 0.0
    variances: dict[str, float] = field(default_factory=dict)  # by the nuisances' names

    def __getitem__(self, nuisance: Nuisance) -> float:
        return self.variances.get(nuisance.name, nuisance.prior.least**2)

    def having(self, variances: Mapping[Nuisance, float]) -> "Noise":
        """With these nuisances' variances replaced."""
        named = {nuisance.name: variance for nuisance, variance in variances.items()}
        return Noise(self.absolute, self.relative, self.variances | named)

    def at_least(self, variances: Mapping[Nuisance, float]) -> "Noise":
        """With any of these nuisances' variances that is lower raised."""
        return self.having({each: own for each, own in variances.items() if own > self[each]})
