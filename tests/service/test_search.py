"""A search through a real server: its waypoints, its map, and a restart in the middle."""

import math

import numpy as np
import pytest

from electrosense import Scan, ScanRequest
from electrosense_client import Robot, ServiceError, Simulator
from electrosense_client.simulator.searches import following
from tests.harness.talk import feed
from tests.numerics.test_search import ROBOT, past_three
from tests.numerics.test_waypoints import SQUARE

REQUEST = ScanRequest(**ROBOT | {"area": SQUARE, "most_targets": 3})
DROP = {"shape": "drop", "position": (3.2, 3.0)}


def search_through(server, scan_id, frames_at_most=900):
    water, frames = Simulator(REQUEST, [DROP], 0.05), []
    with Robot(scan_id, server.url) as robot:
        for frame in following(water, (0.2, 0.2, 0.0), robot.verdict):
            robot.send(frame)
            frames.append(frame)
            if len(frames) == frames_at_most:
                break
    return frames


def test_a_robot_that_follows_the_servers_waypoints_names_the_object(server):
    with server.client() as client:
        created = client.create_scan(REQUEST)
        assert (created.verdict.advice.action, created.verdict.covered) == ("search", 0)
        frames = search_through(server, created.id)
        status, found = client.status(created.id), client.detection_map(created.id)
        assert (status.verdict.best_match, status.verdict.advice.waypoint) == ("drop", None)
        assert status.searching
        assert client.status(created.id, target=1).orbits == status.orbits != []
        assert np.allclose(sorted(client.drawings(created.id).area), sorted(SQUARE))
        with pytest.raises(ServiceError, match="no object has the id 2"):
            client.status(created.id, target=2)
        assert client.status(created.id).frames == len(frames)
    assert server.http.get(f"/v1/scans/{created.id}/orbits/0?target=1").json()["pseudoinverse"]
    scan = Scan(REQUEST)
    scan.extend(frames)
    np.testing.assert_allclose(found.scores, scan.detection_map().scores, rtol=0.02, atol=1e-3)


@pytest.mark.slow
def test_objects_keep_their_ids_through_a_restart(own_server):
    request, names, frames = past_three()
    scan_id = own_server.create(ScanRequest(**request))
    feed(own_server, scan_id, frames[:170])
    own_server.stop()
    own_server.start()
    with Robot(scan_id, own_server.url) as robot:
        for frame in frames[170:]:
            robot.send(frame)
        targets = sorted(robot.verdict().targets, key=lambda each: each.id)
    assert [(each.id, each.best_match) for each in targets] == list(enumerate(names, 1))
    assert math.dist(targets[0].position, (2, 0.55)) < 0.01
