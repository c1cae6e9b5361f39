"""One polynomial's sightings, and where a fit to them starts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.core.arrays import BoolArray, FloatArray, IntArray, apply
from estimation.core.errors import EstimationError, RankDeficientError
from estimation.core.fitting.least_squares import solve_whitened
from estimation.core.fitting.motion import Degrees, Motion
from estimation.core.fitting.nuisance import SiteError
from estimation.core.fitting.pooling import first_noise
from estimation.core.fitting.series import SeriesFit, fit_series
from estimation.core.measurements.sightings import Sightings
from estimation.methods.trajectory.space import Space

UNDETERMINED = (
    "the observations do not determine a polynomial of this degree; add a station or lower the degree"
)
_NO_START = (
    "ranges or range rates alone give no start; run a triangulation of the ranges, and fit its positions"
)


@dataclass(frozen=True)
class Problem(Motion):
    rows: Sightings
    surface: Space = None  # type: ignore[assignment]

    @classmethod
    def of(
        cls, sightings: Sightings, time: FloatArray, space: Space, clocked: IntArray, degrees: Degrees | None
    ) -> Self:
        is_line = degrees is not None and max(degrees) <= 1
        return cls(sightings, time, SiteError(sightings.site_root), is_line, space, clocked)

    def fit(
        self, degrees: Degrees, kept: BoolArray, least_error: float = 0.0, *, lowest: bool = False
    ) -> SeriesFit:
        degrees, start = self.start(degrees, kept, lowest=lowest)
        noise = first_noise(self, self.states(degrees, start), kept, least_error)
        return fit_series(self, degrees, kept, noise, start)

    def start(self, degrees: Degrees, kept: BoolArray, *, lowest: bool = False) -> tuple[Degrees, FloatArray]:
        """The curve nearest to all the rays, which is a linear problem.

        Where one station looks alone, a supple curve can shrink towards it, so stiffer ones are tried too.
        With `lowest`, the stiffest that does nearly as well as any is returned with its own degrees.
        """
        normals, offsets = self.rows.planes()
        origin, directions = self.surface.tangent()
        slopes, offsets = normals @ directions, offsets + apply(normals, self.rows.anchor - origin)
        values, tried = self.basis.values(self.time, max(degrees) + 1), []
        used = self.rows.measured[:, :3] & kept[:, None]
        caps = (
            {max(degrees)} if self.rows.direct.all() else {min(cap, max(degrees)) for cap in (1, 2, 4, 6, 99)}
        )
        for cap in sorted(caps):
            capped = tuple(min(degree, cap) for degree in degrees)
            design = np.concatenate(
                [slopes[:, :, a, None] * values[:, None, : d + 1] for a, d in enumerate(capped)], axis=2
            )
            try:
                series = solve_whitened(design[used], offsets[used]).estimate
            except RankDeficientError:
                break
            parameters = self.with_no_offsets(series)
            tried.append((self._typical_miss(self.points(capped, parameters)), capped, parameters))
        if not tried:
            raise EstimationError(
                UNDETERMINED if (self.rows.direct | self.rows.directed).any() else _NO_START
            )
        least = min(miss for miss, _, _ in tried)
        _, capped, parameters = next(each for each in tried if each[0] <= (3 if lowest else 1) * least)
        return (capped, parameters) if lowest else (degrees, self.resized(parameters, capped, degrees))

    def _typical_miss(self, points: FloatArray) -> float:
        """Roughly the mean angle by which the rows miss their points."""
        sightings = self.rows
        reach = np.maximum(np.linalg.norm(points - sightings.anchor, axis=1), 1e-9)
        scale = np.where(
            sightings.angular[:, :3], 1.0, max(float(np.median(reach)), np.ptp(points, axis=0).max())
        )
        miss = np.linalg.norm(sightings.compare(points)[0][:, :3] / scale, axis=1)
        return float(np.mean(np.where(sightings.behind(points), 2.0, np.minimum(miss, 2))))
