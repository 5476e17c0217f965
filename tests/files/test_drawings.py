"""The shape is what a person sees."""

import gzip
import json
import math
import shutil

import ezdxf
import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw, ImageOps
from shapely import Point, Polygon, box
from shapely.affinity import scale
from typer.testing import CliRunner

from electrosense import InputError
from electrosense_client.cli import app
from electrosense_client.files.shapes import read_shapes
from electrosense_client.files.text import Source
from tests.harness.files import SAMPLES, warned

CORNERS = [(20, 20), (80, 20), (80, 40), (45, 40), (45, 90), (20, 90)]
ELL, D = Polygon(CORNERS), "M20 20H80V40H45V90H20Z"
SIDES = list(zip(CORNERS, CORNERS[1:] + CORNERS[:1], strict=True))
PATH, PEN = f'<path d="{D}"/>', 'fill="none" stroke="black"'
HOLES, FRAME, PAGE = "holes filled", "taken for a frame", "taken for the page"
PLATE, NO_MARGIN = "rectangle is taken for the shape", "no margin"


def shapes(path, **options):
    return [Polygon(shape.outline) for shape in read_shapes(Source(path, **options), 3)]


def assert_is(found, wanted, flipped=True, tolerance=2e-3):
    found = scale(found, 1, -1, origin=(0, 0)) if flipped else found
    assert found.symmetric_difference(wanted).area < tolerance * wanted.area


def drawn(folder, body):
    (folder / "a.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100">{body}</svg>'
    )
    return folder / "a.svg"


def lines(gap=0.0):
    return "".join(
        f'<line x1="{a + gap}" y1="{b}" x2="{c}" y2="{d - gap}" stroke="black"/>'
        for (a, b), (c, d) in SIDES[::2] + [side[::-1] for side in SIDES[1::2]]
    )


@pytest.mark.parametrize(
    ("name", "area", "says"),
    [
        *(
            (f"{name}.svg", 2450, ())
            for name in (
                *("cad_lines", "lines_plus_frame", "white_page", "opacity0_frame"),
                *("fill_then_stroke", "overlap", "ai_entities"),
            )
        ),
        ("cad_lines_hole.svg", 2450, [HOLES]),
        ("open_accent.svg", 2450, ["open lines left out: 1"]),
        ("cad_arcs.svg", 1600 + 400 * math.pi, ()),
        ("rect_percent.svg", 14507, ()),
        ("ellipse_one_radius.svg", 900 * math.pi, ()),
        ("tight_U.png", 19870, [NO_MARGIN]),
        ("tight_U_alpha.png", 19870, ()),
        ("tight.png", 10050, [NO_MARGIN]),
        ("paper_on_clear.png", 8100, ["taken for the paper"]),
        ("pinhole.png", 10050, [HOLES]),
        ("img.jpg", 10050, ()),
        ("plate.dxf", 2, ()),
        ("xyz.txt", 2, ()),
    ],
)
def test_the_sample_drawings(name, area, says):
    with warned(*says):
        (shape,) = shapes(SAMPLES / name)
    assert shape.area == pytest.approx(area, rel=0.01 if name[-3:] in ("png", "jpg") else 1e-3)


