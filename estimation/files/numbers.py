"""Cells as numbers.

A blank or a mark for "not available" is missing; anything else that does not parse is refused.
"""

import math

import polars as pl

from estimation.files.angles import sexagesimal
from estimation.files.columns import Column
from estimation.files.grid import Grid
from estimation.files.headers import Role
from estimation.files.units import PACKED_ANGLE, converted

_FORMULA_ERRORS = ["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!", "#zahl!", "#nv"]
_MISSING = [
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "<na>",
    "nat",
    "null",
    "none",
    "nil",
    "missing",
    "unknown",
    "not available",
    "\\n",
    "-",
    "--",
    "–",
    "—",
    *_FORMULA_ERRORS,
]
_SAMPLE = 2000
_SIGN = r"^[-+−–]?"
# Numbers that stand for "not available": anywhere but in a coordinate, where they cannot be, and in AIS.
_MARKS = [-9999.0, -99999.0]
_IMPOSSIBLE_MARKS = [-999.0, 999.0, 9999.0, 99999.0]
_OWN_MARKS = {"lat": 91.0, "sensor_lat": 91.0, "sensor_heading": 511.0}


def present(cells: pl.Series) -> pl.Series:
    """The cells, with null for each that marks a missing value."""
    if cells.dtype != pl.String:
        return cells.fill_nan(None) if cells.dtype.is_float() and cells.is_nan().any() else cells
    doubtful = cells.str.len_bytes() <= max(map(len, _MISSING))
    if not doubtful.any():
        return cells
    return cells.set((doubtful & cells.str.to_lowercase().is_in(_MISSING)).fill_null(False), None)


