"""A bag's files as recorders leave them: split, compressed, unfinished, or with no definitions."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import mcap.writer
import numpy as np
import pytest
import zstandard
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from electrosense import InputError
from electrosense_client.files.bags import is_bag
from tests.files.test_bags import STORE, array, bag, read, stamped, ticks
from tests.files.test_limits import compressed_bag
from tests.files.test_logs import GOOD, TIMES, VALUES, assert_good
from tests.harness.files import SAMPLES, warned

NOETIC = get_typestore(Stores.ROS1_NOETIC)
ROWS = range(len(TIMES))
TOPICS = {"/p": stamped, "/e": array}


def messages(rows, delay=0):
    for row in rows:
        for key, make in enumerate(TOPICS.values()):
            yield key, ticks(TIMES[row] + delay), make(row)


def kinds():
    return [(name, make(0).__msgtype__) for name, make in TOPICS.items()]


def insert(database, rows, delay=0):
    for key, time, message in messages(rows, delay):
        data = bytes(STORE.serialize_cdr(message, message.__msgtype__))
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (key, time, data))


def write_db3(path, rows, delay):
    """With Foxy's tables, which define no types."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            "CREATE TABLE topics (id INTEGER PRIMARY KEY, name, type, serialization_format);"
            "CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id, timestamp, data)"
        )
        for key, (name, kind) in enumerate(kinds()):
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr')", (key, name, kind))
        insert(database, rows, delay)


def write_mcap(path, rows, delay, compression="NONE", chunk_size=2**20, others=()):
    with path.open("wb") as file:
        packing = mcap.writer.CompressionType[compression]
        writer = mcap.writer.Writer(file, chunk_size, packing)
        writer.start("ros2")
        channels = []
        for name, kind in kinds():
            definition = STORE.generate_msgdef(kind, ros_version=2)[0].encode()
            schema = writer.register_schema(kind, "ros2msg", definition)
            channels.append(writer.register_channel(name, "cdr", schema))
        for name, kind, definition, encoding in others:
            channel = writer.register_channel(
                name, encoding, writer.register_schema(kind, "other", definition)
            )
            writer.add_message(channel, ticks(0), b"\0\1\0\0\xff", 0)
        for key, time, message in messages(rows, delay):
            data = bytes(STORE.serialize_cdr(message, message.__msgtype__))
            writer.add_message(channels[key], time, data, time)
        writer.finish()


def write_bag(path, rows, delay, compression=None):
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 2000
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        connections = [writer.add_connection(*each, typestore=NOETIC) for each in kinds()]
        for key, time, message in messages(rows, delay):
            if hasattr(message, "header"):
                given = message.header
                message.header = NOETIC.types["std_msgs/msg/Header"](0, given.stamp, given.frame_id)
            writer.write(
                connections[key], time, NOETIC.serialize_ros1(message, message.__msgtype__)
            )


def write(path, rows=ROWS, delay=0, **options):
    writers = {".db3": write_db3, ".mcap": write_mcap, ".bag": write_bag}
    writers[path.suffix](path, rows, delay, **options)
    return path


def split(folder, suffix, count=12):
    shares = np.array_split(ROWS, count)
    return [write(folder / f"dive_{n}.{suffix}", rows) for n, rows in enumerate(shares)]


def list_in_metadata(folder, paths):
    lines = "".join(f"\n    - {folder.name}/{path.name}" for path in paths)
    text = f"rosbag2_bagfile_information:\n  relative_file_paths:{lines}\n"
    (folder / "metadata.yaml").write_text(text)


def assert_starts_well(frames, least):
    assert least <= len(frames) < len(VALUES)
    assert np.array([frame.values for frame in frames]) == pytest.approx(VALUES[: len(frames)])
    places = np.array([frame.pose[:2] for frame in frames])
    assert places == pytest.approx(GOOD[: len(frames), 1:3])


@pytest.mark.parametrize("suffix", ["db3", "mcap", "bag"])
@pytest.mark.parametrize("has_metadata", [False, True])
def test_a_split_bag_is_read_whole_and_in_order(tmp_path, suffix, has_metadata):
    parts = split(tmp_path, suffix)
    if has_metadata:
        list_in_metadata(tmp_path, parts)
    assert is_bag(tmp_path)
    with warned():
        assert_good(read(tmp_path))
    with warned(f"all 12 are read, dive_0.{suffix} to dive_11.{suffix}"):
        assert_good(read(parts[4]))


