"""A file of observations as one canonical table."""

import re
from dataclasses import dataclass

import polars as pl
import polars.selectors as cs

from webapp.tables.columns import OBSERVATION_COLUMNS, Role, assign_roles
from webapp.tables.covariances import covariance_faults
from webapp.tables.messages import InputError, Notice, counted, listing, quoted
from webapp.tables.text import read_grid
from webapp.tables.times import Clock, read_times
from webapp.tables.values import read_columns

_MEASURED = {
    "east",
    "north",
    "up",
    "height",
    "lat",
    "lon",
    "range",
    "azimuth",
    "relative_azimuth",
    "elevation",
}
_LOOKS_LIKE_AN_ERROR = re.compile(
    r"(?<![a-z])(sigma|sig|cov|corr|std|stdev|sd|err|error|var|variance)(?![a-z])"
)


@dataclass(frozen=True)
class Observations:
    """Rows under canonical names, in metres and degrees, with `time` in seconds on `clock`.

    `line` is each row's line in its file. `headers` pairs each header with the name it was read as, or None.
    `left_out` has the `line` and `reason` of each row that is not in `rows`.
    """

    rows: pl.DataFrame
    clock: Clock
    headers: list[tuple[str, str | None]]
    left_out: pl.DataFrame
    notices: list[Notice]


def read_observations(content: bytes) -> Observations:
    grid = read_grid(content, OBSERVATION_COLUMNS)
    roles = assign_roles(grid.headers, OBSERVATION_COLUMNS)
    indices = {role.name: index for index, role in roles.items()}
    _check_roles(set(indices), grid.headers)
    if grid.cells.is_empty():
        raise InputError("the file has a header but no rows")
    rows, decimal_comma = read_columns(grid, roles, OBSERVATION_COLUMNS)
    time, clock = read_times(grid, indices["time"], roles[indices["time"]], decimal_comma)
    rows = rows.with_columns(time)
    if "height_assumed" in rows.columns:
        # A result marks so the height of a fix in the plane, which is no measurement.
        measured = pl.col("height_assumed").str.to_lowercase().ne_missing("true")
        rows = rows.with_columns(pl.when(measured).then(cs.by_name("height", "up", require_all=False))).drop(
            "height_assumed"
        )
    for faulty, problem in covariance_faults(rows):
        if faulty.any():
            raise InputError(f"line {rows['line'].filter(faulty)[0]}: {problem}")

    # A repeat is judged on every cell: rows that differ in a column we do not read are different reports.
    repeated = grid.cells.select(~pl.struct(pl.exclude("line")).is_first_distinct()).to_series()
    reasons = rows.select(
        "line",
        reason=pl.when(pl.col("time").is_null())
        .then(pl.lit("no time"))
        .when(repeated)
        .then(pl.lit("the same cells as an earlier row")),
    )
    rows = rows.filter(reasons["reason"].is_null())
    if rows.is_empty():
        raise InputError(f"column {quoted(grid.headers[indices['time']])} holds no time")
    headers = [(header, roles[i].name if i in roles else None) for i, header in enumerate(grid.headers)]
    return Observations(
        rows, clock, headers, reasons.drop_nulls(), grid.notices + unread_errors(grid.headers, roles)
    )


def _check_roles(names: set[str], headers: list[str]) -> None:
    found = f"The header has {listing(map(quoted, headers), 12)}"
    if "time" not in names:
        raise InputError(f"there is no time column. {found}")
    if not names & _MEASURED:
        raise InputError(
            f"there is no measurement: give east and north, lat and lon, or range and azimuth. {found}"
        )
    for one, other in [("lat", "lon"), ("sensor_lat", "sensor_lon"), ("sensor_east", "sensor_north")]:
        if len(names & {one, other}) == 1:
            raise InputError(f"columns {one} and {other} go together, and one is missing. {found}")
    if "relative_azimuth" in names and not names & {"sensor_heading", "azimuth"}:
        raise InputError(f"relative_azimuth needs a sensor_heading column. {found}")


def unread_errors(headers: list[str], roles: dict[int, Role]) -> list[Notice]:
    """Warn of a misspelt error column, which would otherwise pass for an error that was never stated."""
    unread = [
        quoted(header)
        for index, header in enumerate(headers)
        if index not in roles and _LOOKS_LIKE_AN_ERROR.search(header.lower())
    ]
    if not unread:
        return []
    message = (
        f"{counted(len(unread), 'column')} that may hold errors went unread: {listing(unread)}. "
        "Errors are named sigma, sigma_east, sigma_range, sigma_azimuth, cov_ee and so on."
    )
    return [Notice("unread_column", message)]
