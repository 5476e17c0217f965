"""One page: the verdict in words, the map, and each object's belief."""

import textwrap
from pathlib import Path
from typing import Any

from electrosense import Verdict
from electrosense.protocol.resources import Drawings, Track
from electrosense.schema.reports import Finding
from electrosense.wording import place
from electrosense_client.conclusions import headline, nothing_fits
from electrosense_client.extras import require
from electrosense_client.figures.map import ABOVE, BLUE, GREY, SIDE, STATE_COLOURS, MapView
from electrosense_client.files.output import replacing

SUFFIXES = ".png", ".svg", ".pdf"
SHAPES_RANKED, SHAPES_RANKED_OF_EACH = 8, 3
WIDTH, MAP_HEIGHT, LINE_HEIGHT, BAR_HEIGHT = 11.0, 5.5, 0.19, 0.3  # inches
LINE_LENGTH, NAME_LENGTH = 135, 32  # characters
# Users' names are text, even with dollar signs in them; and text in an SVG or a PDF stays text.
STYLE = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "pdf.fonttype": 42}


def check_installed() -> None:
    require("matplotlib", "plot")


def write_figure(
    path: Path, title: str, verdict: Verdict, drawings: Drawings, track: Track
) -> None:
    """In the format that the suffix names."""
    with require("matplotlib", "plot").rc_context(STYLE):
        figure = _figure(title, verdict, drawings, track)
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix.lower()[1:], bbox_inches="tight")


def _figure(title: str, verdict: Verdict, drawings: Drawings, track: Track) -> Any:
    several = len(verdict.targets) > 1
    beliefs: list[Finding | Verdict] = [*verdict.targets] if several else [verdict]
    lines = [line for text in _caption(title, verdict) for line in textwrap.wrap(text, LINE_LENGTH)]
    views = [ABOVE, SIDE] if len(drawings.centre) == 3 else [ABOVE]
    words_height = LINE_HEIGHT * (len(lines) + 3)
    bars_height = BAR_HEIGHT * (SHAPES_RANKED_OF_EACH + 3) * len(beliefs)
    plots_height = max(MAP_HEIGHT * (1 + len(views)) / 2, bars_height)
    figure = require("matplotlib.figure", "plot").Figure(
        (WIDTH, words_height + plots_height), 150, layout="constrained"
    )
    words, plots = figure.subfigures(2, 1, height_ratios=[words_height, plots_height])
    top_left = {"x": 0.01, "ha": "left", "va": "top"}
    colour = "black" if several else STATE_COLOURS[verdict.state]
    first_line = textwrap.shorten(headline(verdict), LINE_LENGTH * 2 // 3, placeholder="…")
    words.text(y=0.95, s=first_line, size=15, weight="bold", color=colour, **top_left)
    words.text(y=1 - 2.2 * LINE_HEIGHT / words_height, s="\n".join(lines), size=10, **top_left)

    left, right = plots.subfigures(1, 2, width_ratios=[3, 2])
    key: dict[str, Any] = {}
    for axes, shown in zip(left.subplots(len(views), squeeze=False).flat, views, strict=True):
        MapView(axes, shown, drawings).draw(verdict, track)
        if len(views) > 1:
            axes.set_title("From above" if shown == ABOVE else "From the side", size=10)
        key |= {label: mark for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    left.legend(key.values(), key, loc="outside lower center", ncols=4, frameon=False, fontsize=9)

    charts = right.subplots(len(beliefs), squeeze=False).flat
    for axes, belief in zip(charts, beliefs, strict=True):
        _draw_belief(axes, belief, SHAPES_RANKED_OF_EACH if several else SHAPES_RANKED)
        subject = f"Object {belief.id}" if isinstance(belief, Finding) else "Belief"
        proviso = "" if nothing_fits(belief) else ", if it is a listed shape"
        axes.set_title(subject + proviso, size=10)
    axes.set_xlabel("probability (%)")
    return figure


def _caption(title: str, verdict: Verdict) -> list[str]:
    several = len(verdict.targets) > 1
    lines = [
        f"{title} · {verdict.frames:,} frame{'s' * (verdict.frames != 1)} · by {verdict.method}"
    ]
    for found in verdict.targets:
        subject = f"Object {found.id}: " * several
        where = f"It is at {place(found.position, found.radius, 3)}, of radius {found.radius:.3g}."
        lines.append(f"{subject}{found.reason} {where}")
    if not verdict.targets:
        lines.append(verdict.reason)
    if verdict.method == "descriptors":
        lines.append("The descriptors give no pose, so their best match is not on the map.")
    return [*lines, *(f"Warning: {warning.message}" for warning in verdict.warnings)]


def _draw_belief(axes: Any, belief: Finding | Verdict, most: int) -> None:
    unlisted = (belief.stranger or 0) if nothing_fits(belief) else 0
    ranked = sorted(belief.betp.items(), key=lambda item: -item[1])
    bars = [("None of these", unlisted)] if unlisted else []
    bars += [(name, (1 - unlisted) * share) for name, share in ranked[:most]]
    if rest := ranked[most:]:
        others = f"{len(rest)} other shape{'s' * (len(rest) > 1)}"
        bars.append((others, (1 - unlisted) * sum(share for _, share in rest)))
    names = [shortened(name) for name, _ in bars]
    colours = [BLUE if unlisted or belief.best_match else GREY] + [GREY] * (len(bars) - 1)
    drawn = axes.barh(range(len(bars)), [100 * share for _, share in bars], 0.6, color=colours)
    axes.bar_label(drawn, [_percent(share) for _, share in bars], padding=3, size=9)
    axes.set_yticks(range(len(bars)), names)
    axes.set(xlim=(0, 122), xticks=range(0, 101, 25), ylim=(len(bars) - 0.5, -0.5))
    axes.spines[["top", "right"]].set_visible(False)


def shortened(name: str) -> str:
    return name if len(name) <= NAME_LENGTH else f"{name[: NAME_LENGTH - 1]}…"


def _percent(share: float) -> str:
    if share >= 0.9995:
        return ">99.9"
    return "<0.1" if share < 0.0005 else f"{100 * share:.1f}"
