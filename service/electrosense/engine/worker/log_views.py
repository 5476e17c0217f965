"""What a worker does with a scan's whole log, a page at a time: its history, recording and S†."""

from abc import ABC, abstractmethod

import numpy as np

from electrosense.engine.pipes import PART_BYTES
from electrosense.engine.worker.estimator import Recipe
from electrosense.engine.worker.turns import Steps
from electrosense.protocol.drawings import found_outlines
from electrosense.protocol.mcap_writer import McapWriter
from electrosense.protocol.messages import VerdictMessage
from electrosense.protocol.recording import JsonLinesWriter, RecordingWriter
from electrosense.protocol.resources import History, Moment
from electrosense.scan.scene_input import SceneQuery
from electrosense.schema.frame import Frame
from electrosense.schema.reports import Verdict
from electrosense.schema.requests import DictionarySpec, Options, ScanRequest, parse_json
from electrosense.storage.records import Record

MOMENTS = 40
LEAST_SHOWN = 1e-3


class LogView(ABC):
    """Give it each page of the log, and `read` the answer as it forms."""

    def __init__(self, start: bytes = b"") -> None:
        self._unread = bytearray(start)

    def take(self, page: list[bytes], is_last: bool) -> Steps[None]:
        for record in map(Record.decode, page):
            for frame in record.frames:
                self._unread += self._take(record.time, frame)
                yield
        if is_last:
            self._unread += self._finish()

    def read(self) -> tuple[bytes, bool]:
        """The next part, and whether more is ready."""
        part = bytes(self._unread[:PART_BYTES])
        del self._unread[:PART_BYTES]
        return part, bool(self._unread)

    @abstractmethod
    def _take(self, time: float, frame: Frame) -> bytes: ...

    @abstractmethod
    def _finish(self) -> bytes: ...


class _Verdicts:
    """At up to `MOMENTS` of a scan's frames."""

    def __init__(self, recipe: Recipe, options: Options, frames: int) -> None:
        self.pipeline = recipe.pipeline()
        self._options, self._frames = options, frames
        # Belief moves fastest at the start, so that is where the moments crowd.
        self._moments = set(np.ceil(frames * np.linspace(0, 1, MOMENTS + 1)[1:] ** 1.5).tolist())
        self._query: SceneQuery | None = None  # of the last scene fit
        self._fitted_frames = 0  # the frames then

    def after(self, frame: Frame) -> Verdict | None:
        pipeline = self.pipeline
        pipeline.add(frame)
        if frame.baseline or pipeline.frames not in self._moments:
            return None
        if pipeline.frames == self._frames:
            pipeline.update_scene(may_lag=False)
        elif not self._has_the_scene_fit_it_needs():
            return None
        return pipeline.verdict(self._options)

    def _has_the_scene_fit_it_needs(self) -> bool:
        """Whether the verdict can be given now, after any scene fit that a live scan would make.

        A scene fit at each moment of a long scan would take minutes, so one is made only when the
        frames have doubled. A verdict that lacked it would not be what the verdict was.
        """
        pipeline = self.pipeline
        query = pipeline.open_query
        if not (query and query.decides and pipeline.scene_input(may_lag=True)):
            return True
        if query == self._query and pipeline.frames < 2 * self._fitted_frames:
            return False
        pipeline.update_scene(may_lag=True)
        self._query, self._fitted_frames = query, pipeline.frames
        return True


class AsHistory(LogView):
    def __init__(self, recipe: Recipe, options: Options, frames: int) -> None:
        super().__init__()
        self._verdicts, self._history = _Verdicts(recipe, options, frames), History(moments=[])

    def _take(self, time: float, frame: Frame) -> bytes:
        if verdict := self._verdicts.after(frame):
            shown = {name: p for name, p in verdict.betp.items() if p >= LEAST_SHOWN}
            self._history.moments.append(
                Moment(
                    frames=verdict.frames,
                    state=verdict.state,
                    best_match=verdict.best_match,
                    betp=shown,
                    stranger=verdict.stranger,
                )
            )
        return b""

    def _finish(self) -> bytes:
        return self._history.model_dump_json().encode()


class AsMatrices(LogView):
    def __init__(self, recipe: Recipe, options: Options, orbit: int, target: int | None) -> None:
        super().__init__()
        self._pipeline = recipe.pipeline(keep_sources=True)
        self._wanted = orbit, options, target

    def _take(self, time: float, frame: Frame) -> bytes:
        self._pipeline.add(frame)
        return b""

    def _finish(self) -> bytes:
        return self._pipeline.matrices(*self._wanted).model_dump_json().encode()


class AsRecording(LogView):
    """Refused frames are left out and the rest numbered afresh, so it replays without gaps."""

    def __init__(self, kind: str, stored_request: bytes, shapes: bytes | None) -> None:
        """Any `shapes` are carried along, since their name may mean others later."""
        self._writer: RecordingWriter = McapWriter() if kind == "mcap" else JsonLinesWriter()
        self._seq = 0
        request = parse_json(ScanRequest, stored_request)
        if shapes is not None:
            request = request.model_copy(update={"dictionary": parse_json(DictionarySpec, shapes)})
        super().__init__(self._writer.start(request))

    def _take(self, time: float, frame: Frame) -> bytes:
        self._seq += 1
        return self._writer.frame(self._seq - 1, frame, time)

    def _finish(self) -> bytes:
        return self._writer.finish()


class AsAnnotatedRecording(AsRecording):
    """With verdicts among the frames."""

    def __init__(
        self, kind: str, recipe: Recipe, shapes: bytes | None, options: Options, frames: int
    ) -> None:
        super().__init__(kind, recipe.request, shapes)
        self._verdicts = _Verdicts(recipe, options, frames)

    def _take(self, time: float, frame: Frame) -> bytes:
        written = super()._take(time, frame)
        if verdict := self._verdicts.after(frame):
            written += self._writer.verdict(
                VerdictMessage(**dict(verdict), next_seq=self._seq),
                found_outlines(verdict, self._verdicts.pipeline.dictionary),
            )
        return written
