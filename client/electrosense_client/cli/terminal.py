"""What the commands print. Markup is off throughout, so users' names stay text."""

import cmath
import json
import math
from collections.abc import Iterable, Iterator

import typer
from pydantic import BaseModel
from rich.console import Console, Group, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from electrosense import Status, Verdict
from electrosense.protocol.resources import ScanStatus, only_refusal
from electrosense.wording import place
from electrosense_client.cli import found
from electrosense_client.cli.options import NOT_IDENTIFIED
from electrosense_client.conclusions import headline, nothing_fits

STYLES = {
    "identified": "bold green",
    "ambiguous": "bold yellow",
    "unknown": "bold red",
    "collecting": "bold",
}
SHOWN_SHAPES, BAR = 8, 30
LIKELY = 0.5  # the BetP above which their leader is worth a mention
SURE = 0.95  # the BetP above which weighted scores are wrong at most once in a hundred dives

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def printable(text: str) -> str:
    """Control characters in a file's name or cells could otherwise drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def complain(level: str, message: str) -> None:
    style = "bold red" if level == "error" else "yellow"
    err.print(Text.assemble((f"{level}: ", style), printable(message)), soft_wrap=True)


def say(text: str) -> None:
    out.print("\n".join(map(printable, text.split("\n"))), soft_wrap=True)


def print_json(value: BaseModel | list[BaseModel]) -> None:
    data = (
        [json.loads(each.model_dump_json()) for each in value]
        if isinstance(value, list)
        else json.loads(value.model_dump_json())
    )
    print(json.dumps(data))


def table(title: str | None, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Table:
    grid = Table(
        title=title and Text(title, "bold"), title_justify="left", box=None, pad_edge=False
    )
    for column in columns:
        grid.add_column(Text(column), overflow="fold")
    for row in rows:
        grid.add_row(*(Text("–" if cell is None else printable(str(cell))) for cell in row))
    return grid


def progress_bar() -> Progress:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal)


def belief(verdict: Verdict) -> RenderableType:
    several = len(verdict.targets) > 1
    title = Text(headline(verdict), "bold" if several else STYLES[verdict.state])
    ranked = sorted(verdict.betp.items(), key=lambda item: -item[1])[:SHOWN_SHAPES]
    bars = table(
        None,
        ("shape", "BetP", ""),
        ((name, f"{p:.3f}", "█" * round(BAR * p)) for name, p in ranked),
    )
    drawn = Text(found.drawing(verdict.targets[0]) if verdict.targets else "")
    parts: list[RenderableType] = [drawn] if nothing_fits(verdict) else [bars, drawn]
    if several:
        rows = map(found.row, verdict.targets)
        parts.append(table(None, found.COLUMNS, rows))
    spaced = [each for part in parts if part != Text("") for each in (Text(), part)]
    reasons = [f"{each.id}: {each.reason}\n" for each in verdict.targets]
    reason = "".join(reasons) if several else f"{verdict.reason} "
    return Group(title, Text(reason + verdict.advice.message), *spaced)


def second_opinion(verdict: Verdict, how: str = "") -> list[str]:
    """What the descriptors say. If they are the `method`, the reason gives the fit's result."""
    described = verdict.descriptors
    if described is None or verdict.method == "descriptors":
        return []
    name = described.best_match
    if name is None or described.betp[name] <= LIKELY:
        return [f"By the descriptors{how}: they cannot tell."]
    betp = described.betp[name]
    result = name if betp > SURE else f"they cannot tell yet; {name} leads"
    comparison = " The fit agrees." if name == verdict.best_match else " The two disagree."
    if verdict.state == "collecting":
        comparison = ""
    return [f"By the descriptors{how}: {result}, with BetP {betp:.3f}.{comparison}"]


def report(status: Status, as_json: bool, check: bool = False) -> None:
    if as_json:
        print_json(status)
    else:
        _describe(status)
    if check and status.verdict.state != "identified":
        raise typer.Exit(NOT_IDENTIFIED)