@pytest.mark.parametrize(
    ("body", "wanted", "says"),
    [
        (lines(gap=0.02), ELL, ()),
        (lines() * 2, ELL, ()),
        (f'<path d="M30.7 30.3C30.7 30.3 30.7 30.3 30.7 30.3" {PEN}/>{PATH}', ELL, ()),
        (f'<path d="{D}" {PEN} stroke-width="8"/>', ELL, ["along the middle"]),
        (f'<path d="M15 20H85M80 15V45M85 40H45V95M50 90H20V20.3" {PEN}/>', ELL, ["open lines"]),
        (f'<rect x="2" y="2" width="96" height="96" {PEN}/>{lines()}', ELL, [FRAME]),
        (f'<path d="M0 0H100V100H0ZM1 1V99H99V1Z"/>{PATH}', ELL, [FRAME]),
        (f'<path d="M1 1H99V99H1ZM3 3H97V97H3ZM70 97V85H97" {PEN}/>{PATH}', ELL, [FRAME]),
        (f'<rect width="100%" height="100%" fill="navy"/><g fill="white">{PATH}</g>', ELL, [PAGE]),
        (f'<rect width="100" height="100" fill="#ddd" stroke="red"/>{lines()}', ELL, [PAGE]),
        (f'<g fill="#fff">{PATH}</g>', ELL, ()),
        (f'<path d="{D}" fill="white" stroke="black"/>', ELL, ()),
        (f'<g opacity="0"><rect width="99" height="99" opacity="1"/></g>{PATH}', ELL, ()),
        (f'<rect width="99" height="99" fill-opacity="0"/>{PATH}', ELL, ()),
        (f'<rect width="99" height="99" fill="transparent"/>{PATH}', ELL, ()),
        (f'<circle r="99" class="a"/>{PATH}<style>.a{{display:none}}</style>', ELL, ()),
        (f'<marker id="m"><circle r="99"/></marker>{PATH}', ELL, ()),
        (f'<circle cx="900" r="99"/>{PATH}', ELL, ["off the page"]),
        (f'<image href="a.jpg"/><text>A</text>{PATH}', ELL, ["its picture", "its text"]),
        (f'<switch><foreignObject/><a>{PATH}</a><circle r="99"/></switch>', ELL, ()),
        ('<path d="M20 20H80V90H20Z"/><path d="M45 40H90V95H45Z" fill="#fff"/>', ELL, ()),
        ('<path d="M20 20H80V40H20ZM20 40.01H45V90H20Z"/>', ELL, ()),
        ('<path fill-rule="evenodd" d="M20 20H80V90H20ZM45 40H80V90H45Z"/>', ELL, ()),
        (
            '<g transform="scale(2)" clip-path="url(#c)"><rect width="50" height="50"/></g>'
            f'<defs><clipPath id="c"><path transform="scale(.5)" d="{D}"/></clipPath></defs>',
            ELL,
            (),
        ),
        (f'<mask id="m"><g fill="#fff">{PATH}</g></mask><circle r="999" mask="url(#m)"/>', ELL, ()),
        (
            '<symbol id="s" viewBox="0 0 2 1"><rect width="2" height="1"/></symbol>'
            '<use href="#s" x="10" y="20" width="60" height="30"/>',
            box(10, 20, 70, 50),
            (),
        ),
        (
            f'<path d="M20 20H80V40" {PEN} stroke-width="10"/>',
            box(20, 15, 85, 25) | box(75, 15, 85, 40),
            ["broad strokes"],
        ),
        (
            f'<g {PEN}><rect width="100" height="100"/><circle cx="50" cy="50" r="25"/></g>',
            box(0, 0, 100, 100),
            [PLATE, HOLES],
        ),
        (
            '<rect x="10" y="10" width="80" height="80"/>'
            '<circle cx="50" cy="50" r="20" fill="#fff"/>',
            box(10, 10, 90, 90),
            [PLATE, HOLES],
        ),
        (
            f'<path d="M90 20A70 70 0 0 0 20 90V10M20 50h0" {PEN} '
            'stroke-width="8" stroke-linejoin="round"/>',
            ((Point(90, 90).buffer(74, 200) - Point(90, 90).buffer(66, 200)) & box(0, 0, 90, 90))
            | box(16, 10, 24, 90)
            | Point(20, 90).buffer(4),
            ["broad strokes"],
        ),
        (f'<path fill-rule="evenodd" d="M0 0H100V100H0Z{D}"/>', box(0, 0, 100, 100), [HOLES]),
        (f'<rect x="3" y="3" width="94" height="94" rx="9" fill="#eee"/>{PATH}', ELL, [PAGE]),
        (f'<g fill="#fff">{PATH}</g><circle cx="30" cy="30" r="4"/>', ELL, ["page's colour"]),
        (f'<g opacity=".3" filter="url(#f)"><circle r="70"/></g>{PATH}', ELL, ["for a shadow"]),
        (f'<path d="M80 40V97M45 90H85" {PEN} stroke-width=".2"/>{lines()}', ELL, ["for guides"]),
        (f'<path d="M0 50H100M0 70H100M60 0V100M70 0V100" {PEN}/>{PATH}', ELL, ["for guides"]),
        (
            "<style>#g *{fill:none} .a{fill:red} .b{fill:light-dark(#fff,#111)}</style>"
            f'<rect width="99" height="99" class="b a"/><g id="g"><circle r="99"/></g>{PATH}',
            ELL,
            (),
        ),
        (f'<g fill="none"><circle r="99" fill="inherit"/></g>{PATH}', ELL, ()),
        (f'{PATH}<circle cx="70" cy="70" r="6"/>', ELL, ["largest of 2 pieces"]),
    ],
)
def test_an_svg_gives_what_it_shows(tmp_path, body, wanted, says):
    with warned(*says):
        (shape,) = shapes(drawn(tmp_path, body))
    assert_is(shape, wanted)


