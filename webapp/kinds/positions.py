"""The columns in which every kind gives a position."""

from typing import Any

import numpy as np

from estimation.angles import wrap_signed
from estimation.arrays import FloatArray
from estimation.ellipses import region_ellipse
from estimation.frames import EarthFrame, Frame

Columns = dict[str, Any]


def place_columns(frame: Frame, places: FloatArray, *, with_up: bool, prefix: str = "") -> Columns:
    """East, north and perhaps up in the local frame; on the Earth, also lat, lon and height."""
    columns = dict(zip(("east", "north", "up"), frame.local(places).T, strict=True))
    if isinstance(frame, EarthFrame):
        lat, lon, height = places.T
        columns |= {"lat": np.degrees(lat), "lon": np.degrees(wrap_signed(lon)), "height": height}
    elif not with_up:
        del columns["up"]
    return {prefix + name: values for name, values in columns.items()}


def covariance_columns(covariance: FloatArray, prefix: str = "") -> Columns:
    size = covariance.shape[-1]
    return {
        f"{prefix}cov_{'enu'[row]}{'enu'[column]}": covariance[..., row, column]
        for column in range(size)
        for row in range(column + 1)
    }


def ellipse_columns(region: FloatArray, prefix: str = "") -> Columns:
    ellipse = region_ellipse(region)
    return {
        f"{prefix}semi_major": ellipse.semi_major,
        f"{prefix}semi_minor": ellipse.semi_minor,
        f"{prefix}orientation": np.degrees(ellipse.orientation),
    }


def origin_summary(frame: Frame) -> dict[str, float] | None:
    if not isinstance(frame, EarthFrame):
        return None
    lat, lon, height = frame.origin
    return {"lat": np.degrees(lat), "lon": np.degrees(lon), "height": height}


def joined(parts: list[Columns]) -> Columns:
    """Several targets' columns, end to end."""
    return {name: np.concatenate([np.atleast_1d(part[name]) for part in parts]) for name in parts[0]}
