"""A scan's detection map, as it is reported: the search's grid, or a still sensor's image."""

import math

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.still.view import StillView
from electrosense.mapping.image import Image
from electrosense.scan.intake import Intake
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.trail import Trail
from electrosense.schema.reports import DetectionMap
from electrosense.search.detector import DETECTED
from electrosense.search.grid import CELL, cells_between, places_of
from electrosense.search.search import Search

MOST_CELLS = 96  # along each side; a larger map is made coarser
FIGURES = 3
NOTHING = DetectionMap(origin=(0, 0), cell=1, scores=[], threshold=DETECTED)


def of_a_search(intake: Intake, search: Search, trail: Trail, covered: Mask | None) -> DetectionMap:
    """What no object explains, with each object that has been found put back over its own cells."""
    space, grid, region = search.space, search.state.grid, intake.region
    if region:
        cells = region.cells
    elif len(trail.poses):  # as much as the grid holds, about the robot
        here, half = (
            trail.poses[-1, : space.dimension],
            CELL[space.dimension] * (grid.shape - 1) / 2,
        )
        low = np.maximum(trail.low - search.signatures.range, here - half)
        cells = cells_between(
            space, low, np.minimum(trail.high + search.signatures.range, here + half)
        )
    else:
        return NOTHING
    scores, places = (
        grid.read(cells)[1] * np.sign(grid.vector[grid.slots(cells)]),
        places_of(space, cells),
    )
    for each in (sighting.landmark for sighting in search.state.sightings):
        is_its = space.lengths(places - each.position) < max(
            each.likely_radius, CELL[space.dimension]
        )
        scores[is_its] = math.copysign(each.explained, each.amplitude)
    block = math.ceil(max(scores.shape[:2]) / MOST_CELLS)
    first = places_of(space, cells.min(axis=tuple(range(space.dimension))) + (block - 1) / 2)
    shares = None
    if region and covered is not None:
        wanted = _blocks(region.is_wanted, block).sum(axis=2)
        done = _blocks(covered & region.is_wanted, block).sum(axis=2)
        shares = _rows(np.where(wanted > 0, done / np.maximum(wanted, 1), np.nan).round(2))
    return DetectionMap(
        origin=intake.in_world(first)[:2],
        cell=intake.unit * CELL[space.dimension] * block,
        scores=_rows(_strongest(_blocks(scores, block))),
        threshold=DETECTED,
        covered=shares,
    )


def of_a_still_sensor(recogniser: Recogniser) -> DetectionMap:
    """From the mean of its frames. In deep water a cell shows the strongest of its column.

    It is empty while the target moves.
    """
    intake, keyframe = recogniser.intake, recogniser.target_fit.keyframe
    if keyframe is None or not keyframe.counts.any():
        return NOTHING
    view = StillView(recogniser.calibrated_rig, keyframe, 2 * len(intake.frequencies))
    image = Image.of(view.of_the_first_component())
    places = intake.space.coordinates(image.places)
    corner = places.min(axis=0)
    cells = np.rint((places - corner) / image.step).astype(int)
    scores, is_wet = np.zeros((2, *cells.max(axis=0) + 1))
    scores[tuple(cells.T)], is_wet[tuple(cells.T)] = image.scores, 1
    scores = np.where(_blocks(is_wet, 1).any(axis=2), _strongest(_blocks(scores, 1)), np.nan)
    origin, cell = intake.in_world(intake.space.points(corner))[:2], intake.unit * image.step
    return DetectionMap(origin=origin, cell=cell, scores=_rows(scores), threshold=DETECTED)


def _blocks(values: Real, block: int) -> Real:
    """(x, y, the rest): for each square of so many cells a side, all of them at every depth."""
    values = values.reshape(*values.shape[:2], -1)
    values = np.pad(values, [(0, -len(values) % block), (0, -values.shape[1] % block), (0, 0)])
    across, up = len(values) // block, values.shape[1] // block
    return values.reshape(across, block, up, block, -1).swapaxes(1, 2).reshape(across, up, -1)


def _strongest(blocks: Real) -> Real:
    return np.take_along_axis(blocks, np.abs(blocks).argmax(axis=2)[..., None], axis=2)[..., 0]


def _rows(scores: Real) -> list[list[float | None]]:
    return [
        [None if math.isnan(each) else float(f"{each:.{FIGURES}g}") for each in row]
        for row in scores.T.tolist()
    ]
