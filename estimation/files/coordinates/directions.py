"""Zenith angles as elevations, azimuths with their north, and RA and Dec with their equinox."""

import numpy as np
import polars as pl

from estimation.core.geometry.magnetic import END_YEAR, FIRST_YEAR, years_of
from estimation.files.coordinates.names import EQUINOXES, NORTHS, equinox_named, north_named
from estimation.files.covariances import numbers
from estimation.files.grid import Grid, Reading
from estimation.files.headers import header_words
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.files.numbers import present

# Each angle from north, and the column that says which north where it is not the true one.
NORTH_OF = {"azimuth": "azimuth_reference", "sensor_heading": "heading_reference"}
_SAMPLE = 200
_GIVE_DECLINATION = "give the declination, in a column or in the mapping, in degrees east of true north"


def without_zenith(rows: pl.DataFrame, unit: str | None) -> tuple[pl.DataFrame, list[Notice]]:
    """Over 180°, the telescope is turned over, and the horizontal circle reads half a turn more."""
    if "zenith" not in rows.columns:
        return rows, []
    zenith = pl.col("zenith")
    given = pl.col("elevation") if "elevation" in rows.columns else pl.lit(None, pl.Float64)
    face_two = (zenith > 180).fill_null(False) & given.is_null()
    for name in {"azimuth", "relative_azimuth"} & set(rows.columns):
        if _as_read_off_the_circle(rows, name, face_two):
            rows = rows.with_columns(
                pl.when(face_two).then((pl.col(name) + 180) % 360).otherwise(name).alias(name)
            )
    notes = [] if unit else _maybe_gon(rows)
    elevation = pl.coalesce(given, pl.when(zenith > 180).then(zenith - 270).otherwise(90 - zenith))
    return rows.with_columns(elevation=elevation).drop("zenith"), notes


def _faces(rows: pl.DataFrame) -> pl.DataFrame:
    """Each row beside the one before of its sensor and target, where the two are on different faces."""
    before = pl.col(
        [name for name in ("zenith", "azimuth", "relative_azimuth") if name in rows.columns]
    ).shift()
    labels = [name for name in ("sensor", "target") if name in rows.columns]
    paired = rows.with_columns((before.over(labels) if labels else before).name.prefix("last_"))
    return paired.filter((pl.col("zenith") > 180) != (pl.col("last_zenith") > 180))


def _as_read_off_the_circle(rows: pl.DataFrame, name: str, face_two: pl.Expr) -> bool:
    """Some programs have turned the azimuth back already, and the two faces then agree."""
    if not rows.select(face_two.any()).item():
        return False
    agree = _faces(rows).select((pl.col(name) - pl.col(f"last_{name}")).radians().cos() > 0.99).to_series()
    return not agree.sum() > agree.count() / 2


def _maybe_gon(rows: pl.DataFrame) -> list[Notice]:
    sums = _faces(rows).select((pl.col("zenith") + pl.col("last_zenith")).median()).item()
    level = rows.select((pl.col("zenith") % 200).median()).item()
    if sums is not None:
        likely = abs(sums - 400) < 2
    else:
        likely = np.nanmax(numbers(rows, "azimuth"), initial=0) > 360 or abs((level or 0) - 100) < 4
    message = (
        "The zenith angles look like gon, with 100 at the horizon, but were read in degrees. If so, name "
        "or map the unit of both circles, as in zenith_gon; zenith_deg ends this warning."
    )
    return [Notice("maybe_gon", message)] if likely else []


def _words(name: str, grid: Grid, at: dict[str, int], reading: Reading) -> list[list[str]]:
    """Those of a column's mapping, and of its header."""
    header = grid.headers[at[name]]
    return [header_words(reading.mapping.columns.get(header) or ""), header_words(header)]


def _labels(
    rows: pl.DataFrame, name: str, meanings: dict[str, str], grid: Grid, at: dict[str, int]
) -> pl.Series:
    """What each cell of a column of words means; all null if there is no such column."""
    if name not in rows.columns:
        return pl.Series(name, [None], pl.String).new_from_index(0, rows.height)
    cells = present(rows[name])
    plain = cells.str.to_lowercase().str.replace_all(r"\.0$|[\W_]|north", "")
    found = plain.replace_strict(meanings, default=None, return_dtype=pl.String)
    choices = listing(dict.fromkeys(meanings.values())).replace(" and ", " or ")
    grid.refuse_first(at[name], cells.is_not_null() & found.is_null(), f"is not {choices}")
    return found


