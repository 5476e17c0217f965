"""A scan's search, the objects that it has found, and the verdict on them all."""

from dataclasses import dataclass
from functools import cached_property

from electrosense.errors import InputError
from electrosense.recognition.decision import NO_TARGET
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.found_object import FoundObject, is_tentative
from electrosense.scan.guidance import Guide
from electrosense.scan.intake import Intake
from electrosense.scan.object_warnings import SCAN_WIDE, borne_out
from electrosense.scan.preprocessing import Preprocessor
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.trail import Trail
from electrosense.scan.warnings.frames import clipping_warnings, frozen_warnings, undriven_warnings
from electrosense.scan.warnings.scene import crowd_warnings
from electrosense.schema.reports import Caution, State, Verdict
from electrosense.schema.requests import Options
from electrosense.search.frames import Frames
from electrosense.search.search import Search
from electrosense.search.state import SearchState

KEPT_RECOGNISERS = 4  # a bound on memory: those of the objects that had frames last


@dataclass(frozen=True)
class FinderState:
    """For a snapshot."""

    search: SearchState | None
    kept: Frames | None
    searched: int


class Finder:
    """It searches only when asked, which a scan whose `centre` is right seldom does.

    Until then the frames are kept. Its results depend on those alone, and on when it was told to
    `restart`, and not on when it was asked.
    """

    def __init__(
        self, intake: Intake, catalogue: Catalogue, preprocessor: Preprocessor, keep_sources: bool
    ) -> None:
        self._intake, self._preprocessor = intake, preprocessor
        self._recogniser_arguments = intake, catalogue, preprocessor, keep_sources
        # Options that are equal share a conclusion, so the usual ones are used where they can be.
        self._by_fit = Options() if intake.request.method == "fit" else Options(method="fit")
        self._kept: list[Frames] = []
        self._searched = 0  # the number of the last frame that the search has had
        self._search: Search | None = None
        self._objects: dict[int, FoundObject] = {}

    def extend(self, frames: Frames) -> None:
        """Keep these frames."""
        self._kept.append(frames)

    @property
    def search(self) -> Search:
        """With all the frames."""
        preprocessor = self._preprocessor
        search = self._search = self._search or self._search_from(None)
        if new := [each for each in self._kept if each.numbers[-1] > self._searched]:
            search.extend(Frames.join(new), preprocessor.level(0), preprocessor.gain)
            self._searched = int(new[-1].numbers[-1])
        return search

    def catch_up(self) -> None:
        """Search all the frames now, and let them go."""
        if self._kept:
            _ = self.search
            self._kept = []

    def restart(self, after: int) -> None:
        """Forget all but the frames after this number."""
        self._kept = [each for each in self._kept if each.numbers[0] > after]
        self._search, self._searched, self._objects = None, 0, {}

    @property
    def objects(self) -> list[FoundObject]:
        """Those that the robot is to look at, the strongest first.

        Of more than `most_targets`, they are the first that were found in an area, or else those
        nearest the centre. A faint one that is not yet confirmed takes only a place left over.
        """
        sightings, space = self.search.state.sightings, self._intake.space
        if self._intake.region is None:
            sightings = sorted(sightings, key=lambda each: space.lengths(each.landmark.position))
        sightings = sorted(sightings, key=lambda each: is_tentative(self._intake, each.landmark))
        self._objects = {
            each.landmark.id: self._objects.get(each.landmark.id)
            or FoundObject(each, *self._recogniser_arguments)
            for each in sightings[: self._intake.request.most_targets]
        }
        return sorted(self._objects.values(), key=lambda o: -abs(o.sighting.landmark.amplitude))

    def recogniser(self, target: int | None = None) -> Recogniser:
        """Of the object with this id, or else of the first; one with no frames if there is none."""
        chosen = [each for each in self.objects if target in (None, each.sighting.landmark.id)]
        if target is not None and not chosen:
            raise InputError("not_found", f"target: no object has the id {target}")
        return chosen[0].recogniser if chosen else self._empty_recogniser

    @property
    def has_named_one(self) -> bool:
        """Whether any object is `identified`."""
        return bool(self._in_the_state("identified"))

    def strangers(self) -> list[FoundObject]:
        """The objects that fit no shape, and so are worth a sketch."""
        return self._in_the_state("unknown")

    def guide(self, trail: Trail) -> Guide:
        """The fit steers the robot, whichever method a verdict is asked of."""
        conclusions = {
            each.sighting.landmark.id: each.conclusion(self._by_fit) for each in self.objects
        }
        return Guide(self._intake, self.search, trail, conclusions)

    def verdict(self, options: Options, trail: Trail, frames: int) -> Verdict:
        """That of the strongest object, with the others among its `targets`."""
        objects, region, guide = self.objects, self._intake.region, self.guide(trail)
        conclusions = [found.conclusion(options) for found in objects]
        each = [own.verdict for own in conclusions if not own.is_tentative]
        first = each[0] if each else self._empty_recogniser.verdict(options)
        warnings = {one.code: one.message for one in first.warnings if one.code in SCAN_WIDE}
        is_alone = region is None and len(self.search.state.sightings) == 1
        warnings |= borne_out([v for v in each if is_alone or guide.is_settled(v.targets[0].id)])
        # An object's verdict is kept until it has new frames, so the driver's counts in it are old.
        driver = self._preprocessor.driver
        warnings |= frozen_warnings(driver, self.search.rig) | clipping_warnings(driver)
        warnings |= undriven_warnings(self.search.state.undriven)
        found = sum(not is_tentative(self._intake, s.landmark) for s in self.search.state.sightings)
        warnings |= crowd_warnings(found, self._intake.request.most_targets)
        covered = guide.covered() if region else None
        by_last_frame = sorted(objects, key=lambda o: -o.sighting.frames.numbers.max(initial=0))
        for idle in by_last_frame[KEPT_RECOGNISERS:]:
            idle.release()
        return first.model_copy(
            update={
                "reason": first.reason if each else NO_TARGET,
                "frames": frames,
                "targets": [verdict.targets[0] for verdict in each],
                "advice": guide.advice(covered),
                "warnings": [Caution(code=code, message=text) for code, text in warnings.items()],
                "covered": region.share_of(covered) if region and covered is not None else None,
            }
        )

    def state(self) -> FinderState:
        """All that `restore` needs."""
        kept = Frames.join(self._kept) if self._kept else None
        return FinderState(self._search.state if self._search else None, kept, self._searched)

    def restore(self, saved: FinderState) -> None:
        """Into a new finder."""
        if saved.search:
            self._search = self._search_from(saved.search)
        self._searched = saved.searched
        if saved.kept:  # one at a time, since a restart may fall between any two
            self._kept = [saved.kept[n : n + 1] for n in range(len(saved.kept))]

    def _search_from(self, state: SearchState | None) -> Search:
        intake = self._intake
        return Search(intake.rig(-1), intake.declared_noise, intake.region, intake.faintest, state)

    def _in_the_state(self, state: State) -> list[FoundObject]:
        return [o for o in self.objects if o.conclusion(self._by_fit).verdict.state == state]

    @cached_property
    def _empty_recogniser(self) -> Recogniser:
        return Recogniser(*self._recogniser_arguments)
