"""An object that the search has found, with a recogniser of its own about its own middle."""

import math
from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Indices, Real, dot, in_phase
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.decision import DEGREES_TO_DECIDE, FRAMES_TO_DECIDE, TOO_CLOSE
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.advice import likely_size
from electrosense.scan.intake import Intake
from electrosense.scan.preprocessing import Preprocessor
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.solid_reports import of_a_landmark
from electrosense.schema.reports import Finding, Verdict
from electrosense.schema.requests import Options
from electrosense.search.detector import DETECTED
from electrosense.search.frames import Frames
from electrosense.search.landmark import Landmark, LandmarkSignal
from electrosense.search.sighting import Sighting

# A threshold. From fewer sides, a neighbour that is not yet found may be why no shape fits.
DEGREES_TO_REJECT = 180
# Thresholds, on the share of the `smallest` object's amplitude and on the χ² that is explained. A
# landmark below both is most often the error of a neighbour's fit.
TENTATIVE_AMPLITUDE, CONFIRMED = 0.5, 10 * DETECTED
MOST_ORBITS = 8  # a bound on the cost; the last takes all further frames
OFF_THE_MIDDLE = 0.25  # a prior, in least radii: how far a bent shape's centroid is from its dipole
NOT_YET_SEEN = "An object stands out here, but too few of its sides have been seen to name it."
NOTHING_FITS_YET = "No shape fits yet, but something beside it may be why. Circle it further."


@dataclass(frozen=True)
class Conclusion:
    """What is known of one object."""

    verdict: Verdict  # as if it were alone, with just one of `targets`
    size: float  # a radius that is sure to hold it, in the rig's units
    likely_size: float
    is_tentative: bool

    @property
    def is_decided(self) -> bool:
        """Whether it is named, or known to be none of the shapes."""
        return self.verdict.state in ("identified", "unknown")


def is_tentative(intake: Intake, landmark: Landmark) -> bool:
    """Whether the search of an area should go nearer to it before listing it."""
    is_faint = abs(landmark.amplitude) < TENTATIVE_AMPLITUDE * intake.faintest
    return intake.region is not None and is_faint and landmark.explained < CONFIRMED


