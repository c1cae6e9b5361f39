"""One grid as canonical columns, in metres, degrees and seconds."""

import re
from dataclasses import dataclass, replace

import polars as pl

from webapp.tables.angles import padded_alike, split_pairs
from webapp.tables.columns import PAIRS
from webapp.tables.export import FORMULA_START
from webapp.tables.formats import parts_of
from webapp.tables.grid import Grid, Reading
from webapp.tables.headers import Rank, Role, assign_roles, claims
from webapp.tables.limits import MAX_LABEL
from webapp.tables.messages import InputError, Notice, counted, listing, quoted
from webapp.tables.numbers import decimal_mark, present, read_numbers
from webapp.tables.time_columns import TimeReader, Times

_NO_LABEL = ["nan", "NaN", "null", "NULL", "#N/A", "<NA>", "\\N"]
_SAMPLE = 20_000
_LOOKS_LIKE_AN_ERROR = re.compile(
    r"(?<![a-z])(sigma|sig|cov|corr|std|stdev|sd|err|error|var|variance)(?![a-z])"
)


@dataclass(frozen=True)
class Table:
    """`rows` has `line` and each column that has a role. `times` is None where there is no time."""

    rows: pl.DataFrame
    roles: dict[int, Role]
    times: Times | None
    notices: list[Notice]


def _looks_the_part(cells: pl.Series, role: Role, reading: Reading) -> bool:
    sample = cells.drop_nulls().head(_SAMPLE)
    if role.name in PAIRS:
        lat, lon = (half.cast(pl.Float64, strict=False) for half in split_pairs(sample, lon_first=False))
        return bool(
            len(sample) and (lat.is_between(-90, 90) & lon.is_between(-180, 360)).fill_null(False).all()
        )
    if reading.known[role.name].dimension != "label":
        return present(sample).cast(pl.Float64, strict=False).count() == present(sample).count() > 0
    # A row number is no label, and nor is a note on a few rows.
    filled = cells.count() >= 0.9 * len(cells) and bool(
        (sample.cast(pl.String).str.len_chars() <= MAX_LABEL).all()
    )
    return filled and ("time" not in reading.known or 1 < sample.n_unique() <= len(sample) / 3)


def roles_of(grid: Grid, reading: Reading) -> dict[int, Role]:
    found = claims(grid.headers, reading.known, reading.mapping)
    kept = {
        index: role
        for index, role in found.items()
        if role.rank < Rank.GUESSED or _looks_the_part(grid.column(index), role, reading)
    }
    return assign_roles(kept, grid.headers)


def role_names(roles: dict[int, Role]) -> set[str]:
    names = {role.name for role in roles.values()}
    return names | {"lat", "lon"} if names & set(PAIRS) else names


def the_header(grid: Grid) -> str:
    return f"The header has {listing(map(quoted, grid.headers), 12)}"


def _labels(grid: Grid, index: int, role: Role) -> pl.Series:
    cells = grid.column(index)
    if cells.dtype.is_float():
        cells = present(cells).cast(pl.String).str.strip_suffix(".0")
    cells = cells.cast(pl.String).alias(role.name)
    distinct = cells.unique()
    if (distinct.str.len_chars() > MAX_LABEL).any():
        grid.refuse_first(index, cells.str.len_chars() > MAX_LABEL, f"is longer than {MAX_LABEL} characters")
    # Undo the guards that keep a label as text in a spreadsheet, our own among them.
    plain = distinct.str.replace(f"^'({FORMULA_START}|\\d)", "$1").str.replace(r'^="(.+)"$', "$1")
    plain = plain.set(plain.is_in(_NO_LABEL).fill_null(False), None)
    changed = plain.ne_missing(distinct)
    return cells.replace(distinct.filter(changed), plain.filter(changed)) if changed.any() else cells


def _unpaired(grid: Grid, roles: dict[int, Role]) -> tuple[Grid, dict[int, Role]]:
    """With latitude and longitude in columns of their own, each with any hemisphere that the next
    column gives."""
    roles, headers, cells = dict(roles), list(grid.headers), grid.cells
    for index, role in list(roles.items()):
        if role.name in PAIRS:
            given = present(grid.text(index))
            halves = split_pairs(given, lon_first=role.name == "lon_lat")
            grid.refuse_first(
                index, given.is_not_null() & halves[0].is_null(), "is not a latitude and a longitude"
            )
            del roles[index]
            roles = {each: other for each, other in roles.items() if other.name not in ("lat", "lon")}
            for name, half in zip(("lat", "lon"), halves, strict=True):
                roles[len(headers)], cells = (
                    Role(name, None, role.rank),
                    cells.with_columns(half.alias(str(len(headers)))),
                )
                headers.append(grid.headers[index])
        elif role.name.endswith(("lat", "lon")) and index + 1 < len(grid.headers) and index + 1 not in roles:
            letters = grid.column(index + 1)
            if letters.dtype == pl.String and letters.drop_nulls().head(1).is_in(list("NSEWnsew")).any():
                own = letters.str.to_uppercase()
                if own.drop_nulls().is_in(["N", "S"] if role.name.endswith("lat") else ["E", "W"]).all():
                    lettered = present(grid.text(index)).str.strip_suffix(".0") + own.fill_null("")
                    cells = cells.with_columns(
                        lettered.zip_with(
                            ~lettered.str.starts_with("-").fill_null(False), grid.text(index)
                        ).alias(str(index))
                    )
    places = {role.name: str(index) for index, role in roles.items()}
    for prefix in ("", "sensor_"):
        if (lat := places.get(f"{prefix}lat")) and (lon := places.get(f"{prefix}lon")):
            cells = cells.with_columns(padded_alike(cells[lat], cells[lon]))
    return replace(grid, headers=headers, cells=cells), roles


