"""Values that parse, but are probably not what their owner meant.

Each gives a warning, and changes nothing.
"""

import math

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.covariances import numbers
from estimation.files.messages import Notice, counted, listing, quoted

_SAMPLE, _FEWEST = 5000, 8
# A far point is this many times further out than any that is not, and the far ones are at most this share.
_APART, _FEW = 20.0, 0.01
_FAR_SOUTH, _FAR_NORTH = -66.0, 84.0
METRES_IN_A_DEGREE = 111_000.0


def _sampled(rows: pl.DataFrame) -> pl.DataFrame:
    """A fixed random sample. Every nth row could miss one of two sensors or targets that take turns."""
    return rows if rows.height <= _SAMPLE else rows.sample(_SAMPLE, seed=0)


def implausible_values(rows: pl.DataFrame, with_units: set[str]) -> list[Notice]:
    """`with_units` are the columns whose unit was named, and is believed."""
    sample = _sampled(rows)
    return [
        *_radians(sample, with_units),
        *_feet(sample, with_units),
        *_degrees(sample, with_units),
        *_null_island(sample),
        *_polar_swap(sample),
        *_far_points(rows, sample),
    ]


def _radians(sample: pl.DataFrame, with_units: set[str]) -> list[Notice]:
    def within(name: str, least: float, most: float) -> bool:
        values = (
            sample[name].drop_nulls()
            if name in sample.columns and name not in with_units
            else pl.Series([], dtype=pl.Float64)
        )
        return values.n_unique() >= 3 and bool(values.is_between(least, most).all())

    names = [name for name in ("azimuth", "relative_azimuth") if within(name, -math.pi, math.tau)]
    if names and "elevation" in sample.columns and sample["elevation"].count():
        names = [*names, "elevation"] if sample["elevation"].is_between(-math.pi / 2, math.pi).all() else []
    if within("lat", -math.pi / 2, math.pi / 2) and within("lon", -math.pi, math.tau):
        names += ["lat", "lon"]
    message = (
        f"Every {listing(names)} is small enough to be in radians, but was read in degrees. If so, name "
        f"or map the unit, as in {''.join(names[:1])}_rad; {''.join(names[:1])}_deg ends this warning."
    )
    return [Notice("maybe_radians", message)] if names else []


def _feet(sample: pl.DataFrame, with_units: set[str]) -> list[Notice]:
    """Aircraft report their heights in steps of 25 ft, and trackers export them with no unit."""
    if "height" not in sample.columns or "height" in with_units:
        return []
    heights = sample["height"].drop_nulls().unique()
    climbing = len(heights) >= _FEWEST and (heights % 50 != 0).any()
    if not (heights % 25 == 0).all() or not (climbing or heights.is_between(20_001, 51_000).any()):
        return []
    message = (
        "The heights come in steps of 25, as an aircraft's do in feet, but were read in metres. If so, name "
        "or map the unit, as in height_ft; height_m ends this warning."
    )
    return [Notice("maybe_feet", message)]


def _degrees(sample: pl.DataFrame, with_units: set[str]) -> list[Notice]:
    """Mapping programs export longitude and latitude as X and Y."""
    if not {"east", "north"} <= set(sample.columns) - with_units:
        return []
    places = sample.select("east", "north").drop_nulls().unique().to_numpy()
    if len(places) < _FEWEST or (np.abs(places) > (180, 90)).any():
        return []
    if np.ptp(places, axis=0).max() > 0.5 or np.abs(places).max() < 5:
        return []
    message = (
        "East and north were read in metres, and vary by under half of one. If they are degrees, name or "
        "map them lon and lat; east_m ends this warning."
    )
    return [Notice("maybe_degrees", message)]


def _null_island(sample: pl.DataFrame) -> list[Notice]:
    if (
        "lat" not in sample.columns
        or sample["lat"].count() < 2
        or (sample["lat"] != 0).any()
        or (sample["lon"] != 0).any()
    ):
        return []
    return [
        Notice("maybe_no_fix", "The positions are all 0°, 0°, which a receiver writes when it has no fix.")
    ]


