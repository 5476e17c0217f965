"""The objects of a scan, from the single-target fit and any scene fit, and their verdict."""

from dataclasses import dataclass, field, replace

from electrosense.estimation.orbit_state import OrbitState, silent_counts
from electrosense.mapping.classification import Detection
from electrosense.mapping.tracking import TrackPoint
from electrosense.recognition.decision import decide_by_descriptors
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan import findings, reporting
from electrosense.scan.descriptors import Described
from electrosense.scan.intake import Intake
from electrosense.scan.target_fit import TargetFit
from electrosense.schema.fields import Method
from electrosense.schema.reports import Caution, Descriptors, Verdict


@dataclass(frozen=True)
class MergedResult:
    """The first object's fit is the verdict's own. Each has a scene fit's detection, if any."""

    fits: list[TargetFit]
    detections: list[Detection | None]
    track: list[TrackPoint] = field(default_factory=list)
    ids: tuple[int, ...] = (1,)

    @property
    def suspects(self) -> tuple[int, ...]:
        """The channels that a still sensor's fit or the scene fit has left out."""
        first = self.fits[0]
        return first.corrections.suspects if "suspect_receptors" in first.warnings else ()

    def left_out(self, orbits: list[OrbitState], frozen: int) -> list[reporting.LeftOut]:
        """The receptors and frames that each orbit has left out, if the verdict warns of them.

        The scan's `frozen` frames count as wild whatever the verdict.
        """
        warned = self.fits[0].warnings.keys()
        blames_frames = not warned.isdisjoint(("wild_frames", "no_signal"))
        found = []
        for orbit, silent in zip(orbits, silent_counts(orbits), strict=True):
            receptors = orbit.suspects if "suspect_receptors" in warned else ()
            if blames_frames:
                found.append(reporting.LeftOut(receptors, orbit.wild + silent, silent))
            else:
                found.append(reporting.LeftOut(receptors, min(orbit.wild + silent, frozen), 0))
        return found

    def by_descriptors(self, described: Described, names: tuple[str, ...]) -> "MergedResult":
        """With the descriptors' result for the first object's. They give no pose."""
        decision = decide_by_descriptors(described.best, names, self.fits[0].decision)
        first = replace(self.fits[0], fit=None, beliefs=described.beliefs, decision=decision)
        return replace(self, fits=[first, *self.fits[1:]])

    def verdict(
        self,
        intake: Intake,
        catalogue: Catalogue,
        described: Described,
        method: Method,
        frames: int,
    ) -> Verdict:
        """As it is reported, in the user's units."""
        names, reports = catalogue.names, []
        for each, detection, id in zip(self.fits, self.detections, self.ids, strict=False):
            best, target = each.decision.best, None
            if each.fit and best is not None:
                drift = each.calibration.position_drift or 0.0
                target = reporting.target(intake, each.fit, best, catalogue, drift)
            betp = each.beliefs.betp_by_name(names)
            finding = findings.finding(intake, catalogue, each, target, detection)
            if finding:
                finding.id = id
            reports.append((betp, target, finding))
        first, (betp, target, own) = self.fits[0], reports[0]
        return Verdict(
            state=first.decision.state,
            reason=first.decision.reason,
            best_match=None if first.decision.best is None else names[first.decision.best],
            betp=betp,
            bba=reporting.bba(first.beliefs.fused, names),
            target=target,
            advice=first.advice,
            warnings=[Caution(code=code, message=text) for code, text in first.warnings.items()],
            calibration=first.calibration,
            sketch=own.sketch if own else None,
            sketch_position=own.sketch_position if own else None,
            sketch_conductivity=own.sketch_conductivity if own else None,
            targets=[finding for *_, finding in reports if finding],
            track=findings.track(intake, self.track, own) if own and self.track else [],
            stranger=first.fit.stranger if first.fit else None,
            spectrum=reporting.spectrum(intake, first.fit, bool(target)) if first.fit else [],
            descriptors=Descriptors(
                best_match=None if described.best is None else names[described.best],
                betp=described.beliefs.betp_by_name(names),
                bba=reporting.bba(described.beliefs.fused, names),
            ),
            method=method,
            frames=frames,
        )
