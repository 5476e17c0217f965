"""Frames in, verdict out: the library's front door. It does no I/O."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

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
from electrosense.schema.requests import Ignorance, Inverse, Method, ScanRequest


@dataclass(frozen=True)
class RecordedBaseline:
    total: Real
    counts: Real

    def mean(self) -> Real:
        """NaN for a receptor that was dead throughout, since it has no baseline."""
        mean: Real = self.total / np.where(self.counts > 0, self.counts, np.nan)
        return mean


class Scan:
    """One robot examining one target. Use it from one thread at a time.

    Time and memory for each frame do not grow with the scan, unless `keep_sources` is set: it
    keeps each frame's row of S (up to 128 bytes), which `matrices` needs to write out S†.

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
        self._intake = Intake(request)
        self.request = self._intake.request
        if dictionary is None and self.request.dictionary != "standard":
            raise InputError(
                "unknown_dictionary",
                f"dictionary: {self.request.dictionary!r} is not built in, and none was given",
            )
        self.dictionary = dictionary or Dictionary.standard()
        self._catalogue = Catalogue.of(self.dictionary)
        self._keep_sources = keep_sources
        self._orbits: list[Orbit] = []
        self._baselines: dict[int, RecordedBaseline] = {}
        self._baseline_frames = 0
        self._latest_orbit = 0
        self._fitted: tuple[int, Fit | None] = (0, None)

    @property
    def frames(self) -> int:
        """How many frames were accepted, wild ones included and baseline ones not."""
        return sum(orbit.frames for orbit in self._orbits)

    def add(self, frame: Frame) -> None:
        """Count one frame. A refused frame raises InputError and changes nothing."""
        self._add_checked(self._intake.check(frame))

    def extend(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self.add(frame)

    def verdict(
        self,
        method: Method | None = None,
        inverse: Inverse | None = None,
        ignorance: Ignorance | None = None,
    ) -> Verdict:
        """What the scan believes so far. The arguments override the request's own."""
        return self._judge(*self._options(method, inverse, ignorance))[0]

    def status(
        self,
        method: Method | None = None,
        inverse: Inverse | None = None,
        ignorance: Ignorance | None = None,
    ) -> Status:
        """The verdict, and each orbit's estimate, belief and health."""
        method, inverse, ignorance = self._options(method, inverse, ignorance)
        verdict, beliefs = self._judge(method, inverse, ignorance)
        names = self.dictionary.names
        orbits = [
            reporting.orbit_status(self._intake, orbit, inverse, reporting.bba(belief, names))
            for orbit, belief in zip(self._orbits, beliefs, strict=True)
        ]
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            baseline_frames=self._baseline_frames,
            suspect_receptors=reporting.suspect_receptors([o.evidence for o in self._orbits]),
            method=method,
            inverse=inverse,
            ignorance=ignorance,
            verdict=verdict,
            orbits=orbits,
        )

    def matrices(self, orbit: int, inverse: Inverse | None = None) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one orbit. Needs `keep_sources`."""
        if not 0 <= orbit < len(self._orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        estimator = self._orbits[orbit]
        sources = estimator.sources()
        if sources is None:
            raise InputError("bad_request", "S was not kept: build the Scan with keep_sources=True")
        unit, inverses = self._intake.unit, estimator.inverses
        growth = unit ** degrees_of(estimator.order).astype(float)
        to_user = self._intake.rig(orbit).body.strength / (unit * growth)
        sources = sources * to_user
        covariance = inverses.covariance(self._options(None, inverse, None)[1])
        entry_units = np.outer(growth, growth).ravel()
        if covariance is not None:
            covariance = covariance * np.outer(entry_units, entry_units)
        return OrbitMatrices(
            sources=sources.tolist(),
            pseudoinverse=inverses.greville.pseudoinverse(sources, to_user).tolist(),
            covariance=None if covariance is None else covariance.tolist(),
        )

    def _add_checked(self, frame: Frame) -> None:
        intake, values = self._intake, np.asarray(frame.values)
        key = intake.sensor_key(frame.orbit)
        recorded = self._baselines.get(key)
        if frame.baseline:
            total, counts = np.nan_to_num(values), 1.0 * ~np.isnan(values)
            if recorded:
                total, counts = total + recorded.total, counts + recorded.counts
            self._baselines[key] = RecordedBaseline(total, counts)
            self._baseline_frames += 1
            return
        baseline = recorded.mean() if recorded else intake.given_baseline(frame.orbit)
        if baseline is not None:
            values = values - baseline
        x, y, heading = frame.pose
        position = (complex(x, y) - intake.centre) / intake.unit
        self._latest_orbit = frame.orbit
        self._orbit(frame.orbit).add(
            np.array([position.real, position.imag, heading]),
            values / intake.rig(frame.orbit).reading_unit,
        )

    def _orbit(self, number: int) -> Orbit:
        while len(self._orbits) <= number:
            opened = len(self._orbits)
            position, heading = self.request.pose_sigma or (0.0, 0.0)
            self._orbits.append(
                Orbit(
                    self._intake.rig(opened).body,
                    self.request.measures,
                    self.request.order_of(opened),
                    Noise(0.0, 0.0, (position / self._intake.unit) ** 2, heading**2),
                    self._keep_sources,
                )
            )
        return self._orbits[number]

    def _options(
        self, method: Method | None, inverse: Inverse | None, ignorance: Ignorance | None
    ) -> tuple[Method, Inverse, Ignorance]:
        for name, value, kind in (
            ("method", method, Method),
            ("inverse", inverse, Inverse),
            ("ignorance", ignorance, Ignorance),
        ):
            if value is not None and value not in get_args(kind):
                raise InputError("bad_request", f"{name}: must be {' or '.join(get_args(kind))}")
        own = self.request
        return method or own.method, inverse or own.inverse, ignorance or own.ignorance

    def _judge(
        self, method: Method, inverse: Inverse, ignorance: Ignorance
    ) -> tuple[Verdict, list[Belief]]:
        names, intake = self.dictionary.names, self._intake
        numbers = [number for number, orbit in enumerate(self._orbits) if orbit.determined]
        determined = [self._orbits[number].evidence for number in numbers]
        if self._fitted[0] != self.frames:
            result = fit(self._catalogue, determined, self.request.model_error) if numbers else None
            self._fitted = self.frames, result
        result = self._fitted[1]

        beliefs = [Belief.vacuous(len(names))] * len(self._orbits)
        if result:
            for number, belief in zip(numbers, result.beliefs, strict=True):
                beliefs[number] = belief
        fused = fuse(beliefs, len(names))
        decision = by_fit = decide(result, fused.pignistic(), names, determined)
        target = None
        if method == "descriptors":
            beliefs = [
                orbit_belief(
                    orbit.inverses.estimate(inverse), self._catalogue.descriptors, ignorance
                )
                for orbit in self._orbits
            ]
            fused = fuse(beliefs, len(names))
            decision = decide_by_descriptors(
                fused.pignistic(), bool(fused.ignorance < 1), names, by_fit
            )
        elif result and decision.best is not None:
            target = reporting.target(
                intake, result, decision.best, self._catalogue.shapes[decision.best]
            )

        current = self._orbits[self._latest_orbit].evidence if self._orbits else None
        verdict = Verdict(
            state=decision.state,
            reason=decision.reason,
            best_match=None if decision.best is None else names[decision.best],
            betp=dict(zip(names, fused.pignistic().tolist(), strict=True)),
            bba=reporting.bba(fused, names),
            target=target,
            advice=reporting.advice(intake, result, by_fit.state, determined, current),
            warnings=reporting.cautions(intake, result, [orbit.evidence for orbit in self._orbits]),
            method=method,
            frames=self.frames,
        )
        return verdict, beliefs
