"""Frames in, verdict out: the library's front door. Its only I/O is the cache of solutions."""

from collections.abc import Iterable, Mapping
from typing import Any

from electrosense.recognition.dictionary import Dictionary, dictionary_for
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.fields import Ignorance, Inverse, Method, Scores
from electrosense.schema.frame import Frame
from electrosense.schema.reports import DetectionMap, OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options, ScanRequest, parse


class Scan:
    """One robot's dive. Use it from one thread at a time.

    Time and memory for each frame do not grow with the scan, unless `keep_sources` is set: it
    keeps each frame's row of S (up to 192 bytes), which `matrices` needs to write out S†.
    A `dictionary` takes the place of the one that the request names.

    >>> scan = Scan({"sensor": sensor, "measures": "current"})
    >>> scan.add(Frame(pose=(1.2, 0.0, 1.57), values=readings))
    >>> scan.verdict().best_match
    """

    def __init__(
        self,
        request: ScanRequest | Mapping[str, Any],
        dictionary: Dictionary | None = None,
        *,
        keep_sources: bool = False,
    ) -> None:
        intake = Intake(request)
        dictionary = dictionary or dictionary_for(intake.request.dictionary)
        self._pipeline = Pipeline(intake, dictionary, keep_sources)

    @property
    def frames(self) -> int:
        """How many frames were accepted, wild ones included and baseline ones not."""
        return self._pipeline.frames

    def add(self, frame: Frame) -> None:
        """Count one frame. A refused frame raises InputError and changes nothing."""
        self._pipeline.add(self._pipeline.intake.check(frame))

    def extend(self, frames: Iterable[Frame]) -> None:
        """Add each of these frames in turn."""
        for frame in frames:
            self.add(frame)

    def verdict(
        self,
        method: Method | None = None,
        inverse: Inverse | None = None,
        ignorance: Ignorance | None = None,
        scores: Scores | None = None,
    ) -> Verdict:
        """What the scan believes so far. The arguments override the request's own.

        It is the verdict of `status`, except for sketches and several targets. Those take up to
        seconds, so they are made anew only when the frames have doubled, or grown by 128.
        """
        options = _options(method=method, inverse=inverse, ignorance=ignorance, scores=scores)
        self._pipeline.update_scene(may_lag=True)
        return self._pipeline.verdict(options)

    def status(
        self,
        method: Method | None = None,
        inverse: Inverse | None = None,
        ignorance: Ignorance | None = None,
        scores: Scores | None = None,
        *,
        target: int | None = None,
    ) -> Status:
        """The verdict, and each orbit's estimate, belief and health.

        The orbits are those about the object whose id is `target`, or else about the first.
        """
        options = _options(method=method, inverse=inverse, ignorance=ignorance, scores=scores)
        self._pipeline.update_scene(may_lag=False)
        return self._pipeline.status(options, target)

    def matrices(
        self, orbit: int, inverse: Inverse | None = None, *, target: int | None = None
    ) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one orbit. Needs `keep_sources`."""
        return self._pipeline.matrices(orbit, _options(inverse=inverse), target)

    def detection_map(self) -> DetectionMap:
        """Where something is, and what has been searched. For a still sensor, the tank's image."""
        return self._pipeline.detection_map()


def _options(**given: str | None) -> Options:
    return parse(Options, given)