def test_an_outline_with_a_gap_does_not_become_its_hole(tmp_path):
    body = f'<g {PEN}><path d="M20 20H80V40H45V90H20V30"/><circle cx="32" cy="30" r="4"/></g>'
    with pytest.raises(InputError, match=r"no closed outline.*\(20, 30\)"):
        shapes(drawn(tmp_path, body))


def test_pieces_are_named_and_can_be_chosen(tmp_path):
    path = drawn(tmp_path, f'{PATH}<circle cx="75" cy="70" r="22"/>')
    with pytest.raises(InputError, match=r"2 separate pieces: 1 is 70 across.*--piece all"):
        shapes(path)
    assert_is(shapes(path, piece=2)[0], Point(75, 70).buffer(22, 200))
    assert [shape.name for shape in read_shapes(Source(path, piece="all"), 3)] == ["a-1", "a-2"]
    with pytest.raises(InputError, match="has no piece 3"):
        shapes(path, piece=3)


def test_what_was_taken_for_a_frame_can_be_chosen(tmp_path):
    path = drawn(tmp_path, f'<rect x="2" y="2" width="96" height="96" {PEN}/>{PATH}')
    with warned("frame; that is --piece 2"):
        shapes(path)
    with warned(HOLES):
        assert_is(shapes(path, piece=2)[0], box(2, 2, 98, 98))


def test_a_drawing_that_multiplies_itself_is_refused(tmp_path):
    levels = (f'<g id="a{n + 1}">' + f'<use href="#a{n}"/>' * 10 + "</g>" for n in range(8))
    with pytest.raises(InputError, match=r"more than 10,\d+ elements with their copies"):
        shapes(drawn(tmp_path, f'<g id="a0"/>{"".join(levels)}'))


def test_a_gzipped_drawing_keeps_its_name(tmp_path):
    for name in ("b.svgz", "b.svg.gz"):
        (tmp_path / name).write_bytes(gzip.compress(drawn(tmp_path, PATH).read_bytes()))
        (shape,) = read_shapes(Source(tmp_path / name), 3)
        assert (shape.name, Polygon(shape.outline).area) == ("b", pytest.approx(2450))


def picture(shape=ELL, paper="white", ink="black", **pen):
    image = Image.new("RGB", (300, 300), paper)
    points = [(3 * x, 3 * y) for x, y in shape.exterior.coords]
    ImageDraw.Draw(image).polygon(points, **pen or {"fill": ink})
    return image


def with_box(image, corners, **pen):
    ImageDraw.Draw(image).rectangle(corners, **pen)
    return image


def assert_pictures(path, wanted, shift=(0, 0)):
    (shape,) = shapes(path)
    placed = shapely.affinity.translate(shape, shift[0], -shift[1])
    assert_is(placed, scale(wanted, 3, 3, origin=(0, 0)), tolerance=0.04)


@pytest.mark.parametrize("suffix", ["jpeg", "gif", "bmp", "tif", "webp", "ppm", "tga"])
def test_pictures_in_other_formats(tmp_path, suffix):
    picture().save(tmp_path / f"a.{suffix}")
    assert_pictures(tmp_path / f"a.{suffix}", ELL)


