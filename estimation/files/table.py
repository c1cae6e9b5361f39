"""One grid as canonical columns, in metres, degrees and seconds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import polars as pl
import polars.selectors as cs

from estimation.files.angles import padded_alike, split_pairs
from estimation.files.cell_units import without_cell_units
from estimation.files.columns import PAIRS
from estimation.files.coordinates.cells import with_plain_angles
from estimation.files.coordinates.roles import in_context, of_the_sensor
from estimation.files.coordinates.settling import settled
from estimation.files.export.tabular import FORMULA_START
from estimation.files.formats import Part
from estimation.files.grid import Grid, Reading
from estimation.files.guesses import borne_out, with_loose_roles, with_named_targets
from estimation.files.headers import Rank, Role, assign_roles, claims
from estimation.files.hemispheres import with_hemispheres
from estimation.files.limits import MAX_LABEL
from estimation.files.messages import ZERO_BYTE, InputError, Notice, listing, quoted
from estimation.files.numbers import decimal_mark, present, read_numbers
from estimation.files.plausibility.unread import check_clock_unread, unread_columns
from estimation.files.times.choice import with_one_time
from estimation.files.times.columns import TimeReader
from estimation.files.times.doubts import doubtful_scale, offset_in_header
from estimation.files.times.parts import makes_a_time, needed_parts, refined, utc_offsets, with_whole_time
from estimation.files.times.scales import in_utc
from estimation.files.times.written import Times
from estimation.files.units import GPS_SECONDS

_NO_LABEL = ["nan", "NaN", "null", "NULL", "#N/A", "<NA>", "\\N"]
_SAMPLE = 20_000
# The sigmas that each gives, and its size in them. A circle of 1.51σ holds 68%.
_ACCURACIES = {
    "accuracy": (("sigma_east", "sigma_north"), 1.5096),
    "sigma_horizontal": (("sigma_east", "sigma_north"), 1.0),
    "accuracy_up": (("sigma_up",), 1.0),
}


@dataclass(frozen=True)
class Table:
    """`rows` has `line` and each column that has a role. `times` is None where there is no time."""

    rows: pl.DataFrame
    roles: dict[int, Role]
    times: Times | None
    warnings: list[Notice]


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
    if unstorable := [header for header in grid.headers if "\0" in header]:
        raise InputError(f"the header {quoted(unstorable[0])} {ZERO_BYTE}")
    found = claims(grid.headers, reading.known, reading.mapping)
    kept = {
        index: role
        for index, role in found.items()
        if role.rank < Rank.GUESSED or _looks_the_part(grid.column(index), role, reading)
    }
    kept = with_named_targets(grid, kept, reading)
    kept = with_one_time(grid, borne_out(grid, with_loose_roles(grid, kept, reading)), reading)
    assigned = assign_roles(in_context(needed_parts(grid, kept), grid, reading), grid.headers)
    return _with_ground_height(of_the_sensor(assigned, reading), grid)


def _with_ground_height(roles: dict[int, Role], grid: Grid) -> dict[int, Role]:
    """A GPS logger gives every position an elevation, which is its height, and a bearing, its course."""
    at = {role.name: index for index, role in roles.items()}
    if not {"lat", "azimuth", "elevation"} <= at.keys() or at.keys() & {"range", "height", "sensor_lat"}:
        return roles
    bearing, elevation = roles[at["azimuth"]], roles[at["elevation"]]
    if bearing.rank <= Rank.NAMED or elevation.rank == Rank.MAPPED or elevation.unit:
        return roles
    if (
        present(grid.column(at["lat"])).is_null() & present(grid.column(at["elevation"])).is_not_null()
    ).any():
        return roles
    return roles | {at["elevation"]: Role("height", None, Rank.GUESSED)}


def role_names(roles: dict[int, Role]) -> set[str]:
    names = {role.name for role in roles.values()}
    names |= {"time"} if makes_a_time(names) else set()
    return names | {"lat", "lon"} if names & set(PAIRS) else names


def the_header(grid: Grid) -> str:
    return f"The header has {listing(map(quoted, grid.headers), 12)}"


def _labels(grid: Grid, index: int, role: Role) -> pl.Series:
    cells = grid.column(index)
    if cells.dtype.is_float():
        cells = present(cells).cast(pl.String).str.strip_suffix(".0")
    cells = cells.cast(pl.String).alias(role.name)
    distinct = grid.distinct[index] if index in grid.distinct else cells.unique()
    if (distinct.str.len_chars() > MAX_LABEL).any():
        grid.refuse_first(index, cells.str.len_chars() > MAX_LABEL, f"is longer than {MAX_LABEL} characters")
    if distinct.str.contains("\0", literal=True).any():
        grid.refuse_first(index, cells.str.contains("\0", literal=True), ZERO_BYTE)
    # Undo the guards that keep a label as text in a spreadsheet, our own among them.
    plain = distinct.str.replace(f"^'({FORMULA_START}|\\d)", "$1").str.replace(r'^="(.+)"$', "$1")
    plain = plain.set(plain.is_in(_NO_LABEL).fill_null(False), None)
    changed = plain.ne_missing(distinct)
    return cells.replace(distinct.filter(changed), plain.filter(changed)) if changed.any() else cells


def _unpaired(grid: Grid, roles: dict[int, Role]) -> tuple[Grid, dict[int, Role]]:
    """Split any column of coordinate pairs into latitude and longitude."""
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
                roles[len(headers)] = Role(name, None, role.rank)
                cells = cells.with_columns(half.alias(str(len(headers))))
                headers.append(grid.headers[index])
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


def _without_assumed_heights(rows: pl.DataFrame) -> pl.DataFrame:
    """A result's `height_assumed` marks the height of a fix in the plane, which is no measurement."""
    if "height_assumed" not in rows.columns:
        return rows
    measured = pl.col("height_assumed").str.to_lowercase().ne_missing("true")
    heights = cs.by_name("height", "up", require_all=False)
    return rows.with_columns(pl.when(measured).then(heights)).drop("height_assumed")


