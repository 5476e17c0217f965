"""How many objects there are: contours are added, split, merged and dropped by the evidence.

In three dimensions a contour is a free solid, a disc is a ball and an ellipse an ellipsoid.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from electrosense.mapping.likelihood import Likelihood
from electrosense.mapping.non_overlap import are_distinct, is_feasible
from electrosense.mapping.scene_fit import FINELY, ROUGHLY, SceneFit
from electrosense.mapping.topological_derivative import FIRST_CONTRAST, first_disc, next_disc
from electrosense.model.targets.balls import ball
from electrosense.model.targets.free import FreeTarget

# A prior: what one more object must take off −2 log evidence, for odds of 1,800 to 1. On the
# measured scenes a false one took off 6 at most, and a true one that was found at all 28 at least.
ONE_MORE = 15.0
# A threshold in χ², where all the readings have about 2,000. While more than this is left, any gain
# is a step on the way. For a second ellipse, that share of the empty scene's χ² is enough.
MUCH_LEFT, MUCH_LEFT_SHARE = 150.0, 0.075
SPECK = 0.15  # a threshold on size, over the largest contour's, which only chooses where fits start
FIRST_SIZE = 0.4  # of a disc at an image's peak, over the room that it has there


def count_objects(
    likelihood: Likelihood, most: int, wider: Likelihood | None = None
) -> SceneFit | None:
    """The scene of greatest evidence; None if no contour has a place.

    It has up to `most` contours. If `most` is above 1 and that many ellipses leave a large χ², one
    more is tried. Otherwise one outline stretched over a crowd would beat too few separate ones.

    `wider` allows for more errors. Those can pass for an object, or for a part of its outline, so
    it is used only if the first contours leave a residual that is correlated between keyframes.
    """
    if not (stages := ellipses(likelihood, most)):
        return None
    if 1 < most == len(stages[-1].contours) and stages[-1].data.constant > MUCH_LEFT:
        stages.append(_best(stages[-1], _more(stages[-1]), ONE_MORE, is_ellipse=True) or stages[-1])
    scene = _with_errors(freed(stages[-1]))
    if wider and scene.inflation > 1:
        scene = _with_errors(SceneFit.of(wider, scene.contours))
    for _ in range(2 * most):
        inflation = scene.inflation
        alone = [stages[0].contours] if len(scene.contours) > 1 else []
        loss = ONE_MORE * inflation if are_distinct(scene.contours) else np.inf
        # One outline over all comes last, or it would win only because of a few needless specks.
        if fewer := _best(scene, _fewer(scene.contours), -loss) or _best(scene, alone, -loss):
            scene = fewer.improved()
        elif len(scene.contours) < most and (more := _one_more(scene, inflation)):
            scene = _with_errors(more)
        else:
            break
    return scene.inflated().improved(FINELY)


def ellipses(likelihood: Likelihood, most: int) -> list[SceneFit]:
    """Scenes of more and more ellipses. A free outline would stretch over several objects.

    Added one at a time, the first ones stretch too. So the second scene starts from an image's
    peaks, where there is one.
    """
    if (first := first_disc(likelihood)) is None:
        return []
    stages = [_fitted(likelihood, [first], is_ellipse=True)]
    if most > 1 and (discs := _at_the_peaks(likelihood, most)):
        stages.append(_without_specks(_fitted(likelihood, discs, is_ellipse=True)))
    while len(stages[-1].contours) < most:
        if (more := _one_more_ellipse(stages[-1])) is None:
            break
        stages.append(more)
    return stages


def _without_specks(scene: SceneFit) -> SceneFit:
    """A disc at a false peak shrinks to a speck. Any that is an object is found again later."""
    least = SPECK * max(each.size for each in scene.contours)
    kept = [each for each in scene.contours if each.size > least]
    return scene if len(kept) == len(scene.contours) else _fitted(scene.likelihood, kept, True)


def _one_more_ellipse(scene: SceneFit) -> SceneFit | None:
    """The scene with one more ellipse, or None if none is worth adding.

    Until a still sensor's errors are learnt, its noise is taken to be as large as the signal. That
    hides a faint object, and without it the errors are learnt too large and hide others too.
    So beside two or more objects, an ellipse that halves χ² is kept even against the evidence.
    """
    left, is_noise_overstated = scene.data.constant, scene.likelihood.starts_with_too_much_noise
    if left > MUCH_LEFT or not is_noise_overstated:
        return _best(scene, _more(scene), 0 if left > MUCH_LEFT else ONE_MORE, is_ellipse=True)
    if len(scene.contours) == 1:
        is_much = left > MUCH_LEFT_SHARE * scene.chi_squared_if_empty
        return _best(scene, _more(scene), 0 if is_much else ONE_MORE, is_ellipse=True)
    affordable_loss = ONE_MORE
    if (more := _best(scene, _more(scene), -affordable_loss, is_ellipse=True)) is None:
        return None
    has_gained = more.minus_2_log_evidence < scene.minus_2_log_evidence
    return more if has_gained or more.data.constant < left / 2 else None


def _at_the_peaks(likelihood: Likelihood, most: int) -> list[FreeTarget]:
    """Small discs where an image shows objects, if it shows several."""
    peaks = likelihood.image_peaks()[:most]
    places = np.array([place for place, _ in peaks])
    if len(peaks) < 2:
        return []
    apart = np.sort(likelihood.space.lengths(places[:, None] - places))[:, 1]
    sizes = FIRST_SIZE * np.minimum(likelihood.water.clearances(places), apart / 2)
    return [
        ball(likelihood.space, place, size, FIRST_CONTRAST * sign)
        for (place, sign), size in zip(peaks, sizes.tolist(), strict=True)
    ]


def freed(scene: SceneFit) -> SceneFit:
    """Fitted again with free outlines in place of ellipses."""
    return _fitted(scene.likelihood, scene.contours)


def disc_beside(scene: SceneFit, least: float) -> FreeTarget | None:
    """One more disc that takes more than `least` off χ², if there is any."""
    signal = scene.predicted.signal
    return next_disc(scene.likelihood, scene.contours, signal, scene.jacobian, scene.priors, least)


def _are_feasible(likelihood: Likelihood, contours: list[FreeTarget]) -> bool:
    return all(is_feasible(likelihood, each, contours[:n]) for n, each in enumerate(contours))


def _with_errors(scene: SceneFit) -> SceneFit:
    """The errors and the contours in turn, until the contours no longer gain much by it."""
    for _ in range(4):
        before = scene.with_errors_learnt()
        scene = before.improved()
        if scene.gain_over(before) < 0.05 * abs(before.chi_squared):
            break
    return scene


def _fitted(
    likelihood: Likelihood,
    contours: list[FreeTarget],
    is_ellipse: bool = False,
    goal: float = np.inf,
) -> SceneFit:
    start = SceneFit.of(likelihood, [replace(each, is_ellipse=is_ellipse) for each in contours])
    if is_ellipse:  # they are cheap, and start too far off for a first step to tell
        start = start.improved(replace(ROUGHLY, iterations=2))
    return start.improved(replace(ROUGHLY, goal=goal))


def _best(
    scene: SceneFit, starts: Iterable[list[FreeTarget]], gain: float, is_ellipse: bool = False
) -> SceneFit | None:
    """Of those that come to take at least `gain` off the scene's −2 log evidence."""
    likelihood, best, goal = scene.likelihood, None, scene.minus_2_log_evidence - gain
    for contours in starts:
        if _are_feasible(likelihood, contours):
            tried = _fitted(likelihood, contours, is_ellipse, goal)
            if tried.minus_2_log_evidence < goal:
                best, goal = tried, tried.minus_2_log_evidence
    return best