def test_ros_1_parts_each_have_their_own_date(tmp_path):
    write(tmp_path / "dive_2026-03-04-10-00-09_1.bag", ROWS[9:])
    first = write(tmp_path / "dive_2026-03-04-10-00-00_0.bag", ROWS[:9])
    with warned("all 2 are read"):
        assert_good(read(first))


@pytest.mark.parametrize("has_metadata", [False, True])
def test_a_missing_part_is_named(tmp_path, has_metadata):
    parts = split(tmp_path, "db3", 3)
    if has_metadata:
        list_in_metadata(tmp_path, parts)
    parts[1].unlink()
    with warned("without dive_1.db3" if has_metadata else "missing between dive_0.db3 and dive_2"):
        assert len(read(tmp_path)) == len(ROWS) * 2 // 3


def test_numbered_dives_are_not_taken_for_parts(tmp_path):
    first = write(tmp_path / "dive_1.bag")
    write(tmp_path / "dive_2.bag", delay=600)
    assert not is_bag(tmp_path)
    with warned("dive_2.bag is taken for another recording"):
        assert_good(read(first))
    first.rename(tmp_path / "harbour.bag")
    with pytest.raises(InputError, match="is a folder of 2 recordings"):
        read(tmp_path)


def test_what_is_a_bag(tmp_path):
    for name in ("a.db3", "a_3.mcap.zstd", "a.bag.active", "a.bag.gz", "metadata.yaml"):
        assert is_bag(tmp_path / name)
    assert is_bag(SAMPLES / "ros2.mcap")
    with (tmp_path / "ours_0.mcap").open("wb") as file:
        mcap.writer.Writer(file).start()
        file.write(bytes(99))
    for name in ("ours_0.mcap", "a.csv", "robot.yaml", ""):
        assert not is_bag(tmp_path / name)


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_needs_no_metadata(tmp_path, storage, mode):
    folder = compressed_bag(tmp_path / "dive", storage, mode, 0)
    with warned():
        assert_good(read(next(folder.glob("dive*"))))
        (folder / "metadata.yaml").write_text("")
        assert_good(read(folder))


def test_a_recorder_that_was_killed_while_it_compressed(tmp_path):
    first, last = split(tmp_path, "db3", 2)
    (tmp_path / "dive_0.db3.zstd").write_bytes(zstandard.compress(first.read_bytes()))
    first.unlink()
    (tmp_path / "dive_1.db3.zstd").write_bytes(zstandard.compress(last.read_bytes())[:99])
    with warned():
        assert_good(read(tmp_path))


@pytest.mark.parametrize("suffix", ["db3", "mcap", "bag"])
def test_a_gzipped_file(tmp_path, suffix):
    packed = gzip.compress(write(tmp_path / f"a.{suffix}").read_bytes())
    (tmp_path / f"b.{suffix}.gz").write_bytes(packed)
    assert_good(read(tmp_path / f"b.{suffix}.gz"))