def _derived(rows: pl.DataFrame) -> pl.DataFrame:
    """Turn `down` into `up`, and accuracies into sigmas. Receivers write 0 or −1 for no accuracy."""
    if "down" in rows.columns:
        rows = rows.with_columns(up=0 - pl.col("down"))
    for name, (sigmas, radius) in _ACCURACIES.items():
        if name in rows.columns and not {"sigma", *sigmas} & set(rows.columns):
            sigma = pl.when(pl.col(name).is_between(1e-9, 1e6)).then(pl.col(name) / radius)
            rows = rows.with_columns(sigma.alias(each) for each in sigmas)
    return rows.drop("down", *_ACCURACIES, strict=False)


def _times(
    grid: Grid, roles: dict[int, Role], rows: pl.DataFrame, style: tuple[str, bool], reading: Reading
) -> Times:
    at, mapping = {role.name: index for index, role in roles.items()}, reading.mapping
    labels = [name for name in ("sensor", "target") if name in rows.columns]
    role, shifted = roles[at["time"]], "utc_offset" in at and not mapping.time_zone
    reader = TimeReader(grid, at["time"], role, style, mapping)
    times = reader.read(at.get("date"), rows.select(pl.struct(labels)).to_series() if labels else None)
    times = in_utc(times, mapping, undated=grid.undated, gps=role.unit == GPS_SECONDS)
    seconds, warnings = times.seconds, times.warnings
    if "subsecond" in rows.columns:
        seconds = seconds + rows["subsecond"].fill_null(0)
    if "position_age" in at:
        seconds = seconds - rows["position_age"].fill_null(0)
    if "uptime" in at:
        seconds = refined(grid, at["uptime"], seconds, rows["uptime"])
    if shifted and (times.clock.epoch is not None or times.undated):
        local = seconds + (times.clock.epoch or 0)
        seconds = seconds - utc_offsets(grid, at["utc_offset"], roles[at["utc_offset"]], at["time"], local)
        warnings = [each for each in warnings if each.code != "no_zone"]
    elif times.clock.epoch is not None and not mapping.time_zone and role.rank > Rank.MAPPED:
        seconds = seconds - offset_in_header(grid, at["time"])
        warnings = warnings + doubtful_scale(grid, at["time"], role)
    return replace(times, seconds=seconds, warnings=warnings)