def _one_more(scene: SceneFit, inflation: float) -> SceneFit | None:
    """One that halves the inflation is kept for now, since its errors are yet to be learnt."""
    if (more := _best(scene, _more(scene), ONE_MORE)) is None:
        return None
    if len(scene.contours) > 1:
        more = _regrown(more) or more
    if not are_distinct(more.contours):
        return None
    gain, left = scene.minus_2_log_evidence - more.minus_2_log_evidence, more.inflation
    return more if gain > ONE_MORE * left or 2 * left < inflation else None


def _regrown(scene: SceneFit) -> SceneFit | None:
    """Fitted again from ellipses, if that is better.

    Free outlines reach out for a missing object, and may keep those limbs once it has been added.
    """
    starts = [each.as_an_ellipse() for each in scene.contours]
    if not _are_feasible(scene.likelihood, starts):
        return None
    return _best(scene, [_fitted(scene.likelihood, starts, is_ellipse=True).contours], 0)


def _more(scene: SceneFit) -> Iterator[list[FreeTarget]]:
    contours = scene.contours
    if new := disc_beside(scene, ONE_MORE / 2):
        yield [*contours, new]
    fits_badly = scene.inflation > 1
    for n, contour in enumerate(contours):
        if contour.is_ellipse or contour.has_a_neck or fits_badly:
            yield contours[:n] + contours[n + 1 :] + contour.halves()


def _fewer(contours: list[FreeTarget]) -> Iterator[list[FreeTarget]]:
    if len(contours) > 1:
        yield from (contours[:n] + contours[n + 1 :] for n in range(len(contours)))
    for (i, first), (j, second) in combinations(enumerate(contours), 2):
        are_near = first.gap_to(second) < (first.size + second.size) / 2
        if are_near and first.contrast * second.contrast > 0:
            yield [c for n, c in enumerate(contours) if n not in (i, j)] + [first.merged(second)]
