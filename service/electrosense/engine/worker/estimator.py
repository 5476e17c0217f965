"""What a worker does for a live scan. Everything that goes in or out is pickled."""

import pickle
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from pydantic import BaseModel

from electrosense.engine.worker.turns import Steps
from electrosense.model.targets.shape import Shape, form_of
from electrosense.protocol.drawings import drawings, silhouette
from electrosense.protocol.messages import VerdictMessage
from electrosense.protocol.resources import (
    DictionaryDrawings,
    FoundObject,
    ScanStatus,
    StatusMessage,
)
from electrosense.recognition.dictionary import Dictionary, assembled
from electrosense.scan import advice
from electrosense.scan.frame_check import FrameCheck
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.scan.scene_input import SceneInput, SceneResult
from electrosense.schema.reports import Verdict
from electrosense.schema.requests import DictionarySpec, Options, ScanRequest, parse_json
from electrosense.storage.archive import Outcome, ScanHeader
from electrosense.storage.records import Ledger, Record
from electrosense.storage.state import ESTIMATOR_VERSION, ScanState

T = TypeVar("T")


def build_dictionary(content: bytes) -> Steps[bytes]:
    """Pickled, for other workers of this server only: it is never stored."""
    spec, shapes = parse_json(DictionarySpec, content), []
    for shape in spec.shapes:
        yield
        shapes.append(Shape.build(shape))
    return pickle.dumps(assembled(spec, shapes))


def draw_dictionary(content: bytes) -> Steps[bytes]:
    """As JSON. No shape is solved, which for a mesh would take seconds."""
    shapes = []
    for spec in parse_json(DictionarySpec, content).shapes:
        yield
        shapes.append(silhouette(spec, *form_of(spec)))
    return DictionaryDrawings(shapes=shapes).model_dump_json().encode()


@lru_cache(maxsize=8)
def _dictionary(built: bytes | None) -> Dictionary:
    return Dictionary.standard() if built is None else pickle.loads(built)


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to set a scan up."""

    header: ScanHeader
    request: bytes
    dictionary: bytes | None  # from `build_dictionary`; None for the standard one

    def pipeline(self, keep_sources: bool = False) -> Pipeline:
        intake = Intake(parse_json(ScanRequest, self.request))
        return Pipeline(intake, _dictionary(self.dictionary), keep_sources)


class Estimator:
    """The sensor comes first, so that an unsound one is refused before any dictionary is built."""

    def __init__(self, request: bytes) -> None:
        self._intake = Intake(parse_json(ScanRequest, request))

    def frame_check(self) -> FrameCheck:
        return self._intake.frame_check

    def begin(self, header: ScanHeader, dictionary: bytes | None) -> None:
        self._header = header
        self._state = ScanState(Pipeline(self._intake, _dictionary(dictionary)))
        self._intake.rig(0).prepare()

    def restore(self, snapshot: bytes) -> Ledger | str:
        """Where the snapshot leaves off, or why it cannot be used."""
        try:
            self._state.restore(snapshot)
        except ValueError as error:
            return str(error)
        return self._state.ledger

    def take(self, records: list[bytes], ledger: Ledger) -> Steps[None]:
        """The last of them ends at `ledger`."""
        for record in map(Record.decode, records):
            for frame in record.frames:
                self._state.add(frame)
                yield
        self._state.ledger = ledger

    # With each of these four answers goes whether it still awaits a scene fit.

    def status_text(self, options: Options, target: int | None = None) -> tuple[str, bool]:
        return self._with_scene_flag(self._status(options, target).model_dump_json())

    def message(self, options: Options, detailed: bool) -> tuple[str, bool]:
        state, ledger = self._state, self._state.ledger
        message: BaseModel
        if detailed:
            message = StatusMessage(**dict(self._status(options)), track=state.track())
        else:
            verdict = dict(self._verdict(options))
            message = VerdictMessage(**verdict, next_seq=ledger.next_seq, finished=ledger.finished)
        return self._with_scene_flag(message.model_dump_json())

    def outcome(self) -> tuple[Outcome, bool]:
        verdict = self._verdict(Options())
        query = self._state.pipeline.open_query
        outcome = Outcome(
            version=ESTIMATOR_VERSION,
            ledger=self._state.ledger,
            frames=verdict.frames,
            state=verdict.state,
            best_match=verdict.best_match,
            objects=[
                FoundObject(state=each.state, best_match=each.best_match, stranger=each.stranger)
                for each in verdict.targets
            ],
        )
        return outcome, bool(query and query.decides)

    def scene_input(self, may_lag: bool) -> tuple[SceneInput | None, bool]:
        return self._with_scene_flag(self._state.pipeline.scene_input(may_lag))

    def use_scene_fit(self, scene_fit: SceneResult) -> None:
        self._state.pipeline.use_scene_fit(scene_fit)

    def outcome_and_snapshot(self) -> tuple[Outcome | None, bytes]:
        """An outcome that a scene fit may yet change is not one to store."""
        outcome, awaits_scene_fit = self.outcome()
        return None if awaits_scene_fit else outcome, self._state.snapshot()

    def drawings_text(self) -> str:
        return drawings(
            self._state.pipeline.intake, self._state.pipeline.dictionary
        ).model_dump_json()

    def map_text(self) -> str:
        return self._state.pipeline.detection_map().model_dump_json()

    def track_text(self) -> str:
        return self._state.track().model_dump_json()

    def _with_scene_flag(self, answer: T) -> tuple[T, bool]:
        return answer, self._state.pipeline.open_query is not None

    def _verdict(self, options: Options) -> Verdict:
        return self._advised(self._state.pipeline.verdict(options))

    def _status(self, options: Options, target: int | None = None) -> ScanStatus:
        status = self._state.pipeline.status(options, target)
        status.verdict = self._advised(status.verdict)
        return ScanStatus(**dict(status), **dict(self._header.progress(self._state.ledger)))

    def _advised(self, verdict: Verdict) -> Verdict:
        """The pipeline knows nothing of the log, and so advises as if more frames could come."""
        if self._state.ledger.finished:
            verdict.advice = advice.once_finished(verdict.advice)
        return verdict


class SceneFitter:
    def __init__(self, recipe: Recipe) -> None:
        self._pipeline = recipe.pipeline()
        self._pipeline.intake.rig(0).prepare()

    def scene_fit(self, scene_input: SceneInput) -> SceneResult:
        return self._pipeline.fit_scene(scene_input)