def read_table(given: Grid, given_roles: dict[int, Role], reading: Reading) -> Table:
    if given.cells.is_empty():
        raise InputError("the file has a header but no rows")
    known = reading.known
    given, given_roles = without_cell_units(given, given_roles, known)
    lettered = with_hemispheres(given, given_roles, set(reading.mapping.columns))
    grid, roles = with_plain_angles(*with_whole_time(*_unpaired(lettered, given_roles)))
    dimensions = {
        index: "text" if role.name == "utc_offset" else known[role.name].dimension
        for index, role in roles.items()
    }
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
    rows = _derived(_without_assumed_heights(_longitudes(pl.DataFrame(columns))))
    times = _times(grid, roles, rows, style, reading) if "time" in role_names(roles) else None
    if times:
        rows = rows.with_columns(times.seconds).drop("subsecond", "uptime", "position_age", strict=False)
        check_clock_unread(given, given_roles, times, reading)
    rows, of_frames = settled(rows, grid, roles, reading, times.clock.epoch if times else None)
    used = {
        index: role
        for index, role in given_roles.items()
        if role.name != "date" or (times and times.used_date)
    }
    return Table(
        rows,
        used,
        times,
        [
            *grid.warnings,
            *(times.warnings if times else []),
            *_warnings(given, used, marks, reading),
            *_rounded_labels(given, used),
            *of_frames,
        ],
    )


def _mark_of_the_rest(grid: Grid, measured: list[int], usual: tuple[str, bool]) -> tuple[str, bool]:
    """A column that only one kind reads may show the decimal mark, but never stops the others."""
    try:
        return decimal_mark(grid, measured, None)
    except InputError:
        return usual


def _warnings(grid: Grid, roles: dict[int, Role], marks: dict[str, int], reading: Reading) -> list[Notice]:
    found = []
    if guessed := [
        f"{quoted(grid.headers[index])} as {role.as_mapped}"
        for index, role in roles.items()
        if role.rank == Rank.GUESSED
    ]:
        other = ", as to lat_semicircles" * any(each.endswith("lat_e7") for each in guessed)
        found.append(
            Notice(
                "column_guessed",
                f"By a guess, {listing(guessed, 8)} was read. If that is wrong, map it otherwise{other}.",
            )
        )
    if marked := [f"{count:,} in {quoted(header)}" for header, count in marks.items() if count]:
        found.append(
            Notice(
                "not_available",
                "Values that stand for “not available”, such as latitude 91, −9999 or #DIV/0!, were taken as "
                f"missing: {listing(marked)}.",
            )
        )
    return found + unread_columns(grid, roles, reading)


def _rounded_labels(grid: Grid, roles: dict[int, Role]) -> list[Notice]:
    """A spreadsheet saves both 257012340 and 257012350 as 2.57E+08, and 4068e1 as 4.07E+04."""
    for index in (index for index, role in roles.items() if role.name == "target"):
        labels = grid.column(index).head(_SAMPLE).cast(pl.String)
        if len(found := labels.filter(labels.str.contains(r"^\d([.,]\d+)?E\+\d\d+$"))):
            message = (
                f"A label such as {quoted(found[0])} looks rounded by a spreadsheet, so several targets may "
                "share it. Use the file as it was before the spreadsheet saved it."
            )
            return [Notice("maybe_rounded", message)]
    return []


def check_mapping(headers: set[str], reading: Reading) -> None:
    """A misspelt header would otherwise leave its column as it was, with no sign."""
    if absent := [quoted(header) for header in reading.mapping.columns if header not in headers]:
        raise InputError(
            f"the file has no column {listing(absent)}; it has {listing(map(quoted, sorted(headers)), 12)}",
            field="mapping",
        )


def only_grid(parts: Iterable[Part]) -> Grid:
    """For sensors, which are one table."""
    first = next(iter(parts))
    if first.name:
        raise InputError("the archive holds several files, and this needs just one")
    check_mapping(set(first.grid.headers), first.reading)
    return first.grid
