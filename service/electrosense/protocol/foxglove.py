"""The messages by which Foxglove and Lichtblick draw a dive. Their names and fields are theirs."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel

WORLD, ROBOT = "world", "robot"
LINE_LOOP, LINE_LIST = 1, 2

# An outline, or the ends of each of a solid's edges in turn.
Lines = Sequence[Sequence[float]]


class Time(BaseModel):
    sec: int = 0
    nsec: int = 0

    @classmethod
    def of(cls, nanoseconds: int) -> Self:
        return cls(sec=nanoseconds // 10**9, nsec=nanoseconds % 10**9)


class Vector3(BaseModel):
    x: float = 0
    y: float = 0
    z: float = 0


class Quaternion(Vector3):
    w: float = 1


class Pose(BaseModel):
    position: Vector3 = Vector3()
    orientation: Quaternion = Quaternion()

    @classmethod
    def of(cls, pose: Sequence[float]) -> Self:
        if len(pose) == 3:
            pose = (*pose[:2], 0, 0, 0, math.sin(pose[2] / 2), math.cos(pose[2] / 2))
        x, y, z, qx, qy, qz, qw = pose
        return cls(position=Vector3(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


class PoseInFrame(BaseModel):
    timestamp: Time
    frame_id: str = WORLD
    pose: Pose


class FrameTransform(BaseModel):
    timestamp: Time
    parent_frame_id: str = WORLD
    child_frame_id: str = ROBOT
    translation: Vector3
    rotation: Quaternion


class Color(BaseModel):
    r: float
    g: float
    b: float
    a: float = 1


class LinePrimitive(BaseModel):
    type: int = LINE_LOOP
    pose: Pose = Pose()
    thickness: float = 2
    scale_invariant: bool = True  # so the thickness is in pixels
    points: list[Vector3]
    color: Color
    colors: list[Color] = []
    indices: list[int] = []


class Unused(BaseModel):
    """Stands for the kinds of item that a dive has none of."""


class SceneEntity(BaseModel):
    """It replaces the last one with its id."""

    timestamp: Time
    frame_id: str
    id: str
    lifetime: Time = Time()  # for ever
    frame_locked: bool = True
    lines: list[LinePrimitive]
    metadata: list[Unused] = []
    arrows: list[Unused] = []
    cubes: list[Unused] = []
    spheres: list[Unused] = []
    cylinders: list[Unused] = []
    triangles: list[Unused] = []
    texts: list[Unused] = []
    models: list[Unused] = []

    @classmethod
    def of(cls, time: Time, frame: str, name: str, drawn: Lines, colour: Color) -> Self:
        points = [Vector3(**dict(zip("xyz", point, strict=False))) for point in drawn]
        kind = LINE_LIST if drawn and len(drawn[0]) == 3 else LINE_LOOP
        lines = [LinePrimitive(type=kind, points=points, color=colour)] if points else []
        return cls(timestamp=time, frame_id=frame, id=name, lines=lines)


class SceneUpdate(BaseModel):
    deletions: list[Unused] = []
    entities: list[SceneEntity]


POSE_TOPIC, TRANSFORM_TOPIC = "/electrosense/pose", "/tf"
RIG_TOPIC, TARGET_TOPIC = "/electrosense/rig", "/electrosense/target"
# A viewer that seeks shows each topic's last message, so the rig has one apart from the target.
SCENERY: dict[str, type[BaseModel]] = {
    POSE_TOPIC: PoseInFrame,
    TRANSFORM_TOPIC: FrameTransform,
    RIG_TOPIC: SceneUpdate,
    TARGET_TOPIC: SceneUpdate,
}
