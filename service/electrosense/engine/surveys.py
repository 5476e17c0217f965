"""Has scans surveyed in workers of their own, so that no ack and no fast verdict waits for it."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from electrosense.engine.live_scan import LiveScan
from electrosense.engine.pool import LONG_SURVEYS, SURVEYS, Group
from electrosense.engine.remote import Remote
from electrosense.engine.worker.estimator import Estimator, Surveyor
from electrosense.engine.worker.turns import OverrunError
from electrosense.errors import ElectrosenseError
from electrosense.scan.pipeline import Effort
from electrosense.scan.surveying import Brief, Survey

T = TypeVar("T")
PAUSE = 0.2  # seconds without a frame, after which a scan is at rest
GLANCE = 0.02  # seconds between looks at whether a frame has come
ATTEMPTS = 2  # at once, before a verdict says that the survey failed
LONGEST_BACKOFF = 300  # seconds; it doubles from 2 with each failure in a row

log = structlog.get_logger()


def start(live: LiveScan) -> asyncio.Task[None]:
    """It ends once the scan needs no survey, or is at rest and has one of all its frames.

    It ends too when one fails. That survey stays due, and the next start tries it again.
    """
    if live.surveying is None or live.surveying.done():
        live.surveying = live.services.spawn(_keep_up(live))
    return live.surveying


def start_if_due(live: LiveScan) -> None:
    """For those who ask again and again, and so must back off from a survey that keeps failing."""
    backoff = min(2**live.failed_surveys, LONGEST_BACKOFF) if live.failed_surveys else 0
    if time.monotonic() >= live.surveyed_at + backoff:
        start(live)


async def prepare(live: LiveScan) -> None:
    """Start a worker and solve the sensor there, if a survey is likely. That takes a second."""
    if live.follower.cost.surveyed:
        with contextlib.suppress(ElectrosenseError), _surveyor(live, SURVEYS) as surveyor:
            await surveyor.built


async def awaited(live: LiveScan, ask: Callable[[], Awaitable[tuple[T, bool]]]) -> tuple[T, bool]:
    """What `ask` gives once it awaits no survey, or one fails; at once if new frames outdate it."""
    revision, failures = live.ledger.revision, live.failed_surveys
    answer, awaits = await ask()
    while awaits and live.ledger.revision == revision and live.failed_surveys <= failures:
        task = start(live)
        await asyncio.wait([task], timeout=None if live.ledger.finished else GLANCE)
        if task.done():
            if not task.cancelled():
                task.result()
            answer, awaits = await ask()
    return answer, awaits


async def _keep_up(live: LiveScan) -> None:
    with contextlib.suppress(ElectrosenseError):  # whoever asks the estimators next is told
        effort = Effort.LEAST
        while True:
            effort = Effort.EXACT if live.ledger.finished else effort
            revision = live.ledger.revision
            brief, awaits = await live.compute(Estimator.brief, effort)
            if brief:
                await live.take_up(await _surveyed(live, brief))
                if live.failed_surveys:
                    return
            elif not awaits:
                live.failed_surveys = 0
                return
            else:
                await asyncio.sleep(PAUSE)
            effort = Effort.EXACT if live.ledger.revision == revision else Effort.LEAST


async def _surveyed(live: LiveScan, brief: Brief) -> Survey:
    """One that fails is empty, so that the fast verdict stands and nobody waits for ever."""
    group, failures = SURVEYS, 0
    while failures < ATTEMPTS:
        try:
            with _surveyor(live, group) as surveyor:
                return await surveyor.call(Surveyor.survey, brief)
        except OverrunError:
            group = LONG_SURVEYS
        except ElectrosenseError as error:
            log.error("survey_failed", scan=live.header.id, cause=error.message)
            failures += 1
    return Survey(brief.ticket, failed=True)


def _surveyor(live: LiveScan, group: Group) -> Remote[Surveyor]:
    return Remote(live.services.pool.worker(group), Surveyor, live.follower.recipe)
