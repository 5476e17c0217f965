"""What a bag's messages mean: transforms, frames of reference, and the layouts of arrays."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from electrosense import InputError
from electrosense_client import read_recording
from electrosense_client.files.bags import layouts
from tests.files.test_bags import array, bag, header, new, odometry, read, stamped
from tests.files.test_logs import GOOD, TIMES, VALUES, assert_good
from tests.harness import solids
from tests.harness.files import warned
from tests.harness.processes import run

NED = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1]])
FRD = np.diag([1, -1, -1, 1])


def matrix(x, y, yaw, z=0.0, roll=0.0):
    placed = np.eye(4)
    placed[:3, :3] = Rotation.from_euler("xz", [roll, yaw]).as_matrix()
    placed[:3, 3] = x, y, z
    return placed


def robot(row):
    return matrix(*GOOD[row, 1:4], z=0.3, roll=0.2)


def parts(placed, kind):
    turn = new("geometry_msgs/Quaternion", *Rotation.from_matrix(placed[:3, :3]).as_quat())
    return new(kind, *placed[:3, 3]), turn


def link(row, parent, child, placed):
    moved = new("geometry_msgs/Transform", *parts(placed, "geometry_msgs/Vector3"))
    return new("geometry_msgs/TransformStamped", header(TIMES[row], parent), child, moved)


def tf(*links):
    return new("tf2_msgs/TFMessage", list(links))


def posed(row, world, body, placed):
    """An Odometry, or a PoseStamped if no body is named."""
    pose = new("geometry_msgs/Pose", *parts(placed, "geometry_msgs/Point"))
    if not body:
        return new("geometry_msgs/PoseStamped", header(TIMES[row], world), pose)
    message = odometry(row)
    message.header.frame_id, message.child_frame_id, message.pose.pose = world, body, pose
    return message


def drift(row):
    return matrix(1 + 0.01 * TIMES[row], -2, 0.5 + 0.01 * TIMES[row])


MOUNT = matrix(0.1, 0.2, 0.3, z=0.1)
TREE = {
    "/e": array,
    "/tf": lambda n: tf(
        link(
            n, "odom", "base_footprint", np.linalg.inv(drift(n)) @ robot(n) @ np.linalg.inv(MOUNT)
        ),
        link(n, "base_link", "propeller", matrix(0, 0, 0, roll=n)),
        # The correction comes less often than the odometry.
        *[link(n, "/map", "odom", drift(n))] * (n % 4 == 0 or n == len(TIMES) - 1),
    ),
    "/tf_static": lambda n: tf(
        link(0, "base_footprint", "base_link", MOUNT),
        link(0, "earth", "map", matrix(4e6, 3e6, 1)),
        link(0, "map", "tank", matrix(5, 0, 0)),
    ),
}


@pytest.mark.parametrize("topics", [[], ["/tf"], ["tf:base_link"], ["/tf", "/tf_static"]])
def test_a_chain_of_transforms_is_composed(tmp_path, topics):
    with warned():
        assert_good(read(bag(tmp_path, TREE), topics=topics))


def test_the_world_can_be_any_frame_of_the_tree(tmp_path):
    frames = read(bag(tmp_path, TREE), topics=["/tf:tank:base_link"])
    assert [frame.pose[0] for frame in frames] == pytest.approx(GOOD[:, 1] - 5)


def test_a_robot_in_doubt_is_listed_and_can_be_named(tmp_path):
    def both(row):
        return tf(link(row, "world", "fish", robot(row)), link(row, "world", "buoy", drift(row)))

    path = bag(tmp_path, {"/tf": both, "/e": array})
    with pytest.raises(InputError, match=r"buoy or fish; choose with --topic /tf:FRAME.*world → "):
        read(path)
    with pytest.raises(InputError, match="has no frame eel"):
        read(path, topics=["/tf:eel"])
    assert_good(read(path, topics=["/tf:fish"]))


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        (lambda n: [("base_link", "fin")], "base_link is not placed"),
        (lambda n: [("map" if n % 2 else "odom", "base_link")], "placed in odom and in map"),
        (lambda n: [("odom", "base_link"), ("base_link", "odom")], "loop"),
    ],
)
def test_a_tree_that_does_not_place_the_robot(tmp_path, links, cause):
    topics = {"/tf": lambda n: tf(*(link(n, *each, robot(n)) for each in links(n))), "/e": array}
    with pytest.raises(InputError, match=f"dive: /tf: .*{cause}"):
        read(bag(tmp_path, topics))


@pytest.mark.parametrize(
    "topics",
    [
        {"/vicon/fish": lambda n: link(n, "world", "vicon/fish", robot(n))},
        {"/pose": lambda n: new("geometry_msgs/Pose2D", *GOOD[n, 1:4])},
        {"/odom": odometry, "/tf": lambda n: tf(link(n, "odom", "base_link", drift(n)))},
        {"/goal_pose": lambda n: stamped(0), "/tf": lambda n: tf(link(n, "a", "b", robot(n)))},
    ],
    ids=["TransformStamped", "Pose2D", "odometry before tf", "tf before a goal"],
)
def test_the_likeliest_poses_are_read(tmp_path, topics):
    with warned():
        assert_good(read(bag(tmp_path, topics | {"/e": array})))


@pytest.mark.parametrize(
    ("world", "body", "axes", "doubts"),
    [
        ("map_ned", "base_link_frd", (NED, FRD), []),
        ("map_ned", "base_link", (NED, np.eye(4)), []),
        ("odom", "base_link_frd", (np.eye(4), FRD), []),
        ("/fish/world_ned", "", (NED, FRD), []),
        ("world_ned", "base_link", (NED, FRD), ["read as forward-right-down"]),
        ("aligned", "base_link", (np.eye(4), np.eye(4)), []),
    ],
)
def test_north_east_down_is_converted(tmp_path, world, body, axes, doubts):
    topics = {"/p": lambda n: posed(n, world, body, axes[0] @ robot(n) @ axes[1]), "/e": array}
    path = bag(tmp_path, topics)
    with warned():
        assert_good(read(path))
    (tmp_path / "rod.json").write_text(solids.setting().request.model_dump_json())
    with warned(*doubts):
        poses = np.array([each.pose for each in read_recording(path, tmp_path / "rod.json").frames])
    expected = np.array([robot(row) for row in range(len(TIMES))])
    assert poses[:, :3] == pytest.approx(expected[:, :3, 3])
    assert Rotation.from_quat(poses[:, 3:]).as_matrix() == pytest.approx(expected[:, :3, :3])


def test_a_tree_in_north_east_down(tmp_path):
    topics = {"/tf": lambda n: tf(link(n, "map_ned", "base_link_frd", NED @ robot(n) @ FRD))}
    assert_good(read(bag(tmp_path, topics | {"/e": array})))


def test_mixed_frames_are_named_and_not_mixed(tmp_path):
    def mixed(row):
        is_odd = row % 4 == 1
        return posed(row, "odom" if is_odd else "map", "", matrix(5 * is_odd, 0, 0) @ robot(row))

    path = bag(tmp_path, {"/p": mixed, "/e": array})
    with warned(r"/p mixes the frames map \(\d+ poses\), odom \(\d+ poses\); only map is read"):
        frames = read(path)
    assert [frame.pose[0] for frame in frames] == pytest.approx(GOOD[:, 1], abs=0.2)
    with warned("no pose skipped"):
        assert read(path, topics=["/p:odom"])[0].pose[0] == pytest.approx(GOOD[1, 1] + 5)


def laid_out(values, *axes, offset=0):
    dims = [new("std_msgs/MultiArrayDimension", *axis) for axis in axes]
    layout = new("std_msgs/MultiArrayLayout", dims, offset)
    return new("std_msgs/Float64MultiArray", layout, np.ravel(values).astype(float))


def ordered(message, frame, sizes=(12,)):
    values = layouts.readings(message, "data", sizes)
    return layouts.in_frame_order(message, values, frame).tolist()


GRID = np.arange(12).reshape(3, 4)
LAYOUTS = {
    "in order": laid_out(GRID, ("drive", 3, 12), ("channel", 4, 4)),
    "by labels": laid_out(GRID.T, ("Channels", 4, 12), ("injections", 3, 3)),
    "by sizes": laid_out(GRID.T, ("rows", 4, 12), ("", 3, 3)),
    "by columns": laid_out(GRID.T, ("drive", 3, 1), ("channel", 4, 3)),
    "careless strides": laid_out(GRID, ("", 3, 0), ("", 4, 0)),
    "careless sizes": laid_out(GRID, ("readings", 1, 12)),
    "other axes": laid_out(GRID, ("ring", 2, 12), ("sector", 6, 6)),
    "padded": laid_out(
        [9, 9, *np.pad(GRID, [(0, 0), (0, 2)]).flat], ("", 3, 18), ("", 4, 6), offset=2
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_order(name):
    assert ordered(LAYOUTS[name], (3, 4)) == list(range(12))


def test_one_label_settles_axes_of_one_size():
    phasors = np.arange(36).reshape(2, 3, 3, 2)
    axes = [("re_im", 2, 36), ("", 2, 18), ("channels_per_drive", 3, 9), ("", 3, 3)]
    assert ordered(laid_out(phasors.transpose(3, 0, 2, 1), *axes), phasors.shape) == [*range(36)]


def test_a_layout_that_does_not_fit_the_sensor_is_refused(tmp_path):
    topics = {"/p": stamped, "/e": lambda n: laid_out(VALUES[n], ("drive", 3, 12), ("", 4, 4))}
    with pytest.raises(
        InputError, match="/e: its layout, 3 drive × 4, does not fit a frame of 1 × 12"
    ):
        read(bag(tmp_path, topics))


def test_a_bag_of_channels_by_drives(tmp_path):
    (tmp_path / "robot.toml").write_text(run("sensor", "example", "electrodes").stdout)
    square = np.arange(256).reshape(16, 16)
    message = laid_out(square.T, ("channel", 16, 256), ("drive", 16, 16))
    path = bag(tmp_path, {"/p": stamped, "/e": lambda n: message})
    frames = list(read_recording(path, tmp_path / "robot.toml").frames)
    assert frames[0].values.tolist() == list(range(256))
