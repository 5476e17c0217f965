"""Outlines drawn in the terminal, two pixels to a character."""

import numpy as np
import shapely

from electrosense.arrays import Complex, as_pairs

BLOCKS = np.array([" ", "▀", "▄", "█"])


def sketch(
    outline: Complex,
    size: int,
    marks: dict[complex, str] | None = None,
    blocks: np.ndarray = BLOCKS,
) -> str:
    """At most `size` characters wide, y upward. Each mark is centred on its place."""
    marks = marks or {}
    everything = np.concatenate([outline, list(marks)])
    pixel = max(np.ptp(everything.real), np.ptp(everything.imag)) / (size - 4)
    corner = complex(everything.real.min() - 1.5 * pixel, everything.imag.max() + 0.5 * pixel)
    rows = int(np.ptp(everything.imag) / pixel + 1) // 2 + 1
    x, y = (
        corner.real + pixel * (np.arange(size) + 0.5),
        corner.imag - pixel * (np.arange(2 * rows) + 0.5),
    )
    inside = shapely.contains_xy(shapely.Polygon(as_pairs(outline)), *np.meshgrid(x, y))
    canvas = blocks[inside[0::2] + 2 * inside[1::2]]
    for place, text in marks.items():
        row, column = (
            int((corner.imag - place.imag) / pixel) // 2,
            int((place.real - corner.real) / pixel),
        )
        start = min(max(column - len(text) // 2, 0), size - len(text))
        canvas[row, start : start + len(text)] = list(text)
    return "\n".join("".join(row).rstrip() for row in canvas)
