"""What a worker does with a scan's whole log, a page at a time: its history, recording and S†."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from electrosense.engine.worker.drawings import found_outlines
from electrosense.engine.worker.estimator import Recipe
from electrosense.protocol.mcap_writer import McapWriter
from electrosense.protocol.messages import VerdictMessage
from electrosense.protocol.recording import JsonLinesWriter, RecordingWriter
from electrosense.protocol.resources import History, Moment
from electrosense.scan.pipeline import Effort
from electrosense.schema.frame import Frame
from electrosense.schema.reports import Verdict
from electrosense.schema.requests import Options
from electrosense.storage.records import Record

MOMENTS = 40
LEAST_SHOWN = 1e-3


def _frames(page: list[bytes]) -> Iterator[tuple[float, Frame]]:
    return ((record.time, frame) for record in map(Record.decode, page) for frame in record.frames)


class LogView(ABC):
    """Call `take` for each page and then `finish`. What they return, joined, is the answer."""

    def __init__(
        self, recipe: Recipe, options: Options, frames: int, keep_sources: bool = False
    ) -> None:
        self._pipeline = recipe.pipeline(keep_sources)
        self._options, self._frames = options, frames
        # Belief moves fastest at the start, so that is where the moments crowd.
        self._moments = set(np.ceil(frames * np.linspace(0, 1, MOMENTS + 1)[1:] ** 1.5).tolist())

    def take(self, page: list[bytes]) -> bytes:
        return b"".join(self._take(time, frame) for time, frame in _frames(page))

    @abstractmethod
    def finish(self) -> bytes: ...

    @abstractmethod
    def _take(self, time: float, frame: Frame) -> bytes: ...

    def _verdict_after(self, frame: Frame) -> Verdict | None:
        self._pipeline.add(frame)
        due = not frame.baseline and self._pipeline.frames in self._moments
        if due and self._pipeline.frames == self._frames:  # a survey at each would take minutes
            self._pipeline.survey(Effort.EXACT)
        return self._pipeline.verdict(self._options, Effort.EXACT) if due else None


class AsHistory(LogView):
    def __init__(self, recipe: Recipe, options: Options, frames: int) -> None:
        super().__init__(recipe, options, frames)
        self._history = History(moments=[])

    def _take(self, time: float, frame: Frame) -> bytes:
        if verdict := self._verdict_after(frame):
            shown = {name: p for name, p in verdict.betp.items() if p >= LEAST_SHOWN}
            self._history.moments.append(
                Moment(
                    frames=verdict.frames,
                    state=verdict.state,
                    best_match=verdict.best_match,
                    betp=shown,
                )
            )
        return b""

    def finish(self) -> bytes:
        return self._history.model_dump_json().encode()


class AsMatrices(LogView):
    def __init__(self, recipe: Recipe, options: Options, frames: int, orbit: int) -> None:
        super().__init__(recipe, options, frames, keep_sources=True)
        self._orbit = orbit

    def _take(self, time: float, frame: Frame) -> bytes:
        if frame.orbit == self._orbit or frame.baseline:
            self._pipeline.add(frame)
        return b""

    def finish(self) -> bytes:
        return self._pipeline.matrices(self._orbit, self._options).model_dump_json().encode()


class AsRecording(LogView):
    """Refused frames are left out and the rest numbered afresh, so it replays without gaps."""

    def __init__(
        self, recipe: Recipe, options: Options, frames: int, kind: str, verdicts: bool
    ) -> None:
        super().__init__(recipe, options, frames)
        self._writer: RecordingWriter = McapWriter() if kind == "mcap" else JsonLinesWriter()
        self._verdicts = verdicts
        self._seq = 0
        request = self._pipeline.request
        if (
            recipe.dictionary is not None
        ):  # carried along, since the name may mean other shapes later
            request = request.model_copy(update={"dictionary": self._pipeline.dictionary.spec})
        self._start = self._writer.start(request)

    def take(self, page: list[bytes]) -> bytes:
        start, self._start = self._start, b""
        return start + super().take(page)

    def _take(self, time: float, frame: Frame) -> bytes:
        written = self._writer.frame(self._seq, frame, time)
        self._seq += 1
        if self._verdicts and (verdict := self._verdict_after(frame)):
            written += self._writer.verdict(
                VerdictMessage(**dict(verdict), next_seq=self._seq),
                found_outlines(verdict, self._pipeline.dictionary),
            )
        return written

    def finish(self) -> bytes:
        return self._writer.finish()
