"""How many objects there are: figures are added, split, merged and dropped as the evidence says."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from electrosense.mapping.likelihood import Likelihood
from electrosense.mapping.non_overlap import are_distinct, fits
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.topological_derivative import first_speck, next_speck
from electrosense.model.targets.contour import FreeContour

# What one more object must take off the surprise: odds of 1,800 to 1. On the measured scenes a
# false one took off 6 at most, and a true one that was found at all 28 at least.
ONE_MORE = 15.0
# χ², where all the readings have about 2,000. While more is left, any gain is a step on the way.
MUCH_LEFT = 150.0
TRIAL_STEPS, STEPS, ROUGHLY = 8, 40, 1.0  # the last is χ²


def count(likelihood: Likelihood, most: int) -> SceneFit | None:
    """From one figure to `most`; None if there is no place for any."""
    if not (ovals := rough(likelihood, most)):
        return None
    fitted = learnt(freed(ovals[-1]))
    for _ in range(2 * most):
        doubt = fitted.likelihood.doubt(fitted.model)
        alone = [ovals[0].contours] if len(fitted.contours) > 1 else []
        loss = ONE_MORE * doubt if are_distinct(fitted.contours) else np.inf
        if fewer := _best(fitted, [*_fewer(fitted.contours), *alone], -loss):
            fitted = fewer.improved(TRIAL_STEPS, ROUGHLY)
        elif len(fitted.contours) < most and (more := _one_more(fitted, doubt)):
            fitted = learnt(more)
        else:
            break
    return fitted.settled().improved(STEPS)


def rough(likelihood: Likelihood, most: int) -> list[SceneFit]:
    """Ellipses, one more at each stage: a free outline would stretch over several objects."""
    if (first := first_speck(likelihood)) is None:
        return []
    ovals = [_fitted(likelihood, [first], oval=True)]
    while len(ovals) < most:
        bar = ONE_MORE * (ovals[-1].products[0, 0] < MUCH_LEFT)
        if (more := _best(ovals[-1], _more(ovals[-1]), bar, oval=True)) is None:
            break
        ovals.append(more)
    return ovals


def freed(ovals: SceneFit) -> SceneFit:
    return _fitted(ovals.likelihood, ovals.contours)


def learnt(fitted: SceneFit) -> SceneFit:
    """The errors and the figures in turn, until the figures no longer gain much by it."""
    for _ in range(4):
        before = fitted.reweighed()
        fitted = before.improved(TRIAL_STEPS, ROUGHLY)
        if before.misfit - fitted.misfit < 0.05 * abs(before.misfit):
            break
    return fitted


def speck_beside(fitted: SceneFit, least: float) -> FreeContour | None:
    added, contours = fitted.model.added, fitted.contours
    return next_speck(fitted.likelihood, contours, added, fitted.slopes, fitted.priors, least)


def _fitted(
    likelihood: Likelihood, contours: list[FreeContour], oval: bool = False, goal: float = np.inf
) -> SceneFit:
    start = SceneFit.of(likelihood, [replace(contour, oval=oval) for contour in contours])
    if oval:  # they are cheap, and start too far off for a first step to tell
        start = start.improved(2, ROUGHLY)
    return start.improved(TRIAL_STEPS, ROUGHLY, goal)


def _best(
    fitted: SceneFit, starts: Iterable[list[FreeContour]], gain: float, oval: bool = False
) -> SceneFit | None:
    """Of those that come to take at least `gain` off the surprise."""
    likelihood, best, goal = fitted.likelihood, None, fitted.surprise - gain
    for contours in starts:
        if all(fits(likelihood, contour, contours[:n]) for n, contour in enumerate(contours)):
            tried = _fitted(likelihood, contours, oval, goal)
            if tried.surprise < goal:
                best, goal = tried, tried.surprise
    return best


def _one_more(fitted: SceneFit, doubt: float) -> SceneFit | None:
    """One that halves the doubt is kept for now, since its errors are yet to be learnt."""
    if (more := _best(fitted, _more(fitted), ONE_MORE)) is None or not are_distinct(more.contours):
        return None
    left = fitted.likelihood.doubt(more.model)
    return more if fitted.surprise - more.surprise > ONE_MORE * left or 2 * left < doubt else None


def _more(fitted: SceneFit) -> Iterator[list[FreeContour]]:
    contours = fitted.contours
    if new := speck_beside(fitted, ONE_MORE / 2):
        yield [*contours, new]
    strained = fitted.likelihood.doubt(fitted.model) > 1
    for n, contour in enumerate(contours):
        if contour.oval or contour.has_a_neck or strained:
            yield contours[:n] + contours[n + 1 :] + contour.halves()


def _fewer(contours: list[FreeContour]) -> Iterator[list[FreeContour]]:
    for n in range(len(contours) * (len(contours) > 1)):
        yield contours[:n] + contours[n + 1 :]
    for (i, first), (j, second) in combinations(enumerate(contours), 2):
        near = first.polygon.distance(second.polygon) < (first.size + second.size) / 2
        if near and first.contrast * second.contrast > 0:
            yield [f for n, f in enumerate(contours) if n not in (i, j)] + [first.merged(second)]