class FoundObject:
    """It holds only what can be worked out again from its `sighting`."""

    def __init__(
        self,
        sighting: Sighting,
        intake: Intake,
        catalogue: Catalogue,
        preprocessor: Preprocessor,
        keep_sources: bool,
    ) -> None:
        self.sighting, self._intake = sighting, intake
        self._recogniser_arguments = catalogue, preprocessor, keep_sources
        self._preprocessor = preprocessor
        self._recogniser: tuple[Recogniser, int] | None = None  # with the sighting's revision
        self._given = 0  # the number of the last frame that the recogniser has had
        self._concluded: tuple[object, Conclusion] | None = None

    @property
    def recogniser(self) -> Recogniser:
        """With all the useful frames, less the neighbours' signal; or with none, if it is early."""
        sighting, space = self.sighting, self._intake.space
        if self._recogniser is None or self._recogniser[1] != sighting.revision:
            intake = self._intake.about(sighting.anchor.landmark.position)
            self._recogniser = Recogniser(intake, *self._recogniser_arguments), sighting.revision
            self._given = 0
        recogniser = self._recogniser[0]
        if sighting.frames.numbers.max(initial=0) > self._given:
            frames = sighting.anchor.useful(space, sighting.frames)
            swept = self._swept_angles(frames)
            if self._is_ready(frames, swept):
                frames = replace(frames, orbits=_orbit_numbers(frames.orbits, swept))
                new = self._alone(frames[frames.numbers > self._given])
                for orbit in np.unique(new.orbits):
                    recogniser.extend(new[new.orbits == orbit])
                self._given = int(sighting.frames.numbers[-1])
        return recogniser

    def conclusion(self, options: Options) -> Conclusion:
        """It is worked out again only when the sighting has changed."""
        sighting = self.sighting
        frames = len(sighting.frames), self._preprocessor.baseline_frames
        key = sighting.revision, sighting.landmark.explained, frames, options
        if self._concluded is None or self._concluded[0] != key:
            self._concluded = key, self._conclude(self.recogniser, options)
        return self._concluded[1]

    def forget_conclusion(self) -> None:
        """For when its recogniser has taken up a scene fit."""
        self._concluded = None

    def release(self) -> None:
        """Let the recogniser go, which takes megabytes. A stranger's stays, for its sketch."""
        if self._concluded and self._concluded[1].verdict.state != "unknown":
            self._recogniser = None

    def _conclude(self, recogniser: Recogniser, options: Options) -> Conclusion:
        verdict, single = recogniser.verdict(options), recogniser.target_fit
        landmark, unit = self.sighting.landmark, self._intake.unit
        size, likely = landmark.largest_radius, landmark.likely_radius
        may_be_masked = verdict.state == "unknown" and (single.degrees or 0) < DEGREES_TO_REJECT
        if single.early or single.fit is None or may_be_masked:
            reason = NOTHING_FITS_YET if may_be_masked else NOT_YET_SEEN
            unnamed = {"state": "collecting", "reason": reason, "best_match": None}
            verdict = verdict.model_copy(update=unnamed | {"target": None, "targets": []})
        elif not single.fit.may_be_a_stranger:
            size = likely = likely_size(single.fit)
        if size < TOO_CLOSE * (self.sighting.nearest - self._intake.rig(-1).beam):
            # A short orbit's own expansion may have strayed toward the path; the object has not.
            verdict.warnings = [each for each in verdict.warnings if each.code != "too_close"]
        variances = landmark.covariance.diagonal() + (OFF_THE_MIDDLE * landmark.least_radius) ** 2
        errors = tuple((unit * np.sqrt(variances)).tolist())
        finding = next(iter(verdict.targets), None) or Finding(
            state=verdict.state,
            reason=verdict.reason,
            best_match=verdict.best_match,
            betp=verdict.betp,
            position=self._intake.in_world(landmark.position),
            radius=unit * landmark.likely_radius,
            conductivity=None,
            stranger=verdict.stranger,
            **(of_a_landmark(self._intake, landmark) if self._intake.space is VOLUME else {}),
        )
        finding.id, finding.descriptors = landmark.id, verdict.descriptors
        finding.position_error = finding.position_error or errors
        verdict.targets = [finding]
        return Conclusion(verdict, size, likely, is_tentative(self._intake, landmark))

    def _is_ready(self, frames: Frames, swept: Real) -> bool:
        has_enough = len(frames) >= FRAMES_TO_DECIDE and swept[-1] > math.radians(DEGREES_TO_DECIDE)
        return bool(self.sighting.anchor.is_placed and has_enough)

    def _swept_angles(self, frames: Frames) -> Real:
        """(frames,): the angle that the robot has gone through up to each, seen from the object."""
        space = self._intake.space
        offsets = space.coordinates(
            space.points(frames.poses) - self.sighting.anchor.landmark.position
        )
        bearings = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        # Whole steps only, or the jitter of a slow robot's poses would add up to many circles.
        step, swept, last = math.radians(10), np.zeros(len(frames)), 0
        for frame, bearing in enumerate(bearings):
            angle = math.acos(min(max(float(dot(bearing, bearings[last])), -1), 1))
            swept[frame] = swept[last] + (angle if angle > step else 0)
            last = frame if angle > step else last
        return swept

    def _alone(self, frames: Frames) -> Frames:
        """As they would be with no other object, and with their poses from this one's middle."""
        anchor, rig = self.sighting.anchor, self._intake.rig(-1)
        values, poses = frames.values, frames.poses.copy()
        if anchor.neighbours and len(frames):
            landmarks = [anchor.landmark, *anchor.neighbours]
            others = self._preprocessor.gain * LandmarkSignal(rig, poses, landmarks).of_all_but(0)
            if values.ndim > 3:  # the search knows only the first frequency's real part
                others = in_phase(values.shape[1])[:, None, None] * others[:, None]
            values = values - others
        poses[:, : rig.space.dimension] -= rig.space.coordinates(anchor.landmark.position)
        return replace(frames, poses=poses, values=values)


def _orbit_numbers(as_sent: Indices, swept: Real) -> Indices:
    """A new orbit begins after each full circle, and wherever the robot's own number rises."""
    numbers, number, start, highest = np.zeros(len(swept), int), 0, 0.0, as_sent[0]
    for frame, (sent, angle) in enumerate(zip(as_sent.tolist(), swept.tolist(), strict=True)):
        if sent > highest or angle - start > math.tau:
            number, start, highest = min(number + 1, MOST_ORBITS - 1), angle, max(sent, highest)
        numbers[frame] = number
    return numbers
