"""The study's figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

from electrosense_client.extras import require

BETP_BINS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.995, 1.001)
CURVES = {
    "fit": ("fit (the default)", "#0b6e99", "o", "-"),
    "greville m123 weighted": ("weighted scores, g-inverse, fused", "#2e8540", "o", "-"),
    "least_squares m1": ("plain scores, Moore-Penrose, outer orbit only", "#888888", "^", ":"),
    "least_squares m123": ("plain scores, Moore-Penrose, fused", "#c2571a", "s", "--"),
    "greville m123": ("plain scores, g-inverse, fused", "#7a4fa3", "D", "--"),
}


def new_axes(width: float = 7.2, height: float = 4.2) -> Any:
    figure = require("matplotlib.figure", "plot").Figure((width, height), 130, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def recognition_plot(rates: Mapping[str, Mapping[float, float]], chance: float, path: Path) -> None:
    axes = new_axes(height=4.8)
    for key, (label, colour, marker, line) in CURVES.items():
        points = sorted((noise, rate) for noise, rate in rates.get(key, {}).items() if noise > 0)
        if points:
            x, y = 100 * np.array(points).T
            axes.semilogx(x, y, label=label, color=colour, marker=marker, linestyle=line)
    axes.axhline(100 * chance, color="black", linewidth=0.8, label="chance")
    axes.axvspan(0.25, 5, color="#000000", alpha=0.05, label="the paper's range of noise")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="noise (% of the signal's RMS)", ylabel="best match right (%)", ylim=(0, 103))
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    axes.figure.savefig(path)


def reliability_plot(betp: Sequence[float], right: Sequence[bool], path: Path) -> None:
    """How often the best match is right, against the BetP it was given."""
    axes = new_axes(5.4, 4.8)
    bins = np.digitize(betp, BETP_BINS)
    axes.plot([0, 1], [0, 1], color="black", linewidth=0.8, label="perfectly calibrated")
    for number in np.unique(bins):
        hits = np.array(right)[bins == number]
        x, y = np.array(betp)[bins == number].mean(), hits.mean()
        low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
        axes.errorbar(x, y, [[y - low], [high - y]], color="#0b6e99", marker="o", capsize=3)
    axes.set(xlabel="BetP of the best match", ylabel="share right, with its 95 % interval")
    axes.set(xlim=(0.2, 1.02), ylim=(0.2, 1.02), title=f"{len(betp):,} verdicts, early and late")
    axes.legend(frameon=False)
    axes.figure.savefig(path)
