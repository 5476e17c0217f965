"""How many objects there are: figures are added, split, merged and dropped as the evidence says."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from electrosense.survey.figure import Figure
from electrosense.survey.fitting import Fitted
from electrosense.survey.room import are_distinct, fits
from electrosense.survey.specks import first_speck, next_speck
from electrosense.survey.witness import Witness

# What one more object must take off the surprise: odds of 1,800 to 1. On the measured scenes a
# false one took off 6 at most, and a true one that was found at all 28 at least.
ONE_MORE = 15.0
# χ², where all the readings have about 2,000. While more is left, any gain is a step on the way.
MUCH_LEFT = 150.0
TRIAL_STEPS, STEPS, ROUGHLY = 8, 40, 1.0  # the last is χ²


def count(witness: Witness, most: int) -> Fitted | None:
    """From one figure to `most`; None if there is no place for any."""
    if not (ovals := rough(witness, most)):
        return None
    fitted = learnt(freed(ovals[-1]))
    for _ in range(2 * most):
        doubt = fitted.witness.doubt(fitted.model)
        alone = [ovals[0].figures] if len(fitted.figures) > 1 else []
        loss = ONE_MORE * doubt if are_distinct(fitted.figures) else np.inf
        if fewer := _best(fitted, [*_fewer(fitted.figures), *alone], -loss):
            fitted = fewer.improved(TRIAL_STEPS, ROUGHLY)
        elif len(fitted.figures) < most and (more := _one_more(fitted, doubt)):
            fitted = learnt(more)
        else:
            break
    return fitted.settled().improved(STEPS)


def rough(witness: Witness, most: int) -> list[Fitted]:
    """Ellipses, one more at each stage: a free outline would stretch over several objects."""
    if (first := first_speck(witness)) is None:
        return []
    ovals = [_fitted(witness, [first], oval=True)]
    while len(ovals) < most:
        bar = ONE_MORE * (ovals[-1].products[0, 0] < MUCH_LEFT)
        if (more := _best(ovals[-1], _more(ovals[-1]), bar, oval=True)) is None:
            break
        ovals.append(more)
    return ovals


def freed(ovals: Fitted) -> Fitted:
    return _fitted(ovals.witness, ovals.figures)


def learnt(fitted: Fitted) -> Fitted:
    """The errors and the figures in turn, until the figures no longer gain much by it."""
    for _ in range(4):
        before = fitted.reweighed()
        fitted = before.improved(TRIAL_STEPS, ROUGHLY)
        if before.misfit - fitted.misfit < 0.05 * abs(before.misfit):
            break
    return fitted


def speck_beside(fitted: Fitted, least: float) -> Figure | None:
    added, figures = fitted.model.added, fitted.figures
    return next_speck(fitted.witness, figures, added, fitted.slopes, fitted.priors, least)


def _fitted(
    witness: Witness, figures: list[Figure], oval: bool = False, goal: float = np.inf
) -> Fitted:
    start = Fitted.of(witness, [replace(figure, oval=oval) for figure in figures])
    if oval:  # they are cheap, and start too far off for a first step to tell
        start = start.improved(2, ROUGHLY)
    return start.improved(TRIAL_STEPS, ROUGHLY, goal)


def _best(
    fitted: Fitted, starts: Iterable[list[Figure]], gain: float, oval: bool = False
) -> Fitted | None:
    """Of those that come to take at least `gain` off the surprise."""
    witness, best, goal = fitted.witness, None, fitted.surprise - gain
    for figures in starts:
        if all(fits(witness, figure, figures[:n]) for n, figure in enumerate(figures)):
            tried = _fitted(witness, figures, oval, goal)
            if tried.surprise < goal:
                best, goal = tried, tried.surprise
    return best


def _one_more(fitted: Fitted, doubt: float) -> Fitted | None:
    """One that halves the doubt is kept for now, since its errors are yet to be learnt."""
    if (more := _best(fitted, _more(fitted), ONE_MORE)) is None or not are_distinct(more.figures):
        return None
    left = fitted.witness.doubt(more.model)
    return more if fitted.surprise - more.surprise > ONE_MORE * left or 2 * left < doubt else None


def _more(fitted: Fitted) -> Iterator[list[Figure]]:
    figures = fitted.figures
    if new := speck_beside(fitted, ONE_MORE / 2):
        yield [*figures, new]
    strained = fitted.witness.doubt(fitted.model) > 1
    for n, figure in enumerate(figures):
        if figure.oval or figure.has_a_neck or strained:
            yield figures[:n] + figures[n + 1 :] + figure.halves()


def _fewer(figures: list[Figure]) -> Iterator[list[Figure]]:
    for n in range(len(figures) * (len(figures) > 1)):
        yield figures[:n] + figures[n + 1 :]
    for (i, first), (j, second) in combinations(enumerate(figures), 2):
        near = first.polygon.distance(second.polygon) < (first.size + second.size) / 2
        if near and first.contrast * second.contrast > 0:
            yield [f for n, f in enumerate(figures) if n not in (i, j)] + [first.merged(second)]