@pytest.mark.parametrize("name", ["run#3", "what?", "50%25 salt"])
def test_a_write_ahead_log_is_read_and_the_folder_is_left_as_it_was(tmp_path, name):
    (live := tmp_path / "live").mkdir()
    with closing(sqlite3.connect(write(live / "dive_0.db3", ROWS[:9]))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            insert(database, ROWS[9:])
        killed = shutil.copytree(live, tmp_path / name)
    closed = shutil.copytree(live, tmp_path / f"closed {name}")
    for folder in (killed, closed):
        before = {path: path.read_bytes() for path in folder.iterdir()}
        with warned():
            assert_good(read(folder))
        assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("mcap", {}),
        ("mcap", {"compression": "ZSTD", "chunk_size": 1000}),
        ("mcap", {"compression": "LZ4", "chunk_size": 1000}),
        ("bag", {}),
        ("bag", {"compression": "LZ4"}),
    ],
)
def test_a_last_part_that_is_cut_off_gives_what_it_has(tmp_path, suffix, options):
    write(tmp_path / f"dive_0.{suffix}", ROWS[:5])
    last = write(tmp_path / f"dive_1.{suffix}", ROWS[5:], **options)
    content = last.read_bytes()
    last.write_bytes(content[: len(content) // 2])
    with warned(f"dive_1.{suffix}: the file is cut off"):
        assert_starts_well(read(tmp_path), least=8)


@pytest.mark.parametrize("suffix", ["db3", "mcap", "bag"])
def test_an_empty_last_part_spoils_nothing(tmp_path, suffix):
    first = write(tmp_path / f"dive_0.{suffix}")
    (tmp_path / f"dive_1.{suffix}").touch()
    with warned("cut off after 0 messages"):
        assert_good(read(tmp_path))
    first.unlink()
    with pytest.raises(InputError, match=r"dive_1.*cut off before its first"):
        read(tmp_path)


def test_a_ros_1_bag_that_was_never_closed(tmp_path):
    content = bytearray(write(tmp_path / "dive.bag").read_bytes())
    place = content.index(b"index_pos=") + len(b"index_pos=")
    index_at = int.from_bytes(content[place : place + 8], "little")
    content[place : place + 8] = bytes(8)
    (tmp_path / "dive.bag.active").write_bytes(content[:index_at])
    (tmp_path / "dive.bag").unlink()
    with warned("cut off"):
        assert_good(read(tmp_path / "dive.bag.active"))


@pytest.mark.parametrize("suffix", ["db3", "mcap", "bag"])
def test_a_damaged_part_is_named(tmp_path, suffix):
    sound, damaged = split(tmp_path, suffix, 2)
    damaged.write_text("not what its name says " * 99)
    with warned(f"is read without .*dive_1.{suffix}"):
        assert_starts_well(read(sound), least=len(ROWS) // 2)
    with pytest.raises(InputError, match=f"dive_1.{suffix}: not a readable ROS bag"):
        read(tmp_path)


def test_messages_that_were_written_out_of_order(tmp_path):
    assert_good(read(write(tmp_path / "dive.mcap", ROWS[::-1])))


def test_topics_that_cannot_be_decoded_spoil_nothing(tmp_path):
    others = [
        ("/broken", "fish/msg/Fin", b"?!", "cdr"),
        ("/incomplete", "fish/msg/Tail", b"fish/Bone bone", "cdr"),
        ("/short", "sensor_msgs/msg/Imu", b"", "cdr"),
        ("/notes", "foxglove.Log", b"\xff", "protobuf"),
    ]
    path = write(tmp_path / "dive.mcap", others=others)
    with warned():
        assert_good(read(path))
    with pytest.raises(InputError, match=r"/short \(sensor_msgs/msg/Imu, cannot be decoded"):
        read(path, topics=["/short"])
    with pytest.raises(InputError, match=r"/broken \(fish/msg/Fin, not defined in the bag"):
        read(path, topics=["/broken"])


@pytest.mark.parametrize("release", ["ROS2_FOXY", "ROS2_HUMBLE", "ROS2_JAZZY"])
def test_each_release_has_its_own_types(tmp_path, release):
    """A Range gained a field after Humble."""
    store, kind = get_typestore(Stores[release]), "sensor_msgs/msg/Range"
    numbers = [0] * (len(store.fielddefs[kind][1]) - 1)
    data = store.serialize_cdr(store.types[kind](stamped(0).header, *numbers), kind)
    with closing(sqlite3.connect(path := write(tmp_path / "dive.db3"))) as database, database:
        database.execute("INSERT INTO topics VALUES (7, '/height', ?, 'cdr')", (kind,))
        database.execute("INSERT INTO messages VALUES (NULL, 7, ?, ?)", (ticks(0), bytes(data)))
    assert_good(read(path))
    with pytest.raises(InputError, match=r"/height \(sensor_msgs/msg/Range, 1 messages"):
        read(path, topics=["/absent"])


def test_a_type_that_is_defined_in_idl(tmp_path):
    idl = """module fish {
      module msg {
        typedef double double__12[12];
        struct Skin {
          double__12 volts;
        };
      };
    };
"""
    (path,) = bag(tmp_path, TOPICS, "SQLITE3").glob("*.db3")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE topics SET type = 'fish/msg/Skin' WHERE name = '/e'")
        database.execute(
            "INSERT INTO message_definitions VALUES (9, 'fish/msg/Skin', 'ros2idl', ?, '')",
            (f"{'=' * 80}\nIDL: fish/msg/Skin\n{idl}",),
        )
        for time, values in zip(TIMES, VALUES, strict=True):
            database.execute(
                "UPDATE messages SET data = ? WHERE topic_id = 2 AND timestamp = ?",
                (b"\0\1\0\0" + values.tobytes(), ticks(time)),
            )
    assert_good(read(path))
