"""Poses from ROS messages, with x east, y north and z up, and a body whose y is to its left."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from electrosense import InputError
from electrosense.arrays import Real
from electrosense_client.files.logs.headings import unit_quaternion

# REP 103 marks a north-east-down frame with `_ned`. MAVROS and PX4 mark a forward-right-down body
# with `_frd`, and some marine simulators use `_ned` for that too.
NED, FRD = (re.compile(rf"(^|[_/]){end}$", re.IGNORECASE) for end in ("ned", "(frd|ned)"))
# Half turns, as quaternions: about the north-east diagonal, and about the nose.
NED_TO_ENU, FLU_TO_FRD = (math.sqrt(0.5), math.sqrt(0.5), 0, 0), (1, 0, 0, 0)
UPRIGHT = 0.5  # the cosine of 60°: a robot that tilts further does not show which side is its top

Link = tuple[str, str]  # a `frame_id`, and the `child_frame_id` that is placed in it


@dataclass(frozen=True)
class Poses:
    times: Real
    positions: Real
    rotations: Any  # SciPy's Rotation, which holds one for each time


class PoseLog:
    """Poses as they are read, kept apart by the frames that they link."""

    def __init__(self) -> None:
        self._rows: dict[Link, array[float]] = defaultdict(lambda: array("d"))

    def add(self, time: float, message: Any) -> None:
        place, turn = pose_of(message)
        if turn is None:
            half = place.theta / 2 if math.isfinite(place.theta) else math.nan
            pose = [place.x, place.y, 0.0, 0.0, 0.0, math.sin(half), math.cos(half)]
        else:
            pose = [place.x, place.y, place.z, *unit_quaternion(turn.x, turn.y, turn.z, turn.w)]
        # A planar robot may leave z unknown, so that alone does not discard a pose.
        if all(map(math.isfinite, pose[:2] + pose[3:])):
            world = getattr(getattr(message, "header", None), "frame_id", "")
            body = getattr(message, "child_frame_id", "")
            # ROS 1 allows a slash before a frame's name, which tf2 ignores.
            self._rows[world.lstrip("/"), body.lstrip("/")].extend((time, *pose))

    @property
    def counts(self) -> dict[Link, int]:
        return {link: len(rows) // 8 for link, rows in self._rows.items()}

    def poses(self, links: Sequence[Link]) -> Poses:
        rows = np.concatenate([self._rows[link] for link in links]).reshape(-1, 8)
        if len(links) > 1:
            rows = rows[rows[:, 0].argsort(kind="stable")]
        return Poses(rows[:, 0], rows[:, 1:4], rotation(rows[:, 4:]))


def pose_of(message: Any) -> tuple[Any, ...]:
    """The position and the quaternion of an Odometry, a TransformStamped or one of their kin."""
    while hasattr(message, "pose"):
        message = message.pose
    message = getattr(message, "transform", message)
    match getattr(message, "__msgtype__", ""):
        case "geometry_msgs/msg/Pose":
            return message.position, message.orientation
        case "geometry_msgs/msg/Transform":
            return message.translation, message.rotation
        case "geometry_msgs/msg/Pose2D":
            return message, None
    return ()


def rotation(quaternions: Any) -> Any:
    return scipy.spatial.transform.Rotation.from_quat(quaternions)


def commonest_link(log: PoseLog, frames: Sequence[str]) -> tuple[Link, Poses, str]:
    """A pose topic's poses in one pair of frames, and what to say if it mixes several pairs."""
    counts = log.counts
    fitting = [link for link in counts if set(frames) <= set(link)]
    listing = ", ".join(f"{spelt(link)} ({count} poses)" for link, count in counts.items())
    if not fitting:
        raise InputError("bad_request", f"it has no poses in {':'.join(frames)}, only {listing}")
    chosen = max(fitting, key=lambda link: (any(link), counts[link]))
    # A node may leave the names empty in some messages, which says nothing against the rest.
    alike = [(world, body) for world, body in fitting if world in ("", chosen[0])]
    alike = [(world, body) for world, body in alike if body in ("", chosen[1])]
    doubt = f"mixes the frames {listing}; only {spelt(chosen)} is read"
    return chosen, log.poses(alike), doubt if len(alike) < len(fitting) else ""


def spelt(link: Iterable[str]) -> str:
    return " → ".join(filter(None, link)) or "no frame"


def as_enu(poses: Poses, link: Link) -> tuple[Poses, str]:
    """The poses in REP 103's usual frames, and what to say if the body's axes were inferred."""
    (world, body), positions, rotations = link, poses.positions, poses.rotations
    is_frd, doubt = bool(FRD.search(body)), ""
    if NED.search(world):
        north, east, down = positions.T
        positions = np.column_stack([east, north, -down])
        rotations = rotation(NED_TO_ENU) * rotations
        if not is_frd:
            # An unnamed body in a NED world is FRD by custom, and `base_link` is FLU by REP 103.
            # Both rules are often broken, which shows as a robot that swims on its back.
            z_upward = np.median(rotations.apply([0, 0, 1])[:, 2])
            is_frd = z_upward < (-UPRIGHT if body else UPRIGHT)
            if is_frd and body:
                doubt = f"{body} has its z axis down, so it is read as forward-right-down"
            elif not is_frd and not body:
                doubt = f"the body's z axis is up in {world}, so it is read as forward-left-up"
    if is_frd:
        rotations = rotations * rotation(FLU_TO_FRD)
    return Poses(poses.times, positions, rotations), doubt
