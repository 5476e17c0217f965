"""A robot that follows `advice.waypoint`, in water that the public simulator reads."""

import math

import numpy as np
import pytest

from electrosense import InputError, Scan
from electrosense.scan.intake import Intake
from electrosense.search.routes import Routes
from electrosense.search.steering import Obstacles
from electrosense_client import Simulator
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.searches import Hunt, following
from tests.harness.dives import scene
from tests.numerics.test_search import ROBOT, circle, line, swum

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
ELL = [(0, 0), (7, 0), (7, 2.5), (2.5, 2.5), (2.5, 7), (0, 7)]


def followed(request, objects, start, most=900):
    """The scan, the poses and each advice. The simulator raises an error if the hull touches."""
    water, scan, poses, told = Simulator(request, objects, 0.05), Scan(request), [], []

    def verdict():
        told.append((found := scan.verdict()).advice)
        return found

    for frame in following(water, start, verdict):
        scan.add(frame)
        poses.append(frame.pose)
        assert len(poses) < most
    axes = 2 if len(start) == 3 else 3
    assert np.linalg.norm(np.diff(poses, axis=0)[:, :axes], axis=1).max() <= 0.5
    assert told[-1].action == "enough"
    return scan, np.array(poses), told


def named(scan):
    return sorted(each.best_match for each in scan.verdict().targets if each.state == "identified")


def test_waypoints_cover_an_area_and_name_what_is_in_it():
    objects = [{"shape": "drop", "position": (3.2, 3.0)}]
    scan, _, told = followed(ROBOT | {"area": SQUARE}, objects, (0.2, 0.2, 3.0))
    assert named(scan) == ["drop"]
    assert {"search", "approach", "keep_circling"} <= {each.action for each in told}
    assert scan.verdict().covered == 1
    found = scan.detection_map()
    row, column = np.unravel_index(np.argmax(found.scores), np.shape(found.scores))
    assert math.dist(np.add(found.origin, found.cell * np.array([column, row])), (3.2, 3)) < 0.3
    assert np.nanmin(np.array(found.covered, float)) == 1


def test_a_smaller_smallest_takes_a_longer_search_and_finds_a_speck():
    speck = [{"shape": "circle", "position": (2, 2), "radius": 0.03, "conductivity": 0}]
    usual = followed(ROBOT | {"area": SQUARE}, [], (0.2, 0.2, 0))[1]
    assert len(followed(ROBOT | {"area": SQUARE, "smallest": 0.03}, [], (0.2, 0.2, 0))[1]) > len(
        usual
    )
    scan = followed(ROBOT | {"area": SQUARE, "smallest": 0.03}, speck, (0.2, 0.2, 0), 1500)[0]
    assert math.dist(scan.verdict().targets[0].position, (2, 2)) < 0.05


@pytest.mark.slow
def test_waypoints_keep_within_a_bent_tank_and_swim_the_open_side_of_an_object_at_its_wall():
    objects = [
        {"shape": "triangle", "position": (6, 0.45)},
        {"shape": "circle", "position": (1.2, 6)},
    ]
    request = ROBOT | {"tank": ELL, "area": ELL, "most_targets": 4}
    scan, _, told = followed(request, objects, (1.2, 1.2, 0))
    assert named(scan) == ["circle", "triangle"]
    assert any("open side" in each.message for each in told)


@pytest.mark.slow
def test_a_robot_that_starts_outside_the_area_and_nose_to_an_object_touches_nothing():
    objects = [{"shape": "ellipse", "position": (-2, 2)}, {"shape": "drop", "position": (2, 2)}]
    scan, *_ = followed(ROBOT | {"area": SQUARE, "most_targets": 2}, objects, (-3.1, 2, 0))
    assert "drop" in named(scan)


@pytest.mark.slow
@pytest.mark.parametrize("robot", ["robot", "electrodes"])
def test_three_objects_at_random_are_all_named(robot):
    hunt = Hunt.at_random(robot, seed=0, in_a_tank=robot == "electrodes", scale=0.7)
    scan, *_ = followed(hunt.request, hunt.objects, hunt.start)
    assert named(scan) == sorted(each["shape"] for each in hunt.objects)


@pytest.mark.slow
def test_in_a_crowd_every_object_is_found_once_and_none_is_touched():
    hunt = Hunt.at_random(seed=0, count=8, scale=0.8)
    scan, *_ = followed(hunt.request, hunt.objects, hunt.start)
    places = [each.position for each in scan.verdict().targets]
    assert len(places) == 8
    for each in hunt.objects:
        assert min(math.dist(each["position"], place) for place in places) < 0.05


def test_a_route_leads_out_of_a_pocket_by_the_way_that_the_robot_came():
    intake = Intake(ROBOT | {"tank": SQUARE, "area": SQUARE})
    rig, region = intake.rig(0), intake.region
    in_the_corner, middle = map(intake.in_rig_coordinates, [(0.75, 0.75), (1.4, 1.4)])
    obstacles = Obstacles(np.array([complex(*middle)]), np.array([0.3 / intake.unit]))
    distances = intake.unit * np.abs(region.places - complex(*middle))

    def goal_after_circling_within(radius):
        routes = Routes(rig, region, obstacles, in_the_corner, visited=distances < radius)
        return intake.in_world(complex(*routes.next_to_cover(distances < 1.5, heading=0, sight=2)))

    assert max(goal_after_circling_within(0)) < 1
    assert max(goal_after_circling_within(1.1)) > 2


