"""`electrosense sensor`."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import typer

from electrosense.arrays import as_complex
from electrosense.intake import Intake
from electrosense_client.cli import options
from electrosense_client.cli.sketch import sketch
from electrosense_client.cli.terminal import complain, out, print_json, say
from electrosense_client.files.sensors import read_sensor

app = typer.Typer(no_args_is_help=True, help="Describe a robot in a TOML file.")
MOST_NUMBERED, FEWEST_TRIED = 40, 8


@app.command()
def example() -> None:
    """Print a commented sensor file to start from."""
    print((files("electrosense_client.files") / "sensor.toml").read_text(), end="")


@app.command()
def check(file: Path, as_json: options.AsJson = False) -> None:
    """Check a sensor file and draw it. With --json, print its scan request."""
    request = read_sensor(file)
    if as_json:
        print_json(request)
        return
    sensor, body = request.sensor, Intake(request).rig(-1).body
    skin, receptors = body.skin.points * body.unit, as_complex(sensor.receptors)
    step = -(-len(receptors) // MOST_NUMBERED)
    marks = dict.fromkeys(receptors.tolist(), "o") | {
        receptors[n]: str(n) for n in range(0, len(receptors), step)
    }
    marks[receptors[0]] = marks.pop(receptors[0])  # drawn last, so that it is never hidden
    arrow = "→↗↑↖←↙↓↘"[round(float(np.angle(body.moment)) / (np.pi / 4)) % 8]
    marks[complex(*sensor.organ)] = f"({arrow})"
    out.print(
        sketch(skin, min(out.width, 100) - 1, marks, np.array([" ", "·", "·", "·"])), soft_wrap=True
    )
    say(
        f"\nBody {np.ptp(skin.real):.4g} long and {np.ptp(skin.imag):.4g} wide; x points "
        "right and y up."
    )
    say(f"{len(receptors)} receptors, numbered from 0, measure {request.measures}.")
    say(
        f"Organ ({arrow}) at {sensor.organ}, moment {sensor.moment}; skin impedance "
        f"{sensor.impedance:g}."
    )
    if len(receptors) < FEWEST_TRIED:
        complain(
            "warning", f"recognition has been measured only with {FEWEST_TRIED} receptors or more"
        )
