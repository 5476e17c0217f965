"""A small real use of each extra, for an environment that has no other.

`prepare FOLDER` needs the `dev` extra. It writes the sample files and prints the extras' names.
`use FOLDER EXTRA...` reads or writes those files as a user would.
"""

import importlib
import math
import subprocess
import sys
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from electrosense_client import read_recording
from electrosense_client.files.meshes import read_mesh
from electrosense_client.files.shapes import read_shapes
from electrosense_client.files.text import FileWarning, Source

ROOT = Path(__file__).parents[1]


def prepare(folder: Path) -> None:
    import ezdxf
    import h5py
    import openpyxl
    from PIL import Image, ImageDraw

    sys.path.insert(0, str(ROOT))
    from tests.files import test_bags, test_logs, test_meshes
    from tests.harness.files import SAMPLES

    folder.mkdir()
    (folder / "robot.toml").write_bytes(Path(test_logs.ROBOT).read_bytes())
    np.save(folder / "values.npy", test_logs.VALUES)

    corners = [(20, 20), (180, 20), (60, 160)]
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline(corners, close=True)
    drawing.saveas(folder / "shape.dxf")
    picture = Image.new("L", (200, 200), "white")
    ImageDraw.Draw(picture).polygon(corners, "black")
    picture.save(folder / "shape.png")

    with h5py.File(folder / "dive.h5", "w") as store:
        store["poses"], store["values"] = test_logs.GOOD[:, 1:4], test_logs.VALUES
    names = (SAMPLES / "good.csv").read_text().splitlines()[0].split(",")
    workbook = openpyxl.Workbook()
    for row in [names, *test_logs.GOOD.tolist()]:
        workbook.active.append(row)
    workbook.save(folder / "dive.xlsx")
    test_bags.bag(folder, {"/odom": test_bags.odometry, "/e": test_bags.array})

    # Each is a unit cube. The last two need the libraries that unite and wrap meshes.
    (folder / "meshes").mkdir()
    for name, content in test_meshes.DIALECTS.items():
        (folder / "meshes" / name).write_bytes(content)
    (test_meshes.CUBE + test_meshes.at(test_meshes.CUBE, scale=0.5)).export(
        folder / "meshes" / "shelled.stl"
    )
    test_meshes.cracked().export(folder / "meshes" / "cracked.stl")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    print(*(name for name in project["optional-dependencies"] if name != "dev"))


def check_shape(path: Path) -> None:
    (shape,) = read_shapes(Source(path), 0.0)
    assert shape.outline


def check_recording(path: Path) -> None:
    frames = read_recording(path, path.with_name("robot.toml")).frames
    expected = np.load(path.with_name("values.npy"))
    np.testing.assert_allclose([frame.values for frame in frames], expected)


def check_meshes(folder: Path) -> None:
    for path in (folder / "meshes").iterdir():
        assert math.isclose(read_mesh(Source(path), 840).volume, 1, rel_tol=0.03), path


def check_plot(folder: Path) -> None:
    dive, plot = folder / "simulated.jsonl", folder / "plot.png"
    dive.unlink(missing_ok=True)
    plot.unlink(missing_ok=True)
    for arguments in (["simulate", "-o", dive], ["export", dive, plot]):
        command = [sys.executable, "-m", "electrosense_client", *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    assert plot.read_bytes().startswith(b"\x89PNG")


# An extra that has no entry here fails, so that a new one cannot go unchecked.
USES: dict[str, Callable[[Path], object]] = {
    "dxf": lambda folder: check_shape(folder / "shape.dxf"),
    "images": lambda folder: check_shape(folder / "shape.png"),
    "matlab": lambda folder: check_recording(folder / "dive.h5"),
    "meshes": check_meshes,
    "nats": lambda _: importlib.import_module("nats.js"),
    "plot": check_plot,
    "ros": lambda folder: check_recording(folder / "dive"),
    "serial": lambda _: importlib.import_module("serial"),
    "sheets": lambda folder: check_recording(folder / "dive.xlsx"),
}

if __name__ == "__main__":
    action, samples, *extras = sys.argv[1:]
    if action == "prepare":
        prepare(Path(samples))
    for extra in extras:
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            USES[extra](Path(samples))
