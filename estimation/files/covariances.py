"""A row's error columns as one covariance matrix."""

import numpy as np
import polars as pl

from estimation.core.arrays import BoolArray, FloatArray, diagonal_matrices, transposed
from estimation.core.geometry.angles import along_and_across
from estimation.core.uncertainty import propagate, squared_radius
from estimation.core.whitening import positive_definite
from estimation.files.messages import InputError

_AXES = ("east", "north", "up")
_CROSS = {"cov_en": (0, 1), "cov_eu": (0, 2), "cov_nu": (1, 2)}


def numbers(rows: pl.DataFrame, name: str) -> FloatArray:
    """A column, with NaN for missing values. A column that is absent is all missing."""
    if name not in rows.columns:
        return np.broadcast_to(np.nan, rows.height)
    return rows[name].cast(pl.Float64).to_numpy()


def first_given(*choices: FloatArray) -> FloatArray:
    chosen = choices[-1]
    for choice in reversed(choices[:-1]):
        chosen = np.where(np.isnan(choice), chosen, choice)
    return chosen


def position_covariances(rows: pl.DataFrame) -> FloatArray:
    """(n, 3, 3) on east, north and up, with NaN for a variance that is not stated.

    `cov_ee` outranks `sigma_east`, which outranks `sigma`.
    """
    variances = [
        first_given(
            numbers(rows, f"cov_{axis[0] * 2}"),
            numbers(rows, f"sigma_{axis}") ** 2,
            numbers(rows, "sigma") ** 2,
        )
        for axis in _AXES
    ]
    matrices = diagonal_matrices(np.column_stack(variances))
    for name, (row, column) in _CROSS.items():
        matrices[:, row, column] = matrices[:, column, row] = np.nan_to_num(numbers(rows, name))
    return matrices


def ellipses_as_covariances(rows: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """Fill in `cov_…` for rows whose only horizontal error is an ellipse, which is at `confidence`."""
    if "semi_major" not in rows.columns:
        return rows
    variances = np.column_stack([numbers(rows, "semi_major"), numbers(rows, "semi_minor")]) ** 2
    axes = transposed(along_and_across(np.radians(np.nan_to_num(numbers(rows, "orientation")))))
    matrices = propagate(axes, diagonal_matrices(variances / squared_radius(1 - confidence, 2)))
    lacking = np.isnan(position_covariances(rows)[:, 0, 0]) & ~np.isnan(variances[:, 0])
    flat = lacking & ~positive_definite(np.nan_to_num(matrices))
    if flat.any():
        raise InputError(
            f"line {rows['line'].filter(flat)[0]}: the ellipse has no width, so its covariance is not "
            "positive definite"
        )
    entries = {"cov_ee": (0, 0), "cov_en": (0, 1), "cov_nn": (1, 1)}
    return rows.with_columns(
        pl.Series(name, np.where(lacking, matrices[:, row, column], numbers(rows, name)), nan_to_null=True)
        for name, (row, column) in entries.items()
    )


def covariance_faults(rows: pl.DataFrame) -> list[tuple[BoolArray, str]]:
    """Check that the error columns are consistent. Each check gives a mask of faulty rows and a message."""
    if not {"corr_azimuth_elevation", "semi_major", "semi_minor", *_CROSS} & set(rows.columns):
        return []
    faults = [
        (
            np.abs(numbers(rows, "corr_azimuth_elevation")) > 1 - 1e-12,
            "corr_azimuth_elevation must lie strictly between -1 and 1",
        )
    ]
    major, minor, orientation = (numbers(rows, name) for name in ("semi_major", "semi_minor", "orientation"))
    faults += [
        (np.isnan(major) != np.isnan(minor), "an ellipse needs both semi_major and semi_minor"),
        (minor > major, "semi_minor is longer than semi_major"),
        ((minor < major) & np.isnan(orientation), "an ellipse that is no circle needs its orientation"),
    ]
    if not set(_CROSS) & set(rows.columns):
        return faults
    matrices = position_covariances(rows)
    unstated = np.isnan(np.diagonal(matrices, axis1=1, axis2=2))
    for name, (row, column) in _CROSS.items():
        orphan = (matrices[:, row, column] != 0) & (unstated[:, row] | unstated[:, column])
        faults.append((orphan, f"{name} needs the {_AXES[row]} and {_AXES[column]} errors too"))
    indefinite = ~positive_definite(np.nan_to_num(matrices, nan=1.0))
    return [*faults, (indefinite, "the covariance (cov_ee, cov_en, cov_nn, …) is not positive definite")]
