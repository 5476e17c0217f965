"""The robot's poses from a tree of transforms, as on /tf and /tf_static."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from electrosense import InputError
from electrosense.arrays import Real
from electrosense_client.files.bags.poses import Link, PoseLog, Poses, rotation, spelt
from electrosense_client.files.logs.track import LONGEST_GAP

BODIES = ("base_link", "base_link_frd", "base_link_ned", "base_footprint")  # the best first
WORLDS = ("map", "odom", "map_ned", "odom_ned")  # These drift against each other, by REP 105.
GLOBES = ("earth", "ecef", "utm")  # Their origins are too far away to serve as the scan's.


class Tree:
    def __init__(self, timed: PoseLog, static: PoseLog) -> None:
        self._links = {link: timed.poses([link]) for link in timed.counts}
        self._timed = list(self._links)
        self._moving = [link for link, poses in self._links.items() if _varies(poses)]
        for link in static.counts.keys() - self._links.keys():
            latched = static.poses([link])  # As in tf2, the last one holds for all time.
            self._links[link] = Poses(
                latched.times[-1:], latched.positions[-1:], latched.rotations[-1:]
            )
        self._parents: dict[str, list[str]] = defaultdict(list)
        for parent, child in self._links:
            self._parents[child].append(parent)

    def poses(self, topic: str, frames: Sequence[str]) -> tuple[Link, Poses]:
        """`frames` may name the robot's frame, or the world's and then the robot's."""
        known = {frame for link in self._links for frame in link}
        if unknown := [frame for frame in frames if frame not in known]:
            raise self._choice(f"it has no frame {unknown[0]}", topic)
        body = frames[-1] if frames else self._robot(topic)
        to_body = self._chain(body)
        if len(frames) > 1:
            world, to_world = frames[0], self._chain(frames[0])
            if (to_world[0][0] if to_world else world) != (to_body[0][0] if to_body else body):
                raise self._choice(f"no transforms join {world} to {body}", topic)
            shared = set(to_body) & set(to_world)
            to_body = [link for link in to_body if link not in shared]
            to_world = [link for link in to_world if link not in shared]
        else:
            while len(to_body) > 1 and to_body[0][0] in GLOBES:
                del to_body[0]
            world, to_world = to_body[0][0] if to_body else body, []
        links = to_body + to_world
        clocks = [link for link in links if link in self._moving]
        clocks = clocks or [link for link in links if link in self._timed]
        if not clocks:
            raise self._choice(f"{body} is not placed in a frame that it could move in", topic)
        # The link that travels furthest sets the times, so that only corrections are interpolated.
        pace = max(clocks, key=lambda link: np.ptp(self._links[link].positions[:, :2], 0).sum())
        times = self._links[pace].times
        body_at, body_turn = self._composed(to_body, pace)
        world_at, world_turn = self._composed(to_world, pace)
        back = world_turn.inv()
        return (world, body), Poses(times, back.apply(body_at - world_at), back * body_turn)

    def _robot(self, topic: str) -> str:
        """The frame that REP 105 names as a robot's, or else the only one that moves."""
        frames = sorted({frame for link in self._links for frame in link})
        for name in BODIES:
            if found := [frame for frame in frames if _unprefixed(frame) == name]:
                break
        else:
            children = {child for _, child in self._moving or self._timed}
            found = sorted(child for child in children if _unprefixed(child) not in WORLDS)
        if len(found) != 1:
            raise self._choice(f"the robot's frame could be {' or '.join(found) or 'any'}", topic)
        return found[0]

    def _chain(self, frame: str) -> list[Link]:
        """The links from the tree's root down to this frame."""
        links: list[Link] = []
        while parents := self._parents.get(frame):
            if len(parents) > 1:
                cause = f"it mixes frames: {frame} is placed in {' and in '.join(parents)}"
                raise InputError("bad_request", cause)
            if len(links) == len(self._links):
                raise InputError("bad_request", f"its transforms form a loop through {frame}")
            links.append((parents[0], frame))
            frame = parents[0]
        return links[::-1]

    def _composed(self, links: list[Link], pace: Link) -> tuple[Real, Any]:
        times = self._links[pace].times
        position, turn = np.zeros((len(times), 3)), rotation(np.tile([0, 0, 0, 1], (len(times), 1)))
        for link in links:
            step = self._links[link]
            if link not in self._moving:
                step = Poses(times, step.positions[0], step.rotations[0])
            elif link != pace:
                step = _interpolated(step, times)
            position, turn = position + turn.apply(step.positions), turn * step.rotations
        return position, turn

    def _choice(self, cause: str, topic: str) -> InputError:
        listing = ", ".join(sorted(map(spelt, self._links))) or "none"
        return InputError(
            "bad_request", f"{cause}; choose with --topic {topic}:FRAME. Its links are {listing}"
        )


def _unprefixed(frame: str) -> str:
    return frame.rpartition("/")[2]


def _varies(poses: Poses) -> bool:
    return bool(np.ptp(np.hstack([poses.positions, poses.rotations.as_quat()]), axis=0).any())


def _interpolated(poses: Poses, times: Real) -> Poses:
    """Linearly, as tf2 does. The position is NaN where the link had long been silent."""
    known, first = np.unique(poses.times, return_index=True)
    if len(known) == 1:
        return Poses(times, poses.positions[-1], poses.rotations[-1])
    positions = np.column_stack(
        [np.interp(times, known, axis) for axis in poses.positions[first].T]
    )
    slerp = scipy.spatial.transform.Slerp(known, poses.rotations[first])
    nearest, _ = scipy.spatial.KDTree(known[:, None]).query(times[:, None])
    positions[nearest > LONGEST_GAP * np.median(np.diff(known))] = np.nan
    return Poses(times, positions, slerp(times.clip(known[0], known[-1])))
