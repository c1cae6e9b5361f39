"""Rows of measurements of a point in space, with three channels each.

| Row | Channel 0 | Channel 1 | Channel 2 |
|---|---|---|---|
| A sighting | Angle to the right of the line of sight | Angle above it, or else a height | Range |
| A position | East | North | Up |
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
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
from estimation.core.geometry.angles import sight_basis
from estimation.core.geometry.frames import FLAT, Frame
from estimation.core.measurements.directions import AboveSight, Azimuth, Elevation, RightOfSight
from estimation.core.measurements.measurement import Beside, View
from estimation.core.measurements.positions import East, Height, North, Up
from estimation.core.measurements.ranges import GroundRange, Range
from estimation.core.measurements.registry import Codes, are, codes
from estimation.core.measurements.rows import Extra, Measurements, compared
from estimation.core.whitening import check_symmetric, square_root

# No instrument is sharper sideways than this share of its elevation error, even at the zenith.
_LEAST_SIDEWAYS = 1e-4
# In standard deviations of elevation from the zenith.
_OVERHEAD = 30


def facing(azimuth: FloatArray, elevation: FloatArray) -> FloatArray:
    """East, north and up, turned until north lies along each line of sight."""
    return np.ascontiguousarray(sight_basis(azimuth, elevation)[:, [0, 2, 1]])


@dataclass(frozen=True)
class Sightings(Measurements):
    """Angles, ranges, heights and positions of targets in three dimensions.

    Build them with `from_angles` or `from_positions`. The fields and other methods are private.
    """

    frame: Frame
    # The station, or the reported position, in the frame's Cartesian coordinates; and each row's own axes.
    anchor: FloatArray
    basis: FloatArray
    channel_types: Codes
    value: FloatArray
    covariance: FloatArray
    # What an estimated variance is multiplied by, as in a row interpolated from others.
    variance_scale: FloatArray
    sensor: IntArray
    # A square root of the error of the sensor's own position.
    site_root: FloatArray
    extra: Extra | None = None
    offset_errors: np.ndarray | None = None
    added: FloatArray | None = None

    dimension = 3

    @classmethod
    def from_angles(
        cls,
        site: ArrayLike,
        azimuth: ArrayLike | None,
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
        slant: ArrayLike = False,
    ) -> "Sightings":
        """Sightings from stations. None or NaN is a value not measured, or a sigma to be estimated.

        Parameters
        ----------
        site : (n, 3) array_like
            Each row's station, as a place in `frame`.
        azimuth, elevation : array_like
            Radians, from the station's own north and horizon.
        sensor : array_like of int
            The stations' numbers, from 0.
        sigma_azimuth, sigma_elevation, correlation : array_like, optional
            The angles' standard deviations, and the correlation of their errors.
        distance, sigma_range : array_like, optional
            Ranges, in metres.
        height, sigma_height : array_like, optional
            The target's own height, used where the row has no line of sight.
        site_covariance : (sensors, 2, 2) array_like, optional
            The horizontal error of each station's position.
        frame : FlatFrame or EarthFrame, optional
        slant : bool or array_like of bool, optional
            Whether each range is slant. Otherwise it is horizontal unless its row has an elevation or a
            height.

        Returns
        -------
        Sightings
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
        levelled, ranged = ~np.isnan(level), ~np.isnan(reach)
        types = np.column_stack(
            [
                codes((elevated, RightOfSight), (~np.isnan(az), Azimuth)),
                codes((elevated, AboveSight), (levelled, Height), (~np.isnan(el), Elevation)),
                codes(
                    (ranged & (np.asarray(slant, dtype=bool) | levelled | ~np.isnan(el)), Range),
                    (ranged, GroundRange),
                ),
            ]
        )
        variances = np.column_stack(
            [sideways, np.where(elevated | ~levelled, s_el, s_height) ** 2, s_range**2]
        )
        covariance = diagonal_matrices(np.where(types > 0, variances, 1.0))
        cross = np.where(elevated, np.nan_to_num(rho * s_az * s_el * level_of_sight), 0.0)
        covariance[:, 0, 1] = covariance[:, 1, 0] = cross

        axes, numbers = frame.axes(sites), index_array(sensor, count)
        basis = facing(np.nan_to_num(az), np.where(elevated, el, 0.0))
        second = np.where(elevated, 0.0, np.where(levelled, level, el))
        return cls(
            frame,
            frame.cartesian(sites),
            basis @ axes if frame.curvature else basis,
            types,
            np.nan_to_num(np.column_stack([np.zeros(count), second, reach])),
            covariance,
            np.ones(count),
            numbers,
            _site_roots(axes, numbers, site_covariance),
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
        """Reported positions.

        Parameters
        ----------
        position : (n, 1), (n, 2) or (n, 3) array_like
            Places in `frame`, with NaN on an axis that was not measured.
        covariance : array_like, optional
            One matrix, or one for each row, on those axes. It is estimated if None.
        sensor : array_like of int, optional
        site_covariance : (sensors, 2, 2) array_like, optional
            The horizontal error that all of a sensor's rows share.
        frame : FlatFrame or EarthFrame, optional

        Returns
        -------
        Sightings
        """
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
        axes, numbers = frame.axes(places), index_array(sensor, count)
        roots = _site_roots(axes, numbers, site_covariance)
        types = np.column_stack([codes(each) for each in zip(measured.T, (East, North, Up), strict=True)])
        anchor, value = frame.cartesian(places), np.zeros((count, 3))
        return cls(frame, anchor, axes, types, value, errors, np.ones(count), numbers, roots)

    def joined(self, *others: "Sightings") -> "Sightings":
        """None of them may have extra channels."""
        parts: dict[str, Any] = {
            field.name: np.concatenate([getattr(each, field.name) for each in (self, *others)])
            for field in fields(self)
            if isinstance(getattr(self, field.name), np.ndarray)
        }
        return replace(self, **parts)

    @property
    def own_types(self) -> Codes:
        return self.channel_types

    @property
    def variance_factor(self) -> FloatArray:
        return self.variance_scale[:, None]

    @cached_property
    def direct(self) -> BoolArray:
        east, north, up = are(self.channel_types, East, North, Up).T
        return east | north | up

    @property
    def directed(self) -> BoolArray:
        """Which rows have an azimuth."""
        return are(self.channel_types[:, 0], Azimuth, RightOfSight)

    @property
    def elevated(self) -> BoolArray:
        """Which rows have a whole line of sight."""
        return are(self.channel_types[:, 1], AboveSight)

    @property
    def on_cone(self) -> BoolArray:
        """Which rows have an elevation, but no azimuth or range."""
        return are(self.channel_types[:, 1], Elevation) & ~self.ranged

    @property
    def ranged(self) -> BoolArray:
        return are(self.channel_types[:, 2], Range, GroundRange)

    @property
    def has_height(self) -> BoolArray:
        return are(self.channel_types[:, 1], Height)

    @property
    def placed(self) -> BoolArray:
        return self.direct | (self.directed & self.ranged)

    @property
    def vertical(self) -> BoolArray:
        """Which rows say something of height."""
        second, third = are(self.channel_types[:, 1:], Up, Height, AboveSight, Elevation, Range).T
        return second | third

    @property
    def pointing(self) -> FloatArray:
        """The Cartesian direction of each sighting."""
        return self.basis[:, 1]

    @property
    def overhead(self) -> BoolArray:
        """Sightings so near the zenith that their own noise sets their weight, which biases any
        mean of many."""
        rising = np.einsum("ni,ni->n", self.frame.axes(self.frame.places(self.anchor))[:, 2], self.pointing)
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

    def behind(self, points: FloatArray) -> BoolArray:
        return (np.einsum("ni,ni->n", self.pointing, points - self.anchor) <= 0) & self.directed

    def _compare_own(self, position: FloatArray) -> tuple[FloatArray, FloatArray]:
        east, north, up = np.einsum("nij,nj->in", self.basis, position - self.anchor, order="C")
        view = View(east, north, up, None, position, self.basis, self.frame)
        residual, jacobian = compared(self._own_layout, self.value[:, :3], view, 3)
        for channel, sort, rows in self._own_layout:
            if sort is Azimuth:
                # As across a line of sight, the miss is a sine, so a ray that looks away has a crossing too.
                jacobian[rows, channel] *= np.cos(residual[rows, channel])[:, None]
                residual[rows, channel] = np.sin(residual[rows, channel])
        return residual, jacobian @ self.basis

    @cached_property
    def loci(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each channel's first guess, as normal·(x − anchor) + bend·|x − anchor|² = offset."""
        normals, (bends, offsets) = np.zeros((len(self), 3, 3)), np.zeros((2, len(self), 3))
        distance, rise, directed = self.value[:, 2] * self.ranged, np.zeros(len(self)), self.directed
        if (levelled := self.has_height).any():
            rise[levelled] = self.value[levelled, 1] - self.frame.places(self.anchor[levelled])[:, 2]
        for channel, sort, rows in self._own_layout:
            beside = Beside(distance[rows], rise[rows], directed[rows], self.frame.curvature)
            if locus := sort.first_guess(self.value[rows, channel], beside):
                normals[rows, channel] = self.basis[rows, locus.axis] * np.reshape(locus.weight, (-1, 1))
                bends[rows, channel], offsets[rows, channel] = locus.bend, locus.offset
        return normals, bends, offsets

    def planes(self) -> tuple[FloatArray, FloatArray]:
        """The loci that are planes, normal·(x − anchor) = offset. Where they meet is a start for a fit."""
        normals, bends, offsets = self.loci
        return normals, offsets * (bends == 0)

    @property
    def points(self) -> FloatArray:
        return self.anchor + self.misses(self.anchor)

    def misses(self, points: FloatArray) -> FloatArray:
        normals, offsets = self.planes()
        return apply(transposed(normals), offsets - apply(normals, points - self.anchor))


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
