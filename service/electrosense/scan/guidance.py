"""Advice with a waypoint: where a robot should go next, to find objects or to name one."""

import math
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.physics.rig import Rig
from electrosense.scan.advice import DEGREES_TO_STOP, SAFE, WORTH_A_STEP, likely_size
from electrosense.scan.found_object import Conclusion
from electrosense.scan.intake import Intake
from electrosense.scan.target_fit import TargetFit
from electrosense.scan.trail import Trail
from electrosense.schema.reports import Advice, Verdict
from electrosense.search.circling import NEAR_THE_RING, SECTORS, TIGHTEST, Ring
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.landmark import positions_of
from electrosense.search.routes import COVERED, Routes, covered_cells
from electrosense.search.search import Search
from electrosense.search.sighting import Sighting
from electrosense.search.steering import MARGIN, STEP, Obstacles, heading_of, steer
from electrosense.wording import percent, place

# From the skin to an object's middle while it is circled: in its radii, and at the least. The first
# is between `SAFE` and `CLOSE_BY`, so that a size that is a little off leaves it both.
RING_CLEARANCE, LEAST_CLEARANCE = 2.4, 2 * MARGIN
ERROR_SIGMAS = 3.0  # of an object's place, that the hull keeps clear of
CREEP = STEP / 4  # the step until the search knows its noise
STEP_IN_A_STRIDE = 0.55  # at most, so that the map is updated at every other waypoint
SPIRAL = 3 * STEP  # from a ring, at which the robot leaves its route and spirals on to it
LONGEST_STAY = 4.0  # circles, after which the robot gives up on an object that stays in doubt


def about_the_centre(
    intake: Intake, rig: Rig, trail: Trail, verdict: Verdict, single: TargetFit
) -> Advice:
    """A verdict's advice for a robot that circles the scan's centre, with its waypoint."""
    advice, space, pose = verdict.advice, rig.space, trail.poses[-1]
    if advice.action == "enough":
        return advice
    if advice.action == "keep_measuring":
        return _with_waypoint(intake, advice, pose)
    centres = [intake.in_rig_coordinates(each.position) for each in verdict.targets]
    radii = [each.radius / intake.unit for each in verdict.targets]
    if single.fit and not centres:
        centres = [space.coordinates(single.fit.centre + single.fit.leader.position)]
        radii = [likely_size(single.fit)]
    found = Obstacles(space.points(np.reshape(centres, (-1, space.dimension))), np.array(radii))
    middle = (
        intake.in_rig_coordinates(advice.centre) if advice.centre else np.zeros(space.dimension)
    )
    radius = advice.radius / intake.unit if advice.radius else math.dist(pose[:2], middle[:2])
    least = rig.beam + max(SAFE * max(radii, default=0), LEAST_CLEARANCE)
    ring = Ring(middle, max(radius, least) if not advice.radius else radius)
    return _with_waypoint(
        intake, advice, ring.next_pose(rig, pose, trail.motion, found, Obstacles.none_in(space))
    )


@dataclass(frozen=True)
class Visit:
    """One object, and the ring on which to circle it."""

    sighting: Sighting
    conclusion: Conclusion
    ring: Ring
    own: Obstacles
    others: Obstacles


