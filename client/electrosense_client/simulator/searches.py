"""Objects strewn over an area, and a robot that follows a scan's waypoints among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from electrosense import Frame, ScanRequest, Verdict
from electrosense.arrays import as_pairs
from electrosense.physics.assembly import Assembly
from electrosense.recognition.dictionary import built_in
from electrosense.schema.requests import BUILT_IN, parse
from electrosense_client.simulator.paths import Pose
from electrosense_client.simulator.scenarios import rectangle, scenario
from electrosense_client.simulator.water import USUAL_RADIUS, Simulator

# In body lengths, of which the built-in robots are one long.
LENGTH, WIDTH, DEPTH = 10.0, 8.0, 2.0
APART, FROM_THE_EDGE = 1.5, 0.5  # the least, between two objects' middles and from one to the edge
MOST_FRAMES = 5000  # after which a robot gives up


@dataclass(frozen=True)
class Hunt:
    """A request with an area, the objects that are in it, and where the robot starts."""

    request: ScanRequest
    objects: list[dict[str, Any]]
    start: Pose

    @classmethod
    def at_random(
        cls,
        robot: str = "robot",
        seed: int = 0,
        count: int = 3,
        in_a_tank: bool = False,
        scale: float = 1.0,
    ) -> "Hunt":
        """Built-in shapes at any angle, anywhere in the area. `scale` multiplies its sides."""
        request = scenario(robot).request
        axes, random = request.sensor.dimension, np.random.default_rng([seed, 6])
        half = np.array([scale * LENGTH, scale * WIDTH, DEPTH])[:axes] / 2
        area: object = as_pairs(rectangle((half[0], half[1]))).tolist()
        start: Pose = (1 - half[0], 1 - half[1], 0.0)
        if axes == 3:
            x, y, z = ((-each, each) for each in half.tolist())
            area, start = {"x": x, "y": y, "bottom": z[0], "surface": z[1]}, (*start, 0, 0, 0, 1)
        places = [np.array(start[:axes])]
        while len(places) <= count:
            place = random.uniform(FROM_THE_EDGE - half, half - FROM_THE_EDGE)
            if np.linalg.norm(places - place, axis=1).min() > APART:
                places.append(place)
        names, objects = [each.name for each in built_in(BUILT_IN[axes]).shapes], []
        for place in places[1:]:
            attitude = (
                {"angle": random.uniform(0, 2 * np.pi)}
                if axes == 2
                else {"orientation": random.normal(size=4).tolist()}
            )
            shape = names[random.integers(len(names))]
            objects.append(
                {"shape": shape, "position": place.tolist(), "radius": USUAL_RADIUS} | attitude
            )
        fields = {"area": area, "most_targets": max(8, count), "tank": area if in_a_tank else None}
        rig = Assembly.of(request).main
        fields["baseline"] = (rig.reading_unit * rig.baseline).ravel().tolist()
        return cls(parse(ScanRequest, dict(request) | fields), objects, start)


def following(water: Simulator, start: Pose, verdict: Callable[[], Verdict]) -> Iterator[Frame]:
    """A frame at each waypoint. `verdict` must reflect every frame that has been yielded."""
    pose: Pose | None = start
    for _ in range(MOST_FRAMES):
        if pose is None:
            return
        yield water.read(pose)
        pose = verdict().advice.waypoint
