"""Has scans surveyed in workers of their own, so that no ack and no fast verdict waits for it."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeVar

import structlog

from electrosense.engine.live_scan import LiveScan
from electrosense.engine.pool import Remote
from electrosense.engine.worker.estimator import Estimator, Surveyor
from electrosense.errors import ElectrosenseError, not_found
from electrosense.scan.pipeline import Effort
from electrosense.scan.surveying import Brief, Survey

T = TypeVar("T")
PAUSE = 0.2  # seconds without a frame, after which a scan is at rest
GLANCE = 0.02  # seconds between looks at whether a frame has come

log = structlog.get_logger()


def start(live: LiveScan) -> asyncio.Task[None]:
    """It ends once the scan needs no survey, or is at rest and has one of all its frames."""
    if live.surveying is None or live.surveying.done():
        live.surveying = live.services.spawn(_keep_up(live))
    return live.surveying


async def prepare(live: LiveScan) -> None:
    """Start a worker and solve the sensor there, if a survey is likely. That takes a second."""
    request = live.intake.request
    if request.stands_still or request.most_targets > 1:
        with contextlib.suppress(ElectrosenseError):
            await (await _surveyor(live)).built


async def awaited(live: LiveScan, ask: Callable[[], Awaitable[tuple[T, bool]]]) -> T:
    """What `ask` gives once it awaits no survey; or at once if new frames would outdate that."""
    revision = live.ledger.revision
    answer, awaits = await ask()
    while awaits and live.usable and live.ledger.revision == revision:
        task = start(live)
        await asyncio.wait([task], timeout=None if live.ledger.finished else GLANCE)
        if task.done():
            task.result()
            answer, awaits = await ask()
    if awaits and live.deleted:
        raise not_found(live.header.id)
    return answer


async def _keep_up(live: LiveScan) -> None:
    with contextlib.suppress(ElectrosenseError):  # whoever asks the estimators next is told
        effort = Effort.LEAST
        while live.usable:
            effort = Effort.EXACT if live.ledger.finished else effort
            revision = live.ledger.revision
            brief, awaits = await live.compute(Estimator.brief, effort)
            if brief:
                await live.take_up(await _surveyed(live, brief))
            elif not awaits:
                return
            else:
                await asyncio.sleep(PAUSE)
            effort = Effort.EXACT if live.ledger.revision == revision else Effort.LEAST


async def _surveyed(live: LiveScan, brief: Brief) -> Survey:
    """One that fails is empty, so that the fast verdict stands and nobody waits for ever."""
    try:
        surveyor = await _surveyor(live)  # held, so that the worker counts as busy
        return await surveyor.call(Surveyor.survey, brief)
    except (ElectrosenseError, RuntimeError) as error:
        log.error("survey_failed", scan=live.header.id, cause=str(error))
        return Survey(brief.ticket, failed=True)


async def _surveyor(live: LiveScan) -> Remote[Surveyor]:
    return Remote(await live.services.surveyors.worker(), Surveyor, live.recipe)
