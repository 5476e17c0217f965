"""Meshes, rods, and poses with quaternions, from files."""

import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from mcap.reader import make_reader
from rosbags.rosbag2 import Writer

from electrosense import Frame, InputError
from electrosense.physics.assembly import Assembly
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.volume import VOLUME
from electrosense_client import read_recording
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.shapes import mirror_image, read_shapes
from electrosense_client.files.text import Source
from electrosense_client.files.writers import write_recording
from electrosense_client.simulator.paths import lifted
from tests.files.test_bags import STORE, header, new, ticks
from tests.harness import solids
from tests.harness.files import warned
from tests.harness.processes import run

REQUEST = solids.setting().request
BRICK = trimesh.creation.box((3, 2, 1)).apply_translation((10, 0, 0))


def pose_at(time):
    return lifted((np.cos(time), np.sin(time), time + np.pi / 2), 0.15)


FRAMES = [
    Frame(pose_at(time), np.arange(12) + time, n // 20, time)
    for n, time in enumerate(np.arange(1, 41) / 6)
]


def assert_posed(frames, within=1e-12):
    found, wanted = (np.array([frame.pose for frame in each]) for each in (frames, FRAMES))
    assert found[:, :3] == pytest.approx(wanted[:, :3], abs=within)
    assert VOLUME.attitudes(found) == pytest.approx(VOLUME.attitudes(wanted), abs=within)
    assert np.array([f.values for f in frames]) == pytest.approx(
        np.array([f.values for f in FRAMES])
    )


def volume_of(shape):
    mesh, _, radius = closed_mesh(shape.mesh.vertices, shape.mesh.faces)
    return mesh.volume * radius**3


@pytest.fixture
def sensor(tmp_path):
    (tmp_path / "rod.json").write_text(REQUEST.model_dump_json())
    return tmp_path / "rod.json"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.stl", {}),
        ("a.STL", {"file_type": "stl_ascii"}),
        ("a.obj", {}),
        ("a.ply", {}),
        ("a.ply", {"encoding": "ascii"}),
    ],
)
def test_each_format_gives_the_solid_though_it_is_inside_out(tmp_path, name, options):
    trimesh.Trimesh(BRICK.vertices, BRICK.faces[:, ::-1]).export(tmp_path / name, **options)
    (shape,) = read_shapes(Source(tmp_path / name), 0)
    assert (shape.name, volume_of(shape)) == ("a", pytest.approx(6))
    assert np.mean(shape.mesh.vertices, axis=0) == pytest.approx([10, 0, 0])
    assert trimesh.Trimesh(shape.mesh.vertices, shape.mesh.faces).volume > 0


def test_a_dense_mesh_is_thinned_and_keeps_its_volume(tmp_path):
    ring = trimesh.creation.torus(3, 1, 120, 60)
    ring.export(tmp_path / "ring.stl")
    (shape,) = read_shapes(Source(tmp_path / "ring.stl"), 0)
    assert len(shape.mesh.faces) < 900
    assert volume_of(shape) == pytest.approx(ring.volume, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.stl", trimesh.Trimesh(BRICK.vertices, BRICK.faces[2:]).export(file_type="stl"), "open"),
        ("a.stl", BRICK.export(file_type="stl")[:-30], "a.stl"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\n", "no faces"),
        ("a.ply", b"hello", "not a readable PLY"),
        ("a.stl", b"", "a.stl"),
    ],
)
def test_a_file_that_holds_no_solid_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_shapes(Source(tmp_path / name), 0)


@pytest.mark.slow
def test_only_a_solid_with_a_hand_has_a_mirror_image(tmp_path):
    twisted = trimesh.convex.convex_hull([[0, 0, 0], [3, 0, 0], [3, 2, 0], [3, 2, 1.2]])
    for name, mesh in (("brick", BRICK), ("twisted", twisted)):
        mesh.export(tmp_path / f"{name}.stl")
        image = mirror_image(*read_shapes(Source(tmp_path / f"{name}.stl"), 0))
        assert (image is None) == (name == "brick")


def electrodes_of(path):
    assembly = Assembly.of(read_sensor(path))
    mesh = assembly.main.sensor.mesh.moved(0, assembly.unit)
    weights = (mesh.labels == np.arange(mesh.labels.max() + 1)[:, None]) * mesh.areas
    return weights.sum(axis=1), weights @ mesh.middles / weights.sum(axis=1, keepdims=True)


@pytest.mark.slow
def test_the_example_rod_has_its_rings_in_order(tmp_path):
    (tmp_path / "rod.toml").write_text(run("sensor", "example", "rod").stdout)
    areas, middles = electrodes_of(tmp_path / "rod.toml")
    assert areas[1:] == pytest.approx(0.05 * 0.12 * np.pi / 6, rel=0.01)
    assert middles[1:, 0] == pytest.approx(np.repeat([-0.1, 0.15, 0.4], 4))
    assert middles[1:5, 1:] / 0.057 == pytest.approx(
        np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]), abs=0.01
    )
    assert middles[0, 0] < -0.4
    assert "13 electrodes" in run("sensor", "check", tmp_path / "rod.toml").stdout


