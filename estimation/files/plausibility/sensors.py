"""Implausible values that show only when a file is set beside its sensors."""

import math

import numpy as np
import polars as pl

from estimation.files.messages import Notice
from estimation.files.observations import Observations
from estimation.files.plausibility.observer import bearings_unused
from estimation.files.plausibility.values import METRES_IN_A_DEGREE, swapped
from estimation.files.sensors import Origin, SensorSpec

_FIRST_ROWS, _FEWEST = 20_000, 24


def implausible_for_sensors(
    observations: Observations, sensors: list[SensorSpec], origin: Origin | None
) -> list[Notice]:
    places: list[SensorSpec | Origin] = [*sensors, *filter(None, [origin])]
    sites = [(each.lat, each.lon) for each in places if each.lat is not None and each.lon is not None]
    rows, said = observations.rows, {warning.code for warning in observations.warnings}
    found = swapped(rows, sites) + _variance_for_sigma(rows, {each.name: each.values for each in sensors})
    sited = {each.name for each in [*sensors, *observations.sensors] if (each.lat, each.east) != (None, None)}
    has_speed = any(name == "speed" for _, name in observations.headers)
    found += bearings_unused(
        rows, None if sited and "sensor" not in rows.columns else sited, has_speed=has_speed
    )
    return [warning for warning in found if warning.code not in said]


def _longest(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The rows of the commonest labels."""
    labels = (
        rows.group_by(keys, maintain_order=True).len().sort("len", maintain_order=True).row(-1, named=True)
    )
    return rows.filter(pl.col(key).eq_missing(labels[key]) for key in keys)


def _variance_for_sigma(rows: pl.DataFrame, defaults: dict[str, dict[str, float]]) -> list[Notice]:
    """Whether a stated sigma is the square of the scatter that the rows show.

    `defaults` are each sensor's.
    """
    keys: list[str] = [name for name in ("sensor", "target") if name in rows.columns]
    head = rows.head(_FIRST_ROWS)
    own = _longest(head, keys) if keys else head
    sensor = (
        own["sensor"][0] if "sensor" in keys else next(iter(defaults), None) if len(defaults) == 1 else None
    )
    own = own.unique("time").sort("time")
    for name, sigmas in {
        "east": ("sigma_east", "sigma"),
        "lat": ("sigma_north", "sigma"),
        "range": ("sigma_range",),
        "azimuth": ("sigma_azimuth",),
    }.items():
        stated = [
            (each, own[each].median() if each in own.columns else defaults.get(sensor or "", {}).get(each))
            for each in sigmas
        ]
        column, sigma = next(((each, value) for each, value in stated if value), ("", None))
        if (
            not isinstance(sigma, float)
            or name not in own.columns
            or (known := own.drop_nulls(name)).height < _FEWEST
        ):
            continue
        time = known["time"].to_numpy()
        values = known[name].to_numpy() * (METRES_IN_A_DEGREE if name == "lat" else 1)
        share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
        # How far each row lies off the line between its neighbours.
        off = (values[1:-1] - (1 - share) * values[:-2] - share * values[2:]) / np.sqrt(
            1 + share**2 + (1 - share) ** 2
        )
        scatter = 1.4826 * float(np.median(np.abs(off - np.median(off))))
        if (
            scatter > 0
            and abs(math.log(sigma / scatter)) > math.log(3)
            and abs(math.log(scatter / math.sqrt(sigma))) < math.log(1.35)
        ):
            message = (
                f"{column} is {sigma:.3g}, but the rows scatter by about {scatter:.2g}, which is near its "
                "square root. A sigma is a standard deviation; if this is a variance, give its root."
            )
            return [Notice("maybe_variance", message)]
    return []