def test_a_photograph_is_turned_as_its_camera_says(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 5  # mirrored about the diagonal
    picture().transpose(Image.Transpose.TRANSPOSE).save(tmp_path / "a.jpg", exif=exif)
    assert_pictures(tmp_path / "a.jpg", ELL)


@pytest.mark.parametrize(
    ("image", "says"),
    [
        (picture(paper="green", ink="red"), ()),
        (picture(outline="black"), [HOLES]),
        (with_box(picture(), (60, 150, 135, 270), fill="#ccc"), ["pale part is taken for part"]),
        (with_box(picture(), (136, 125, 145, 275), fill="#ddd"), ["for a shadow"]),
        (with_box(picture(), (0, 0, 299, 299), outline="black", width=2), ["for the paper"]),
        (with_box(picture(), (9, 9, 290, 290), outline="black", width=2), [FRAME]),
    ],
)
def test_a_picture_gives_what_it_shows(tmp_path, image, says):
    image.save(tmp_path / "a.png")
    with warned(*says):
        assert_pictures(tmp_path / "a.png", ELL)


@pytest.mark.filterwarnings("ignore:.*no margin")
@pytest.mark.parametrize(
    ("shape", "inverted"),
    [
        *((shape, False) for shape in (box(20, 20, 80, 90) - box(45, 20, 55, 30), ELL)),
        (ELL, True),
        (box(20, 20, 80, 90) - box(48, 20, 52, 50) - Point(50, 55).buffer(15), False),
        *((Point(50, 55).buffer(30), inverted) for inverted in (False, True)),
        *((Polygon([(20, 90), (80, 90), (40, 20)]), inverted) for inverted in (False, True)),
        (box(20, 20, 80, 90) - box(40, 20, 60, 45) - box(40, 65, 60, 90), True),
    ],
)
def test_a_tight_crop_is_the_shape_and_not_its_notch(tmp_path, shape, inverted):
    left, top, right, bottom = (round(3 * each) for each in shape.bounds)
    image = picture(shape).crop((left, top, right + 1, bottom + 1))
    (ImageOps.invert(image) if inverted else image).save(tmp_path / "a.png")
    assert_pictures(tmp_path / "a.png", shape, (left, top))


def test_a_white_part_on_a_clear_ground_is_the_shape_unless_it_is_a_sheet(tmp_path):
    image = Image.new("RGBA", (300, 300))
    ImageDraw.Draw(image).ellipse((30, 60, 270, 240), fill=(255, 255, 255, 100))
    ImageDraw.Draw(image).ellipse((200, 130, 230, 160), fill=(0, 0, 0, 100))
    image.save(tmp_path / "a.png")
    with warned("light part is taken for the shape"):
        assert shapes(tmp_path / "a.png")[0].area == pytest.approx(np.pi * 120 * 90, rel=0.02)


def test_a_scan_that_was_straightened_is_not_its_sheet(tmp_path):
    picture().rotate(8, expand=True).save(tmp_path / "a.png")
    with warned("taken for the paper"):
        assert shapes(tmp_path / "a.png")[0].area == pytest.approx(9 * ELL.area, rel=0.03)


@pytest.mark.parametrize(("version", "form"), [("R12", "asc"), ("R2018", "asc"), ("R2018", "bin")])
def test_a_dxf_sheet_gives_its_part(tmp_path, version, form):
    document = ezdxf.new(version)
    part, sheet = document.blocks.new("part"), document.modelspace()
    for start, end in SIDES[:-1]:
        part.add_line(start, end)
    part.add_arc((20, 55), 35, 90, 270)
    part.add_circle((32, 30), 4)
    sheet.add_blockref("part", (100, 0), {"xscale": -1})
    sheet.add_polyline2d([(-50, -50), (250, -50), (250, 150), (-50, 150)], close=True)
    document.layers.add("off").off()
    sheet.add_circle((50, 50), 70, {"layer": "off"})
    sheet.add_text("Part 7")
    document.saveas(tmp_path / "a.dxf", fmt=form)
    with warned(FRAME, HOLES, "not part of the outline: TEXT"):
        (shape,) = shapes(tmp_path / "a.dxf")
    wanted = ELL | (Point(20, 55).buffer(35, 200) & box(-20, 0, 20, 99))
    assert_is(shape, scale(wanted, -1, 1, origin=(50, 0)), flipped=False)


def test_a_dxf_plate_is_not_a_frame_around_its_holes(tmp_path):
    document = ezdxf.new()
    document.modelspace().add_lwpolyline([(0, 0), (100, 0), (100, 60), (0, 60)], close=True)
    document.modelspace().add_circle((30, 30), 20)
    slot = [(60, 25, 0), (85, 25, 1), (85, 35, 0), (60, 35, 1)]
    document.modelspace().add_lwpolyline(slot, "xyb", close=True)
    document.saveas(tmp_path / "a.dxf")
    with warned(PLATE, "holes filled.*: 2"):
        assert_is(shapes(tmp_path / "a.dxf")[0], box(0, 0, 100, 60), flipped=False)


def listed(form):
    return "".join(form.format(n=n, x=x, y=y) + "\n" for n, (x, y) in enumerate(CORNERS, 1))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("x,y,z\n" + listed("{x},{y},5"), ()),
        (listed("{x} 0 {y}"), ()),
        (listed("{x},0 {y},0"), ()),
        (listed("{x},{y},0.{n}"), ["third coordinate varies"]),
        (listed("{n}\t{x}\t{y}"), ["counts the rows"]),
        (listed("{x} {y} corner {n}"), ()),
        ("640 212 mod\n" + listed("{x} {y}"), ["taken for a title"]),
        (",0,1\n" + listed("{n},{x},{y}"), ["counts the rows"]),
        (listed("{x}, {y}  # corner"), ()),
        (
            "Bracket 2\n" + listed("{x} {y}") + "\nTraced on 3 May,\n12 mm thick\n",
            ["line 9: .*notes"],
        ),
    ],
)
def test_points_as_people_list_them(tmp_path, text, says):
    (tmp_path / "a.txt").write_text(text)
    with warned(*says):
        assert_is(shapes(tmp_path / "a.txt")[0], ELL, flipped=False, tolerance=1e-12)


