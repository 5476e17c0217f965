"""Streaming frames to a server while showing the belief form."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from electrosense import Frame, Verdict
from electrosense.protocol.resources import ScanStatus
from electrosense_client.blocking import Robot
from electrosense_client.cli.terminal import belief, complain, err, printable, second_opinion
from electrosense_client.rest import Client

MOST_REFUSALS_SHOWN = 5
LAST_CHANCE = 2.0  # seconds after Ctrl-C, for the frames that are on their way
LONGEST_PAUSE = 5.0  # seconds; a longer one is more often a clock that jumped


@dataclass(frozen=True)
class Destination:
    url: str
    token: str | None = None
    patience: float = 60.0

    def client(self) -> Client:
        return Client(self.url, token=self.token)

    def stream(
        self,
        scan_id: str,
        frames: Callable[[Robot], Iterable[Frame]],
        progress: Callable[[int], float],
        narrate: bool = False,
    ) -> ScanStatus:
        """Send every frame and finish the scan. `narrate` prints each change of belief."""
        sent, told = 0, None
        with Robot(scan_id, self.url, token=self.token, patience=self.patience) as robot:

            def picture() -> RenderableType:
                verdict = robot.latest_verdict
                counts = Text(f"scan {scan_id}: {sent} frames sent, {robot.acknowledged} stored")
                return Group(
                    counts,
                    ProgressBar(1, progress(sent), 50),
                    Text(),
                    belief(verdict) if verdict else "",
                    *(map(Text, second_opinion(verdict)) if verdict else ()),
                )

            first = robot.acknowledged
            live = Live(console=err, get_renderable=picture, refresh_per_second=10, transient=True)
            if err.is_terminal:
                live.start()
            try:
                for frame in frames(robot):
                    robot.send(frame)
                    sent += 1
                    verdict = robot.latest_verdict
                    if narrate and verdict and told != (news := _news(verdict))[0]:
                        told = news[0]
                        err.print(printable(f"frame {verdict.frames}, {news[1]}"), soft_wrap=True)
                robot.flush()
            except KeyboardInterrupt:
                # What a pipe or a port has given cannot be read again, so it gets its chance.
                deadline = time.monotonic() + LAST_CHANCE
                while robot.acknowledged < first + sent and time.monotonic() < deadline:
                    time.sleep(0.02)
                raise
            finally:
                live.stop()
        with self.client() as client:
            status = client.finish(scan_id)
        warn_of_refusals(
            [(refusal.seq or 0, refusal.message) for refusal in robot.refusals],
            status.refused_frames,
        )
        return status


def _news(verdict: Verdict) -> tuple[object, str]:
    """What has to change for a verdict to be worth a line, and that line."""
    if verdict.covered is None:
        return (verdict.state, verdict.best_match), f"{verdict.state}: {verdict.reason}"
    named = sorted(
        (each.id, each.best_match) for each in verdict.targets if each.state == "identified"
    )
    found = "; ".join(f"object {id} is {name}" for id, name in named) or "nothing is named yet"
    return (len(verdict.targets), named), f"{found}. {verdict.advice.message}"


def warn_of_refusals(refusals: list[tuple[int, str]], count: int) -> None:
    for seq, message in refusals[:MOST_REFUSALS_SHOWN]:
        complain("warning", f"frame {seq} was refused: {message}")
    if count > MOST_REFUSALS_SHOWN:
        complain("warning", f"{count} frames were refused in all")


def timed(frames: Iterable[Frame], rate: float) -> Iterator[Frame]:
    """Stamped as if taken at `rate` a second."""
    return (replace(frame, time=count / rate) for count, frame in enumerate(frames))


def at_rate(frames: Iterable[Frame], rate: float) -> Iterator[Frame]:
    """At `rate` a second, whatever their own times."""
    origin = time.monotonic()
    for count, frame in enumerate(frames):
        _sleep_until(origin + count / rate)
        yield frame


def paced(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Each frame when its `time` comes, whatever the clock does."""
    due, last = time.monotonic(), None
    warn = cache(partial(complain, "warning"))  # once each
    for frame in frames:
        if frame.time is None:
            warn("frames without a time are sent at once; --rate sets a pace")
        else:
            pause, last = 0.0 if last is None else frame.time - last, frame.time
            if pause > LONGEST_PAUSE:
                warn(
                    f"the clock jumps ahead, or pauses long; waits are cut to {LONGEST_PAUSE:g} s. "
                    "If its times are not seconds, give --unit time=ms"
                )
            elif pause < -1:
                warn("the clock jumps back; the pace goes on from there")
            due += min(pause, LONGEST_PAUSE) if pause >= -1 else 0
            _sleep_until(due)
        yield frame


def _sleep_until(moment: float) -> None:
    time.sleep(max(moment - time.monotonic(), 0))
