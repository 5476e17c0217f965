import json

import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw

from electrosense import Dictionary, InputError
from electrosense.arrays import as_complex, as_pairs
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.similarity import differences
from electrosense.scan.intake import Intake
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.shapes import mirror_image, read_shapes
from electrosense_client.files.text import Source
from electrosense_client.simulator.strangers import STRANGERS
from tests.numerics.test_physics import relative

ELL = [(0, 0), (200, 0), (200, 80), (80, 80), (80, 300), (0, 300)]  # y upward; it has a hand
ON_PAGE = [(x + 20, 320 - y) for x, y in ELL]
POINTS = " ".join(f"{x},{y}" for x, y in ON_PAGE)


def svg(body, prolog=""):
    page = 'width="10cm" height="10cm" viewBox="0 0 400 400"'
    return f'{prolog}<svg xmlns="http://www.w3.org/2000/svg" {page}>{body}</svg>'


def picture(path, mode="L", paper=255, ink=0):
    image = Image.new(mode, (1040, 1360), paper)
    ImageDraw.Draw(image).polygon([(4 * x, 4 * y) for x, y in ON_PAGE], fill=ink)
    image.save(path)


def shape_of(spec):
    return Catalogue.of(Dictionary({"name": "one", "shapes": [spec]})).shapes[0]


def read(path, content=None):
    if content is not None:
        path.write_text(content)
    return read_shapes(Source(path), 3)[0]


TRUE_ELL = shape_of({"name": "ell", "conductivity": 3, "outline": ELL})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("ell.svg", svg(f'<polygon points="{POINTS}"/>')),
        (
            "ell.svg",
            svg(
                f'<path d="M{POINTS}" />',
                '<!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "absent.dtd">',
            ),
        ),
        (
            "ell.svg",
            svg(
                '<g transform="translate(9 9) scale(1 -1)">'
                '<path fill="none" d="M0 0h200v80H80v220H0z"/></g>'
            ),
        ),
        (
            "ell.svg",
            svg(
                f'<defs><polygon id="a" points="{POINTS}"/></defs><use href="#a"/>'
                '<rect width="5" height="5" display="none"/>'
            ),
        ),
        ("ell.svg", svg(f'<path fill="none" d="M0 0h400v400H0z"/><polygon points="{POINTS}"/>')),
        ("ell.svg", svg(f'<symbol id="a"><polygon points="{POINTS}"/></symbol><use href="#a"/>')),
        ("ell.svg", svg(f'<g style="display:none"><image href="a.jpg"/></g><path d="M{POINTS}"/>')),
        ("ell.csv", "x,y\n" + "\n".join(f"{x},{y}" for x, y in ELL)),
        ("ell.csv", "\n".join(f"{x},0;{y},0" for x, y in [*ELL, ELL[0]][::-1])),
        ("ell.json", json.dumps(ELL)),
        ("ell.json", json.dumps({"outline": ELL})),
    ],
)
def test_every_way_to_write_an_outline_gives_the_same_unmirrored_shape(tmp_path, name, content):
    shape = shape_of(read(tmp_path / name, content))
    assert (shape.name, shape.radius) == ("ell", pytest.approx(TRUE_ELL.radius))
    assert relative(shape.tensor[:16, :16], TRUE_ELL.tensor[:16, :16]) < 1e-3


@pytest.mark.parametrize(
    ("mode", "paper", "ink"),
    [("1", 1, 0), ("L", 0, 255), ("RGBA", (0, 0, 0, 0), (0, 0, 0, 255)), ("I;16", 65535, 0)],
)
def test_a_picture_gives_the_same_unmirrored_shape(tmp_path, mode, paper, ink):
    picture(tmp_path / "ell.png", mode, paper, ink)
    assert (
        relative(shape_of(read(tmp_path / "ell.png")).tensor[:8, :8], TRUE_ELL.tensor[:8, :8])
        < 0.05
    )


@pytest.mark.parametrize(
    ("body", "outline"),
    [
        ('<rect width="50%" height="50%"/>', [0, 2, 2 + 1j, 1j]),
        ('<path d="M0,0 50,0 20,-40"/>', [0, 5, 2 + 4j]),
    ],
)
def test_percentages_and_unclosed_filled_paths(tmp_path, body, outline):
    drawn = svg(body).replace("0 0 400 400", "0 0 400 200")
    wanted = shape_of(
        {"name": "a", "conductivity": 3, "outline": as_pairs(np.array(outline)).tolist()}
    )
    assert relative(shape_of(read(tmp_path / "a.svg", drawn)).tensor, wanted.tensor) < 2e-3