def with_norths(
    rows: pl.DataFrame, grid: Grid, at: dict[str, int], reading: Reading, epoch: int | None
) -> tuple[pl.DataFrame, list[Notice]]:
    """Add any declination. An angle that is still not from true north says so in its column of NORTH_OF."""
    mapping, declination = reading.mapping, _declinations(rows, reading.mapping.declination)
    turned, declined = [], declination.count() > 0
    for name, column in NORTH_OF.items():
        if name not in rows.columns:
            rows = rows.drop(column, strict=False)
            continue
        mapped, own = map(north_named, _words(name, grid, at, reading))
        said = mapped or (own if own == "true" else mapping.north or own)
        if said is None and declined and _is_corrected(rows[name], declination, grid, at, name):
            said = "true"
        if said is None and not declined and column not in rows.columns:
            continue
        north = _labels(rows, column, NORTHS, grid, at).fill_null(
            said or ("magnetic" if declined else "true")
        )
        if (known := (north == "magnetic") & declination.is_not_null()).any():
            rows = rows.with_columns(((rows[name] + declination) % 360).zip_with(known, rows[name]))
            turned.append(quoted(grid.headers[at[name]]))
        north = north.set(known | (north == "true"), None)
        rows = rows.with_columns(north.alias(column)) if north.count() else rows.drop(column, strict=False)
        _check_dated(rows, name, column, epoch)
    rows = rows.drop("declination", strict=False)
    if not turned:
        return rows, []
    ends = dict.fromkeys(
        f"{each:+.4g}°".replace("-", "−") for each in declination.drop_nulls().sort()[[0, -1]]
    )
    message = (
        f"{listing(turned)} was read as magnetic, so the declination ({' to '.join(ends)}) was added. If "
        'it is from true north already, give the mapping "north": "true".'
    )
    return rows, [Notice("declination_added", message)]


def _is_corrected(
    angles: pl.Series, declination: pl.Series, grid: Grid, at: dict[str, int], name: str
) -> bool:
    """Whether its header says so, or another column has the same angles less the declination."""
    if {"corrected", "corr", "adjusted", "adj"} & set(header_words(grid.headers[at[name]])):
        return True
    magnetic, telling = (angles - declination).head(_SAMPLE), declination.head(_SAMPLE).abs() > 1
    for index in set(range(len(grid.headers))) - set(at.values()):
        other = grid.text(index).head(_SAMPLE).str.replace(",", ".").cast(pl.Float64, strict=False)
        same = (((other - magnetic + 180) % 360 - 180).abs() < 0.6).filter(telling)
        if same.sum() > 0.8 * same.count() > 0:
            return True
    return False


def _declinations(rows: pl.DataFrame, otherwise: float | None) -> pl.Series:
    """A sensor's one declination may be written only once."""
    if "declination" not in rows.columns:
        return pl.Series([otherwise], dtype=pl.Float64).new_from_index(0, rows.height)
    own = pl.col("declination")
    only: pl.Expr = pl.when(own.min() == own.max()).then(own.max())
    only = only.over("sensor") if "sensor" in rows.columns else only
    return rows.select(pl.coalesce(own, pl.lit(otherwise, pl.Float64), only)).to_series()


def _check_dated(rows: pl.DataFrame, name: str, column: str, epoch: int | None) -> None:
    """Ask now for what the magnetic model will need, unless the rows have positions and can do without."""
    if column not in rows.columns or {"lat", "east"} & set(rows.columns):
        return
    times = rows.filter(pl.col(column) == "magnetic", pl.col(name).is_not_null())["time"].drop_nulls()
    if len(times) and (problem := undated(times.to_numpy(), epoch)):
        raise InputError(f"{name} is from magnetic north, but {problem}", field="declination")


def undated(time: np.ndarray, epoch: int | None) -> str | None:
    """Why the magnetic model cannot be used at these times, and the way on."""
    if epoch is None:
        return f"the times have no date. Give the mapping a date, or {_GIVE_DECLINATION}"
    years = years_of(time + epoch)
    if len(beyond := years[(years < FIRST_YEAR - 0.01) | (years > END_YEAR + 0.01)]):
        span = f"{FIRST_YEAR} to {END_YEAR - 1}"
        return f"the magnetic model spans {span}, and not {int(beyond[0])}; {_GIVE_DECLINATION}"
    return None


def with_equinox(
    rows: pl.DataFrame, grid: Grid, at: dict[str, int], reading: Reading, unit: str | None, epoch: int | None
) -> pl.DataFrame:
    """Say in `equinox` what each row's RA and Dec are referred to, or ask."""
    if "ra" not in rows.columns and "dec" not in rows.columns:
        return rows.drop("equinox", strict=False)
    if "ra" not in rows.columns or "dec" not in rows.columns:
        raise InputError("columns ra and dec go together, and one is missing")
    header, given = grid.headers[at["ra"]], rows["ra"].is_not_null()
    named = [[equinox_named(each) for each in _words(name, grid, at, reading)] for name in ("ra", "dec")]
    ra, dec = (mapped or reading.mapping.equinox or own for mapped, own in named)
    if ra and dec and ra != dec:
        pair = listing(quoted(grid.headers[at[name]]) for name in ("ra", "dec"))
        raise InputError(f"{pair} are of different equinoxes; map a pair to ra and dec", field="mapping")
    equinox = _labels(rows, "equinox", EQUINOXES, grid, at).fill_null(pl.lit(ra or dec, pl.String))
    if (given & equinox.is_null()).any():
        raise InputError(
            "the file does not say whether its RA and Dec are J2000 or of date, and those differ by about "
            '0.35°. Give the mapping "equinox": "J2000" (star catalogues, plate solutions) or '
            '"equinox": "date"',
            field="equinox",
        )
    if given.any() and epoch is None:
        raise InputError("RA and Dec need calendar times, and these have no date; give one", field="date")
    if unit is None and given.any() and (rows["ra"] <= 24).all():
        raise InputError(
            f"no value of {quoted(header)} is over 24, so it could be in hours or degrees; map it to ra_h or "
            "ra_deg",
            field="mapping",
        )
    return rows.with_columns(equinox.alias("equinox"))
