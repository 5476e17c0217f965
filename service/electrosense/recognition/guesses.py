"""Candidate shapes at candidate poses and materials, and the CGPTs that they would have."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real, as_pairs
from electrosense.physics.cgpt import derivatives, motion
from electrosense.recognition.dictionary import Catalogue

# A guess's kind says, in bits, what it does not take as declared.
FREE_GAIN, ALTERED, KINDS = 1, 2, 4  # `ALTERED` is the outline in any material and at any size


@dataclass(frozen=True)
class Guesses:
    """One for each index. Its pose is z → position + factor · z."""

    shape: Indices
    kind: Indices
    position: Complex  # from the summary's centre
    factor: Complex
    contrast: Real  # (k − 1) / (k + 1)
    permittivity: Real

    def take(self, chosen: Indices | Mask | slice | np.intp) -> Self:
        return type(self)(*[values[chosen] for values in vars(self).values()])

    def joined(self, other: Self) -> Self:
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, both))

    def free_contrast(self, catalogue: Catalogue) -> Mask:
        return np.asarray(np.isnan(catalogue.contrasts[self.shape]) | (self.kind & ALTERED > 0))

    def free_permittivity(self, catalogue: Catalogue) -> Mask:
        unlisted = np.isnan(catalogue.permittivities[self.shape])
        return np.asarray(unlisted | (self.kind & ALTERED > 0))

    def contrast_units(self, catalogue: Catalogue) -> Real:
        """The contrast; or with frequencies, the largest size that it has at any."""
        if not len(catalogue.frequencies):
            return self.contrast.copy()
        return np.asarray(np.abs(self._complex_contrasts(catalogue)[0]).max(axis=0))

    def stacks(self, catalogue: Catalogue, order: int) -> Real:
        """Each one's CGPT, and then its derivatives by pose and material.

        With frequencies they are complex, and there is a first axis for those.
        """
        own = self._own(catalogue, order)
        transform = motion(self.position, self.factor, order)[:, None]
        rows = 6 + bool(len(catalogue.frequencies))
        stacks = np.zeros((*own.shape[:-3], rows, *own.shape[-2:]), own.dtype)
        stacks[..., [0, 5, 6][: own.shape[-3]], :, :] = transform @ own @ transform.mT
        # A step moves the shape in its own frame, and scales and turns it about its own middle.
        shifts = np.column_stack(
            [self.factor, 1j * self.factor, -self.position, -1j * self.position]
        )
        blend = np.tile(np.eye(4), (len(shifts), 1, 1))
        blend[..., :2] = as_pairs(shifts)
        about_centre = derivatives(stacks[..., 0, :, :])
        by_pose = blend @ about_centre.reshape(*about_centre.shape[:-2], -1)
        stacks[..., 1:5, :, :] = by_pose.reshape(about_centre.shape)
        return stacks

    def _complex_contrasts(self, catalogue: Catalogue) -> tuple[Complex, Complex]:
        """By frequency first; and i times the susceptances that give them."""
        turn = 1j * catalogue.susceptances(self.contrast, self.permittivity)
        return (self.contrast + turn) / (1 + turn), turn

    def _own(self, catalogue: Catalogue, order: int) -> Real:
        """In the shape's own frame, with such derivatives by material as are needed."""
        size, free, contrast = 2 * order, self.free_contrast(catalogue), self.contrast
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
            rates = np.stack(
                np.broadcast_arrays(self.contrast_units(catalogue), (1 - self.contrast) * turn),
                axis=2,
            )
            rates /= (contrast * (1 + turn) ** 2)[..., None]
            own = np.concatenate([own[:, :, :1], own[:, :, 1:] * rates[..., None, None]], axis=2)
        return own
