"""`electrosense sensor`."""

import itertools
import math
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import shapely
import typer

from electrosense.arrays import Complex, Real, as_complex
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.views import shadow
from electrosense.recognition.still_fit import FEWEST_READINGS
from electrosense.scan.intake import Intake
from electrosense.schema.requests import value_layout
from electrosense.schema.sensors import ElectrodeSensorSpec, SensorSpec
from electrosense.schema.solids import BoxSpec
from electrosense_client.cli import options
from electrosense_client.cli.sketch import sketch
from electrosense_client.cli.terminal import complain, out, print_json, say
from electrosense_client.files.sensors import read_sensor

app = typer.Typer(no_args_is_help=True, help="Describe a sensor in a TOML file.")
MOST_NUMBERED, FEWEST_TRIED = 40, 8
VIEWS = (0, 1), (0, 2)  # the axes that are seen from above, and from the side
DOTS = np.array([" ", "·", "·", "·"])


@app.command()
def example(
    kind: Annotated[
        Literal["dipole", "electrodes", "tank", "rod", "cylinder"],
        typer.Argument(
            help="In the plane: the paper's fish, a robot with electrodes, or a wall with them. "
            "In three dimensions: a rod, or the wall of a tank of deep water"
        ),
    ] = "dipole",
) -> None:
    """Print a commented sensor file to start from."""
    print(
        (files("electrosense_client.files") / "examples" / f"{kind}.toml").read_text("utf-8"),
        end="",
    )


@app.command()
def check(file: Path, as_json: options.AsJson = False) -> None:
    """Check a sensor file and draw it. With --json, print its scan request."""
    request = read_sensor(file)
    if as_json:
        print_json(request)
        return
    intake = Intake(request)
    rig, sensor = intake.rig(-1), request.sensor
    views = _views(intake)
    edge, places = views[0]
    if isinstance(sensor, SensorSpec):
        kind = "receptors"
        arrow = "→↗↑↖←↙↓↘"[round(float(np.angle(complex(*sensor.moment))) / (np.pi / 4)) % 8]
        marks = {complex(*sensor.organ): f"({arrow})"}
        details = (
            f"Organ ({arrow}) at {sensor.organ}, moment {sensor.moment}; skin impedance "
            f"{sensor.impedance:g}."
        )
    else:
        kind = "electrodes"
        marks, details = {}, _wiring(sensor, int(rig.used.sum()))
    for outline, numbered in views:
        width = min(out.width, 100 if rig.moves else 60) - 1
        out.print(sketch(outline, width, _numbered(numbered) | marks, DOTS), soft_wrap=True)
    below = " Below that it is seen from the side, with z up." * (len(views) > 1)
    say(f"\n{'Body' if rig.moves else 'Tank'} {_size(edge)}; x points right and y up.{below}")
    say(f"{len(places)} {kind}, numbered from 0, measure {request.measures}.")
    say(details)
    if request.frequencies:
        listed = ", ".join(f"{each:g}" for each in request.frequencies)
        count = math.prod(value_layout(request))
        say(f"With a real and an imaginary part at {listed} Hz, a frame is {count} values.")
    if isinstance(request.tank, BoxSpec):
        walls = [f"{name} {at}" for name, at in request.tank if at is not None]
        say(f"Its water ends at {', '.join(walls)}.")
    elif rig.moves and rig.tank:
        say(f"It swims in a tank {_size(rig.tank.edge * intake.unit)}.")
    if len(places) < FEWEST_TRIED:
        complain(
            "warning", f"recognition has been measured only with {FEWEST_TRIED} {kind} or more"
        )
    if not rig.moves and rig.count(rig.used).sum() < FEWEST_READINGS:
        complain("warning", f"a verdict from one place takes {FEWEST_READINGS} readings a frame")
    wired = isinstance(sensor, ElectrodeSensorSpec) and sensor
    if wired and wired.contact_impedance is None and any(d.voltages for d in wired.drives):
        complain("warning", "imposed voltages depend on contact_impedance, which is not given")


def _views(intake: Intake) -> list[tuple[Complex, Complex]]:
    """The body's outline and the places where it reads: from above, and a solid from the side."""
    rig = intake.rig(-1)
    if isinstance(tank := intake.request.tank, BoxSpec) and not rig.moves:
        return _views_of_a_tank(tank, np.array(intake.request.sensor.places))
    if not isinstance(rig.sensor, Hull):
        edge = rig.contour.edge * intake.unit + (0 if rig.moves else intake.centre)
        return [(edge, as_complex(intake.request.sensor.places))]
    mesh = rig.sensor.mesh.moved(0, intake.unit)
    weights = (mesh.labels == np.arange(mesh.labels.max() + 1)[:, None]) * mesh.areas
    middles = weights @ mesh.middles / weights.sum(axis=1, keepdims=True)
    return [(shadow(mesh, axes), as_complex(middles[:, axes])) for axes in VIEWS]


def _views_of_a_tank(tank: BoxSpec, places: Real) -> list[tuple[Complex, Complex]]:
    """An electrode that another would hide is at NaN. From the side, the far half is hidden."""
    corners = np.array(list(itertools.product(*tank.limits)))
    above, side = (
        as_complex(shapely.MultiPoint(corners[:, axes]).envelope.exterior.coords) for axes in VIEWS
    )
    from_above, from_the_side = (as_complex(places[:, axes]) for axes in VIEWS)
    slight = 1e-6 * np.ptp(corners)
    from_above[np.tril(np.abs(from_above[:, None] - from_above) < slight, -1).any(axis=1)] = np.nan
    from_the_side[places[:, 1] > corners[:, 1].mean() + slight] = np.nan
    edge = tank.radius * PLANE.around(128) if tank.radius else above
    return [(edge, from_above), (side, from_the_side)]


def _numbered(places: Complex) -> dict[complex, str]:
    shown = np.flatnonzero(np.isfinite(places))
    step = max(-(-len(shown) // MOST_NUMBERED), 1)
    marks = dict.fromkeys(places[shown].tolist(), "o") | {places[n]: str(n) for n in shown[::step]}
    if places[0] in marks:
        marks[places[0]] = marks.pop(places[0])  # drawn last, so that it is never hidden
    return marks


def _size(edge: Complex) -> str:
    return f"{np.ptp(edge.real):.4g} long and {np.ptp(edge.imag):.4g} wide"


def _wiring(sensor: ElectrodeSensorSpec, used: int) -> str:
    drives, channels = sensor.layout
    text = f"A frame is {drives} drives of {channels} channels: {drives * channels} values."
    if left_out := drives * channels - used:
        text += f" {left_out} are left out, being imposed"
        unknown = sensor.contact_impedance is None
        text += " or on a driven electrode, whose contact is unknown." if unknown else "."
    return text
