"""The working state of a scan: its orbits, and the steps from them to a verdict."""

from dataclasses import dataclass

import numpy as np

from electrosense import reporting
from electrosense.arrays import Real
from electrosense.errors import InputError
from electrosense.estimation.noise import Noise
from electrosense.estimation.orbit import Orbit
from electrosense.intake import Intake
from electrosense.physics.cgpt import degrees_of
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.descriptors import orbit_belief
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.recognition.fit import Fit, fit
from electrosense.recognition.verdict import decide, decide_by_descriptors
from electrosense.schema.frame import Frame
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options


@dataclass(frozen=True)
class RecordedBaseline:
    total: Real
    counts: Real

    def mean(self) -> Real:
        """NaN for a receptor that was dead throughout, since it has no baseline."""
        mean: Real = self.total / np.where(self.counts > 0, self.counts, np.nan)
        return mean


class Pipeline:
    def __init__(self, intake: Intake, dictionary: Dictionary, keep_sources: bool = False) -> None:
        self.intake = intake
        self.request = intake.request
        self.dictionary = dictionary
        self._catalogue = Catalogue.of(dictionary)
        self._keep_sources = keep_sources
        self.orbits: list[Orbit] = []
        self.baselines: dict[int, RecordedBaseline] = {}
        self.baseline_frames = 0
        self.latest_orbit = 0
        self._fitted: tuple[int, Fit | None] = (0, None)

    @property
    def frames(self) -> int:
        return sum(orbit.frames for orbit in self.orbits)

    def add(self, frame: Frame) -> None:
        """The frame must have passed `Intake.check`."""
        intake, values = self.intake, np.asarray(frame.values)
        if frame.baseline:
            key = intake.sensor_key(frame.orbit)
            recorded = self.baselines.get(key)
            total, counts = np.nan_to_num(values), 1.0 * ~np.isnan(values)
            if recorded:
                total, counts = total + recorded.total, counts + recorded.counts
            self.baselines[key] = RecordedBaseline(total, counts)
            self.baseline_frames += 1
            return
        x, y, heading = frame.pose
        position = (complex(x, y) - intake.centre) / intake.unit
        self.latest_orbit = frame.orbit
        self.orbit(frame.orbit).add(
            (position.real, position.imag, heading),
            self.less_baseline(frame) / intake.rig(frame.orbit).reading_unit,
        )

    def less_baseline(self, frame: Frame) -> Real:
        recorded = self.baselines.get(self.intake.sensor_key(frame.orbit))
        baseline = recorded.mean() if recorded else self.intake.given_baseline(frame.orbit)
        values = np.asarray(frame.values)
        return values if baseline is None else values - baseline

    def orbit(self, number: int) -> Orbit:
        while len(self.orbits) <= number:
            opened = len(self.orbits)
            position, heading = self.request.pose_sigma or (0.0, 0.0)
            self.orbits.append(
                Orbit(
                    self.intake.rig(opened).body,
                    self.request.measures,
                    self.request.order_of(opened),
                    Noise(0.0, 0.0, (position / self.intake.unit) ** 2, heading**2),
                    self._keep_sources,
                )
            )
        return self.orbits[number]

    def verdict(self, options: Options) -> Verdict:
        return self._judge(options)[0]

    def status(self, options: Options) -> Status:
        method, inverse, ignorance = options.over(self.request)
        verdict, beliefs = self._judge(options)
        names = self.dictionary.names
        orbits = [
            reporting.orbit_status(self.intake, orbit, inverse, reporting.bba(belief, names))
            for orbit, belief in zip(self.orbits, beliefs, strict=True)
        ]
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            baseline_frames=self.baseline_frames,
            suspect_receptors=reporting.suspect_receptors([o.evidence for o in self.orbits]),
            method=method,
            inverse=inverse,
            ignorance=ignorance,
            verdict=verdict,
            orbits=orbits,
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        if not 0 <= orbit < len(self.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        estimator = self.orbits[orbit]
        sources = estimator.sources()
        if sources is None:
            raise InputError("bad_request", "S was not kept: build the Scan with keep_sources=True")
        unit, inverses = self.intake.unit, estimator.inverses
        growth = unit ** degrees_of(estimator.order).astype(float)
        to_user = self.intake.rig(orbit).body.strength / (unit * growth)
        sources = sources * to_user
        covariance = inverses.covariance(options.inverse or self.request.inverse)
        entry_units = np.outer(growth, growth).ravel()
        if covariance is not None:
            covariance = covariance * np.outer(entry_units, entry_units)
        return OrbitMatrices(
            sources=sources.tolist(),
            pseudoinverse=inverses.greville.pseudoinverse(sources, to_user).tolist(),
            covariance=None if covariance is None else covariance.tolist(),
        )

    def _judge(self, options: Options) -> tuple[Verdict, list[Belief]]:
        method, inverse, ignorance = options.over(self.request)
        names, intake = self.dictionary.names, self.intake
        numbers = [number for number, orbit in enumerate(self.orbits) if orbit.determined]
        determined = [self.orbits[number].evidence for number in numbers]
        if self._fitted[0] != self.frames:
            result = fit(self._catalogue, determined, self.request.model_error) if numbers else None
            self._fitted = self.frames, result
        result = self._fitted[1]

        beliefs = [Belief.vacuous(len(names))] * len(self.orbits)
        if result:
            for number, belief in zip(numbers, result.beliefs, strict=True):
                beliefs[number] = belief
        fused = fuse(beliefs, len(names))
        noisy_poses = reporting.undeclared_pose_error(intake, determined) is not None
        decision = by_fit = decide(result, fused.pignistic(), names, determined, noisy_poses)
        target = None
        if method == "descriptors":
            beliefs = [
                orbit_belief(
                    orbit.inverses.estimate(inverse), self._catalogue.descriptors, ignorance
                )
                for orbit in self.orbits
            ]
            fused = fuse(beliefs, len(names))
            decision = decide_by_descriptors(
                fused.pignistic(), bool(fused.ignorance < 1), names, by_fit
            )
        elif result and decision.best is not None:
            target = reporting.target(
                intake, result, decision.best, self._catalogue.shapes[decision.best]
            )

        current = self.orbits[self.latest_orbit].evidence if self.orbits else None
        verdict = Verdict(
            state=decision.state,
            reason=decision.reason,
            best_match=None if decision.best is None else names[decision.best],
            betp=dict(zip(names, fused.pignistic().tolist(), strict=True)),
            bba=reporting.bba(fused, names),
            target=target,
            advice=reporting.advice(intake, result, by_fit.state, determined, current),
            warnings=reporting.cautions(intake, result, [orbit.evidence for orbit in self.orbits]),
            method=method,
            frames=self.frames,
        )
        return verdict, beliefs
