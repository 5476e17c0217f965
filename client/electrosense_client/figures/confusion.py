"""A confusion matrix, as a figure."""

from pathlib import Path

import numpy as np

from electrosense_client.evaluation.results import Evaluation
from electrosense_client.extras import require
from electrosense_client.figures.result import STYLE, shortened
from electrosense_client.files.output import replacing

CELL, MARGIN = 0.5, 3.0  # inches


def write_confusion(path: Path, evaluation: Evaluation) -> None:
    """In the format that the suffix names. Each row is shaded by its own shares."""
    counts = np.array([list(row.values()) for row in evaluation.confusion.values()])
    shares = counts / counts.sum(axis=1, keepdims=True)
    with require("matplotlib", "plot").rc_context(STYLE):
        size = np.clip(MARGIN + CELL * np.array(counts.shape[::-1]), 5, 40)
        figure = require("matplotlib.figure", "plot").Figure(size, 150, layout="constrained")
        axes = figure.subplots()
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.5 else "black"
            axes.text(column, row, counts[row, column], ha="center", va="center", color=colour)
        answers = list(map(shortened, evaluation.answers))
        axes.set_xticks(range(len(answers)), answers, rotation=45, ha="right")
        axes.set_yticks(range(len(counts)), list(map(shortened, evaluation.confusion)))
        title = (
            f"{evaluation.right} of {evaluation.labelled} right; "
            f"{evaluation.identified_and_wrong} identified and wrong"
        )
        axes.set(xlabel="answer", ylabel="label", title=title)
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix.lower()[1:])