def numbers_in(grid: Grid, index: int) -> pl.Series | None:
    """A sample of a column, roughly parsed, if nearly all of it is numbers."""
    filled = grid.column(index).drop_nulls()
    cells = present(filled.gather_every(len(filled) // _SAMPLE + 1)).drop_nulls()
    if cells.dtype == pl.String:
        cells = cells.str.replace(r"^[−–]", "-").str.replace(r"(\d)\s*[\p{L}°/]+$", "$1")
        grouped = cells.str.contains(r"^-?\d{1,3}([\s,.']\d{3}){2,}$")
        cells = cells.str.replace_all(r"[\s,.']", "").zip_with(grouped, cells.str.replace(",", "."))
    values = cells.cast(pl.Float64, strict=False).drop_nulls()
    return values if len(values) > 0.9 * len(cells) else None


def _check_against_the_rest(grid: Grid, texts: dict[int, pl.Series]) -> None:
    """1.234 may be in thousands where a column that we do not read has 4,5; and the other way round."""
    rest = [grid.text(index).head(1000) for index in range(len(grid.headers)) if index not in texts]
    for mark, other in ((r"\.", ","), (",", r"\.")):
        if not any(cells.str.contains(rf"^-?\d+{other}(\d\d?|\d{{4,}})$").any() for cells in rest):
            continue
        grouped = {
            index: text.str.contains(rf"{_SIGN}[1-9]\d{{0,2}}{mark}\d{{3}}$") for index, text in texts.items()
        }
        if not any((text.str.contains("[.,]") & ~grouped[index]).any() for index, text in texts.items()):
            for index, mask in grouped.items():
                grid.refuse_first(
                    index, mask, "could be in thousands, to judge by the other columns; give the decimal mark"
                )


def decimal_mark(grid: Grid, numeric: list[int], chosen: str | None) -> tuple[str, bool]:
    """Infer the file's decimal mark, and say whether the other mark groups thousands.

    `1,234` alone could be either, unless semicolons separate the cells.
    """
    texts = {index: grid.column(index) for index in numeric if grid.column(index).dtype == pl.String}
    if not chosen and not grid.comma_may_group:
        _check_against_the_rest(grid, texts)
    if chosen or not any(text.str.contains(",", literal=True).any() for text in texts.values()):
        return chosen or ".", bool(chosen)

    def matching(pattern: str) -> dict[int, pl.Series]:
        found = {index: text.str.contains(_SIGN + pattern) for index, text in texts.items()}
        return {index: mask for index, mask in found.items() if mask.any()}

    commas, points = (matching(rf"[\d\s']*{mark}\d+([eE][-+]?\d+)?\s*°?$") for mark in (",", r"\."))
    for mark, other, (own, others) in ((".", ",", (r"\.", commas)), (",", r"\.", (",", points))):
        if matching(rf"\d{{1,3}}(({other}\d{{3}})+{own}\d+|({other}\d{{3}}){{2,}})$"):
            for index, mask in others.items():
                grouped = texts[index].str.contains(_SIGN + rf"[1-9]\d{{0,2}}{other}\d{{3}}$")
                grid.refuse_first(
                    index, mask & ~grouped, "has another decimal mark than the other numbers; use one style"
                )
            return mark, True
    if not commas:
        return ".", False
    index, found = next(iter(commas.items()))
    if points:
        grid.refuse_first(
            index,
            found,
            "has a comma, while other numbers have a decimal point; use one style, or give the decimal mark",
        )
    if grid.comma_may_group and all(
        texts[each].filter(mask).str.contains(_SIGN + r"[1-9]\d{0,2},\d{3}$").all()
        for each, mask in commas.items()
    ):
        grid.refuse_first(
            index, found, "could hold a decimal comma or a thousands separator; give the decimal mark"
        )
    return ",", False


def number_text(cells: pl.Series, style: tuple[str, bool]) -> pl.Series:
    (mark, grouped), text = style, present(cells).str.replace(r"^[−–]", "-")
    groups = r"[\s'’" + ("" if not grouped else "," if mark == "." else ".") + "]"
    spaced = text.str.contains(rf"^[-+]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{mark}]\d*)?$").fill_null(False)
    if spaced.any():
        text = text.zip_with(~spaced, text.str.replace_all(groups, ""))
    if mark == "," and grouped:
        # A point that groups nothing is then no decimal mark either.
        text = text.str.replace(".", "?", literal=True)
    return text.str.replace(",", ".", literal=True) if mark == "," else text


def _parsed(
    grid: Grid, index: int, role: Role, column: Column, style: tuple[str, bool]
) -> tuple[pl.Series, pl.Series]:
    """The numbers, and which cells hold something else. The second is empty if none does."""
    cells = grid.column(index)
    if cells.dtype != pl.String:
        if cells.dtype == pl.Float64 and math.isfinite(cells.sum()):
            return cells, pl.Series([], dtype=pl.Boolean)
        values = present(cells).cast(pl.Float64)
        return values, values.is_infinite()
    text = number_text(cells, style)
    if role.name == "height":
        # An aircraft on the ground reports no height.
        text = text.set((text.str.len_bytes() == 6).fill_null(False) & text.is_in(["ground", "GROUND"]), None)
    values = text.cast(pl.Float64, strict=False)
    if (
        column.dimension == "angle"
        and values.count() < text.count()
        and converted(pl.Series([1.0]), "", "angle", role.unit)[0] == 1
    ):
        values = values.fill_null(sexagesimal(present(cells), role.name))
    return values, text.is_not_null() & ~values.is_finite().fill_null(False)


def read_numbers(
    grid: Grid, index: int, role: Role, column: Column, style: tuple[str, bool]
) -> tuple[pl.Series, int]:
    """Parse a column to metres or degrees, and count its marks for "not available"."""
    values, faulty = _parsed(grid, index, role, column, style)
    values = values.alias(role.name)
    if role.unit in ("dms", "dm"):
        plain = number_text(grid.text(index), style).cast(pl.Float64, strict=False)
        grid.refuse_first(
            index,
            plain % 1 != 0,
            f"could be decimal degrees or hold minutes; write it as 45°30'36\", or map it to {role.name}_deg",
        )
    if column.lenient:
        values = converted(values, role.name, column.dimension, role.unit)
        wild = values.abs() > 1e100
        return values.set((wild | faulty if len(faulty) else wild).fill_null(False), float("nan")), 0
    hint = ""
    if role.name.endswith(("lat", "lon")):
        hint = "; a latitude takes N or S and a longitude E or W, with minutes and seconds under 60"
    grid.refuse_first(index, faulty, f"is not a number{hint}")
    values, marked = _without_marks(values, role, column)
    marked += _formula_errors(grid, index, values)
    if role.unit == PACKED_ANGLE:
        grid.refuse_first(index, values.abs() % 100 >= 60, "has 60 minutes or more")
    values = converted(values, role.name, column.dimension, role.unit)
    least, most = values.min(), values.max()
    if (
        not isinstance(least, float)
        or not isinstance(most, float)
        or (max(column.least, 1e-30 if column.positive else column.least) <= least and most <= column.most)
    ):
        return values, marked
    unit = {"angle": "°", "length": " m", "area": " m²", "duration": " s"}.get(column.dimension, "")
    swapped = ""
    if role.name.endswith("lat") and max(-least, most) <= 360:
        swapped = "; if latitude and longitude are swapped, rename or map their columns"
    elif role.name.endswith(("lat", "lon")) and not role.unit and max(-least, most) > 360:
        swapped = _other_units(role.name, values)
    if column.positive:
        grid.refuse_first(index, values < 1e-30, "must be above zero; leave it blank to have it estimated")
    # A right angle given in radians can round to just over 90°.
    slack = 1e-9 if role.unit else 0.0
    grid.refuse_first(index, values < column.least - slack, f"is below {column.least:g}{unit}{swapped}")
    grid.refuse_first(index, values > column.most + slack, f"is above {column.most:g}{unit}{swapped}")
    return values.clip(column.least, column.most), marked


def _other_units(name: str, values: pl.Series) -> str:
    """What a latitude or longitude might be, if most are too large for degrees."""
    sizes = values.drop_nulls().abs()
    if 2 * (sizes > 360).sum() <= len(sizes):
        return ""
    if (sizes <= 18_000).all() and (sizes % 100 < 60).all():
        return f"; if it is degrees and minutes run together, map it to {name}_{PACKED_ANGLE}"
    if (sizes % 1 == 0).all():
        return f"; if it counts parts of a degree, map it to {name}_e7, {name}_e6 or {name}_semicircles"
    return "; if it is projected, map the columns to east and north, and give the mapping's crs"


def _formula_errors(grid: Grid, index: int, values: pl.Series) -> int:
    """Count a spreadsheet's failed formulas. Where most have failed, the rest cannot be trusted either."""
    cells = grid.column(index)
    if cells.dtype != pl.String or values.null_count() == cells.null_count():
        return 0
    failed = cells.str.to_lowercase().is_in(_FORMULA_ERRORS)
    if (count := int(failed.sum())) > max(values.count(), 1):
        grid.refuse_first(index, failed, "is a formula that failed, as most in its column did; mend them")
    return count


def _without_marks(values: pl.Series, role: Role, column: Column) -> tuple[pl.Series, int]:
    marks = pl.Series(_IMPOSSIBLE_MARKS)
    size = converted(marks, role.name, column.dimension, role.unit)
    candidates = list(marks.filter((size < (0 if column.positive else column.least)) | (size > column.most)))
    if not role.name.endswith(("east", "north")) and not role.name.startswith("cov_"):
        candidates += _MARKS
    if role.name in _OWN_MARKS:
        candidates.append(_OWN_MARKS[role.name])
    least, most = values.min(), values.max()
    within = [
        mark
        for mark in candidates
        if isinstance(least, float) and isinstance(most, float) and least <= mark <= most
    ]
    found = values.is_in(within).fill_null(False) if within else None
    return (values.set(found, None), int(found.sum())) if found is not None and found.any() else (values, 0)
