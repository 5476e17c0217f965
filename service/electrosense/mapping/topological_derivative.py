"""Where one more object would explain most of the residual: a disc, or in depth a ball."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.balls import ball
from electrosense.model.targets.free import FreeTarget

UNIT_CONTENT = {2: np.pi, 3: 4 / 3 * np.pi}  # of a disc and of a ball, of radius 1
# First guesses for a new contour.
FIRST_CONTRAST = 0.8
FULLEST = 0.7  # the most of its clearance that it may fill


def first_disc(likelihood: Likelihood) -> FreeTarget | None:
    """The disc that explains most, in empty water."""
    jacobian, no_priors = likelihood.topological_derivative, Gaussian.of_products(np.zeros((1, 1)))
    return next_disc(likelihood, [], 0 * jacobian[:, :, 0], jacobian[:, :, :0], no_priors, 0)


def next_disc(
    likelihood: Likelihood,
    contours: list[FreeTarget],
    signal: Real,
    jacobian: Real,
    priors: Gaussian,
    least: float,
) -> FreeTarget | None:
    """The disc that takes most off χ², if that is more than `least`.

    The `signal` of the `contours` may change along its `jacobian`, under `priors`, and that is
    marginalised. A disc of content times contrast a then takes a (2 η − a H) off χ².
    """
    columns = np.concatenate([jacobian, likelihood.topological_derivative], axis=2)
    blocks = {"contours": len(priors), "discs": len(likelihood.places)}
    joint = replace(likelihood.linearised(signal, columns) + priors, blocks=blocks)
    discs = joint.marginalised({"contours": FLAT})
    information = np.abs(discs.information.diagonal())

    space, clearances = likelihood.space, likelihood.water.clearances(likelihood.places)
    for contour in contours:
        clearances = np.minimum(clearances, contour.distances(likelihood.places))
    unit_content = UNIT_CONTENT[space.dimension]
    largest = unit_content * (FULLEST * clearances) ** space.dimension
    contents = np.clip(discs.vector / (information + 1e-300), -largest, largest)
    gains = contents * (2 * discs.vector - contents * information)
    best = int(gains.argmax())
    size = float((abs(contents[best]) / unit_content) ** (1 / space.dimension))
    if not (gains[best] > least and size > 1e-4 * clearances[best]):
        return None
    return ball(space, likelihood.places[best], size, FIRST_CONTRAST * np.sign(contents[best]))