@pytest.mark.parametrize(("point", "line"), [("20 20", 1), ("45 40", 4)])
def test_a_mistyped_point_is_not_taken_for_a_title_or_a_note(tmp_path, point, line):
    (tmp_path / "a.txt").write_text(listed("{x} {y}").replace(point, "4S 40"))
    with pytest.raises(InputError, match=f"line {line}: column x: '4S' is not a number"):
        shapes(tmp_path / "a.txt")


def test_an_airfoil_in_one_run_or_two(tmp_path):
    with warned("line 26: .*notes"):
        (fin,) = shapes(SAMPLES / "foil_notes.dat")
    runs = np.loadtxt(SAMPLES / "foil_lednicer.dat", skiprows=2)
    np.savetxt(tmp_path / "uncounted.dat", runs)
    np.savetxt(tmp_path / "sides.dat", np.c_[runs[:12], runs[12:, 1]])
    ring = "".join(f"{x},{y}\n" for x, y in fin.exterior.coords)
    (tmp_path / "cambered.csv").write_text(f"x,y\n{ring}\nCamber line\nx,y\n0,0\n1,0\n")
    for name, says in ("sides.dat", ["upper side"]), ("cambered.csv", ["notes", "closed by here"]):
        with warned(*says):
            assert_is(shapes(tmp_path / name)[0], fin, flipped=False, tolerance=1e-12)
    for path in (SAMPLES / "foil_lednicer.dat", tmp_path / "uncounted.dat"):
        assert_is(shapes(path)[0], fin, flipped=False, tolerance=1e-12)
    assert fin.area == pytest.approx(2 * np.trapezoid(runs[:12, 1], runs[:12, 0]))


def built(folder, *arguments):
    output = folder / "out.json"
    result = CliRunner().invoke(
        app,
        ["dictionary", "build", *map(str, arguments), "-o", str(output)],
        catch_exceptions=False,
    )
    return [shape["name"] for shape in json.loads(output.read_text())["shapes"]], result.stderr


def test_a_folder_names_what_it_skipped(tmp_path):
    assert built(tmp_path, SAMPLES / "folder_mixed")[0] == ["bracket", "pot", "rock"]
    folder = shutil.copytree(SAMPLES / "folder_notes", tmp_path / "in")
    (folder / "report.docx").touch()
    picture().save(folder / "bracket.jpg")
    with warned("report.docx: skipped", "bracket.jpg: skipped for bracket.png"):
        names, said = built(tmp_path, folder)
    assert (names, "skipped" in said, "notes.txt" in said) == (["bracket"], True, True)


def test_the_command_takes_each_piece_of_one_drawing(tmp_path):
    path = drawn(tmp_path, f'{PATH}<circle cx="75" cy="70" r="22"/>')
    names, _ = built(tmp_path, path, SAMPLES / "overlap.svg", "--piece", "a=all")
    assert names == ["a-1", "a-2", "overlap"]
    with pytest.raises(InputError, match="no drawing named 'b'"):
        built(tmp_path, path, "--piece", "b=1")
