"""A recording as MCAP: its own messages as JSON, and scenery for a viewer to play."""

import io
import json
from collections.abc import Sequence

from mcap.writer import Writer
from pydantic import BaseModel

from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.views import sketched, wireframe
from electrosense.protocol import foxglove
from electrosense.protocol.flat_schema import flat_schema
from electrosense.protocol.foxglove import (
    ROBOT,
    WORLD,
    Color,
    Lines,
    SceneEntity,
    SceneUpdate,
    Time,
)
from electrosense.protocol.messages import FrameMessage, VerdictMessage
from electrosense.protocol.recording import header_text
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest

SCAN_TOPIC, FRAME_TOPIC, VERDICT_TOPIC = (
    f"/electrosense/{kind}" for kind in ("scan", "frames", "verdicts")
)
OWN: dict[str, type[BaseModel]] = {
    SCAN_TOPIC: ScanRequest,
    FRAME_TOPIC: FrameMessage,
    VERDICT_TOPIC: VerdictMessage,
}
CHUNK = 2**13  # bytes: all that a file which is cut off loses
UNTIMED_STEP, LONGEST_PAUSE, LATEST = 0.02, 600, 4e9  # seconds
GREY, GREEN, AMBER = Color(r=0.6, g=0.6, b=0.6), Color(r=0.1, g=0.7, b=0.3), Color(r=1, g=0.7, b=0)


class _Spout(io.BytesIO):
    """A stream that can be emptied as it is written, and still knows its position."""

    _taken = 0

    def tell(self) -> int:
        return self._taken + super().tell()

    def take(self) -> bytes:
        data = self.getvalue()
        self._taken += len(data)
        self.seek(0)
        self.truncate()
        return data


class _Timeline:
    """A later time for each frame: by the robot's clock where that runs on, else by arrival."""

    def __init__(self) -> None:
        self.now = 0  # in nanoseconds
        self._clock: float | None = None
        self._ahead: float | None = None  # of the time of arrival

    def advance(self, clock: float | None, arrival: float) -> None:
        if self._ahead is None:
            start = clock if clock is not None and 0 <= clock < LATEST else arrival
            self.now, self._ahead = round(1e9 * start), start - arrival
        elif clock is None:
            due = round(1e9 * (arrival + self._ahead))
            self.now = max(self.now + round(1e9 * UNTIMED_STEP), due)
        else:
            step = 0 if self._clock is None else clock - self._clock
            self.now += max(round(1e9 * (step if 0 < step <= LONGEST_PAUSE else UNTIMED_STEP)), 1)
        self._clock = clock


class McapWriter:
    def __init__(self) -> None:
        self._spout, self._timeline = _Spout(), _Timeline()
        self._writer = Writer(self._spout, chunk_size=CHUNK)
        self._channels: dict[str, int] = {}
        self._opening: ScanRequest | None = None  # it waits for the first frame's time

    def start(self, request: ScanRequest) -> bytes:
        self._writer.start(library="electrosense")
        self._opening, self._moves = request, not request.stands_still
        schemas: dict[type[BaseModel], int] = {}
        for topic, model in (OWN | foxglove.SCENERY).items():
            name = f"{'electrosense' if topic in OWN else 'foxglove'}.{model.__name__}"
            if model not in schemas:
                text = json.dumps(flat_schema(model), separators=(",", ":"))
                schemas[model] = self._writer.register_schema(name, "jsonschema", text.encode())
            self._channels[topic] = self._writer.register_channel(topic, "json", schemas[model])
        return self._spout.take()

    def frame(self, seq: int, frame: Frame, at: float) -> bytes:
        self._timeline.advance(frame.time, at)
        self._open()
        self._add(FRAME_TOPIC, FrameMessage.of(seq, frame).text(), seq)
        if self._moves and not frame.baseline:
            self._place(foxglove.Pose.of(frame.pose))
        return self._spout.take()

    def verdict(self, verdict: VerdictMessage, outlines: Sequence[Lines]) -> bytes:
        self._add(VERDICT_TOPIC, verdict.model_dump_json())
        colour = GREEN if verdict.state == "identified" else AMBER
        first, *others = outlines or [[]]
        parts = [(WORLD, f"target {n}", outline) for n, outline in enumerate(others, 2)]
        self._draw(foxglove.TARGET_TOPIC, colour, (WORLD, "target", first), *parts)
        return self._spout.take()

    def finish(self) -> bytes:
        self._open()
        self._writer.finish()  # type: ignore[no-untyped-call]
        return self._spout.take()

    def _open(self) -> None:
        request, self._opening = self._opening, None
        if request is not None:
            self._add(SCAN_TOPIC, header_text(request))
            hull: Lines = request.sensor.outline or ()
            if mesh := request.sensor.mesh:
                form, centroid, radius = closed_mesh(mesh.vertices, mesh.faces)
                hull = wireframe(sketched(form).moved(centroid, radius))
            tank = request.tank if isinstance(request.tank, list) else ()
            self._draw(foxglove.RIG_TOPIC, GREY, (ROBOT, "hull", hull), (WORLD, "tank", tank))
            if not self._moves:  # a viewer knows no frame until a transform names it
                self._place(foxglove.Pose())

    def _place(self, pose: foxglove.Pose) -> None:
        time = Time.of(self._timeline.now)
        moved = foxglove.FrameTransform(
            timestamp=time, translation=pose.position, rotation=pose.orientation
        )
        self._add(foxglove.TRANSFORM_TOPIC, moved.model_dump_json())
        self._add(
            foxglove.POSE_TOPIC, foxglove.PoseInFrame(timestamp=time, pose=pose).model_dump_json()
        )

    def _draw(self, topic: str, colour: Color, *parts: tuple[str, str, Lines]) -> None:
        time = Time.of(self._timeline.now)
        scene = SceneUpdate(entities=[SceneEntity.of(time, *part, colour) for part in parts])
        self._add(topic, scene.model_dump_json())

    def _add(self, topic: str, text: str, seq: int = 0) -> None:
        now = self._timeline.now
        self._writer.add_message(self._channels[topic], now, text.encode(), now, seq % 2**32)
