"""Where the pose search starts: each shape at a dipole's place and strength, at several angles."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real, components
from electrosense.estimation.locate import Location
from electrosense.model.packed import dipole_strength, pack
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, Hypotheses
from electrosense.recognition.pose_search import PoseSearch

# First guesses, for what a dipole does not show.
FIRST_CONTRAST = 0.7
FIRST_SIZES = (0.15, 0.5)  # the range of the radius over the clearance, if the gain is free
FIRST_SUSCEPTANCE = 1.0  # in the middle of the frequencies


def starts_at(search: PoseSearch, location: Location, kinds: tuple[int, ...] = (0,)) -> Candidates:
    """A candidate for each shape, each of these kinds, and each starting attitude."""
    catalogue, space = search.catalogue, search.catalogue.space
    strength = location.strength / search.gain
    rows = []
    may_rest = (
        catalogue.bottom is not None and location.position[2] - catalogue.bottom < search.clearance
    )
    for index, shape in enumerate(catalogue.shapes):
        for kind in kinds:
            if kind & ALTERED and not catalogue.can_be_altered[index]:
                continue
            contrasts = [shape.contrast]
            if np.isnan(catalogue.contrasts[index]) or kind & ALTERED:
                either_sign = kind & FREE_GAIN or search.response
                signs = (-1, 1) if either_sign else (np.copysign(1, strength),)
                contrasts = [sign * FIRST_CONTRAST for sign in signs]
            attitudes = [(at, False) for at in shape.symmetry.starts]
            attitudes += [(at, True) for at in shape.resting_starts] if may_rest else []
            rows += [(index, kind, c, *each) for c in contrasts for each in attitudes]
    shapes, their_kinds, contrast, attitude, rests = map(np.array, zip(*rows, strict=True))
    position = np.array([location.position - search.gaussian.centre] * len(rows))
    permittivity = np.nan_to_num(catalogue.permittivities[shapes])
    hypotheses = Hypotheses(shapes, their_kinds, position, attitude, contrast, permittivity)
    if search.response:
        susceptances = catalogue.susceptances(contrast, np.ones(1))
        in_the_middle = np.exp(np.log(susceptances + 1e-30).mean(axis=0))
        unlisted = hypotheses.free_permittivity(catalogue)
        permittivity[unlisted] = FIRST_SUSCEPTANCE / in_the_middle[unlisted]

    scales = np.abs(strength / _unit_strengths(search, hypotheses)) ** (1 / space.dimension) + 1e-30
    is_free = their_kinds & FREE_GAIN > 0
    scales[is_free] = np.clip(scales[is_free], *search.clearance * np.array(FIRST_SIZES))
    hypotheses = replace(hypotheses, factor=space.resized(attitude, scales))
    if above := hypotheses.above_the_bottom(catalogue, search.gaussian.centre):
        # A dipole and its image in the bottom look the same, so the location may be either.
        mirrored = -2 * np.minimum(above.heights, 0)
        onto_it = -above.gaps()[0]
        position[:, 2] += scales * np.where(rests, onto_it, np.maximum(mirrored, onto_it))
    return search.score(hypotheses)


def _unit_strengths(search: PoseSearch, hypotheses: Hypotheses) -> Real:
    """Roughly each one's dipole strength at a radius of 1."""
    catalogue, dimension = search.catalogue, search.catalogue.space.dimension
    if search.response:
        strengths = dipole_strength(pack(hypotheses.cgpts(catalogue, 1)[:, :, 0]), dimension)
        return np.asarray(np.linalg.norm(search.response.mixing @ components(strengths), axis=0))
    listed = catalogue.tensors.diagonal(axis1=1, axis2=2)[:, :dimension].mean(axis=1)
    by_contrast = listed / [shape.contrast for shape in catalogue.shapes]
    return np.asarray(by_contrast[hypotheses.shape] * hypotheses.contrast)
