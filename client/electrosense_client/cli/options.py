"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from electrosense import InputError, ScanRequest
from electrosense.schema import fields, requests
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.shapes import read_dictionary
from electrosense_client.simulator import scenarios
from electrosense_client.simulator.scenarios import Scenario, scenario, scenario_for

NOT_IDENTIFIED = 4
SERVER, VERDICT, FILES, DIVE = "Server", "Verdict", "Reading files", "The dive"

Url = Annotated[
    str,
    Option(
        envvar="ELECTROSENSE_URL", help="Replicas may be listed with commas", rich_help_panel=SERVER
    ),
]
Token = Annotated[
    str | None,
    Option(envvar="ELECTROSENSE_TOKEN", help="If the server asks for one", rich_help_panel=SERVER),
]
Patience = Annotated[
    float, Option(min=1, help="Seconds to keep trying a lost server", rich_help_panel=SERVER)
]
Name = Annotated[str | None, Option(help="A name for the scan", rich_help_panel=SERVER)]
AsJson = Annotated[bool, Option("--json", help="Print JSON, for programs")]
Check = Annotated[bool, Option("--check", help="Exit with 4 unless the target is identified")]
Method = Annotated[fields.Method | None, Option(rich_help_panel=VERDICT)]
Inverse = Annotated[fields.Inverse | None, Option(rich_help_panel=VERDICT)]
Ignorance = Annotated[
    fields.Ignorance | None, Option(help="For --scores plain", rich_help_panel=VERDICT)
]
Scores = Annotated[
    fields.Scores | None,
    Option(help="Of the descriptors; plain is the paper's Algorithm 1", rich_help_panel=VERDICT),
]
MostTargets = Annotated[
    int | None, Option(help="How many objects to tell apart; by default 1", rich_help_panel=VERDICT)
]
DictionaryChoice = Annotated[
    str | None,
    Option(
        "--dictionary",
        help="A file from `dictionary build`, or a name on the server",
        rich_help_panel=VERDICT,
    ),
]
DictionaryFile = Annotated[
    str | None,
    Option("--dictionary", help="A file from `dictionary build`", rich_help_panel=VERDICT),
]
Sensor = Annotated[Path | None, Option(help="A sensor's TOML file, or a scan request as JSON")]
BaselineFile = Annotated[
    Path | None, Option(help="A recording of the water with no object", rich_help_panel=FILES)
]
BaselineFrames = Annotated[
    int | None,
    Option(min=0, help="How many of the first frames are the baseline", rich_help_panel=FILES),
]
Encoding = Annotated[
    str | None, Option(help="Such as cp1251, if the file does not say", rich_help_panel=FILES)
]
Decimal = Annotated[
    Literal[".", ","] | None, Option(help="The decimal mark, if in doubt", rich_help_panel=FILES)
]
Sheet = Annotated[str | None, Option(help="Of a workbook", rich_help_panel=FILES)]
Poses = Annotated[
    Path | None, Option(help="A table of poses, to join on time", rich_help_panel=FILES)
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        help="ROLE=NAME, for x, y, z, heading, qx, qy, qz, qw, time, pose_time, orbit or "
        "baseline; or channels=A,B,… or channels='ch*'. Of arrays: values, baseline or poses",
        rich_help_panel=FILES,
    ),
]
Units = Annotated[
    list[str] | None,
    Option(
        "--unit",
        help="The log's, as in length=mm, readings=mV, time=ms, phase=deg, heading=deg "
        "or heading=compass",
        rich_help_panel=FILES,
    ),
]
Topics = Annotated[
    list[str] | None,
    Option("--topic", help="A bag's topic of poses, or of readings", rich_help_panel=FILES),
]

ScenarioName = Annotated[scenarios.Name, Option("--scenario", rich_help_panel=DIVE)]
Tank = Annotated[
    str | None,
    Option(
        help="Put the robot in a rectangular tank, such as 6,5; or 4,4,2 in three dimensions",
        rich_help_panel=DIVE,
    ),
]
Noise = Annotated[
    float, Option(min=0, max=1000, help="White noise over a frame's RMS", rich_help_panel=DIVE)
]
Radii = Annotated[
    str | None, Option(help="Of the orbits, such as 1.2,0.9,0.7", rich_help_panel=DIVE)
]
Frames = Annotated[int | None, Option(min=1, max=10**6, help="On each orbit", rich_help_panel=DIVE)]
Receptors = Annotated[
    int | None, Option(min=1, max=8192, help="Or electrodes", rich_help_panel=DIVE)
]
Scale = Annotated[
    float | None, Option(min=1e-9, max=1e9, help="The target's radius", rich_help_panel=DIVE)
]
Seed = Annotated[int, Option(min=0, rich_help_panel=DIVE)]


def numbers(option: str, text: str) -> tuple[float, ...]:
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        values = ()
    if not values or not all(0 <= value < 1e9 for value in values):
        raise InputError(
            "bad_request", f"--{option}: {text!r} is not numbers from 0, separated by commas"
        )
    return values


def pairs(option: str, arguments: list[str] | None) -> dict[str, str]:
    split = [argument.partition("=") for argument in arguments or ()]
    if bad := ["".join(parts) for parts in split if not all(parts)]:
        raise InputError("bad_request", f"--{option}: {bad[0]!r} is not of the form A=B")
    return {key.strip().lower(): value for key, _, value in split}


def is_file(choice: str) -> bool:
    """Names have no dots or slashes, so anything else is taken for a path."""
    return any(mark in choice for mark in "./\\")


def amended(request: ScanRequest, dictionary: str | None, **given: object) -> ScanRequest:
    """The request with what the command line overrides."""
    if dictionary is not None:
        given["dictionary"] = (
            read_dictionary(Path(dictionary)).spec if is_file(dictionary) else dictionary
        )
    merged = (
        dict(request)
        | {"id": None}
        | {name: value for name, value in given.items() if value is not None}
    )
    return requests.parse(ScanRequest, merged)


def chosen_scenario(
    name: str,
    sensor: Path | None,
    receptors: int | None,
    frames: int | None,
    radii: str | None,
    tank: str | None,
    impedance: float = 0.0,
) -> Scenario:
    planned = numbers("radii", radii) if radii else None
    if sensor is None:
        chosen = scenario(name, receptors, frames, planned, impedance)
    elif receptors or impedance:
        raise InputError(
            "bad_request", "with --sensor, set the receptors and the impedance in its file"
        )
    else:
        chosen = scenario_for(read_sensor(sensor), frames, planned)
    if tank is None:
        return chosen
    if len(sides := numbers("tank", tank)) not in (2, 3):
        raise InputError(
            "bad_request", f"--tank: {tank!r} is not a length and a width, such as 6,5"
        )
    return chosen.within(*sides)