def _tones(verdict: Verdict) -> Iterator[tuple[str | None, ...]]:
    def polar(value: complex) -> str:
        return f"{abs(value):.3g} at {math.degrees(cmath.phase(value)):.1f}°"

    responses = {r.frequency: cmath.rect(r.gain, r.phase) for r in verdict.calibration.responses}
    for tone in verdict.spectrum:
        yield (
            f"{tone.frequency:g}",
            polar(complex(*tone.measured)),
            polar(complex(*tone.best_match)) if tone.best_match else None,
            polar(responses[tone.frequency]) if responses else None,
        )


def _describe(status: Status) -> None:
    verdict = status.verdict
    if isinstance(status, ScanStatus) and (refusal := only_refusal(status)):
        say(f"Every frame was refused: {refusal.message}")
        say(f"\n{status.refused_frames} refused in scan {status.id}")
        return
    out.print(belief(verdict))
    say(f"ignorance {verdict.bba.ignorance:.3f}, conflict {verdict.bba.conflict:.3f}")
    is_only_an_ellipsoid = any(
        each.ellipsoid and each.scale is None for each in verdict.targets[:1]
    )
    if (target := verdict.target) and not is_only_an_ellipsoid:
        say(
            f"at {place(target.position, target.radius)} ± "
            f"{max(target.position_error):.1g}, scale {target.scale:.4g} ± "
            f"{target.scale_error:.1g}, {found.attitude(target)}"
            + ("" if target.contrast_error is None else f", conductivity {target.conductivity:.2g}")
        )
        if target.permittivity_error is not None:
            say(f"permittivity {target.permittivity:.3g} ± {target.permittivity_error:.1g} s")
    elif len(verdict.targets) == 1 and (alone := verdict.targets[0]).position_error:
        where = place(alone.position, alone.radius, 2)
        say(f"an object at {where} ± {max(alone.position_error):.1g}")
    if verdict.spectrum:
        out.print(table(None, ("Hz", "measured", "best match", "instrument"), _tones(verdict)))
    if verdict.track:
        say(found.journey(verdict.track, verdict.targets[0].radius))
    for other in verdict.targets[1:]:
        if other.ellipsoid or (other.sketch and nothing_fits(other)):
            say(f"\nobject {other.id}\n{found.drawing(other)}")
    _calibration(verdict)
    for line in second_opinion(verdict, f" ({status.inverse}, {status.scores} scores)"):
        say(line)
    rows = (
        (
            number,
            orbit.frames,
            orbit.radius and f"{orbit.radius:.3g}",
            orbit.radius and f"{math.degrees(orbit.angle_covered):.0f}°",
            f"{10 * math.log10(orbit.snr):.0f} dB" if orbit.snr else None,
            f"{orbit.resolving_order} of {orbit.order}",
        )
        for number, orbit in enumerate(status.orbits)
    )
    out.print(
        Text(),
        table(
            None,
            ("orbit", "frames", "radius", "covered", "SNR", f"orders resolved ({status.inverse})"),
            rows,
        ),
    )
    for warning in verdict.warnings:
        say(f"! {warning.message}")
    scan_id = getattr(status, "id", None)
    say(
        f"\n{status.frames} frame{'s' * (status.frames != 1)}"
        + (f" in scan {scan_id}" if scan_id else "")
    )


def _calibration(verdict: Verdict) -> None:
    known = verdict.calibration
    if known.gain and known.gain_error is not None:
        say(f"gain {known.gain:.4g} ± {known.gain_error / abs(known.gain):.1%} from the target")
    elif known.gain and any(warning.code == "gain" for warning in verdict.warnings):
        say(f"gain about {known.gain:.3g} from the target")
    elif known.gain is not None:
        fits = known.baseline_mismatch
        say(
            f"gain {known.gain:.4g} from the baseline"
            + (f", which fits to {fits:.1%}" if fits else "")
        )
    if known.baseline_level is not None:
        say(f"baseline level {known.baseline_level:.3f}, model error {known.model_error:.2%}")
