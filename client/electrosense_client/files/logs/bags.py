"""Frames from a ROS bag: a topic of arrays, joined on time with a topic of poses."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from electrosense import Frame, InputError, ScanRequest
from electrosense.schema.requests import value_layout
from electrosense_client.extras import require
from electrosense_client.files.logs.chunks import measure_bag
from electrosense_client.files.logs.headings import Quaternions, unit_quaternion
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.logs.track import Track
from electrosense_client.files.text import Source

FIRST_FEW = 5  # messages, since a node may send an empty one as it starts


@dataclass(frozen=True)
class Topic:
    name: str
    kind: str
    count: int
    first: Any  # None if it is empty, or the bag does not define its type

    @property
    def arrays(self) -> dict[str, int]:
        """The length of each of its fields that is an array of numbers."""
        fields = {} if self.first is None or _pose(self.first) else vars(self.first)
        return {
            name: len(_readings(self.first, name))
            for name, value in fields.items()
            if isinstance(value, np.ndarray) and value.size
        }

    def __str__(self) -> str:
        lengths = "".join(f", {name} of {length}" for name, length in self.arrays.items())
        undefined = ", not defined in the bag" * (self.first is None and self.count > 0)
        return f"{self.name} ({self.kind}{lengths}{undefined}, {self.count} messages)"


class Bag:
    """`resources` closes it."""

    def __init__(self, source: Source, resources: ExitStack) -> None:
        try:
            highlevel, types = (
                require(f"rosbags.{part}", "ros") for part in ("highlevel", "typesys")
            )
        except InputError as error:
            raise source.fault(
                f"a ROS bag's CDR messages are not read, since {error.message}"
            ) from None
        self._source, self.done = source, 0.0
        path = source.path.parent if source.path.name == "metadata.yaml" else source.path
        paths = [path]
        if path.is_file():
            paths = [Path(resources.enter_context(source.open()).name)]
        elif not (path / "metadata.yaml").exists():  # its recorder was killed
            paths = sorted([*path.glob("*.db3"), *path.glob("*.mcap")])
        if not paths:
            raise source.fault("is not a ROS bag, nor the folder of one")
        if path.is_dir():
            measure_bag(replace(source, path=path), path)
        else:
            measure_bag(source, paths[0])
        with source.parsing("not a readable ROS bag, or one that was cut off"):
            # Bags from before ROS 2 Iron do not define their types.
            usual = types.get_typestore(types.Stores.LATEST)
            self._reader = resources.enter_context(
                highlevel.AnyReader(paths, default_typestore=usual)
            )
            self._topics = [self._topic(*each) for each in self._reader.topics.items()]

    def frames(self, request: ScanRequest, hints: Hints, posed: bool) -> Iterator[Frame]:
        """Unless they are to be `posed`, the frames have a pose of NaN."""
        size = math.prod(value_layout(request))
        if unknown := set(hints.topics) - {n for t in self._topics for n in (t.name, t.name[1:])}:
            raise self._source.fault(f"has no topic {min(unknown)}; {self._listing()}")
        named = [t for t in self._topics if {t.name, t.name[1:]} & set(hints.topics)]
        arrays = self._one(
            f"arrays of {size} readings",
            [t for t in named if not _pose(t.first)],
            [t for t in self._topics if list(t.arrays.values()) == [size]],
        )
        fields = [name for name, length in arrays.arrays.items() if length == size]
        if len(fields) != 1:
            raise self._source.fault(f"a frame is one array of {size} readings, unlike {arrays}")
        if arrays not in named and sum(len(topic.arrays) == 1 for topic in self._topics) > 1:
            self._source.warn(f"of its topics of arrays, {arrays.name} is read; --topic chooses")
        gain = hints.scales(self._source, "readings", [""])[0]
        track, stamped = None, _stamp(arrays.first) > 0
        if posed and not request.stands_still:
            poses = self._one(
                "poses",
                [t for t in named if _pose(t.first)],
                [t for t in self._topics if _pose(t.first)],
            )
            stamped &= _stamp(poses.first) > 0  # a stamp and a time of arrival are two clocks
            solid = request.sensor.dimension == 3
            if solid and _pose(poses.first) and _pose(poses.first)[1] is None:
                raise self._source.fault(f"{poses} has no z and no quaternion, which a mesh needs")
            track = Track(self._source, self._poses(poses, stamped, hints, solid))

        def readings() -> Iterator[Frame]:
            for number, (time, message) in enumerate(self._messages(arrays, stamped), 1):
                self.done = number / arrays.count
                yield Frame(NOWHERE, gain * _readings(message, fields[0]).astype(float), 0, time)

        return track.joined(self._source, readings()) if track else readings()

    def _topic(self, name: str, info: Any) -> Topic:
        first = None
        if info.msgcount and info.msgtype in self._reader.typestore.types:
            early = islice(self._reader.messages(info.connections), FIRST_FEW)
            connection, _, data = max(early, key=lambda each: len(each[2]))
            first = self._reader.deserialize(data, connection.msgtype)
        return Topic(name, info.msgtype or "several types", info.msgcount, first)

    def _one(self, what: str, named: list[Topic], fitting: list[Topic]) -> Topic:
        if len(found := named or fitting) == 1:
            return found[0]
        if not found:
            raise self._source.fault(f"this ROS bag has no topic of {what}; {self._listing()}")
        choices = " or ".join(topic.name for topic in found)
        raise self._source.fault(
            f"{what} could be {choices}; choose with --topic. {self._listing()}"
        )

    def _listing(self) -> str:
        return f"its topics are {'; '.join(map(str, self._topics)) or 'none'}"

    def _messages(self, topic: Topic, stamped: bool) -> Iterator[tuple[float, Any]]:
        with self._source.parsing(f"the topic {topic.name} is damaged"):
            connections = self._reader.topics[topic.name].connections
            for connection, arrival, data in self._reader.messages(connections):
                message = self._reader.deserialize(data, connection.msgtype)
                yield _stamp(message) if stamped else arrival / 1e9, message

    def _poses(self, topic: Topic, stamped: bool, hints: Hints, solid: bool) -> Iterator[Frame]:
        metre, quaternions = (
            hints.scales(self._source, "length", ["m"])[0],
            Quaternions(self._source),
        )
        for time, message in self._messages(topic, stamped):
            place, turn = _pose(message)
            if solid:
                rest = [metre * place.z, *unit_quaternion(turn.x, turn.y, turn.z, turn.w)]
            else:
                rest = [quaternions.yaw(turn.x, turn.y, turn.z, turn.w) if turn else place.theta]
            yield Frame((metre * place.x, metre * place.y, *rest), (), 0, time)


def _pose(message: Any) -> tuple[Any, ...]:
    """The position and the quaternion of an Odometry, a PoseStamped, or one of their kin."""
    while hasattr(message, "pose"):
        message = message.pose
    kind = getattr(message, "__msgtype__", "")
    if kind == "geometry_msgs/msg/Pose":
        return message.position, message.orientation
    return (message, None) if kind == "geometry_msgs/msg/Pose2D" else ()


def _readings(message: Any, field: str) -> np.ndarray:
    padding = getattr(getattr(message, "layout", None), "data_offset", 0)
    values: np.ndarray = getattr(message, field)[padding:]
    return values


def _stamp(message: Any) -> float:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return float(getattr(stamp, "sec", 0) + 1e-9 * getattr(stamp, "nanosec", 0))