class Guide:
    """For a search as it stands. `conclusions` are those of the objects that are listed, by id."""

    def __init__(
        self, intake: Intake, search: Search, trail: Trail, conclusions: dict[int, Conclusion]
    ) -> None:
        self._intake, self._rig, self._search, self._trail = intake, search.rig, search, trail
        space, sightings = search.space, search.state.sightings
        self._pose = trail.poses[-1] if len(trail.poses) else np.array(space.rest)
        self._position = self._pose[: space.dimension]
        centres = positions_of(space, [each.landmark for each in sightings])
        listed = [conclusions.get(each.landmark.id) for each in sightings]
        both = list(zip(sightings, listed, strict=True))
        sizes = np.array([own.size if own else each.landmark.largest_radius for each, own in both])
        # No object extends to the robot's path, though a landmark that mimics a wall seems to.
        sizes = np.minimum(sizes, [each.nearest - self._rig.beam for each in sightings])
        # A first detection's error shrinks as the robot comes nearer, so it need not bar the way.
        distances = space.lengths(centres - space.points(self._position))
        errors = np.minimum(
            [ERROR_SIGMAS * each.landmark.error for each in sightings], distances / 4
        )
        likely = np.array([own.likely_size if own else 0.0 for own in listed])
        # With the nose any nearer, as in a turn, a sharp corner is beyond the model's order.
        kept_clear = np.maximum(sizes + errors, SAFE * likely - MARGIN)
        self._obstacles = everything = Obstacles(centres, kept_clear)
        least = sizes + LEAST_CLEARANCE
        radii = self._rig.beam + errors + np.maximum(RING_CLEARANCE * likely, least)
        tightest = self._rig.beam + errors + np.maximum(TIGHTEST * likely, least)
        rings = map(Ring, space.coordinates(centres), radii.tolist(), tightest.tolist())
        self._visits = [
            Visit(each, own, ring, everything.only(n), everything.without(n))
            for n, ((each, own), ring) in enumerate(zip(both, rings, strict=True))
            if own
        ]
        self._unsettled = [each for each in self._visits if not self._is_settled(each)]

    def is_settled(self, id: int) -> bool:
        """Whether the robot has done with this object."""
        return all(each.sighting.landmark.id != id for each in self._unsettled)

    def covered(self) -> Mask:
        """The cells of the area that hold no unknown object."""
        intake, grid = self._intake, self._search.state.grid
        assert intake.region
        return covered_cells(intake.region, grid, intake.faintest, self._obstacles, self._rig)

    def advice(self, covered: Mask | None) -> Advice:
        """`covered` is None for a scan with no area."""
        if not len(self._trail.poses):
            return Advice(action="search", message="Send a frame, to say where the robot is.")
        if self._unsettled:
            return self._to_settle(min(self._unsettled, key=self._distance_to_the_ring))
        if covered is not None:
            return self._to_cover(covered)
        if self._visits:
            return Advice(action="enough", message=f"Enough seen.{self._in_doubt()}")
        ring = Ring(0 * self._position, BODY_LENGTH)
        waypoint = self._toward(ring, Obstacles.none_in(self._rig.space), self._obstacles)
        message = (
            "Nothing is found yet. Circle the `centre`, or give an `area` to have it searched."
        )
        return _with_waypoint(
            self._intake, Advice(action="keep_circling", message=message), waypoint
        )

    def _distance_to_the_ring(self, visit: Visit) -> float:
        return math.dist(self._position, visit.ring.centre) - visit.ring.radius

    def _is_settled(self, visit: Visit) -> bool:
        """Whether there is no more to be gained by circling it, or it is not ours to circle."""
        sighting, ring, region = visit.sighting, visit.ring, self._intake.region
        if visit.conclusion.verdict.advice.action == "enough":
            return True
        if sighting.circles > LONGEST_STAY:
            return True
        if region and region.depths(visit.own.centres)[0] < -visit.own.radii[0] - STEP:
            return True
        open_degrees = ring.open_degrees(self._rig, visit.others)
        wanted = min(DEGREES_TO_STOP, open_degrees - 2 * 360 / SECTORS)
        return visit.conclusion.is_decided and ring.degrees_swum(sighting.frames.poses) >= wanted

    def _to_settle(self, visit: Visit) -> Advice:
        intake, ring, number = self._intake, visit.ring, visit.sighting.landmark.id
        centre, radius = visit.conclusion.verdict.targets[0].position, intake.unit * ring.radius
        name = "a faint signal" if visit.conclusion.is_tentative else f"object {number}"
        where = f"{name}, at {place(centre, radius, figures=2)}"
        is_far = math.dist(self._position, ring.centre) > NEAR_THE_RING * ring.radius
        swum = visit.sighting.distances(self._rig.space, visit.sighting.frames.poses)
        nearest_so_far = swum.min(initial=np.inf)
        is_blocked = ring.open_degrees(self._rig, visit.others) < 360
        advice = Advice(action="keep_circling", message=f"Circle {where}.", centre=centre)
        if is_far and intake.region:
            advice.action, advice.message = "approach", f"Approach {where}."
        elif is_blocked:
            advice.message = f"Swim back and forth round the open side of {where}."
        elif ring.radius < WORTH_A_STEP * nearest_so_far:
            advice.action, advice.radius = "go_closer", radius
            advice.message = f"Go closer to {where}, to radius {radius:.3g}."
        return _with_waypoint(intake, advice, self._toward(ring, visit.own, visit.others))

    def _to_cover(self, covered: Mask) -> Advice:
        region, heading = self._intake.region, heading_of(self._rig.space, self._pose)
        assert region
        routes, share = self._routes(), region.share_of(covered)
        needed = COVERED * self._search.state.usual_variance / self._intake.faintest**2
        sight = self._search.signatures.sideways_range(needed, STEP)
        if (goal := routes.next_to_cover(covered, heading, sight)) is not None:
            message = f"Search on: {math.floor(100 * share)} % of the area is covered."
            waypoint = self._steered(routes.toward(goal))
            return _with_waypoint(self._intake, Advice(action="search", message=message), waypoint)
        message = "The area is covered."
        if not region.has_room.any():
            message = "The area cannot be searched, since the robot has no room to turn in it."
        elif share < 1:
            left = percent(1 - share)
            message = f"The area is covered, but for {left} where the robot cannot see."
        return Advice(action="enough", message=message + self._in_doubt())

    def _in_doubt(self) -> str:
        listed = [each for each in self._visits if not each.conclusion.is_tentative]
        left = [str(each.sighting.landmark.id) for each in listed if not each.conclusion.is_decided]
        return f" Objects that stay in doubt: {', '.join(left)}." if left else ""

    def _toward(self, ring: Ring, own: Obstacles, others: Obstacles) -> Real:
        """The next pose on the way to a ring, or on it."""
        offset = self._position - ring.centre
        level_distance, height = math.hypot(*offset[:2]), math.hypot(*offset[2:])
        room_to_turn = max(ring.radius, own.radii.sum() + self._rig.reach)
        if level_distance < room_to_turn + SPIRAL and height < ring.radius:
            return ring.next_pose(self._rig, self._pose, self._trail.motion, own, others)
        nearest = ring.poses(np.arctan2(offset[1:2], offset[:1]))[0, : len(offset)]
        goal = self._routes().toward(nearest) if self._intake.region else nearest
        if math.dist(goal, self._position) < STEP:  # no route leads any nearer
            return ring.next_pose(self._rig, self._pose, self._trail.motion, own, others)
        return self._steered(goal)

    def _steered(self, goal: Real) -> Real:
        east, north, *_ = goal - self._position
        is_level = math.hypot(east, north) > STEP / 4
        heading = math.atan2(north, east) if is_level else heading_of(self._rig.space, self._pose)
        # Something may be right ahead, so it creeps at first, and in much noise.
        longest = (
            CREEP if self._search.is_starting else min(STEP_IN_A_STRIDE * self._search.stride, STEP)
        )
        share = longest / max(math.dist(goal, self._position), longest)
        goal = self._position + share * (goal - self._position)
        return steer(self._rig, self._pose, goal, heading, self._obstacles)

    def _routes(self) -> Routes:
        region = self._intake.region
        assert region
        visited = self._search.state.grid.read(region.cells)[2]
        return Routes(self._rig, region, self._obstacles, self._position, visited)


def _with_waypoint(intake: Intake, advice: Advice, pose: Real) -> Advice:
    return advice.model_copy(update={"waypoint": intake.pose_in_world(pose)})
