"""Where spheres meet. Stations in a plane cannot tell its sides apart, so there are always two guesses."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.core.arrays import FloatArray, apply, transposed

# Directions that the equations see under this share as well as the best are not seen.
_UNSEEN = 1e-7
# Spheres that do not quite meet are started from this share of their radius off the plane.
_LEAST_OFFSET = 0.01


@dataclass(frozen=True)
class Mirror:
    """For each epoch, the guesses `foot` ± `offset`·`normal`. `foot` is NaN where there are not just two."""

    foot: FloatArray
    normal: FloatArray
    offset: FloatArray
    radius: FloatArray

    @classmethod
    def of(
        cls,
        anchors: FloatArray,
        radii: FloatArray,
        normals: FloatArray,
        offsets: FloatArray,
        upward: FloatArray,
    ) -> Self:
        """From spheres about `anchors` (m, rows, 3), with `radii` 0 for none, and planes normal·x = offset.

        The difference of two spheres is a plane too. All those fix two directions best, and the mean sphere
        gives the third but for its sign. `normal` is on the side of `upward`.
        """
        own = radii > 0
        share = own / np.maximum(own.sum(axis=1, keepdims=True), 1)
        centre, radius = np.einsum("mr,mri->mi", share, anchors), np.sum(share * radii, axis=1)
        stations = (anchors - centre[:, None]) * own[:, :, None]
        powers = radii**2 - np.sum(stations**2, axis=2)
        mean_power, scale = np.sum(share * powers, axis=1), own / np.maximum(radius, 1e-300)[:, None]
        design = np.concatenate([stations * scale[:, :, None], normals], axis=1)
        observed = np.hstack([(mean_power[:, None] - powers) * scale / 2, offsets - apply(normals, centre)])
        strengths, axes = np.linalg.eigh(transposed(design) @ design)
        seen = np.where((strengths[:, 1] > _UNSEEN**2 * strengths[:, 2]) & (radius > 0), 1.0, np.nan)
        strong = axes[:, :, 1:]
        foot = apply(
            strong, apply(transposed(design @ strong), observed) / (strengths[:, 1:] * seen[:, None])
        )
        offset = np.sqrt(np.maximum(mean_power - np.sum(foot**2, axis=1), (_LEAST_OFFSET * radius) ** 2))
        normal = axes[:, :, 0] * np.copysign(1, np.sum(axes[:, :, 0] * upward, axis=1))[:, None]
        return cls(centre + foot, normal, offset, radius)

    def guess(self, side: int) -> FloatArray:
        return self.foot + side * self.offset[:, None] * self.normal
