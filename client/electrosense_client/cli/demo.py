"""`electrosense demo`."""

import contextlib
import tempfile
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

from typer import Option

from electrosense import Verdict
from electrosense.recognition.dictionary import built_in
from electrosense.schema.reports import Descriptors
from electrosense.schema.requests import BUILT_IN
from electrosense.settings import Settings
from electrosense_client.cli import options
from electrosense_client.cli.streaming import Destination, paced, timed
from electrosense_client.cli.terminal import SURE, err, out, report
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_target

BRISK_SECONDS, WATCHABLE_SECONDS = 3, 30
SHAPES = {2: "gingerbread-man", 3: "cone"}


def demo(
    shape: Annotated[
        str | None,
        Option(help="A built-in shape, by default gingerbread-man or cone; or a stranger"),
    ] = None,
    scenario_name: options.ScenarioName = "robot",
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

    setting = scenario(scenario_name)
    dimension = setting.request.sensor.dimension
    shape = shape or SHAPES[dimension]
    dive = Dive(
        Scene(setting, find_target(shape, built_in(BUILT_IN[dimension])), position=0.03 - 0.02j),
        Effects(noise=noise),
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        # Built without the environment, which may point at a real store or set tokens.
        server = Server(Settings.model_construct(port=port, data=Path(folder), log_level="warning"))
        with server.in_background():
            destination = Destination(server.url)
            if dimension == 3:
                err.print("The first time, solving the rod and the solids takes half a minute.")
            with destination.client() as client:
                scan_id = client.create_scan(options.amended(dive.request, None, name="demo")).id
            page = f"{server.url}/#/scans/{scan_id}"
            err.print(
                f"Simulating a {shape} at noise {noise:g}. The operator's page: {page}",
                soft_wrap=True,
            )
            if open_page:
                threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
            frames = paced(
                timed(
                    dive.frames(), len(dive) / (WATCHABLE_SECONDS if open_page else BRISK_SECONDS)
                )
            )
            status = destination.stream(
                scan_id, lambda _: frames, lambda sent: sent / len(dive), narrate=True
            )
            err.print()
            report(status, as_json)
            (err if as_json else out).print(_side_by_side(status.verdict), soft_wrap=True)
            if not open_page:
                err.print("The server has stopped. To look at its page: electrosense demo --open")
                return
            err.print(f"Still serving {page}; Ctrl-C stops it.", soft_wrap=True)
            with contextlib.suppress(KeyboardInterrupt):
                threading.Event().wait()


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