def test_rings_and_spots_are_cut_into_a_hull_from_a_file(tmp_path):
    hull = trimesh.creation.cylinder(50, 1000, sections=40, transform=np.eye(4)[[2, 0, 1, 3]])
    hull.apply_translation((7, 8, 9)).export(tmp_path / "hull.stl")
    text = """
        mesh = { file = "hull.stl", length = 1.0 }
        electrodes = [
            { at = [0, 0, 0.05], width = 0.04 },
            { rings = [0.3], length = 0.1, sectors = 3, gap_deg = 20, first_deg = 90 },
            { cap = "tail", length = 0.1 },
        ]
        drives = { pattern = "adjacent", current = 1 }
    """
    (tmp_path / "hull.toml").write_text(text)
    areas, middles = electrodes_of(tmp_path / "hull.toml")
    wanted = np.pi * np.array([0.02**2, *[0.01 * 100 / 360] * 3, 0.01 + 0.05**2])
    assert areas == pytest.approx(wanted, rel=0.04)
    assert middles[1] == pytest.approx([0.3, 0, 0.044], abs=1e-3)
    for old, wrong, cause in (
        ("[0.3]", "[-0.42]", "overlaps"),
        ("[0.3]", "[0.7]", "off the hull"),
        ("at = [0, 0, 0.05], width = 0.04", "faces = [3]", "renumbered"),
        ("gap_deg = 20", "gap_deg = 120", r"electrodes\[1\]: 3 gaps"),
    ):
        (tmp_path / "hull.toml").write_text(text.replace(old, wrong))
        with pytest.raises(InputError, match=cause):
            read_sensor(tmp_path / "hull.toml")


@pytest.mark.parametrize("suffix", ["jsonl", "mcap", "csv", "npz", "mat"])
def test_a_recording_keeps_its_poses(tmp_path, suffix):
    write_recording(tmp_path / f"dive.{suffix}", REQUEST, FRAMES)
    with warned():
        recording = read_recording(tmp_path / f"dive.{suffix}")
        assert_posed(list(recording.frames))
    assert recording.request == REQUEST


def test_a_viewer_is_given_the_whole_pose_and_the_hull(tmp_path):
    write_recording(tmp_path / "dive.mcap", REQUEST, FRAMES)
    with (tmp_path / "dive.mcap").open("rb") as file:
        last = {c.topic: json.loads(m.data) for _, c, m in make_reader(file).iter_messages()}
    pose = last["/electrosense/pose"]["pose"]
    assert (*pose["position"].values(), *pose["orientation"].values()) == FRAMES[-1].pose
    (lines,) = last["/electrosense/rig"]["entities"][0]["lines"]
    assert np.ptp([point["x"] for point in lines["points"]]) == pytest.approx(1, abs=0.02)


def write_table(path, names, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [names, *rows]))


CHANNELS = [f"ch{n}" for n in range(12)]


def test_a_loggers_table_is_read_by_its_names(tmp_path, sensor):
    names = ["yaw", "orientation.w", "orientation.x", "orientation.y", "orientation.z"]
    names += ["pos_z (mm)", "pos_x (m)", "pos_y (m)", *CHANNELS]
    rows = [[0, f.pose[6], *f.pose[3:6], 1e3 * f.pose[2], *f.pose[:2], *f.values] for f in FRAMES]
    write_table(tmp_path / "log.csv", names, rows)
    with warned():
        assert_posed(list(read_recording(tmp_path / "log.csv", sensor).frames))
    write_table(tmp_path / "log.csv", [name.replace("pos_z", "depth") for name in names], rows)
    with pytest.raises(InputError, match="no column for z"):
        read_recording(tmp_path / "log.csv", sensor)
    with warned("z must point up"):
        list(read_recording(tmp_path / "log.csv", sensor, columns={"z": "depth"}).frames)


def logged_poses():
    """Between the readings' times, with the sign of every third quaternion turned."""
    for n, time in enumerate(np.arange(0.013, 7, 0.04)):
        yield time, np.multiply(pose_at(time), [1] * 3 + [1 if n % 3 else -1] * 4)


def test_poses_are_joined_on_time(tmp_path, sensor):
    names = ["time", "x", "y", "z", "qx", "qy", "qz", "qw"]
    write_table(tmp_path / "poses.csv", names, [[time, *pose] for time, pose in logged_poses()])
    write_table(tmp_path / "log.csv", ["time", *CHANNELS], [[f.time, *f.values] for f in FRAMES])
    with warned():
        recording = read_recording(tmp_path / "log.csv", sensor, poses=tmp_path / "poses.csv")
        assert_posed(list(recording.frames), 1e-3)


def test_a_bag_gives_its_whole_poses(tmp_path, sensor):
    def stamped(time, pose):
        parts = new("geometry_msgs/Point", *pose[:3]), new("geometry_msgs/Quaternion", *pose[3:])
        return new("geometry_msgs/PoseStamped", header(time), new("geometry_msgs/Pose", *parts))

    topics = {
        "/pose": [(time, stamped(time, pose)) for time, pose in logged_poses()],
        "/skin": [
            (f.time, new("fish/Skin", header(f.time), f.values.astype("f4"))) for f in FRAMES
        ],
    }
    with Writer(tmp_path / "bag", version=9) as writer:
        for topic, messages in topics.items():
            kind = messages[0][1].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=STORE)
            for time, message in messages:
                writer.write(connection, ticks(time), STORE.serialize_cdr(message, kind))
    with warned():
        assert_posed(list(read_recording(tmp_path / "bag", sensor).frames), 1e-3)


def test_a_baseline_needs_no_pose(tmp_path):
    blank = replace(FRAMES[0], pose=[np.nan] * 7, baseline=True)
    write_recording(tmp_path / "dive.csv", REQUEST, [blank, *FRAMES])
    assert next(read_recording(tmp_path / "dive.csv").frames).pose == VOLUME.rest
