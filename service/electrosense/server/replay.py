"""Whatever needs a scan's whole log: its recording, its history, and S†.

The log is read a page at a time into a pipeline of its own, so the live scan is not held up.
"""

from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import TypeVar

import numpy as np

from electrosense.errors import check_limit
from electrosense.pipeline import Pipeline
from electrosense.protocol.messages import VerdictMessage
from electrosense.protocol.recording import RecordingWriter
from electrosense.protocol.resources import History, Moment
from electrosense.schema.reports import OrbitMatrices
from electrosense.schema.requests import Options
from electrosense.server.live import LiveScan, not_found
from electrosense.storage.records import Record

T = TypeVar("T")
MOMENTS = 40
LEAST_SHOWN = 1e-3
MOST_MATRIX_FRAMES = 100_000


class Replay:
    """Of the log up to `revision`, which holds `frames` frames."""

    @classmethod
    async def of(cls, live: LiveScan, options: Options) -> "Replay":
        lane = live.context.workers.queries
        end = await live.compute(lane, lambda state: (state.ledger.revision, state.pipeline.frames))
        return cls(live, *end, options)

    def __init__(self, live: LiveScan, revision: int, frames: int, options: Options) -> None:
        self._live = live
        self.revision = revision
        self._frames = frames
        self._options = options
        # Belief moves fastest at the start, so that is where the moments crowd.
        self._moments = set(np.ceil(frames * np.linspace(0, 1, MOMENTS + 1)[1:] ** 1.5).tolist())

    async def history(self) -> History:
        pipeline = Pipeline(self._live.intake, self._live.dictionary)
        moments: list[Moment] = []

        def take(record: Record) -> None:
            for frame in record.frames:
                pipeline.add(frame)
                if not frame.baseline and pipeline.frames in self._moments:
                    verdict = pipeline.verdict(self._options)
                    shown = {name: p for name, p in verdict.betp.items() if p >= LEAST_SHOWN}
                    moments.append(
                        Moment(
                            frames=verdict.frames,
                            state=verdict.state,
                            best_match=verdict.best_match,
                            betp=shown,
                        )
                    )

        async for _ in self._each_record(take):
            pass
        return History(moments=moments)

    async def matrices(self, orbit: int) -> OrbitMatrices:
        check_limit("the number of frames to write S† out for", self._frames, MOST_MATRIX_FRAMES)
        pipeline = Pipeline(self._live.intake, self._live.dictionary, keep_sources=True)

        def take(record: Record) -> None:
            for frame in record.frames:
                if frame.orbit == orbit or frame.baseline:
                    pipeline.add(frame)

        async for _ in self._each_record(take):
            pass
        return await self._live.context.workers.bulk.run(
            lambda: pipeline.matrices(orbit, self._options)
        )

    async def recording(self, writer: RecordingWriter, verdicts: bool) -> AsyncIterator[bytes]:
        """Refused frames are left out and the rest numbered afresh, so it replays without gaps."""
        live, bulk = self._live, self._live.context.workers.bulk
        request = live.intake.request
        if live.header.dictionary_digest != live.context.dictionaries.standard.digest:
            request = request.model_copy(update={"dictionary": live.dictionary.spec})
        pipeline, seq = Pipeline(live.intake, live.dictionary), 0

        def written(record: Record) -> bytes:
            nonlocal seq
            parts = []
            for frame in record.frames:
                parts.append(writer.frame(seq, frame, record.time))
                seq += 1
                if verdicts:
                    pipeline.add(frame)
                    if not frame.baseline and pipeline.frames in self._moments:
                        message = VerdictMessage(
                            **dict(pipeline.verdict(self._options)), next_seq=seq
                        )
                        parts.append(writer.verdict(message, record.time))
            return b"".join(parts)

        yield await bulk.run(lambda: writer.start(request, live.header.created))
        async for parts in self._each_record(written):
            yield b"".join(parts)
        yield await bulk.run(writer.finish)

    async def _each_record(self, work: Callable[[Record], T]) -> AsyncIterator[list[T]]:
        live, end = self._live, self.revision

        def on_page(page: list[tuple[int, bytes]]) -> list[T]:
            return [work(Record.decode(data)) for revision, data in page if revision <= end]

        async for page in live.context.archive.pages(live.header):
            yield await live.context.workers.bulk.run(partial(on_page, page))
            if page[-1][0] >= end:
                return
        raise not_found(live.header.id)  # deleted meanwhile: what was read must not pass for all