@pytest.mark.slow
def test_two_solids_are_found_and_named():
    area = {"x": (0, 3), "y": (0, 1.5), "bottom": -0.5, "surface": 0.5}
    objects = [
        {"shape": "cone", "position": (0.5, 1, 0.2)},
        {"shape": "cube", "position": (2.6, 0.5, -0.2)},
    ]
    request = dict(scenario("probe").request) | {"area": area, "most_targets": 2}
    scan, poses, _ = followed(request, objects, (-1, -0.5, 0, 0, 0, 0, 1))
    assert named(scan) == ["cone", "cube"]
    assert poses.shape[1] == 7


def test_a_channel_with_no_room_to_turn_is_not_called_covered():
    channel = [(0, 0), (10, 0), (10, 1.2), (0, 1.2)]
    verdict = swum(ROBOT | {"area": channel, "tank": channel}, [], [(1, 0.6, 0)]).verdict()
    assert "no room to turn" in verdict.advice.message


def test_with_no_area_waypoints_circle_the_centre_and_close_in():
    objects = [{"shape": "circle", "position": (0.03, 0)}]
    scan, poses, told = followed(ROBOT, objects, (1.3, 0, 1.57))
    assert named(scan) == ["circle"]
    assert {each.action for each in told} == {"keep_circling", "go_closer", "enough"}
    assert 0.45 < np.hypot(*poses[-1, :2]) < 1


def test_to_go_closer_is_never_to_a_larger_radius_or_through_a_wall():
    objects, poses = [{"shape": "triangle", "position": (0, 0)}], line((-3, 0.9), (3, 0.9))
    advice = swum(ROBOT, objects, poses).verdict().advice
    assert advice.action == "go_closer"
    assert advice.radius < 0.9
    walled = ROBOT | {"tank": [(-4, -0.6), (4, -0.6), (4, 3), (-4, 3)]}
    assert swum(walled, objects, poses).verdict().advice.radius is None


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"area": [(0, 0), (1, 1), (1, 0), (0, 1)]}, "area: .* crosses itself"),
        ({"area": [(0, 0), (4000, 0), (0, 4000)]}, "area: .* same units"),
        ({"area": {"x": (0, 1), "y": (0, 1)}}, "area: is a box"),
        ({"area": [(10, 10), (12, 10), (12, 12)], "tank": ELL}, "area: none of it"),
        ({"smallest": 0.1}, "give an `area`"),
        (dict(scenario("tank").request) | {"area": SQUARE}, "cannot move"),
        (dict(scenario("paper").request) | {"area": SQUARE}, "rigid body"),
        (dict(scenario("probe").request) | {"area": {"x": (0, 1)}}, "both x and y"),
    ],
)
def test_a_bad_area_is_refused_by_name(fields, cause):
    with pytest.raises(InputError, match=cause):
        Scan(ROBOT | fields)


def test_an_area_far_from_the_origin_needs_no_centre():
    corners = np.add(SQUARE, (500_000, 4_000_000)).tolist()
    objects = [{"shape": "triangle", "position": (500_002, 4_000_002)}]
    assert named(swum(ROBOT | {"area": corners}, objects, circle((500_002, 4_000_002)))) == [
        "triangle"
    ]


def test_the_simulator_reads_what_a_dive_does_and_has_one_level_of_noise():
    truth, pose = scene(), (0.9, 0.0, 1.57)
    drop = {"shape": "drop", "position": (0.03, -0.02), "angle": 2.1}
    np.testing.assert_allclose(
        Simulator(ROBOT, [drop]).read(pose).values, truth.readings(0, pose), rtol=1e-6
    )
    water = Simulator(ROBOT, [], noise=0.05, seed=3)
    noise = np.std([water.read((x, 0, 0)).values for x in range(50)])
    assert noise == pytest.approx(0.05 * truth.strength(0, pose), rel=0.35)


@pytest.mark.parametrize(
    ("objects", "pose", "cause"),
    [
        ([{"shape": "blob", "position": (2, 2)}], (1, 1, 0), r"objects\[0\]: .*blob"),
        ([{"shape": "drop", "position": (2, 2, 0)}], (1, 1, 0), "must be 2 numbers"),
        ([{"shape": "drop", "position": (2, 2), "size": 1}], (1, 1, 0), "size: Extra"),
        ([{"shape": "drop", "position": (2, 2)}], (1.5, 2, 0), "runs into the target"),
        ([], (0.3, 2, 0), "against its wall"),
        ([], (1, 1), "three numbers"),
    ],
)
def test_the_simulator_names_what_is_wrong(objects, pose, cause):
    with pytest.raises(InputError, match=cause):
        Simulator(ROBOT | {"tank": SQUARE}, objects).read(pose)


def test_a_still_sensors_image_peaks_at_each_object_with_its_sign():
    request = scenario("tank", receptors=16).request
    objects = [
        {"shape": "circle", "position": (0.45, 0.2), "radius": 0.12, "conductivity": 0},
        {"shape": "circle", "position": (-0.3, -0.4), "radius": 0.12, "conductivity": 1e6},
    ]
    found = swum(request, objects, [(0, 0, 0)], noise=0.01).detection_map()
    scores = np.array(found.scores, float)
    for peak, each in zip((np.nanargmin(scores), np.nanargmax(scores)), objects, strict=True):
        place = np.add(
            found.origin, found.cell * np.array(np.unravel_index(peak, scores.shape)[::-1])
        )
        assert math.dist(place, each["position"]) < 0.12
