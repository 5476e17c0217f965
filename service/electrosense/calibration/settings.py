"""The settings of a sensor that a calibration may change, and what is known of them beforehand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy
import shapely

from electrosense.arrays import Real, as_complex, as_pairs, eigh, pair
from electrosense.physics.outline import Outline
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.sliding import ways_to_slide
from electrosense.physics.solids.wall_electrodes import WallElectrodes
from electrosense.scan.intake import Intake
from electrosense.schema.fields import Points
from electrosense.schema.requests import ScanRequest, parse
from electrosense.schema.sensors import (
    MOST_CORRELATED,
    ElectrodeSensorSpec,
    Sensor,
    SensorSpec,
    Uncertainty,
)

# Priors: the σ by which a setting differs from its drawing. The law is Student's, so that one
# setting that is far off does not drag the others.
PLACE = 0.01  # of the sensor's radius, so 1.5 mm on a robot of 30 cm
CONTACT, ALL_CONTACTS = 0.4, 1.5  # of the log of each one's, and of the factor that they share
GAIN, DRIVE_GAIN = 0.05, 0.02  # the drives usually share one source
DIRECTION = 0.03  # radians
DEGREES_OF_FREEDOM = 4
USUAL_CONTACT = 0.1  # of an electrode's width: where the search starts if none is given

# Numerical tolerances.
LEAST_EIGENVALUE = 1e-5  # of correlations, which are written to six decimals
LEAST_SHARED = 1e-4  # of a variance, in the direction that the instrument's overall gain takes


@dataclass(frozen=True)
class Kind:
    """Settings of one kind. A change is a length, an angle, a share, or the log of a factor."""

    name: str
    count: int
    sigma: float
    unit: Literal["length", "radians", "share", "log"]
    part: str  # what has them
    each: int = 1  # how many settings one part has
    # If setting n alters only channel n or only drive n, one finite difference serves them all.
    alters_one: Literal["channel", "drive"] | None = None

    def covariance(self, changes: Real) -> Real:
        """The prior, (count, count), as a Gaussian that is widened for changes that are far out."""
        is_contact = self.unit == "log"
        own = changes - is_contact * np.median(changes)
        variances = (DEGREES_OF_FREEDOM * self.sigma**2 + own**2) / (DEGREES_OF_FREEDOM + 1)
        if self.unit != "share":
            return np.asarray(np.diag(variances) + is_contact * ALL_CONTACTS**2)
        # The instrument's overall gain is found anew in each scan, so these sum to 0.
        shared = np.outer(variances, variances) / variances.sum()
        return np.asarray(np.diag(variances) - (1 - LEAST_SHARED) * shared)


class Settings:
    """Those of a request's sensor. A vector of changes runs by kind, in the order of `kinds`."""

    def __init__(self, request: ScanRequest) -> None:
        intake, self._declared = Intake(request), request.sensor
        self._unit, self._boundary = intake.unit, intake.rig(-1).sensor
        self._centre, self._reads_contacts = intake.centre, intake.rig(-1).reads_driven_electrodes
        sensor = request.sensor
        if isinstance(sensor, SensorSpec):
            kinds = self._of_a_dipole(sensor)
        else:
            kinds = self._of_electrodes(sensor)
        # A lone gain is the instrument's overall one.
        self.kinds = [each for each in kinds if each.count > (each.unit == "share")]
        self.sigmas: Real = np.concatenate([[each.sigma] * each.count for each in self.kinds])

    def split(self, vector: Real) -> dict[Kind, Real]:
        """A vector with an entry for each setting, by kind."""
        ends = np.cumsum([each.count for each in self.kinds])
        return dict(zip(self.kinds, np.split(vector, ends[:-1]), strict=True))

    def prior(self, changes: Real) -> Real:
        """The covariance of the changes from a drawing, given their present estimate."""
        blocks = [kind.covariance(own) for kind, own in self.split(changes).items()]
        return np.asarray(scipy.linalg.block_diag(*blocks))

    @cached_property
    def kept(self) -> Real | None:
        """The covariance that an earlier calibration left, if it was of the same settings."""
        known = self._declared.uncertainty
        counts = [(name, len(each)) for name, each in known.errors.items()] if known else []
        if known is None or counts != [(each.name, each.count) for each in self.kinds]:
            return None
        errors = np.maximum(np.concatenate(list(known.errors.values())), 1e-6 * self.sigmas)
        correlations = np.eye(len(errors))
        for row, own in enumerate(known.correlations):
            correlations[row, :row] = correlations[:row, row] = own
        spectrum, basis = eigh(correlations)
        correlations = (basis * np.maximum(spectrum, LEAST_EIGENVALUE)) @ basis.T
        return np.asarray(correlations * np.outer(errors, errors))

    def uncertainty(self, covariance: Real) -> Uncertainty:
        """As a request keeps it."""
        errors = np.sqrt(covariance.diagonal())
        correlations = (covariance / np.outer(errors, errors)).clip(-1, 1).round(6)
        rows = range(len(errors) if len(errors) <= MOST_CORRELATED else 0)
        return Uncertainty(
            errors={kind.name: own.tolist() for kind, own in self.split(errors).items()},
            correlations=[correlations[row, :row].tolist() for row in rows],
        )

    def applied(self, request: ScanRequest, changes: Real) -> ScanRequest:
        """With these changes made to its sensor, and to each pose of a body that bends."""
        by_name = {kind.name: own for kind, own in self.split(changes).items()}

        def changed(sensor: Sensor) -> dict[str, Any]:
            fields = sensor.model_dump(exclude={"uncertainty"})
            for name, own in by_name.items():
                if name.endswith("gains"):
                    fields[name] = ((fields.get(name) or 1) * (1 + own)).tolist()
            if isinstance(sensor, SensorSpec):
                return fields | _changed_dipole(sensor, by_name)
            return fields | self._changed_electrodes(sensor, request.tank, by_name)

        orbits = [
            dict(each) | {"sensor": each.sensor and changed(each.sensor)} for each in request.orbits
        ]
        sensors = {"sensor": changed(request.sensor), "orbits": orbits}
        return parse(ScanRequest, dict(request) | sensors)

    def _of_a_dipole(self, sensor: SensorSpec) -> list[Kind]:
        count, place = len(sensor.receptors), PLACE * self._unit
        return [
            Kind("places", count, place, "length", "receptor", alters_one="channel"),
            Kind("organ", 2, place, "length", "organ", each=2),
            Kind("moment", 1, DIRECTION, "radians", "organ"),
            Kind("impedance", int(sensor.impedance > 0), CONTACT, "log", "skin"),
            Kind("gains", count, GAIN, "share", "receptor", alters_one="channel"),
        ]

    def _of_electrodes(self, sensor: ElectrodeSensorSpec) -> list[Kind]:
        count, (drives, channels) = len(sensor.electrodes), sensor.layout
        ways = sensor.dimension - 1
        # Under imposed currents, a contact that is not given hardly alters the readings in use.
        has_contacts = sensor.contact_impedance is not None or any(
            d.voltages for d in sensor.drives
        )
        has_contacts |= self._reads_contacts
        combines = any(np.count_nonzero(weights) > 1 for weights in sensor.channels or ())
        return [
            Kind("places", ways * count, PLACE * self._unit, "length", "electrode", each=ways),
            Kind("contacts", count * has_contacts, CONTACT, "log", "electrode"),
            Kind("gains", channels, GAIN, "share", "channel", alters_one="channel"),
            Kind("electrode_gains", count * combines, DRIVE_GAIN, "share", "electrode"),
            Kind("drive_gains", drives, DRIVE_GAIN, "share", "drive", alters_one="drive"),
        ]

    def _changed_electrodes(
        self, sensor: ElectrodeSensorSpec, tank: Any, changes: dict[str, Real]
    ) -> dict[str, Any]:
        electrodes = [each.model_dump() for each in sensor.electrodes]
        if isinstance(hull := self._boundary, Hull):
            widths = self._unit * np.sqrt(hull.widths)
            for number, steps in enumerate(changes["places"].reshape(-1, 2)):
                earlier = electrodes[number].get("shift", 0)
                shift = steps @ ways_to_slide(hull.mesh, number) + earlier
                electrodes[number]["shift"] = shift.tolist()
        elif isinstance(wall := self._boundary, WallElectrodes):
            widths = self._unit * np.sqrt(wall.widths)
            moves = zip(wall.patches, changes["places"].reshape(-1, 2) / self._unit, strict=True)
            for each, (patch, step) in zip(electrodes, moves, strict=True):
                each["at"] = (self._centre + self._unit * patch.slid(step)).tolist()
        else:
            widths = np.array([each.width for each in sensor.electrodes])
            places = _along(sensor.outline or tank, sensor.places, changes["places"])
            electrodes = [each | {"at": at} for each, at in zip(electrodes, places, strict=True)]
        if "contacts" not in changes:
            return {"electrodes": electrodes}
        contacts = np.where(sensor.contacts, sensor.contacts, USUAL_CONTACT * widths)
        found = contacts * np.exp(changes["contacts"])
        return {"electrodes": electrodes, "contact_impedance": found.tolist()}


def _changed_dipole(sensor: SensorSpec, changes: dict[str, Real]) -> dict[str, Any]:
    return {
        "receptors": _along(sensor.outline, sensor.receptors, changes["places"]),
        "organ": (sensor.organ + changes["organ"]).tolist(),
        "moment": pair(complex(*sensor.moment) * np.exp(1j * changes["moment"][0])),
        "impedance": sensor.impedance * float(np.exp(np.sum(changes.get("impedance", 0)))),
    }


def _along(corners: Points, places: Any, shifts: Real) -> list[list[float]]:
    """The places, each slid counter-clockwise along an outline."""
    outline = Outline(as_complex(corners))
    curve = outline.smooth_curve(4096).moved(outline.origin, outline.radius)
    ring = shapely.LinearRing(as_pairs(curve.points))
    arcs = shapely.line_locate_point(ring, shapely.points(places))
    before, after = (
        shapely.get_coordinates(shapely.line_interpolate_point(ring, each % ring.length))
        for each in (arcs, arcs + shifts)
    )
    moved: list[list[float]] = (places + (after - before)).tolist()
    return moved
