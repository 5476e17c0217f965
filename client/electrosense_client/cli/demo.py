"""`electrosense demo`."""

import contextlib
import tempfile
import threading
import webbrowser
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from electrosense import Frame, ScanRequest, Verdict
from electrosense.recognition.dictionary import built_in
from electrosense.schema.reports import Descriptors
from electrosense.schema.requests import BUILT_IN
from electrosense.settings import Settings
from electrosense.wording import place
from electrosense_client.blocking import Robot
from electrosense_client.cli import options
from electrosense_client.cli.streaming import Destination, paced, timed
from electrosense_client.cli.terminal import SURE, err, out, report
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import Name, scenario
from electrosense_client.simulator.scene import Scene, find_target
from electrosense_client.simulator.searches import Hunt, following
from electrosense_client.simulator.water import Simulator

BRISK_SECONDS, WATCHABLE_SECONDS = 3, 30
USUAL_FRAMES = 330  # of a search
SHAPES = {2: "gingerbread-man", 3: "cone"}
DemoName = Literal[Name, "search"]


def demo(
    shape: Annotated[
        str | None,
        Option(help="A built-in shape, by default gingerbread-man or cone; or a stranger"),
    ] = None,
    scenario_name: Annotated[
        DemoName, Option("--scenario", help="In `search` the robot finds three objects by itself")
    ] = "robot",
    noise: options.Noise = 0.05,
    seed: options.Seed = 0,
    open_page: Annotated[
        bool, Option("--open", help="Open the page, stream slowly, and keep serving")
    ] = False,
    port: Annotated[int, Option(min=0, max=65535, help="By default, any free one")] = 0,
    as_json: options.AsJson = False,
) -> None:
    """Start a server, stream a simulated scan to it, and watch the belief form."""
    from electrosense.server.run import Server

    seconds = WATCHABLE_SECONDS if open_page else BRISK_SECONDS
    if scenario_name == "search":
        show = _a_search(shape, noise, seed, seconds)
    else:
        show = _a_dive(scenario_name, shape, noise, seed, seconds)
    with tempfile.TemporaryDirectory() as folder:
        # Built without the environment, which may point at a real store or set tokens.
        server = Server(Settings.model_construct(port=port, data=Path(folder), log_level="warning"))
        with server.in_background():
            destination = Destination(server.url)
            if show.request.sensor.dimension == 3:
                err.print("The first time, solving the sensor and the solids takes half a minute.")
            with destination.client() as client:
                scan_id = client.create_scan(options.amended(show.request, None, name="demo")).id
            page = f"{server.url}/#/scans/{scan_id}"
            err.print(
                f"Simulating {show.subject} at noise {noise:g}. The operator's page: {page}",
                soft_wrap=True,
            )
            if open_page:
                threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
            status = destination.stream(scan_id, show.frames, show.progress, narrate=True)
            err.print()
            report(status, as_json)
            (err if as_json else out).print(show.epilogue(status.verdict), soft_wrap=True)
            if not open_page:
                err.print("The server has stopped. To look at its page: electrosense demo --open")
                return
            err.print(f"Still serving {page}; Ctrl-C stops it.", soft_wrap=True)
            with contextlib.suppress(KeyboardInterrupt):
                threading.Event().wait()


@dataclass(frozen=True)
class _Show:
    subject: str
    request: ScanRequest
    frames: Callable[[Robot], Iterable[Frame]]
    progress: Callable[[int], float]  # from the number of frames that have been sent
    epilogue: Callable[[Verdict], str]


def _a_dive(name: str, shape: str | None, noise: float, seed: int, seconds: float) -> _Show:
    setting = scenario(name)
    dimension = setting.request.sensor.dimension
    shape = shape or SHAPES[dimension]
    scene = Scene(setting, find_target(shape, built_in(BUILT_IN[dimension])), position=0.03 - 0.02j)
    dive = Dive(scene, Effects(noise=noise), seed=seed)

    def frames(_: Robot) -> Iterable[Frame]:
        return paced(timed(dive.frames(), len(dive) / seconds))

    return _Show(f"a {shape}", dive.request, frames, lambda sent: sent / len(dive), _side_by_side)


def _a_search(shape: str | None, noise: float, seed: int, seconds: float) -> _Show:
    """Each frame is read at the waypoint that the server gave for the one before."""
    hunt = Hunt.at_random(seed=seed)
    if shape:
        hunt.objects[0]["shape"] = shape
    water = Simulator(hunt.request, hunt.objects, noise, seed)
    truth = ", ".join(
        f"{each['shape']} at {place(each['position'], 1, 3)}" for each in hunt.objects
    )

    def frames(robot: Robot) -> Iterable[Frame]:
        return paced(timed(following(water, hunt.start, robot.verdict), USUAL_FRAMES / seconds))

    def progress(sent: int) -> float:
        return min(sent / USUAL_FRAMES, 1)

    return _Show(
        "a search for three objects",
        hunt.request,
        frames,
        progress,
        lambda _: f"\nIn the water: {truth}",
    )


def _side_by_side(verdict: Verdict) -> str:
    def answer(result: Verdict | Descriptors) -> str:
        best = result.best_match
        return f"{best}, with BetP {result.betp[best]:.3f}" if best else f"none ({verdict.state})"

    described, by_descriptors = verdict.descriptors, "they cannot tell"
    if described and described.best_match and described.betp[described.best_match] > SURE:
        by_descriptors = answer(described)
    return (
        f"\nBest match by the fit: {answer(verdict)}\n"
        f"By the descriptors, from Greville's S†: {by_descriptors}"
    )