def _middle(sample: pl.DataFrame, prefix: str = "") -> tuple[float, float] | None:
    names = [f"{prefix}lat", f"{prefix}lon"]
    if not set(names) <= set(sample.columns) or (places := sample.select(names).drop_nulls()).is_empty():
        return None
    return places.sort(names[0]).row(places.height // 2)


def _arc(one: tuple[float, float], other: tuple[float, float]) -> float:
    (lat, lon), (other_lat, other_lon) = np.radians([one, other])
    cosine = np.sin(lat) * np.sin(other_lat) + np.cos(lat) * np.cos(other_lat) * np.cos(lon - other_lon)
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _polar_swap(sample: pl.DataFrame) -> list[Notice]:
    if "epsg" in sample.columns:
        return []
    middle = _middle(sample)
    if middle is None or _FAR_SOUTH < middle[0] < _FAR_NORTH or abs(middle[1]) > -_FAR_SOUTH:
        return swapped(sample, [site] if (site := _middle(sample, "sensor_")) else [])
    message = (
        f"The positions lie near a pole, about {middle[0]:.1f}°, {middle[1]:.1f}°. If that is wrong, "
        "latitude and longitude are swapped."
    )
    return [Notice("maybe_swapped", message)]


def swapped(rows: pl.DataFrame, sites: list[tuple[float, float]]) -> list[Notice]:
    """Whether the positions would lie far nearer the known `sites` with their two coordinates
    changed over."""
    middle = _middle(_sampled(rows))
    if middle is None or not sites or abs(middle[1]) > 90:
        return []
    now, then = (min(_arc(place, site) for site in sites) for place in (middle, middle[::-1]))
    message = (
        f"The positions lie {now * METRES_IN_A_DEGREE / 1e3:,.0f} km from the sensors or origin, and "
        f"would lie {then * METRES_IN_A_DEGREE / 1e3:,.0f} km away with latitude and longitude swapped. "
        "Check both."
    )
    return [Notice("maybe_swapped", message)] if now > 3 and now > 5 * then else []


def _offsets(rows: pl.DataFrame, names: list[str], centre: FloatArray) -> list[FloatArray]:
    offsets = [numbers(rows, name) - middle for name, middle in zip(names, centre, strict=True)]
    if names[0] == "lat":
        offsets[1] = ((offsets[1] + 180) % 360 - 180) * np.cos(np.radians(centre[0]))
    return [each * (METRES_IN_A_DEGREE if names[0] == "lat" else 1) for each in offsets]


def _far_points(rows: pl.DataFrame, sample: pl.DataFrame) -> list[Notice]:
    for names in (["lat", "lon"], ["east", "north"], ["range"], ["height"], ["up"]):
        if (
            not set(names) <= set(rows.columns)
            or (known := sample.select(names).drop_nulls()).height < _FEWEST
        ):
            continue
        centre = np.sort(known.to_numpy(), axis=0)[known.height // 2]
        usual = max(float(np.quantile(np.linalg.norm(_offsets(known, names, centre), axis=0), 0.8)), 10.0)
        corners = pl.concat([rows.select(names).min(), rows.select(names).max()])
        if np.abs(_offsets(corners, names, centre)).max() * 2 < _APART * usual and not (
            names[0] == "lat" and corners["lon"].diff()[1] > 180
        ):
            continue
        distance = np.nan_to_num(np.linalg.norm(_offsets(rows, names, centre), axis=0))
        most = max(int(_FEW * rows.height), min(rows.height // _FEWEST, 3))
        top = np.sort(np.partition(distance, -most - 1)[-most - 1 :])
        if len(jumps := np.flatnonzero(top[1:] > _APART * np.maximum(top[:-1], usual))):
            far = rows.filter(distance >= top[jumps[0] + 1])
            whose = (
                f" of {listing(map(quoted, far['target'].drop_nulls().unique(maintain_order=True)), 3)}"
                if "target" in far.columns and far["target"].count()
                else ""
            )
            first = ", ".join(f"{name} {far[name][0]:.8g}" for name in names)
            away = top[jumps[0] + 1]
            message = (
                f"{counted(far.height, 'row')}{whose} far from all the others, by "
                f"{f'{away / 1e3:,.0f} km' if away > 1e4 else f'{away:,.0f} m'} or more: line "
                f"{listing(far['line'])}. The first has {first}. Check for a wrong digit or sign."
            )
            return [Notice("far_point", message)]
    return []
