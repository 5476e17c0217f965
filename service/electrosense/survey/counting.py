"""How many objects there are: figures are added, split, merged and dropped as the evidence says."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import shapely

from electrosense.arrays import as_pairs
from electrosense.survey.figure import Figure
from electrosense.survey.fitting import Fitted
from electrosense.survey.room import fits
from electrosense.survey.witness import Witness

# What one more object must take off the surprise: odds of 1,800 to 1. On the measured scenes a
# false one took off 6 at most, and a true one that was found at all 28 at least.
ONE_MORE = 15.0
FIRST_CONTRAST = 0.8
FULLEST = 0.7  # of its room, that a new figure may fill
TRIAL_STEPS, STEPS, ROUGHLY = 8, 40, 1.0  # the last is χ²


def count(witness: Witness, most: int) -> Fitted | None:
    """From one figure to `most`; None if there is no place for any."""
    if not (ovals := rough(witness, most)):
        return None
    fitted = freed(ovals[-1]).reweighed().improved(TRIAL_STEPS, ROUGHLY)
    earlier = [each.figures for each in ovals]
    for _ in range(2 * most):
        bar = ONE_MORE * fitted.witness.doubt(fitted.model)
        simpler = [*_fewer(fitted.figures), *earlier[: len(fitted.figures) - 1][:1]]
        changed = _best(fitted, simpler, -bar)
        if changed is None and len(fitted.figures) < most:
            changed = _best(fitted, _more(fitted), ONE_MORE)
            if changed and fitted.surprise - changed.surprise < ONE_MORE * fitted.witness.doubt(
                changed.model
            ):
                changed = None
        if changed is None:
            break
        if len(changed.figures) < len(fitted.figures):
            most = len(changed.figures)  # so that it cannot go back and forth
        else:
            changed = changed.reweighed()
        fitted = changed.improved(TRIAL_STEPS, ROUGHLY)
    return fitted.settled().improved(STEPS)


def rough(witness: Witness, most: int) -> list[Fitted]:
    """Ellipses, one more at each stage: a free outline would stretch over several objects."""
    if (first := speck(witness)) is None:
        return []
    ovals = [_fitted(witness, [first], oval=True)]
    while len(ovals) < most and (more := _best(ovals[-1], _more(ovals[-1]), ONE_MORE, oval=True)):
        ovals.append(more)
    return ovals


def freed(ovals: Fitted) -> Fitted:
    return _fitted(ovals.witness, ovals.figures)


def speck(witness: Witness, fitted: Fitted | None = None) -> Figure | None:
    """A disc where one would explain most of what the figures cannot."""
    specks, room = witness.specks, witness.room(witness.places)
    if fitted:
        own = 1 + len(fitted.pull)
        products = witness.products(fitted.model.added, np.concatenate([fitted.slopes, specks], 2))
        absorbed = np.linalg.solve(fitted.fisher, products[1:own, own:]).T
        pull = products[0, own:] - absorbed @ fitted.pull
        sizes = products.diagonal()[own:] - np.vecdot(absorbed, products[own:, 1:own])
        taken = shapely.MultiPolygon([figure.polygon for figure in fitted.figures])
        room = np.minimum(room, shapely.distance(taken, shapely.points(as_pairs(witness.places))))
    else:
        products = witness.products(0 * specks[:, :, 0], specks)
        pull, sizes = products[0, 1:], products.diagonal()[1:]
    largest = np.pi * (FULLEST * room) ** 2
    areas = np.clip(pull / (np.abs(sizes) + 1e-300), -largest, largest)
    best = int((areas * (2 * pull - areas * sizes)).argmax())
    size = float(np.sqrt(abs(areas[best]) / np.pi))
    if not size > 1e-4 * room[best]:
        return None
    return Figure(complex(witness.places[best]), size, FIRST_CONTRAST * np.sign(areas[best]))


def _fitted(
    witness: Witness, figures: list[Figure], oval: bool = False, goal: float = np.inf
) -> Fitted:
    start = Fitted.of(witness, [replace(figure, oval=oval) for figure in figures])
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


def _more(fitted: Fitted) -> Iterator[list[Figure]]:
    figures = fitted.figures
    if new := speck(fitted.witness, fitted):
        yield [*figures, new]
    for n, figure in enumerate(figures):
        yield figures[:n] + figures[n + 1 :] + figure.halves()


def _fewer(figures: list[Figure]) -> Iterator[list[Figure]]:
    for n in range(len(figures) * (len(figures) > 1)):
        yield figures[:n] + figures[n + 1 :]
    for (i, first), (j, second) in combinations(enumerate(figures), 2):
        near = first.polygon.distance(second.polygon) < first.size + second.size
        if near and first.contrast * second.contrast > 0:
            yield [f for n, f in enumerate(figures) if n not in (i, j)] + [first.merged(second)]
