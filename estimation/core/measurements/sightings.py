"""What stations measure of a point in space, as three channels for each row.

| Row | Channel 0 | Channel 1 | Channel 2 |
|---|---|---|---|
| A sighting | Angle to the right of the line of sight | Angle above it, or else a height | Range |
| A position | East | North | Up |

Angles are taken across the measured line of sight, where they stay regular at the zenith. Azimuth does not.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    apply,
    broadcast_array,
    diagonal_matrices,
    finite_array,
    index_array,
    transposed,
)
from estimation.core.geometry.frames import FLAT, Frame
from estimation.core.whitening import check_symmetric, square_root

# No instrument is sharper sideways than this share of its elevation error, even at the zenith.
_LEAST_SIDEWAYS = 1e-4
_LEAST_DISTANCE = 1e-9
# In standard deviations of elevation from the zenith.
_OVERHEAD = 30


def sight_basis(azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    """Matrices whose rows point to the right of, above, and along each line of sight."""
    sin_a, cos_a, sin_e, cos_e = np.sin(azimuth), np.cos(azimuth), np.sin(elevation), np.cos(elevation)
    right = [cos_a, -sin_a, np.zeros_like(sin_a)]
    above = [-sin_e * sin_a, -sin_e * cos_a, cos_e]
    along = [cos_e * sin_a, cos_e * cos_a, sin_e]
    return np.stack([*right, *above, *along], axis=-1).reshape(-1, 3, 3)


@dataclass(frozen=True)
class Sightings:
    """Rows of measurements. Build them with `from_angles` or `from_positions`; its fields and other
    methods are private.

    `anchor` is the station, or the reported position, in the frame's Cartesian coordinates. `covariance` has
    NaN for a variance that is not stated; once estimated, that variance is multiplied by `gain`. `site_root`
    is a square root of the error of the sensor's own position.
    """

    frame: Frame
    anchor: FloatArray
    basis: FloatArray
    value: FloatArray
    measured: BoolArray
    covariance: FloatArray
    gain: FloatArray
    sensor: IntArray
    site_root: FloatArray
    elevated: BoolArray
    slant: BoolArray
    direct: BoolArray

    @classmethod
    def from_angles(
        cls,
        site: ArrayLike,
        azimuth: ArrayLike,
        elevation: ArrayLike | None = None,
        *,
        sensor: ArrayLike,
        sigma_azimuth: ArrayLike | None = None,
        sigma_elevation: ArrayLike | None = None,
        correlation: ArrayLike = 0.0,
        distance: ArrayLike | None = None,
        sigma_range: ArrayLike | None = None,
        height: ArrayLike | None = None,
        sigma_height: ArrayLike | None = None,
        site_covariance: ArrayLike | None = None,
        frame: Frame = FLAT,
    ) -> "Sightings":
        """Sightings from places `site` (n, 3), by stations numbered from 0 in `sensor`.

        None or NaN is a value not measured, or a sigma to be estimated. A range is slant where the row has an
        elevation or a height, and horizontal otherwise. `site_covariance` is 2×2 for each sensor.
        """
        sites = finite_array("site", site, (None, 3))
        count = len(sites)
        given = {"azimuth": azimuth, "elevation": elevation, "distance": distance, "height": height}
        az, el, reach, level = (broadcast_array(name, value, (count,)) for name, value in given.items())
        sigmas = {"sigma_azimuth": sigma_azimuth, "sigma_elevation": sigma_elevation}
        sigmas |= {"sigma_range": sigma_range, "sigma_height": sigma_height}
        s_az, s_el, s_range, s_height = (_sigma(name, value, count) for name, value in sigmas.items())
        rho = broadcast_array("correlation", correlation, (count,))
        if not (np.abs(rho) < 1).all():
            raise ValueError("correlation must lie strictly between -1 and 1")

        elevated = ~np.isnan(az + el)
        level_of_sight = np.where(elevated, np.cos(el), 1.0)
        # The sideways error is σ·cos(true elevation), and near the zenith the measured elevation misleads.
        doubt = np.where(elevated, (1 + 2 * rho**2) * np.where(np.isnan(s_el), s_az, s_el) ** 2, 0.0)
        sideways = s_az**2 * (level_of_sight**2 + doubt) + _LEAST_SIDEWAYS**2 * doubt
        measured = np.column_stack([~np.isnan(az), elevated | ~np.isnan(level), ~np.isnan(reach)])
        variances = np.column_stack([sideways, np.where(elevated, s_el, s_height) ** 2, s_range**2])
        covariance = diagonal_matrices(np.where(measured, variances, 1.0))
        cross = np.where(elevated, np.nan_to_num(rho * s_az * s_el * level_of_sight), 0.0)
        covariance[:, 0, 1] = covariance[:, 1, 0] = cross

        axes, numbers = frame.axes(sites), index_array(sensor, count)
        basis = sight_basis(np.nan_to_num(az), np.where(elevated, el, 0.0))
        value = np.nan_to_num(np.column_stack([np.zeros(count), np.where(elevated, 0.0, level), reach]))
        return cls(
            frame,
            frame.cartesian(sites),
            basis @ axes if frame.curvature else basis,
            value,
            measured,
            covariance,
            np.ones(count),
            numbers,
            _site_roots(axes, numbers, site_covariance),
            elevated,
            slant=~np.isnan(el) | ~np.isnan(level),
            direct=np.zeros(count, dtype=bool),
        )

    @classmethod
    def from_positions(
        cls,
        position: ArrayLike,
        covariance: ArrayLike | None = None,
        *,
        sensor: ArrayLike = 0,
        site_covariance: ArrayLike | None = None,
        frame: Frame = FLAT,
    ) -> "Sightings":
        """Places (n, 1), (n, 2) or (n, 3), with NaN on an axis not measured, and covariances on
        those axes."""
        given = np.asarray(position, dtype=float)
        if given.ndim != 2 or not 1 <= given.shape[1] <= 3 or np.isinf(given).any():
            raise ValueError(
                f"position must be finite or NaN, on one to three axes; its shape is {given.shape}"
            )
        count, size = given.shape
        measured, places, errors = np.zeros((count, 3), bool), np.zeros((count, 3)), np.zeros((count, 3, 3))
        measured[:, :size], places[:, :size] = ~np.isnan(given), np.nan_to_num(given)
        unknown = diagonal_matrices(np.full(size, np.nan))
        errors[:, :size, :size] = broadcast_array(
            "covariance", unknown if covariance is None else covariance, (count, size, size)
        )
        check_symmetric("covariance", errors)
        errors = np.where(measured[:, :, None] & measured[:, None, :], errors, np.eye(3))
        axes, numbers, no = frame.axes(places), index_array(sensor, count), np.zeros(count, dtype=bool)
        roots = _site_roots(axes, numbers, site_covariance)
        anchor, value = frame.cartesian(places), np.zeros((count, 3))
        return cls(frame, anchor, axes, value, measured, errors, np.ones(count), numbers, roots, no, no, ~no)

    def __len__(self) -> int:
        return len(self.anchor)

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def take(self, rows: IntArray | BoolArray | slice) -> "Sightings":
        return Sightings(self.frame, *(array[rows] for array in self._arrays()))

    def joined(self, *others: "Sightings") -> "Sightings":
        parts = zip(self._arrays(), *(other._arrays() for other in others), strict=True)
        return Sightings(self.frame, *map(np.concatenate, parts))

    @property
    def unstated(self) -> BoolArray:
        return np.isnan(np.diagonal(self.covariance, axis1=1, axis2=2))

    @property
    def angular(self) -> BoolArray:
        """Which channels are angles. The others are in metres."""
        return self.measured & np.column_stack([~self.direct, self.elevated, np.zeros(len(self), dtype=bool)])

    @property
    def has_height(self) -> BoolArray:
        return self.measured[:, 1] & ~self.elevated & ~self.direct

    @property
    def vertical(self) -> BoolArray:
        """Which rows say something of height."""
        return np.where(self.direct, self.measured[:, 2], self.measured[:, 1])

    @property
    def overhead(self) -> BoolArray:
        """Sightings so near the zenith that their own noise sets their weight, which biases any
        mean of many."""
        rising = np.einsum(
            "ni,ni->n", self.frame.axes(self.frame.places(self.anchor))[:, 2], self.basis[:, 2]
        )
        return self.elevated & (1 - rising**2 < _OVERHEAD**2 * self.covariance[:, 1, 1])

    def blunted(self) -> "Sightings":
        """With overhead sightings no sharper sideways than in elevation, for a fit that averages them."""
        overhead = self.overhead
        if not overhead.any():
            return self
        covariance = self.covariance.copy()
        covariance[overhead, 0, 0] = np.maximum(covariance[overhead, 0, 0], covariance[overhead, 1, 1])
        covariance[overhead, 0, 1] = covariance[overhead, 1, 0] = 0
        return replace(self, covariance=covariance)

    def covariance_with(self, variances: FloatArray) -> FloatArray:
        """The covariances, with `variances` (n, 3) for each that is not stated."""
        return np.where(
            np.isnan(self.covariance), diagonal_matrices(variances * self.gain[:, None]), self.covariance
        )

    def behind(self, points: FloatArray) -> BoolArray:
        """Which rows look away from their point. The angles alone cannot tell."""
        depth = np.einsum("ni,ni->n", self.basis[:, 2], points - self.anchor)
        return (depth <= 0) & self.measured[:, 0] & ~self.direct

    def compare(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Measured − predicted for targets at Cartesian `points`, and its Jacobians.

        Zero where unmeasured.
        """
        offset = apply(self.basis, points - self.anchor)
        if self.direct.all():
            return -offset * self.measured, self.basis * self.measured[:, :, None]
        right, above, along = offset.T
        # Without an elevation, the azimuth is an angle in the station's horizontal plane.
        tilted = above * self.elevated
        reach = np.maximum(np.sqrt(right**2 + tilted**2 + along**2), _LEAST_DISTANCE)
        unit = np.column_stack([right, tilted, along]) / reach[:, None]
        outward = np.einsum("ni,nij->nj", unit, self.basis)
        predicted, jacobian = unit, np.empty_like(self.basis)
        for channel in range(2):
            jacobian[:, channel] = (self.basis[:, channel] - unit[:, channel, None] * outward) / reach[
                :, None
            ]
        predicted[:, 2], jacobian[:, 2] = reach, outward
        if (rows := self.measured[:, 2] & ~self.elevated & ~self.direct).any():
            ranges, by_reach, by_rise = self._level_ranges(reach[rows], above[rows], self.slant[rows])
            predicted[rows, 2] = ranges
            jacobian[rows, 2] = by_reach[:, None] * outward[rows] + by_rise[:, None] * self.basis[rows, 1]
        if (rows := self.has_height).any():
            places = self.frame.places(points[rows])
            predicted[rows, 1], jacobian[rows, 1] = places[:, 2], self.frame.axes(places)[:, 2]
        if (rows := self.direct).any():
            predicted[rows], jacobian[rows] = offset[rows], self.basis[rows]
        jacobian[~self.measured] = 0
        return (self.value - predicted) * self.measured, jacobian

    def _level_ranges(
        self, reach: FloatArray, rise: FloatArray, slant: BoolArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Slant or ground ranges from offsets along and above a station's horizon, with both derivatives."""
        direct, bend = np.hypot(reach, rise), self.frame.curvature
        across, outward = bend * reach, 1 + bend * rise
        ground = np.arctan2(across, outward) / bend if bend else reach
        spread = across**2 + outward**2
        return (
            np.where(slant, direct, ground),
            np.where(slant, reach / direct, outward / spread),
            np.where(slant, rise / direct, -across / spread),
        )

    def planes(self) -> tuple[FloatArray, FloatArray]:
        """Each channel as a plane, normal·(x − anchor) = offset. Where they meet is a start for a fit."""
        used, offsets = self.measured.copy(), self.value.copy()
        used[:, 2] &= self.measured[:, 0] | self.direct
        if (rows := self.has_height).any():
            rise = offsets[rows, 1] - self.frame.places(self.anchor[rows])[:, 2]
            ground = np.sqrt(np.maximum(offsets[rows, 2] ** 2 - rise**2, 0))
            offsets[rows, 1], offsets[rows, 2] = rise - self.frame.curvature * ground**2 / 2, ground
        return self.basis * used[:, :, None], offsets * used


def _sigma(name: str, value: ArrayLike | None, count: int) -> FloatArray:
    sigma = broadcast_array(name, value, (count,))
    if ((sigma <= 0) | np.isinf(sigma)).any():
        raise ValueError(f"{name} must be positive and finite")
    return sigma


def _site_roots(axes: FloatArray, sensor: IntArray, site_covariance: ArrayLike | None) -> FloatArray:
    if site_covariance is None:
        return np.zeros((len(sensor), 3, 2))
    given = finite_array("site_covariance", site_covariance, (None, 2, 2))
    if len(sensor) and sensor.max() >= len(given):
        raise ValueError(f"site_covariance has no entry for sensor {sensor.max()}")
    return transposed(axes)[:, :, :2] @ square_root(given, "site_covariance")[sensor]
