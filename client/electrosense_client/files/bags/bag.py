"""Frames from a ROS bag: a topic of arrays, joined on time with a topic of poses."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from electrosense import Frame, InputError, ScanRequest
from electrosense.schema.requests import value_layout
from electrosense_client.files.bags import layouts
from electrosense_client.files.bags.decoding import Decoder
from electrosense_client.files.bags.parts import open_parts
from electrosense_client.files.bags.poses import PoseLog, as_enu, commonest_link, pose_of
from electrosense_client.files.bags.transforms import Tree
from electrosense_client.files.logs.chunks import ChunkMeter
from electrosense_client.files.logs.headings import Quaternions
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.layouts import log_layouts, values_each
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.logs.track import Track
from electrosense_client.files.text import Source

# Topics that say where the robot should go, or was thought to start, and not where it is.
COMMANDS = re.compile(r"goal|initial_?pose|setpoint|waypoint|desired|target|cmd|command")


def frame_sizes(request: ScanRequest) -> Collection[int]:
    """How many readings a message may have."""
    return {math.prod(layout) * values_each(request) for layout in log_layouts(request)}


@dataclass(frozen=True)
class Topic:
    name: str
    kind: str
    count: int
    first: Any = None  # None if it is empty, or if there is a `trouble`
    trouble: str = ""

    @property
    def is_tree(self) -> bool:
        return self.kind in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage") and not self.trouble

    @property
    def has_transforms(self) -> bool:
        return self.is_tree or self.kind == "geometry_msgs/msg/TransformStamped"

    @property
    def has_poses(self) -> bool:
        return self.is_tree or bool(pose_of(self.first))

    @property
    def is_stamped(self) -> bool:
        return any(_stamp(each) > 0 for each in self.entries(self.first))

    def entries(self, message: Any) -> Sequence[Any]:
        """A message on /tf holds several transforms, each with its own stamp."""
        return getattr(message, "transforms", []) if self.is_tree else [message]

    def arrays(self, sizes: Collection[int]) -> dict[str, int]:
        """The length of each of its fields that is an array of numbers."""
        fields = {} if self.first is None or self.has_poses else vars(self.first)
        return {
            name: layouts.readings(self.first, name, sizes).size
            for name, value in fields.items()
            if isinstance(value, np.ndarray) and value.size
        }

    def __str__(self) -> str:
        lengths = [f"{name} of {length}" for name, length in self.arrays(()).items()]
        facts = [self.kind, *lengths, self.trouble, f"{self.count} messages"]
        return f"{self.name} ({', '.join(filter(None, facts))})"


class Bag:
    """`resources` closes it."""

    def __init__(self, source: Source, resources: ExitStack) -> None:
        self._source, self.done = source, 0.0
        self._decoder = Decoder(source)
        self._parts, self._sized = open_parts(source, resources)
        names = {channel.topic for part in self._parts for channel in part.channels}
        meter = ChunkMeter(self._sized)
        self._topics = [self._topic(name, meter) for name in sorted(names)]

    def frames(self, request: ScanRequest, hints: Hints, posed: bool) -> Iterator[Frame]:
        """Unless they are to be `posed`, the frames have a pose of NaN."""
        named = self._named(hints.topics)
        sizes, shape = frame_sizes(request), value_layout(request)
        arrays, field = self._readings_topic([t for t in self._topics if t.name in named], sizes)
        gain = hints.scales(self._source, "readings", [""])[0]
        track, stamped = None, arrays.is_stamped
        if posed and not request.stands_still:
            chosen = [t for t in self._topics if t.name in named and t.has_poses]
            poses = self._one("poses", _without_static(chosen), self._likeliest_poses())
            stamped &= poses.is_stamped  # a stamp and a time of arrival are two clocks
            solid = request.sensor.dimension == 3
            if solid and not poses.is_tree and pose_of(poses.first)[1] is None:
                raise self._source.fault(f"{poses} has no z and no quaternion, which a mesh needs")
            found = self._poses(poses, named.get(poses.name, []), stamped, hints, solid)
            track = Track(self._source, found)

        def readings() -> Iterator[Frame]:
            for number, (_, arrival, message) in enumerate(self._messages([arrays]), 1):
                self.done = number / arrays.count
                with self._blaming(arrays):
                    values = layouts.readings(message, field, sizes)
                    values = layouts.in_frame_order(message, values, shape)
                time = _stamp(message) if stamped else arrival
                yield Frame(NOWHERE, gain * values.astype(float), 0, time)

        return track.joined(self._source, readings()) if track else readings()

    def _topic(self, name: str, meter: ChunkMeter) -> Topic:
        count = sum(part.counts[name] for part in self._parts)
        kinds = {each.kind for part in self._parts for each in part.channels if each.topic == name}
        if len(kinds) > 1:
            return Topic(name, "several types", count)
        (kind,) = kinds
        if not count:
            return Topic(name, kind, count)
        samples = [part.samples[name] for part in self._parts if name in part.samples]
        sample = max(samples[:2], key=lambda each: len(each.data))  # The first part may be brief.
        try:
            return Topic(name, kind, count, self._decoder.decode(sample, meter))
        except InputError:
            raise
        except Exception:  # It matters only if this topic is needed, and the listing then says so.
            is_known = self._decoder.knows(sample.channel)
            trouble = "cannot be decoded" if is_known else "not defined in the bag"
            return Topic(name, kind, count, trouble=trouble)

    def _named(self, choices: Sequence[str]) -> dict[str, list[str]]:
        """The topics that --topic names, each with the frames after it, as in /tf:base_link."""
        topics, named = {topic.name.lstrip("/"): topic for topic in self._topics}, {}
        for choice in choices:
            name, *frames = [choice] if choice.lstrip("/") in topics else choice.split(":")
            if not (topic := topics.get(name.lstrip("/"))):
                raise self._source.fault(f"has no topic {name}; {self._listing()}")
            if topic.first is None:
                raise self._source.fault(f"nothing can be read from {topic}")
            if len(frames) > 2 * topic.has_poses:
                raise self._source.fault(
                    f"--topic {choice}: only poses have frames, as in /tf:ROBOT or /tf:WORLD:ROBOT"
                )
            named[topic.name] = [frame.lstrip("/") for frame in frames]
        return named

    def _readings_topic(self, named: list[Topic], sizes: Collection[int]) -> tuple[Topic, str]:
        """The topic, and which of its fields holds the readings."""
        wanted = f"{' or '.join(map(str, sorted(sizes)))} readings"
        single = [topic for topic in self._topics if len(topic.arrays(sizes)) == 1]
        topic = self._one(
            f"arrays of {wanted}",
            [each for each in named if not each.has_poses],
            [each for each in single if set(each.arrays(sizes).values()) <= set(sizes)],
        )
        fields = [name for name, length in topic.arrays(sizes).items() if length in sizes]
        if len(fields) != 1:
            raise self._source.fault(f"a frame is one array of {wanted}, unlike {topic}")
        if len(single) > 1 and not any(each is topic for each in named):
            self._source.warn(f"of its topics of arrays, {topic.name} is read; --topic chooses")
        return topic, fields[0]

    def _likeliest_poses(self) -> list[Topic]:
        """Nearly every bag has /tf, so it is used only if no topic gives the pose outright."""
        topics = [t for t in self._topics if t.has_poses and t.count]
        # A marker for RViz has a pose too, but it is that of a drawing.
        drawn = [t for t in topics if t.kind.startswith("visualization_msgs/")]
        topics = [t for t in topics if not t.kind.startswith("visualization_msgs/")]
        outright = [t for t in topics if not t.has_transforms]
        if any(t.count > 1 and not COMMANDS.search(t.name) for t in outright):
            return outright
        tracked = [t for t in topics if t.has_transforms and not t.is_tree]
        trees = [t for t in topics if t.is_tree and not _is_static(t)]
        return tracked or trees or outright or drawn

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

    def _messages(self, topics: list[Topic]) -> Iterator[tuple[str, float, Any]]:
        """The topic's name, the time of arrival and the message, through all the parts."""
        names, meter = {topic.name for topic in topics}, ChunkMeter(self._sized)
        for part in self._parts:
            for record in part.records(names, meter):
                with part.source.parsing(f"the topic {record.channel.topic} is damaged"):
                    message = self._decoder.decode(record, meter)
                yield record.channel.topic, record.arrival / 1e9, message

    def _poses(
        self, topic: Topic, frames: list[str], stamped: bool, hints: Hints, solid: bool
    ) -> Iterator[Frame]:
        timed, static = PoseLog(), PoseLog()
        follows_links = topic.is_tree or (topic.has_transforms and frames)
        latched = self._static_topics(topic) if follows_links else []
        for name, arrival, message in self._messages([topic, *latched]):
            if name == topic.name:
                for entry in topic.entries(message):
                    timed.add(_stamp(entry) if stamped else arrival, entry)
            else:
                for entry in message.transforms:
                    static.add(arrival, entry)
        if not timed.counts:
            raise self._source.fault(f"{topic} has no pose with a position and a unit quaternion")
        with self._blaming(topic):
            if topic.has_transforms:
                link, poses = Tree(timed, static).poses(topic.name, frames)
            else:
                link, poses, mixed = commonest_link(timed, frames)
                if mixed:
                    self._source.warn(f"{topic.name} {mixed}; --topic {topic.name}:FRAME chooses")
        poses, inferred = as_enu(poses, link)
        if inferred and solid:  # In the plane only the nose counts, and it is x either way.
            self._source.warn(f"{topic.name}: {inferred}")

        metre = hints.scales(self._source, "length", ["m"])[0]
        quaternions = Quaternions(self._source)
        rows = np.column_stack([poses.times, metre * poses.positions, poses.rotations.as_quat()])
        for time, x, y, z, *turn in map(np.ndarray.tolist, rows):
            yield Frame((x, y, z, *turn) if solid else (x, y, quaternions.yaw(*turn)), (), 0, time)

    def _static_topics(self, topic: Topic) -> list[Topic]:
        """Those that go with this one: /fish/tf has /fish/tf_static, or else shares the rest."""
        static = [t for t in self._topics if _is_static(t) and t is not topic]
        own = [t for t in static if t.name == f"{topic.name}_static"]
        return own or static

    @contextmanager
    def _blaming(self, topic: Topic) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._source.fault(f"{topic.name}: {error.message}") from None


def _is_static(topic: Topic) -> bool:
    return topic.is_tree and topic.name.endswith("_static")


def _without_static(topics: list[Topic]) -> list[Topic]:
    """/tf_static is read along with /tf anyway, so to name both is no choice between them."""
    return [topic for topic in topics if not _is_static(topic)] or topics


def _stamp(message: Any) -> float:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return float(getattr(stamp, "sec", 0) + 1e-9 * getattr(stamp, "nanosec", 0))