def _longitudes(rows: pl.DataFrame) -> pl.DataFrame:
    """From −180° to 180°.

    AIS sends 181 for "not available", which is a real place only where they run to 360.
    """
    for name in {"lon", "sensor_lon"} & set(rows.columns):
        lon = rows[name]
        if (beyond := lon > 180).any():
            marked = (lon == 181).fill_null(False)
            if (lon.filter(beyond) != 181).any() or marked.sum() == lon.count():
                marked &= rows.get_column(name.replace("lon", "lat"), default=lon).is_null()
            rows = rows.with_columns((lon - 360 * beyond.cast(pl.Float64)).set(marked, None))
    return rows


def read_table(given: Grid, given_roles: dict[int, Role], reading: Reading) -> Table:
    if given.cells.is_empty():
        raise InputError("the file has a header but no rows")
    (grid, roles), known = _unpaired(given, given_roles), reading.known
    dimensions = {index: known[role.name].dimension for index, role in roles.items()}
    measured = [index for index, dimension in dimensions.items() if dimension not in ("label", "text")]
    style = decimal_mark(
        grid,
        [index for index in measured if index < len(given.headers) and not known[roles[index].name].lenient],
        reading.mapping.decimal,
    )
    if style == (".", False):
        style = _mark_of_the_rest(grid, measured, style)
    columns, marks = [grid.cells["line"]], {}
    for count, (index, role) in enumerate(roles.items()):
        reading.progress(count / len(roles))
        if dimensions[index] == "label":
            columns.append(_labels(grid, index, role))
        elif dimensions[index] not in ("time", "text"):
            own = (
                style
                if index < len(given.headers)
                else ("," if grid.text(index).str.contains(",").any() else ".", False)
            )
            values, marks[grid.headers[index]] = read_numbers(grid, index, role, known[role.name], own)
            columns.append(values)
    rows, indices, times = (
        _longitudes(pl.DataFrame(columns)),
        {role.name: index for index, role in roles.items()},
        None,
    )
    if "time" in indices:
        labels = [name for name in ("sensor", "target") if name in rows.columns]
        reader = TimeReader(grid, indices["time"], roles[indices["time"]], style, reading.mapping)
        times = reader.read(
            indices.get("date"), rows.select(pl.struct(labels)).to_series() if labels else None
        )
        rows = rows.with_columns(times.seconds)
    used = {
        index: role
        for index, role in given_roles.items()
        if role.name != "date" or (times and times.used_date)
    }
    return Table(
        rows,
        used,
        times,
        [*grid.notices, *(times.notices if times else []), *_notices(given.headers, used, marks, reading)],
    )


def _mark_of_the_rest(grid: Grid, measured: list[int], usual: tuple[str, bool]) -> tuple[str, bool]:
    """A column that only one kind reads may show the decimal mark, but never stops the others."""
    try:
        return decimal_mark(grid, measured, None)
    except InputError:
        return usual


def _notices(
    headers: list[str], roles: dict[int, Role], marks: dict[str, int], reading: Reading
) -> list[Notice]:
    found = []
    if guessed := [
        f"{quoted(headers[index])} as {role.name}"
        for index, role in roles.items()
        if role.rank == Rank.GUESSED
    ]:
        found.append(
            Notice(
                "column_guessed",
                f"By a guess, {listing(guessed)} was read. If that is wrong, map it otherwise.",
            )
        )
    if marked := [f"{count:,} in {quoted(header)}" for header, count in marks.items() if count]:
        found.append(
            Notice(
                "not_available",
                "Values that stand for “not available”, such as latitude 91 or −9999, were taken as "
                f"missing: {listing(marked)}.",
            )
        )
    # A misspelt error column would otherwise pass for an error that was never stated.
    unread = [
        quoted(header)
        for index, header in enumerate(headers)
        if index not in roles
        and header not in reading.mapping.columns
        and _LOOKS_LIKE_AN_ERROR.search(header.lower())
    ]
    if unread:
        message = (
            f"{counted(len(unread), 'column')} that may hold errors went unread: {listing(unread)}. Errors "
            "are named sigma, sigma_east, sigma_range, sigma_azimuth, cov_ee and so on, and a variance as "
            "in sigma_range_m2."
        )
        found.append(Notice("unread_column", message))
    return found


def check_mapping(headers: set[str], reading: Reading) -> None:
    """A misspelt header would otherwise leave its column as it was, with no sign."""
    if absent := [quoted(header) for header in reading.mapping.columns if header not in headers]:
        raise InputError(
            f"the file has no column {listing(absent)}; it has {listing(map(quoted, sorted(headers)), 12)}",
            field="mapping",
        )


def only_grid(content: bytes, reading: Reading) -> Grid:
    """For sensors or a truth, which are one table."""
    parts = parts_of(content, reading)
    first = next(parts)
    if first.name:
        raise InputError("the archive holds several files, and this needs just one")
    check_mapping(set(first.grid.headers), reading)
    return first.grid
