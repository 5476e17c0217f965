"""Runs scene fits in workers of their own, so that no ack and no fast verdict waits for one."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from electrosense.engine.live_scan import LiveScan
from electrosense.engine.pool import LONG_SCENE_FITS, SCENE_FITS, Group
from electrosense.engine.remote import Remote
from electrosense.engine.worker.estimator import Estimator, SceneFitter
from electrosense.engine.worker.turns import OverrunError
from electrosense.errors import ElectrosenseError
from electrosense.scan.scene_input import SceneInput, SceneResult

T = TypeVar("T")
PAUSE = 0.2  # seconds without a frame, after which a scan is at rest
# Seconds for which a streaming scan's first sketch is put off. A robot's next frames often name the
# target before then, and a worker that is started in vain takes 100 MB and a second of a core.
SKETCH_DELAY = 1.0
GLANCE = 0.02  # seconds between looks at whether a frame has come
ATTEMPTS = 2  # at once, before a verdict says that the scene fit failed
LONGEST_BACKOFF = 300  # seconds; it doubles from 2 with each failure in a row

log = structlog.get_logger()


def start(live: LiveScan, sketch_delay: float = 0.0) -> asyncio.Task[None]:
    """It ends once the scan needs no scene fit, or is at rest and has one of all its frames.

    It ends too when one fails. That scene fit stays due, and the next start tries it again.
    """
    if live.fitting_scene is None or live.fitting_scene.done():
        live.fitting_scene = live.services.spawn(_keep_up(live, sketch_delay))
    return live.fitting_scene


def start_if_due(live: LiveScan) -> None:
    """For those who ask again and again, and so must back off from a fit that keeps failing."""
    backoff = min(2**live.failed_scene_fits, LONGEST_BACKOFF) if live.failed_scene_fits else 0
    if time.monotonic() >= live.scene_fit_ended + backoff:
        start(live, SKETCH_DELAY)


async def prepare(live: LiveScan) -> None:
    """Start a worker and solve the sensor there, if a scene fit is likely. That takes a second."""
    if live.follower.cost.needs_scene_fit:
        with (
            contextlib.suppress(ElectrosenseError),
            _scene_fitter(live, SCENE_FITS) as scene_fitter,
        ):
            await scene_fitter.built


async def awaited(live: LiveScan, ask: Callable[[], Awaitable[tuple[T, bool]]]) -> tuple[T, bool]:
    """What `ask` gives once no scene fit is awaited, or one fails, or new frames outdate it."""
    revision, failures = live.ledger.revision, live.failed_scene_fits
    answer, awaits = await ask()
    while awaits and live.ledger.revision == revision and live.failed_scene_fits <= failures:
        task = start(live)
        await asyncio.wait([task], timeout=None if live.ledger.finished else GLANCE)
        if task.done():
            if not task.cancelled():
                task.result()
            answer, awaits = await ask()
    return answer, awaits


async def _keep_up(live: LiveScan, sketch_delay: float) -> None:
    """While frames keep coming, a fit that cannot change the state waits for `sketch_delay`."""
    sketch_due = time.monotonic() + sketch_delay
    with contextlib.suppress(ElectrosenseError):  # whoever asks the estimators next is told
        is_at_rest = False
        while True:
            may_lag = not (is_at_rest or live.ledger.finished)
            revision = live.ledger.revision
            scene_input, awaits = await live.compute(Estimator.scene_input, may_lag)
            sketch_can_wait = may_lag and time.monotonic() < sketch_due
            if scene_input and (scene_input.key.query.decides or not sketch_can_wait):
                await live.use_scene_fit(await _fit_scene(live, scene_input))
                if live.failed_scene_fits:
                    return
            elif not awaits:
                live.failed_scene_fits = 0
                return
            else:
                await asyncio.sleep(PAUSE)
            is_at_rest = live.ledger.revision == revision


async def _fit_scene(live: LiveScan, scene_input: SceneInput) -> SceneResult:
    """One that fails is empty, so that the fast verdict stands and nobody waits for ever."""
    group, failures = SCENE_FITS, 0
    while failures < ATTEMPTS:
        try:
            with _scene_fitter(live, group) as scene_fitter:
                return await scene_fitter.call(SceneFitter.scene_fit, scene_input)
        except OverrunError:
            group = LONG_SCENE_FITS
        except ElectrosenseError as error:
            log.error("survey_failed", scan=live.header.id, cause=error.message)
            failures += 1
    return SceneResult(scene_input.key, failed=True)


def _scene_fitter(live: LiveScan, group: Group) -> Remote[SceneFitter]:
    return Remote(live.services.pool.worker(group), SceneFitter, live.follower.recipe)
