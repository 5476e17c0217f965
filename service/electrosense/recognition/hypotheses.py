"""Shapes of the dictionary at given poses and in given materials, and the CGPTs that they have."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real
from electrosense.physics.space import Factor, Point, Space
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.resting import AboveTheBottom

# A hypothesis's kind says, in bits, what it does not take as declared.
FREE_GAIN, ALTERED, KINDS = 1, 2, 4  # `ALTERED` is the outline in any material and at any size


class StepLayout:
    """Where each of the p parts of a step is.

    They are a shift in the shape's own radii, the log scale, turns in its own frame, the log
    contrast and the log gain. With frequencies there is the log permittivity too, and the contrast
    moves in steps of its unit, so that it may pass 0.
    """

    def __init__(self, space: Space) -> None:
        self.shift, self.scale = slice(space.dimension), space.dimension
        self.turns = slice(self.scale + 1, space.rigid + 1)
        self.contrast, self.gain, self.permittivity = range(space.rigid + 1, space.rigid + 4)
        counts = [space.dimension, 1, space.turns, 1, 1, 1]
        self.longest = np.repeat([0.5, 0.3, 0.5, 0.7, np.inf, 1.0], counts)
        # The precision of each part with no data: a weak prior that keeps the matrix definite.
        self.vague = np.repeat([0.25, 1.0, 0.1, 1.0, 0.25, 0.25], counts)


step_layout = cache(StepLayout)


@dataclass(frozen=True)
class Hypotheses:
    """Each field has a first axis for the hypotheses. A pose is x → position + factor · x."""

    shape: Indices
    kind: Indices
    position: Point  # from the Gaussian's centre
    factor: Factor
    contrast: Real  # (k − 1) / (k + 1)
    permittivity: Real

    @property
    def parameters(self) -> tuple[Indices, Indices, Point, Factor, Real, Real]:
        """The fields of this class, without those that a subclass adds."""
        return self.shape, self.kind, self.position, self.factor, self.contrast, self.permittivity

    def take(self, chosen: Indices | Mask | slice | np.intp) -> Self:
        """Some of them. A single index leaves no first axis."""
        if isinstance(chosen, np.ndarray) and chosen.dtype != bool:  # `take` is the faster by far
            return type(self)(*[values.take(chosen, 0) for values in vars(self).values()])
        return type(self)(*[values[chosen] for values in vars(self).values()])

    def joined(self, other: Self) -> Self:
        """These, and then the others."""
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, both))

    def free_contrast(self, catalogue: Catalogue) -> Mask:
        """Which of them may have any conductivity."""
        return np.asarray(np.isnan(catalogue.contrasts[self.shape]) | (self.kind & ALTERED > 0))

    def free_permittivity(self, catalogue: Catalogue) -> Mask:
        """Which of them may have any permittivity."""
        unlisted = np.isnan(catalogue.permittivities[self.shape])
        return np.asarray(unlisted | (self.kind & ALTERED > 0))

    def contrast_units(self, catalogue: Catalogue) -> Real:
        """How far a unit step moves each contrast: by its largest size at any frequency."""
        if not len(catalogue.frequencies):
            return self.contrast.copy()
        return np.asarray(np.abs(self._complex_contrasts(catalogue)[0]).max(axis=0))

    def cgpts(self, catalogue: Catalogue, order: int, centre: Point = None) -> Real:
        """(hypotheses, p, n, n): each one's CGPT, and then its Jacobian by a step without the gain.

        The CGPT is T M Tᵀ, with M the shape's own and T the motion of its pose. With frequencies
        the result is complex, and has a first axis for those. Given the `centre` that the positions
        are from, M includes the echo of the catalogue's bottom.
        """
        space, own = catalogue.space, self._own(catalogue, order)
        steps, count, by_the_bottom = step_layout(space), space.rigid + 1, None
        if centre is not None and (above := self.above_the_bottom(catalogue, centre)):
            own, by_the_bottom = above.with_the_echo(own)
        transform = space.motion(self.position, self.factor, order)[:, None]
        rows = count + 2 + bool(len(catalogue.frequencies))
        cgpts = np.zeros((*own.shape[:-3], rows, *own.shape[-2:]), own.dtype)
        value_and_materials = [0, count + 1, count + 2][: own.shape[-3]]
        cgpts[..., value_and_materials, :, :] = transform @ own @ transform.mT
        # A step moves the shape in its own frame, and scales and turns it about its own middle.
        spins = catalogue.observable_turns[self.shape] @ space.spins(self.factor)
        by_step = np.zeros((len(spins), count, count))
        by_step[:, steps.shift, steps.shift] = space.matrices(self.factor).mT
        by_step[:, steps.scale, steps.shift] = -space.coordinates(self.position)
        by_step[:, steps.turns, steps.shift] = -spins @ space.swings(self.position)
        by_step[:, steps.scale, steps.scale], by_step[:, steps.turns, steps.turns] = 1, spins
        about_centre = space.derivatives(cgpts[..., 0, :, :])
        by_pose = by_step @ about_centre.reshape(*about_centre.shape[:-2], -1)
        cgpts[..., 1 : count + 1, :, :] = by_pose.reshape(about_centre.shape)
        if by_the_bottom is not None:
            cgpts[..., 1 : count + 1, :, :] += transform @ by_the_bottom @ transform.mT
        return cgpts

    def above_the_bottom(self, catalogue: Catalogue, centre: Point) -> AboveTheBottom | None:
        """With their positions from this `centre`. None if the catalogue has no bottom."""
        if catalogue.bottom is None:
            return None
        return AboveTheBottom.of(catalogue, self.shape, centre + self.position, self.factor)

    def stepped(self, catalogue: Catalogue, step: Real, contrast_units: Real) -> "Hypotheses":
        """After a step of shape (hypotheses, p). The gain is not a hypothesis's to keep."""
        space, steps = catalogue.space, step_layout(catalogue.space)
        position = self.position + space.applied(self.factor, space.points(step))
        change = space.factors(np.exp(step[:, steps.scale]), step[:, steps.turns])
        contrast, permittivity = self.contrast * np.exp(step[:, steps.contrast]), self.permittivity
        if len(catalogue.frequencies):
            contrast = self.contrast + step[:, steps.contrast] * contrast_units
            permittivity = permittivity * np.exp(step[:, steps.permittivity])
        factor = space.composed(self.factor, change)
        return Hypotheses(self.shape, self.kind, position, factor, contrast, permittivity)

    def _complex_contrasts(self, catalogue: Catalogue) -> tuple[Complex, Complex]:
        """By frequency first; and i times the susceptances that give them."""
        turn = 1j * catalogue.susceptances(self.contrast, self.permittivity)
        return (self.contrast + turn) / (1 + turn), turn

    def _own(self, catalogue: Catalogue, order: int) -> Real:
        """In the shape's own frame, with such derivatives by material as are needed."""
        size = catalogue.space.size(order)
        free, contrast = self.free_contrast(catalogue), self.contrast
        if count := len(catalogue.frequencies):
            free = free | (self.permittivity > 0)
            contrast, turn = self._complex_contrasts(catalogue)
        own = np.zeros((*contrast.shape, 1 + free.any(), size, size), contrast.dtype)
        own[..., 0, :, :] = catalogue.tensors[self.shape, :size, :size]
        for shape in set(self.shape[free].tolist()):
            some = free & (self.shape == shape)
            both = catalogue.shapes[shape].spectrum(order).tensors(contrast[..., some])
            own[..., some, :, :, :] = both[..., :size, :size]
        if count and free.any():
            by_material = self.contrast_units(catalogue), (1 - self.contrast) * turn
            rates = np.stack(np.broadcast_arrays(*by_material), axis=2)
            rates /= (contrast * (1 + turn) ** 2)[..., None]
            own = np.concatenate([own[:, :, :1], own[:, :, 1:] * rates[..., None, None]], axis=2)
        return own
