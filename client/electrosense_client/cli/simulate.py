"""`electrosense simulate`."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from electrosense import Frame, InputError, Scan, ScanRequest
from electrosense.model.targets.shape import Shape
from electrosense.recognition.dictionary import built_in
from electrosense.schema.requests import BUILT_IN, DictionarySpec
from electrosense_client.address import DEFAULT_URL
from electrosense_client.blocking import Robot
from electrosense_client.cli import options
from electrosense_client.cli.streaming import Destination, paced, timed
from electrosense_client.cli.terminal import progress_bar, report, say
from electrosense_client.files.shapes import conductivity_of
from electrosense_client.files.writers import write_recording
from electrosense_client.simulator import paths
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import BaselineForm, Effects, OutlineForm
from electrosense_client.simulator.scenarios import WEAVE
from electrosense_client.simulator.scene import ASKEW, Piece, Scene, find_target, put_down
from electrosense_client.simulator.specimens import Specimen


def _dive(text: str, **limits: Any) -> Any:
    return Option(help=text, rich_help_panel=options.DIVE, **limits)


def _effect(name: str, *flag: str) -> Any:
    return Option(*flag, help=Effects.model_fields[name].description, rich_help_panel="Real robots")


def simulate(
    scenario_name: options.ScenarioName = "robot",
    shape: Annotated[
        str | None,
        _dive("Of the dictionary, or a stranger such as flower; by default drop, or brick"),
    ] = None,
    angle: Annotated[
        float, _dive("Of the target, in radians; a solid's is about a skew axis")
    ] = math.pi / 3,
    position: Annotated[tuple[float, float], _dive("Of the target, from the centre")] = (0.0, 0.0),
    height: Annotated[float, _dive("Of a solid target, above the centre")] = 0.0,
    scale: options.Scale = None,
    also: Annotated[
        list[str] | None,
        _dive("One more object: SHAPE,X,Y,RADIUS, and then if wanted its angle and a solid's z"),
    ] = None,
    resting: Annotated[
        bool,
        Option("--resting", help="Let each solid fall to the bottom", rich_help_panel=options.DIVE),
    ] = False,
    travel: Annotated[tuple[float, float], _dive("How far the target moves meanwhile")] = (
        0.0,
        0.0,
    ),
    turn: Annotated[float, _dive("How far it turns meanwhile, in radians")] = 0.0,
    noise: options.Noise = 0.05,
    seed: options.Seed = 0,
    rate: Annotated[
        float | None, _dive("Frames a second; by default as fast as it can", min=1e-3)
    ] = None,
    radii: options.Radii = None,
    frames: options.Frames = None,
    path: Annotated[paths.Path, _dive("How the robot moves")] = "circles",
    follow_advice: Annotated[
        bool, Option("--follow-advice", help="Steer by the verdict, and stop early")
    ] = False,
    sensor: options.Sensor = None,
    tank: options.Tank = None,
    surface: Annotated[float | None, _dive("Its z, in three dimensions")] = None,
    bottom: Annotated[float | None, _dive("The same")] = None,
    weave: Annotated[
        float, _dive("How far a path in three dimensions rises, over its radius", min=0, max=1)
    ] = WEAVE,
    receptors: options.Receptors = None,
    impedance: Annotated[float, _dive("Of the skin, or the electrodes' contact", min=0)] = 0.0,
    absolute_noise: Annotated[bool, _effect("absolute_noise", "--absolute-noise")] = False,
    pose_error: Annotated[tuple[float, float], _effect("pose_error")] = (0.0, 0.0),
    declare_pose_error: Annotated[
        bool, _effect("declare_pose_error", "--declare-pose-error")
    ] = False,
    dead: Annotated[float, _effect("dead")] = 0.0,
    wild: Annotated[float, _effect("wild")] = 0.0,
    stuck: Annotated[int | None, _effect("stuck")] = None,
    double_gain: Annotated[int | None, _effect("double_gain")] = None,
    units: Annotated[float, _effect("units")] = 1.0,
    origin: Annotated[tuple[float, float], _effect("origin")] = (0.0, 0.0),
    outline: Annotated[OutlineForm, _effect("outline")] = "as-is",
    water_conductivity: Annotated[float, _effect("water_conductivity")] = 1.0,
    baseline: Annotated[BaselineForm, _effect("baseline")] = "none",
    gain: Annotated[float, _effect("gain")] = 1.0,
    phase_lag: Annotated[float, _effect("phase_lag")] = 0.0,
    uneven_gain: Annotated[float, _effect("uneven_gain")] = 1.0,
    undeclared_walls: Annotated[bool, _effect("undeclared_walls", "--undeclared-walls")] = False,
    baseline_error: Annotated[float, _effect("baseline_error")] = 0.0,
    baseline_drift: Annotated[float, _effect("baseline_drift")] = 0.0,
    channel_error: Annotated[float, _effect("channel_error")] = 0.0,
    drift: Annotated[float, _effect("drift")] = 0.0,
    walk: Annotated[float, _effect("walk")] = 0.0,
    jump: Annotated[float, _effect("jump")] = 0.0,
    odometer: Annotated[float, _effect("odometer")] = 1.0,
    heading_drift: Annotated[float, _effect("heading_drift")] = 0.0,
    conductivity: Annotated[
        str | None, _dive("Of the target, if not the shape's own: a number, insulator or metal")
    ] = None,
    permittivity: Annotated[float | None, _dive("The same, in seconds", min=0, max=1e12)] = None,
    frequencies: Annotated[str | None, _dive("In Hz, such as 1000,3000,10000")] = None,
    dictionary: options.DictionaryChoice = None,
    most_targets: options.MostTargets = None,
    method: options.Method = None,
    inverse: options.Inverse = None,
    ignorance: options.Ignorance = None,
    scores: options.Scores = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write a recording instead; needs no server")
    ] = None,
    name: options.Name = None,
    url: options.Url = DEFAULT_URL,
    token: options.Token = None,
    patience: options.Patience = 60,
    as_json: options.AsJson = False,
    check: options.Check = False,
) -> None:
    """Simulate a dive with the full forward solver, and stream it or write it to a file."""
    given = locals()
    effects = Effects(**{field: given[field] for field in Effects.model_fields})
    if not all(
        math.isfinite(value)
        for value in (angle, *position, height, weave, *travel, turn, scale or 1, rate or 1)
    ):
        raise InputError(
            "bad_request", "the angle, position, travel, turn, scale and rate must be finite"
        )
    setting = options.chosen_scenario(
        scenario_name, sensor, receptors, frames, radii, tank, impedance
    )
    solid = setting.request.sensor.dimension == 3
    setting = replace(setting, weave=weave, altitude=0).clear_of_the_bottom()
    if levels := {
        name: z - setting.origin_z
        for name, z in (("surface", surface), ("bottom", bottom))
        if z is not None
    }:
        setting = setting.between(**levels)
    if height and not solid:
        raise InputError("bad_request", "--height needs a sensor in three dimensions")
    if frequencies:
        setting = setting.at(options.numbers("frequencies", frequencies))
    elif permittivity and not setting.request.frequencies:
        raise InputError("bad_request", "--permittivity has no effect without --frequencies")
    destination = Destination(url, token, patience)
    choice = options.amended(setting.request, dictionary).dictionary
    shapes = _shapes(choice, destination)
    setting.request.check_dictionary(shapes.name, shapes.dimension)
    names = [each.name for each in shapes.shapes]
    target = find_target(
        shape or next(n for n in ("drop", "brick", names[0]) if n in names), shapes
    )
    material = None if conductivity is None else conductivity_of(conductivity)
    pieces = [
        _piece(target, (*position, scale or setting.scale, angle, height)),
        *(_also(text, shapes) for text in also or ()),
    ]
    first, *others = [put_down(each, setting) for each in pieces] if resting else pieces
    pose = first.angle, first.position, first.scale
    scene = Scene(setting, target, *pose, material, others, complex(*travel), turn, permittivity)
    dive = Dive(scene, effects, path, seed)
    request = options.amended(
        dive.request,
        dictionary,
        name=name,
        most_targets=most_targets,
        method=method,
        inverse=inverse,
        ignorance=ignorance,
        scores=scores,
    )

    if output:
        if choice not in BUILT_IN.values():
            request.dictionary = shapes
        count = _record(dive, request, output, follow_advice, rate)
        say(
            json.dumps({"file": str(output), "frames": count})
            if as_json
            else f"Wrote {count} frames to {output}"
        )
        return

    def frames_for(robot: Robot) -> Iterable[Frame]:
        taken = (
            dive.advised_frames(lambda: robot.verdict().advice) if follow_advice else dive.frames()
        )
        return paced(timed(taken, rate)) if rate else taken

    with destination.client() as client:
        scan_id = client.create_scan(request).id
    report(destination.stream(scan_id, frames_for, lambda sent: sent / len(dive)), as_json, check)


def _also(text: str, shapes: DictionarySpec) -> Piece:
    number = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*"
    given = re.fullmatch(f"(.+?),{number},{number},{number}(?:,{number})?(?:,{number})?", text)
    if given is None or not float(given[4]) > 0 or (given[6] and shapes.dimension == 2):
        raise InputError("bad_request", f"--also: {text!r} is not of the form circle,1.6,0,0.07")
    return _piece(find_target(given[1], shapes), [float(each or 0) for each in given.groups()[1:]])


def _piece(shape: Shape | Specimen, numbers: Sequence[float]) -> Piece:
    x, y, radius, angle, z = numbers
    if isinstance(shape, Specimen):
        return Piece(shape, angle * ASKEW, np.array([x, y, z]), radius)
    return Piece(shape, angle, complex(x, y), radius)


def _shapes(choice: str | DictionarySpec, destination: Destination) -> DictionarySpec:
    if isinstance(choice, DictionarySpec):
        return choice
    if choice in BUILT_IN.values():
        return built_in(choice)
    with destination.client() as client:
        return client.dictionary(choice).spec


def _record(
    dive: Dive, request: ScanRequest, output: Path, follow_advice: bool, rate: float | None
) -> int:
    count = 0
    scan = Scan(request) if follow_advice else None

    def frames() -> Iterable[Frame]:
        nonlocal count
        taken = dive.advised_frames(lambda: scan.verdict().advice) if scan else dive.frames()
        for frame in bar.track(taken, len(dive), description="Simulating"):
            count += 1
            if scan:
                scan.add(frame)
            yield frame

    with progress_bar() as bar:
        write_recording(output, request, timed(frames(), rate) if rate else frames())
    return count
