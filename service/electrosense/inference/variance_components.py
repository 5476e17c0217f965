"""Variances learnt from the data, by maximising the evidence (type-II maximum likelihood).

A variance that is always there follows MacKay's fixed point, `reestimated_variance`. That cannot
say whether an error is there at all, which a warning needs, so `selected_variances` compares the
evidence with and without each.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real

# A prior: −2 log of the odds that an error is beyond what was declared. They are long, because each
# verdict tries five errors on every orbit: at 1 to 1,000, one sound dive in 200 drew a warning.
UNDECLARED_ERROR = 2 * np.log(10_000)

# The grids that are searched.
STRIDE = 4.0  # the ratio between the variances that are tried
RELATIVE_SHARES = np.array([0, 0.5, 0.8, 0.95, 1])  # of white noise, that follows the signal

Values = tuple[float, ...]
Cost = Callable[[Values], float]


def reestimated_variance(
    squares: Real, determined: Real, prior_variance: float = 0.0, prior_weight: float = 0.0
) -> Real:
    """MacKay's update for a group of unknowns that share a variance. Arrays hold several groups.

        σ² ← (Σ u² + ν σ₀²) / (Σ γ + ν)

    `squares` sums the posterior means' squares, and `determined` sums `Posterior.determined`. The
    prior counts as ν = `prior_weight` more unknowns, of variance σ₀² = `prior_variance`.
    """
    total = squares + prior_weight * prior_variance
    return np.asarray(total / np.maximum(determined + prior_weight, 1e-9))


def reestimated_variances(groups: Indices, squares: Real, determined: Real) -> Real:
    """(groups,): MacKay's update with no prior, from each unknown's group, u² and γ, each (n,)."""
    return reestimated_variance(np.bincount(groups, squares), np.bincount(groups, determined))


def white_noise(squares: Real, power: Real, counts: Real, freedom: float) -> tuple[float, float]:
    """The likeliest a and b, where a reading's noise has the variance a + b · power.

    Each array has shape (frames,): the residuals' sum of squares, the signal's mean square, and the
    number of readings. `freedom` is the residuals' total degrees of freedom.
    """
    profiles = 1 - RELATIVE_SHARES[:, None] + RELATIVE_SHARES[:, None] * power / power.mean()
    levels = (squares / profiles).sum(axis=1) / max(freedom, 1) + 1e-20 * power.mean()
    # The last term breaks ties, as on a circle around a disc, the same way every time.
    costs = counts.sum() * np.log(levels) + np.log(profiles) @ counts - 2 * RELATIVE_SHARES
    level, share = levels[costs.argmin()], RELATIVE_SHARES[costs.argmin()]
    return level * (1 - share), level * share / power.mean()


def selected_variances(
    minus_2_log_evidence: Callable[[Real], float],
    start: Real,
    declared: Real,
    ranges: dict[int, tuple[float, float]],
) -> Real:
    """The variances that minimise −2 log evidence + `UNDECLARED_ERROR` × (how many are raised).

    `start`, `declared` and the result have shape (m,). A variance whose index is in `ranges` comes
    out as declared, or raised by an amount that is about within its range. The rest stay put.
    """
    searched, limits = list(ranges), list(ranges.values())

    def with_excess(excess: Values) -> Real:
        variances = start.copy()
        variances[searched] = declared[searched] + excess
        return variances

    @cache
    def cost(excess: Values) -> float:
        return minus_2_log_evidence(with_excess(excess))

    def with_prior(excess: Values) -> float:
        return float(cost(excess) + UNDECLARED_ERROR * sum(map(bool, excess)))

    first = tuple(np.maximum(start - declared, 0)[searched].tolist())
    # One error can pass for another, so each first has its turn alone.
    none, each = (0.0,) * len(first), range(len(first))
    alone = [_line_search(cost, _put(none, n, first[n]), n, *limits[n]) for n in each]
    found = min([none, first, *alone], key=with_prior)
    if any(found):
        for n in each:
            found = _line_search(cost, found, n, *limits[n])
    for n in each:
        found = min(_put(found, n, 0.0), found, key=with_prior)
    return with_excess(found)


def _line_search(cost: Cost, start: Values, n: int, least: float, most: float) -> Values:
    """With variance n moved to where it costs least: on a grid, and then by a parabola."""

    def at(value: float) -> float:
        return cost(_put(start, n, value))

    value = min(max(start[n], least), most)
    if not start[n] and not at(value) < at(0.0) - 1:
        return start
    for stride in (STRIDE, 1 / STRIDE) if start[n] else (STRIDE**3, STRIDE, 1 / STRIDE):
        while least <= value <= most / stride and at(value * stride) < at(value):
            value *= stride
    if value < least:
        return _put(start, n, 0.0)
    lower, middle, upper = at(value / STRIDE), at(value), at(value * STRIDE)
    if middle < min(lower, upper) and lower + upper < np.inf:
        value *= STRIDE ** ((lower - upper) / (2 * (lower - 2 * middle + upper)))
    return _put(start, n, float(value))


def _put(variances: Values, n: int, value: float) -> Values:
    return (*variances[:n], value, *variances[n + 1 :])
