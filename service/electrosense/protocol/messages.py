"""The JSON messages of the sockets."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from electrosense.protocol.binary import LARGEST_SEQ
from electrosense.schema.fields import WHOLE
from electrosense.schema.frame import Frame, as_floats
from electrosense.schema.reports import Report, Verdict

MOST_FRAMES = 1024  # in one message
# A server that takes several frames in a message says so in its handshake.
FRAMES_HEADER = "electrosense-frames-per-message"

Reading = Annotated[float, Field(strict=True)]
Seq = Annotated[int, Field(ge=0, le=LARGEST_SEQ, strict=True), WHOLE]
POSES = "[x, y, heading] or [x, y, z, qx, qy, qz, qw]"


def _whole_pose(pose: tuple[float, ...]) -> tuple[float, ...]:
    if len(pose) not in (3, 7):
        raise ValueError(f"has {len(pose)} numbers, but must be {POSES}")
    return pose


class FrameMessage(BaseModel):
    model_config = ConfigDict(extra="forbid", ser_json_inf_nan="null")

    type: Literal["frame"]
    seq: Seq
    orbit: Annotated[int, Field(ge=0, lt=2**32, strict=True), WHOLE] = 0
    pose: Annotated[tuple[Reading, ...], AfterValidator(_whole_pose)] = Field(
        description=POSES, fail_fast=True
    )
    values: list[Reading | None] = Field(fail_fast=True)
    time: Reading | None = None
    baseline: bool = Field(False, strict=True)

    @classmethod
    def of(cls, seq: int, frame: Frame) -> "FrameMessage":
        return cls.model_construct(
            type="frame",
            seq=seq,
            orbit=int(frame.orbit),
            pose=tuple(map(float, frame.pose)),
            values=as_floats(frame.values).tolist(),
            time=frame.time,
            baseline=frame.baseline,
        )

    def frame(self) -> Frame:
        return Frame(self.pose, np.array(self.values, float), self.orbit, self.time, self.baseline)

    def text(self) -> str:
        unused = {name for name in ("time", "baseline") if getattr(self, name) is _UNUSED[name]}
        return self.model_dump_json(exclude=unused)


_UNUSED = {"time": None, "baseline": False}


class NumberedFrame(BaseModel):
    """The least that lets a faulty frame use up its `seq`."""

    type: Literal["frame"]
    seq: Seq


class Ready(Report):
    type: Literal["ready"] = "ready"
    next_seq: int


class Ack(Report):
    type: Literal["ack"] = "ack"
    next_seq: int


class Problem(Report):
    code: str
    message: str


class ErrorMessage(Problem):
    type: Literal["error"] = "error"
    seq: int | None = None
    next_seq: int | None = Field(None, description="Set when the robot must send again from here")


class VerdictMessage(Verdict):
    type: Literal["verdict"] = "verdict"
    next_seq: int = Field(description="The verdict reflects every frame below this")
    finished: bool = False
