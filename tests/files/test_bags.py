"""ROS bags, written by rosbags as ROS writes them."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from electrosense import InputError
from electrosense_client import read_recording
from tests.files.test_logs import GOOD, ROBOT, TIMES, VALUES, assert_good, assert_timed
from tests.harness import ring
from tests.harness.files import SAMPLES, warned

STORE = get_typestore(Stores.LATEST)
STORE.register(get_types_from_msg("std_msgs/Header header\nfloat32[12] volts", "fish/msg/Skin"))
START = 1_772_618_400


def new(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(time, frame="map"):
    return new(
        "std_msgs/Header", new("builtin_interfaces/Time", *divmod(ticks(time), 10**9)), frame
    )


def ticks(time):
    return START * 10**9 + round(time * 1e9)


def pose(row):
    x, y, heading = GOOD[row, 1:4]
    turn = new("geometry_msgs/Quaternion", 0, 0, math.sin(heading / 2), math.cos(heading / 2))
    return new("geometry_msgs/Pose", new("geometry_msgs/Point", x, y, 0), turn)


def stamped(row):
    return new("geometry_msgs/PoseStamped", header(TIMES[row]), pose(row))


def odometry(row):
    rest = new("geometry_msgs/Twist", *[new("geometry_msgs/Vector3", 0, 0, 0)] * 2)
    placed = new("geometry_msgs/PoseWithCovariance", pose(row), np.zeros(36))
    moving = new("geometry_msgs/TwistWithCovariance", rest, np.zeros(36))
    return new("nav_msgs/Odometry", header(TIMES[row]), "base", placed, moving)


def array(row, count=12):
    layout = new("std_msgs/MultiArrayLayout", [], 0)
    return new("std_msgs/Float64MultiArray", layout, VALUES[row, :count].copy())


def skin(row):
    return new("fish/Skin", header(TIMES[row]), VALUES[row].astype(np.float32))


def bag(folder, topics, storage="MCAP", late=()):
    with Writer(folder / "dive", version=9, storage_plugin=StoragePlugin[storage]) as writer:
        for name, make in topics.items():
            kind = make(0).__msgtype__
            connection = writer.add_connection(name, kind, typestore=STORE)
            for row, time in enumerate(TIMES):
                data = STORE.serialize_cdr(make(row), kind)
                writer.write(connection, ticks(time + 0.25 * (name in late)), data)
    return folder / "dive"


def read(path, **options):
    return list(read_recording(path, ROBOT, **options).frames)


@pytest.mark.parametrize(
    ("storage", "poses", "inside"),
    [("MCAP", odometry, ""), ("MCAP", stamped, "*.mcap"), ("SQLITE3", stamped, "*.yaml")],
)
def test_the_only_topics_that_fit_are_joined(tmp_path, storage, poses, inside):
    path = bag(tmp_path, {"/p": poses, "/e": array, "/cells": lambda n: array(n, 4)}, storage)
    with warned("of its topics of arrays, /e is read"):
        frames = read(next(path.glob(inside)) if inside else path)
    assert_good(frames)
    assert_timed(frames)


def test_a_walls_bag_needs_no_poses_and_may_lack_the_driven_channels(tmp_path):
    water, scene = ring.readings(sensor := ring.sensor_file(tmp_path))
    slots, layout = ring.UNDRIVEN.ravel(), new("std_msgs/MultiArrayLayout", [], 0)

    def volts(row):
        return new("std_msgs/Float64MultiArray", layout, (scene if row else water)[slots])

    with warned("driven electrode are absent.*start from its own electrode"):
        recording = read_recording(bag(tmp_path, {"/volts": volts}), sensor, baseline_frames=1)
        first, *others = recording.frames
    assert (first.baseline, len(others)) == (True, len(TIMES) - 1)
    np.testing.assert_allclose(first.values[slots], water[slots])
    np.testing.assert_allclose(others[-1].values[slots], scene[slots])


def test_a_database_that_does_not_define_its_types(tmp_path):
    (path,) = bag(tmp_path, {"/odom": odometry, "/e": array}, "SQLITE3").glob("*.db3")
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("drop table message_definitions; update schema set schema_version=3")
    assert_good(read(path))
    path.with_name("metadata.yaml").unlink()
    assert_good(read(path.parent))


def test_stamps_count_and_not_when_a_message_arrived(tmp_path):
    assert_good(read(bag(tmp_path, {"/odom": odometry, "/skin": skin}, late=["/odom"])))


def test_topics_in_doubt_are_listed_and_can_be_named(tmp_path):
    topics = {
        "/odom": odometry,
        "/goal": lambda n: stamped(0),
        "/e": array,
        "/raw": lambda n: array(0),
    }
    path = bag(tmp_path, topics)
    with pytest.raises(InputError, match=r"could be /e or /raw; choose with --topic.*nav_msgs"):
        read(path)
    with pytest.raises(InputError, match="poses could be /goal or /odom"):
        read(path, topics=["/e"])
    with pytest.raises(InputError, match="has no topic /pose; its topics are /e"):
        read(path, topics=["/pose"])
    assert_good(read(path, topics=["e", "/odom"]))


def test_a_bag_without_readings_is_an_error():
    with pytest.raises(InputError, match=r"no topic of arrays of 12 .*/pose \(geometry_msgs"):
        read(SAMPLES / "ros2.mcap")
