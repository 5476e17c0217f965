"""Small files that would cost much are refused, or read cheaply. Large real ones still read."""

import gzip
import json
import sys
import zipfile

import ezdxf
import h5py
import mcap.writer
import numpy as np
import openpyxl
import pytest
import scipy.io
from PIL import Image, ImageDraw
from rosbags import rosbag1, rosbag2

from electrosense import InputError
from electrosense_client import read_recording
from electrosense_client.files import limits
from electrosense_client.files.drawings import picture
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.shapes import read_outline, read_shapes
from electrosense_client.files.table import label
from electrosense_client.files.text import Source
from electrosense_client.files.writers import write_recording
from tests.files.test_bags import STORE, array, stamped, ticks
from tests.files.test_logs import GOOD, ROBOT, TIMES, VALUES, assert_good
from tests.harness.files import SAMPLES, warned

TABLE = (SAMPLES / "good.csv").read_text()
HEADER = TABLE.splitlines(keepends=True)[0]
ZEROS = np.zeros((100_000, 3))
SQUARE = '<rect id="r" width="9" height="9"/>'


@pytest.fixture
def lower(monkeypatch):
    def lower(**values):
        for name, value in values.items():
            monkeypatch.setattr(limits, name, value)

    return lower


def saved(path, text):
    packed = path.suffix in (".gz", ".svgz")
    path.write_bytes(gzip.compress(text.encode()) if packed else text.encode())
    return path


def frames(path):
    return list(read_recording(path, ROBOT).frames)


def shapes(path):
    return read_shapes(Source(path), 3.0)


def refused(read, path, cause):
    with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
        read(path)


def svg(content):
    return f'<svg xmlns="http://www.w3.org/2000/svg">{content}</svg>'


def messages(folder):
    recording = read_recording(SAMPLES / "good.csv", ROBOT)
    write_recording(folder / "good.jsonl", recording.request, recording.frames)
    return (folder / "good.jsonl").read_text()


@pytest.mark.parametrize("name", ["a.json.gz", "a.svgz", "a.dxf.gz", "a.stl.gz", "a.xy.gz"])
def test_a_file_that_is_parsed_whole_may_unpack_only_so_far(tmp_path, name):
    path = saved(tmp_path / name, " " * 6 * limits.MIB)
    most = 4 * limits.MIB + 100 * path.stat().st_size
    refused(shapes, path, f"more than {most:,} bytes when unpacked")


def test_a_recording_may_unpack_in_proportion_to_its_size(tmp_path, lower):
    lower(STREAM_BYTES=100)
    assert_good(frames(saved(tmp_path / "a.csv.gz", TABLE)))
    refused(frames, saved(tmp_path / "b.csv.gz", "0," * limits.MIB), "bytes when unpacked")


@pytest.mark.parametrize(("name", "limit"), [("a.csv", "LONGEST_ROW"), ("a.jsonl", "LONGEST_LINE")])
def test_the_longest_line(tmp_path, lower, name, limit):
    text = TABLE if name == "a.csv" else messages(tmp_path)
    longest = max(map(len, text.splitlines()))
    lower(**{limit: longest})
    assert_good(frames(saved(tmp_path / name, text)))
    lower(**{limit: longest - 1})
    refused(frames, tmp_path / name, rf"line \d+: has more than {longest - 1:,} characters")


def test_zeros_that_pad_a_file_are_no_long_line(tmp_path, lower):
    lower(LONGEST_ROW=1000)
    padded = TABLE * 2 + "\0" * 5000
    assert len(frames(saved(tmp_path / "a.csv", padded))) == 2 * len(GOOD)
    refused(frames, saved(tmp_path / "a.csv", padded + TABLE), "1,000 characters")


@pytest.mark.parametrize(("before", "line"), [("", 1), (TABLE * 4, 149)], ids=["top", "body"])
def test_a_row_of_too_many_cells(tmp_path, before, line):
    path = saved(tmp_path / "a.csv", before + "0," * 200_000)
    refused(frames, path, f"line {line}: has 200,001 cells in one line; the limit is 131,072")


def test_a_long_cell_is_no_name():
    assert label("x (mm)" + " " * 1000).name == "x"
    assert label("x" * 1000 + " (mm)").unit == ""