def test_a_light_shape_touching_the_edge_and_one_of_two_tones(tmp_path):
    touching, toned = Image.new("L", (200, 200)), Image.new("RGBA", (200, 100))
    ImageDraw.Draw(touching).polygon([(100, 0), (150, 150), (50, 150)], fill=255)
    for left, colour in ((20, "black"), (100, "silver")):
        ImageDraw.Draw(toned).rectangle((left, 30, left + 79, 69), fill=colour)
    for image, area in ((touching, 7500), (toned, 6400)):
        image.save(tmp_path / "a.png")
        assert shapely.Polygon(read(tmp_path / "a.png").outline).area == pytest.approx(
            area, rel=0.03
        )


def test_curves_in_a_drawing_are_followed(tmp_path):
    shape = shape_of(read(tmp_path / "e.svg", svg('<circle r="50" transform="scale(2 1)"/>')))
    assert relative(shape.tensor[:2, :2], np.pi * 1.5 * np.diag([1 / 2.5, 1 / 3.5])) < 1e-4


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.svg", svg('<circle r="1"/><circle cx="5" r="1"/>'), "2 separate pieces"),
        ("a.svg", svg('<polygon points="0,0 1,1 1,0 0,1"/>'), "2 separate pieces"),
        ("a.svg", svg('<path fill="none" d="M0 0H9V9H4"/>'), "neither closed nor filled"),
        ("a.svg", svg(""), "no closed outline"),
        ("a.svg", "<svg", "line 1: not valid XML"),
        ("a.svg", svg("&x;", '<!DOCTYPE svg [<!ENTITY x SYSTEM "other.txt">]>'), "entities"),
        ("a.svg", svg('<use href="other.svg#a"/>'), "another file"),
        ("a.svg", svg('<g id="a"><use href="#a"/></g>'), "200 levels of nesting"),
        ("a.csv", "x,y\n0,0\n1,1\n1,0\n0,1\n", "crosses itself"),
        ("a.csv", "x (mm),y (cm)\n0,0\n", "cm and mm; use one unit"),
        ("a.csv", "x,y\n0,0\n1,\n", "line 3: x and y must both"),
        ("a.json", '{"outline": [[0, 0]]}', "outline: .* at least 3"),
        ("a.json", '{"conductivity": 1, "outline": [[0, 0], [1, 0], [0, 1]]}', "invisible"),
        ("a.png", "not a picture", "not a readable picture"),
        ("a.dxf", "", "no closed outline"),
        ("a.step", "", "must end in"),
        ("a.svg", svg("&b;", '<!DOCTYPE svg [<!ENTITY a "a"><!ENTITY b "&a;&a;">]>'), "entities"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(tmp_path / name, content)


def test_only_shapes_with_a_hand_get_a_mirror_image():
    assert [
        name for name in ("square", "ell", "arrow", "zed", "wedge") if mirror_image(STRANGERS[name])
    ] == ["zed", "wedge"]


def test_a_posed_copy_cannot_be_told_apart():
    turned = (np.array(ELL) @ [[0, 2], [-2, 0]] + 7).tolist()
    shapes = [
        {"name": str(n), "conductivity": 3, "outline": o}
        for n, o in enumerate((ELL, turned, STRANGERS["bar"].outline))
    ]
    apart = differences(Catalogue.of(Dictionary({"name": "three", "shapes": shapes})), 0)
    assert apart[1] < 1e-4 < 0.01 < apart[2]


@pytest.mark.parametrize(
    "outline",
    [
        *(
            f'{{ form = "{form}", length = 1, width = 0.3 }}'
            for form in ("ellipse", "capsule", "rectangle")
        ),
        '{ file = "hull.svg", length = 1 }',
        "[[0.5, 0.15], [-0.5, 0.15], [-0.5, -0.15], [0.5, -0.15]]",
    ],
)
def test_a_sensor_file_places_receptors_from_the_nose(tmp_path, outline):
    (tmp_path / "hull.svg").write_text(svg('<rect x="7" width="200" height="60" rx="20"/>'))
    (tmp_path / "robot.toml").write_text(
        f"outline = {outline}\nreceptors = 8\n"
        'organ = [0, 0]\nmoment = [1, 0]\nmeasures = "current"',
        "utf-16",
    )
    request = read_sensor(tmp_path / "robot.toml")
    np.testing.assert_allclose(
        as_complex(request.sensor.receptors)[::2], [0.5, 0.15j, -0.5, -0.15j], atol=2e-3
    )
    assert Intake(request).request.measures == "current"