@pytest.mark.parametrize(
    ("name", "filler", "cause"),
    [
        ("a.csv", ",,\n", "200 lines in a row"),
        ("a.csv", "# paused\n", "100 notes"),
        ("a.csv", "the end\n", "100 notes"),
        ("a.csv", HEADER, "100 notes or repeats"),
        ("a.jsonl", "\n", "200 lines in a row"),
        ("a.jsonl", '{"type": "verdict"}\n', "100 notes"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*notes at the end")
def test_lines_that_hold_no_data(tmp_path, lower, name, filler, cause):
    lower(MOST_EMPTY_LINES=200, MOST_NOTES=100)
    text = TABLE if name == "a.csv" else messages(tmp_path)
    assert_good(frames(saved(tmp_path / name, text + filler * 90)))
    refused(frames, saved(tmp_path / name, text + filler * 300), f"more than {cause}")


def test_only_lines_in_a_row_are_counted(tmp_path, lower):
    lower(MOST_EMPTY_LINES=3, MOST_NOTES=2)
    assert_good(frames(saved(tmp_path / "a.csv", TABLE.replace("\n", "\n\n# ok\n"))))
    spaced = messages(tmp_path).replace("\n", '\n\n{"type": "ack"}\n')
    assert_good(frames(saved(tmp_path / "a.jsonl", spaced)))


def test_too_many_points(tmp_path, lower):
    lower(MOST_POINTS=3)
    assert shapes(saved(tmp_path / "a.csv", "0,0\n1,0\n1,1\n"))
    refused(shapes, saved(tmp_path / "a.csv", "0,0\n1,0\n1,1\n0,1\n"), "more than 3 rows")


def test_a_message_of_too_many_values(tmp_path):
    path = saved(tmp_path / "a.jsonl.gz", "[" + "[]," * 3_000_000 + "[]]")
    refused(frames, path, "line 1: has 3,000,001 values")


@pytest.mark.parametrize("depth", [201, 5000])
@pytest.mark.parametrize(
    ("read", "name", "nest"),
    [
        (read_sensor, "a.toml", lambda n: "a = " + "[" * n + "]" * n),
        (read_sensor, "a.toml", lambda n: "a." * n + "a = 1"),
        (shapes, "a.json", lambda n: "[" * n + "]" * n),
        (frames, "a.jsonl", lambda n: '{"a":' * n + "1" + "}" * n),
        (shapes, "a.svg", lambda n: svg("<g>" * n + SQUARE + "</g>" * n)),
    ],
)
def test_deep_nesting(tmp_path, read, name, nest, depth):
    path = saved(tmp_path / name, nest(depth))
    refused(read, path, "(more than 200 levels of nesting|levels of nesting; the limit is 200)")


def test_a_drawing_may_nest_up_to_the_limit(tmp_path):
    assert shapes(saved(tmp_path / "a.svg", svg("<g>" * 198 + SQUARE + "</g>" * 198)))


@pytest.mark.parametrize(("name", "start"), [("a.toml", "a = "), ("a.json", "")])
def test_a_number_of_endless_digits(tmp_path, name, start):
    refused(read_sensor, saved(tmp_path / name, start + "1" * 5000), "thousands of digits")


def workbook(path, stray=None):
    book = openpyxl.Workbook()
    for row in [HEADER.strip().split(","), *GOOD.tolist()]:
        book.active.append(row)
    if stray:
        book.create_sheet("other")["A1"] = "notes"
        book["other"][stray] = "x"
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("stray", "cause"),
    [
        ("K1000000", "11,000,592 cells.*'other' reaches row 1000000 and column 11"),
        ("BZ1048576", "need 2,617,245,696 bytes of memory; the limit is"),
        ("XFD1048576", "the limit is"),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="memory is limited only there")
def test_a_stray_cell_far_from_the_table(tmp_path, stray, cause):
    path = workbook(tmp_path / "a.xlsx", stray)
    refused(frames, path, f"{cause}.*stray cell")
    assert_good(list(read_recording(path, ROBOT, sheet="Sheet").frames))


def test_a_workbook_that_unpacks_too_far(tmp_path, lower):
    lower(BLOCK_BYTES=0)
    assert_good(frames(path := workbook(tmp_path / "a.xlsx", "C5000")))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2 * limits.MIB)
    refused(frames, path, r"has 2,\d+,\d+ bytes when unpacked")


def test_a_workbook_that_repeats_one_cell(tmp_path):
    row = (
        '<table:table-row table:number-rows-repeated="1000">'
        '<table:table-cell table:number-columns-repeated="100" office:value-type="string">'
        f"<text:p>{'x' * 100}</text:p></table:table-cell></table:table-row>"
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{row}</table:table>')
    refused(frames, path, "characters in its cells")


def save_arrays(path, **arrays):
    if path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        with h5py.File(path, "w") as store:
            for name, data in arrays.items():
                store.create_dataset(name, data=data, chunks=data.shape, compression=9)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_only_the_arrays_that_are_used_count(tmp_path, lower, name):
    lower(BLOCK_BYTES=0)
    with warned("arrays not used: spare"):
        path = save_arrays(tmp_path / name, poses=GOOD[:, 1:4], values=VALUES, spare=ZEROS)
        assert_good(frames(path))
    refused(
        frames, save_arrays(path, poses=ZEROS), r"2,400,000 bytes.*poses of shape \(100000, 3\)"
    )


def test_a_mat_file_that_is_cut_off_in_an_array_that_is_not_used(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"poses": GOOD[:, 1:4], "Q": VALUES, "z": ZEROS})
    path.write_bytes(path.read_bytes()[:-1000])
    refused(frames, path, "cut off")


def test_arrays_that_are_only_declared(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as store:
        store.create_dataset("values", (10**12, 12), "f8", chunks=True)
    refused(frames, tmp_path / "a.h5", "96,000,000,000,000 bytes")
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 12)}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as npz, npz.open("values.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    refused(frames, tmp_path / "a.npz", "96,000,000,000,000 bytes")


def test_a_matrix_that_cannot_be_streamed_is_held_to_the_lower_limit(tmp_path, lower):
    lower(BLOCK_BYTES=0)
    by_columns = np.zeros((36, 10_000), order="F")
    path = save_arrays(tmp_path / "a.npz", poses=GOOD[:, 1:4], values=by_columns)
    refused(frames, path, "bytes of arrays, with values")


def padded_mcap(path, compression, count, length, **options):
    with path.open("wb") as file:
        writer = mcap.writer.Writer(
            file, compression=mcap.writer.CompressionType[compression], **options
        )
        writer.start()
        channel = writer.register_channel("/notes", "json", 0)
        for _ in range(count):
            writer.add_message(channel, 0, json.dumps(" " * length).encode(), 0)
        writer.finish()
    return path


@pytest.mark.parametrize("compression", ["ZSTD", "LZ4"])
def test_a_chunk_that_unpacks_too_far(tmp_path, lower, compression):
    lower(BLOCK_BYTES=0)
    refused(frames, padded_mcap(tmp_path / "a.mcap", compression, 1, limits.MIB), "in one chunk")


def test_a_chunk_of_countless_tiny_records(tmp_path, lower):
    lower(CHUNK_RECORDS=0)
    bare = padded_mcap(tmp_path / "a.mcap", "ZSTD", 9000, 0, index_types=mcap.writer.IndexType.NONE)
    refused(frames, bare, "records in its chunks")
    recording = read_recording(SAMPLES / "good.csv", ROBOT)
    write_recording(tmp_path / "real.mcap", recording.request, recording.frames)
    assert len(frames(tmp_path / "real.mcap")) == len(VALUES)


def test_chunks_that_unpack_too_far_together(tmp_path, lower):
    lower(STREAM_BYTES=0)
    refused(frames, padded_mcap(tmp_path / "a.mcap", "ZSTD", 9, limits.MIB), "bytes when unpacked")


def compressed_bag(path, storage, mode, padding):
    if storage == "ROS1":
        writer = rosbag1.Writer(path)
        writer.set_compression(rosbag1.Writer.CompressionFormat[mode])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for name, make in {"/p": stamped, "/e": array}.items():
            kind = make(0).__msgtype__
            connection = writer.add_connection(name, kind, typestore=STORE)
            for row, time in enumerate(TIMES):
                writer.write(connection, ticks(time), STORE.serialize_cdr(make(row), kind))
        if padding:
            writer.write(connection, ticks(9), bytes(padding))
    return path


@pytest.mark.parametrize(
    ("storage", "mode"),
    [("MCAP", "STORAGE"), ("MCAP", "MESSAGE"), ("SQLITE3", "MESSAGE"), ("SQLITE3", "FILE")],
)
def test_a_bag_that_unpacks_too_far(tmp_path, lower, storage, mode):
    lower(BLOCK_BYTES=limits.MIB, STREAM_BYTES=limits.MIB, CHUNK_PACKING_RATIO=100)
    assert_good(frames(compressed_bag(tmp_path / "plain", storage, mode, 0)))
    path = compressed_bag(tmp_path / "padded", storage, mode, 10 * limits.MIB)
    refused(frames, path, "when unpacked")


@pytest.mark.parametrize("compression", ["BZ2", "LZ4"])
def test_a_ros_1_bag_that_unpacks_too_far(tmp_path, lower, compression):
    lower(BLOCK_BYTES=limits.MIB)
    path = compressed_bag(tmp_path / "a.bag", "ROS1", compression, 10 * limits.MIB)
    refused(frames, path, "in one chunk")


def ellipse(path, mode):
    image = Image.new(mode, (800, 600), "white")
    ImageDraw.Draw(image).ellipse((100, 200, 700, 400), "black")
    image.save(path)
    return path


@pytest.mark.parametrize(("name", "mode"), [("a.jpg", "RGB"), ("a.png", "L"), ("a.png", "1")])
def test_a_large_picture_that_is_cheap_to_shrink_keeps_its_scale(
    tmp_path, lower, monkeypatch, name, mode
):
    lower(MOST_COLOUR_PIXELS=200_000)
    monkeypatch.setattr(picture, "LARGEST_SIDE", 200)
    outline = read_outline(Source(ellipse(tmp_path / name, mode)))
    assert [np.ptp(outline.real), np.ptp(outline.imag)] == pytest.approx([600, 200], abs=8)


def test_a_picture_of_too_many_pixels(tmp_path, lower, monkeypatch):
    lower(MOST_COLOUR_PIXELS=200_000, MOST_PIXELS=400_000)
    refused(shapes, ellipse(tmp_path / "a.png", "RGB"), "480,000 pixels; the limit is 200,000")
    refused(shapes, ellipse(tmp_path / "a.png", "L"), "480,000 pixels; the limit is 400,000")
    Image.new("1", (1, 70_000)).save(tmp_path / "thin.png")
    refused(shapes, tmp_path / "thin.png", "70,000 pixels along one side")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    refused(shapes, tmp_path / "a.png", "480,000 pixels; the limit is 2,000")


def test_an_svg_of_too_many_elements(tmp_path, lower):
    lower(MOST_ELEMENTS=50)
    path = saved(tmp_path / "a.svg", svg(f"<defs>{'<g/>' * 50}</defs>{SQUARE}"))
    refused(shapes, path, "more than 50 elements")


def test_a_long_path_may_be_copied_less_often_than_a_short_one(tmp_path, lower):
    lower(COPIED_ELEMENTS=0)
    uses = '<use href="#r"/>' * 40
    assert shapes(saved(tmp_path / "a.svg", svg(SQUARE + uses)))
    long_path = f'<path id="r" d="M0 0{"h1v1" * 1000}H0z"/>'
    refused(shapes, saved(tmp_path / "a.svg", svg(long_path + uses)), "with their copies")


@pytest.mark.parametrize(
    ("levels", "grid", "filled", "cause"),
    [
        (9, (1, 10), True, "1,000,000,000 entities; the limit is 100,000"),
        (1, (200, 200), True, "80,000 elements with their copies"),
        (1, (30_000, 30_000), False, "900,000,000 elements with their copies"),
        (201, (1, 1), True, "more than 200 levels of nesting"),
    ],
)
def test_dxf_blocks_that_multiply(tmp_path, levels, grid, filled, cause):
    drawing = ezdxf.new()
    layouts = [*(drawing.blocks.new(f"b{n}") for n in range(levels)), drawing.modelspace()]
    if filled:
        layouts[0].add_circle((0, 0), 1)
    for inner, layout in enumerate(layouts[1:]):
        layout.add_blockref(f"b{inner}", (0, 0)).grid(grid, (3, 3))
    drawing.saveas(tmp_path / "a.dxf")
    refused(shapes, tmp_path / "a.dxf", cause)


def star(tips):
    """Each of its sides crosses nearly all the others."""
    corners = 100 * np.exp(2j * np.pi * np.arange(tips) * (tips // 2) / tips)
    return np.c_[corners.real, corners.imag]


def polygon(points):
    return f'<polygon points="{" ".join(map(str, points.ravel()))}"/>'


@pytest.mark.parametrize(
    "content",
    [
        polygon(star(3001)),
        f'<clipPath id="c">{polygon(star(3001))}</clipPath><g clip-path="url(#c)">{SQUARE}</g>',
        f'<mask id="c">{polygon(star(3001))}</mask><g mask="url(#c)">{SQUARE}</g>',
        "".join(f'<path stroke="red" d="M0 {n}H500M{n} 0V500"/>' for n in range(500)),
    ],
    ids=["a star", "as a clipping path", "as a mask", "a grid"],
)
def test_an_svg_whose_lines_cross_too_often(tmp_path, content):
    refused(shapes, saved(tmp_path / "a.svg", svg(content)), "100,000 crossings")


def test_a_dxf_whose_lines_cross_too_often(tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline(star(3001), close=True)
    drawing.saveas(tmp_path / "a.dxf")
    refused(shapes, tmp_path / "a.dxf", "100,000 crossings")


def test_lines_that_only_meet_or_lie_on_each_other_do_not_cross(tmp_path):
    side = np.linspace([0, 0], [9, 7], 1000)
    triangle = polygon(np.vstack([side, [[0, 7]]]))
    assert len(shapes(saved(tmp_path / "a.svg", svg(triangle * 3)))) == 1
