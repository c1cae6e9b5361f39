"""Check a table against physics: mend what is surely wrong, leave out what is no measurement, and warn."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
import polars.selectors as cs

from estimation.core.arrays import IntArray
from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role
from estimation.files.limits import MAX_LABEL
from estimation.files.messages import InputError, Notice, counted, listing, quoted
from estimation.files.plausibility.alternation import alternating
from estimation.files.plausibility.dates import impossible_date, with_sound_dates
from estimation.files.plausibility.heights import LEAST_LEAP, leaping_heights, wild_height_rows
from estimation.files.plausibility.identity import splitting_column
from estimation.files.plausibility.impossible import impossible_leaps, impossible_motion, impossible_span
from estimation.files.plausibility.no_fix import flagged, no_fix_rows
from estimation.files.plausibility.reported import contradicted_speed, heights_in_feet, maybe_down, scattered
from estimation.files.plausibility.source import Source, lines_text, mapping_text
from estimation.files.plausibility.stale import stale_rows
from estimation.files.plausibility.stretches import stretches
from estimation.files.plausibility.tracks import FORMS, Tracks, labels_of, sample_of, tracks_of
from estimation.files.plausibility.unread import from_a_result
from estimation.files.plausibility.values import implausible_values
from estimation.files.table import Table, read_table
from estimation.files.times.clock import Clock

# To sort more rows than this into tracks takes longer than to read them, so a sample is tried first.
_ALWAYS_WHOLE = 200_000


def read_by_values(grid: Grid, roles: dict[int, Role], reading: Reading) -> Table:
    """Read a table of observations, with the roles that only its values can settle."""
    table = read_table(grid, roles, reading)
    if table.times is None or len({"lat", "lon"} & set(table.rows.columns)) == 1:
        return table
    table = _with_targets(table, grid, roles, reading)
    source = Source(grid, table.roles)
    if (said := flagged(table.rows, source)) is not None:
        return replace(table, rows=table.rows.with_columns(fix_quality=said))
    unread = source.index("fix_quality")
    return replace(table, roles={index: role for index, role in table.roles.items() if index != unread})


def _with_targets(table: Table, grid: Grid, roles: dict[int, Role], reading: Reading) -> Table:
    source = Source(grid, roles)
    if from_a_result(grid.headers) or (split := splitting_column(table.rows, source, reading)) is None:
        return table
    header, given = grid.headers[split.index], source.index("target")
    if split.doubtful or given is not None:
        # The column is named here, and so needs no warning that it went unread.
        table = read_table(grid, roles, reading.implying({"columns": {header: None}}))
    if split.doubtful:
        message = (
            f"{quoted(header)} parts the rows into tracks that may be several targets', or several sensors' "
            f"of one target. It was not read: map {mapping_text({header: 'target'})}, or to sensor, or to "
            "nothing."
        )
        return replace(table, warnings=[*table.warnings, Notice("maybe_several_targets", message)])
    guessed = {index: role for index, role in roles.items() if index != given}
    guessed[split.index] = Role("target", None, Rank.GUESSED)
    if given is None or not table.rows["target"].count():
        return read_table(grid, dict(sorted(guessed.items())), reading)
    shared = table.rows["target"].gather(split.rows).drop_nulls().unique(maintain_order=True)
    found = f"{quoted(header)} parts the rows of {listing(map(quoted, shared), 3)} into separate tracks"
    if source.mapped("target"):
        instead = mapping_text({header: "target", source.header("target"): None})
        message = f"{found}. If they are several targets, map {instead}."
        return replace(table, warnings=[*table.warnings, Notice("maybe_several_targets", message)])
    target, part = pl.col("target"), grid.text(split.index).str.slice(0, MAX_LABEL // 2 - 3)
    joined = pl.format("{} ({})", target.str.slice(0, MAX_LABEL // 2), pl.lit(part))
    # A sample names only some of the labels that are shared.
    parted = target.is_in(shared.implode()) | (pl.lit(part).drop_nulls().n_unique().over(target) > 1) & (
        len(sample_of(table.rows["time"])) < table.rows.height
    )
    rows = table.rows.with_columns(target=pl.coalesce(pl.when(parted).then(joined), target))
    message = f"{found}, so its value was added to their labels. {mapping_text({header: None})} undoes that."
    return replace(table, rows=rows, warnings=[*table.warnings, Notice("target_split", message)])


@dataclass
class Checked:
    """`left_out` has tables of `line` and `reason`."""

    rows: pl.DataFrame
    clock: Clock
    left_out: list[pl.DataFrame] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def leave_out(self, indices: IntArray, reason: str) -> None:
        if not len(indices):
            return
        if len(indices) == self.rows.height:
            raise InputError(f"no row can be used: line {self.rows['line'][0]} and any others have {reason}")
        mask = np.zeros(self.rows.height, bool)
        mask[indices] = True
        self.left_out.append(self.rows.filter(mask).select("line", reason=pl.lit(reason)))
        self.rows = self.rows.filter(~mask)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, message))


def checked(rows: pl.DataFrame, clock: Clock, source: Source) -> Checked:
    """`rows` are from `read_by_values`, and each has a time."""
    rows, clock, unset, warnings = with_sound_dates(rows, clock)
    found = Checked(rows, clock, warnings=warnings)
    found.leave_out(np.flatnonzero(unset), "a time from before the clock was set")
    found.leave_out(no_fix_rows(found.rows), "no fix")
    given = found.rows
    sample, sampled = _sampled(given)
    shared = any(next(alternating(each), None) for each in sampled)
    if shared or given.height <= _ALWAYS_WHOLE or any(map(_faulty, sampled)) or _breaks(given, sample):
        whole = sampled if sample is given else tracks_of(given)
        if shared or given.height <= _ALWAYS_WHOLE:
            _split_shared_labels(found, whole, source)
        _mend(found, whole if found.rows is given else tracks_of(found.rows))
    if found.rows is not given:
        sample, sampled = _sampled(found.rows)
    stated = {role.name for role in source.roles.values() if role.unit}
    doubts = implausible_values(found.rows, stated) + _doubts(sample, sampled, clock, source)
    said = {each.code for each in found.warnings}
    if any(each.code == "maybe_feet" for each in doubts):
        # Feet explain a height that is impossible in metres.
        said.add("impossible_height")
    if "maybe_several_targets" in said:
        said.add("impossible_speed")
    for doubt in doubts:
        if doubt.code not in said:
            said.add(doubt.code)
            found.warnings.append(doubt)
    return found


def _sampled(rows: pl.DataFrame) -> tuple[pl.DataFrame, list[Tracks]]:
    chosen = sample_of(rows["time"])
    sample = rows if len(chosen) == rows.height else rows[chosen]
    return sample, tracks_of(sample)


def _breaks(rows: pl.DataFrame, sample: pl.DataFrame) -> bool:
    """Where each track's rows are together, the file's own order shows any repeat or leap in height."""
    labels, pairs = labels_of(rows), [form for form in FORMS if set(form) <= set(rows.columns)]
    if labels and sample.select(pl.struct(labels).rle_id().max()).item() > sample.height / 4:
        return False
    signs = [pl.all_horizontal(pl.col(*pair).diff() == 0).any() for pair in pairs]
    signs += [
        pl.col(name).drop_nulls().diff().abs().max() > LEAST_LEAP
        for name in {"height", "up"} & set(rows.columns)
    ]
    return bool(pairs and rows.select(pl.any_horizontal(signs)).item())


def _faulty(tracks: Tracks) -> bool:
    return bool(len(stale_rows(tracks)) or len(wild_height_rows(tracks)))


def _split_shared_labels(found: Checked, tracks: list[Tracks], source: Source) -> None:
    shared = [each for own in tracks if not own.relative for each in alternating(own)]
    if not shared:
        return
    rows, (_, places, leap) = found.rows, shared[0]
    distance = f"{leap / 1e3:,.0f} km" if leap > 5e3 else f"{leap:,.0f} m"
    apart = f"between {places.max() + 1 if places.any() else 'several'} places about {distance} apart"
    if "target" not in rows.columns or not rows["target"].count():
        found.warn(
            "maybe_several_targets",
            f"The rows go back and forth {apart}, faster than they move. If they are several targets, give "
            "or map a target column.",
        )
        return
    labels = rows["target"].gather([own[0] for own, *_ in shared]).unique(maintain_order=True)
    said = (
        f"The rows of {listing(map(quoted, labels), 3)} go back and forth {apart}, so targets share a label"
    )
    # Each sensor's places are numbered by themselves.
    alone = rows["target"].is_in(labels.implode()).sum() == sum(len(own) for own, *_ in shared)
    if (
        source.mapped("target")
        or not alone
        or len(labels) < len(shared)
        or not all(each[1].any() for each in shared)
    ):
        found.warn("maybe_several_targets", f"{said}. They were read as one; give each its own.")
        return
    indices, numbers = (np.concatenate([each[part] for each in shared]) for part in (0, 1))
    named = (
        rows["target"].gather(indices).str.slice(0, MAX_LABEL - 5)
        + " ("
        + pl.Series(numbers + 1).cast(pl.String)
        + ")"
    )
    found.rows = rows.with_columns(rows["target"].clone().scatter(indices, named))
    undo = mapping_text({source.header("target"): "target"})
    found.warn(
        "target_split", f"{said}. They were split, as {quoted(named[0])} and so on; {undo} undoes that."
    )


def _mend(found: Checked, tracks: list[Tracks]) -> None:
    """Leave out stale repeats, and reject wild heights."""
    rows = found.rows
    stale, wild, plots = np.zeros((3, rows.height), bool)
    for own in tracks:
        stale[repeats := stale_rows(own)] = True
        fresh = own.only(~stale[own.row]) if len(repeats) else own
        (plots if own.polar else wild)[wild_height_rows(fresh)] = True
    if wild.any():
        heights = cs.by_name("height", "up", require_all=False)
        found.rows = rows.with_columns(pl.when(pl.Series(~wild)).then(heights).name.keep())
        found.warn(
            "wild_height",
            f"{counted(int(wild.sum()), 'height')} leapt from the track faster than it could climb: "
            f"{lines_text(rows['line'].filter(wild))}. The heights were rejected, and the positions kept.",
        )
    found.leave_out(np.flatnonzero(stale), "a stale position, repeated while the target moved")
    # With no height, a slant range would be taken as along the ground.
    found.leave_out(np.flatnonzero(plots[~stale]), "a wild height")


def _doubts(rows: pl.DataFrame, tracks: list[Tracks], clock: Clock, source: Source) -> list[Notice]:
    found, every = (
        impossible_date(rows, clock, source) + maybe_down(rows, source),
        [stretches(each) for each in tracks],
    )
    for own, plain in zip(tracks, every, strict=True):
        if "speed" in rows.columns:
            found += scattered(own, source) or contradicted_speed(own, plain, source)
        found += impossible_leaps(own, source) + leaping_heights(own)
        if plain.is_empty():
            continue
        if "height" in rows.columns and {"speed", "vertical_rate"} & set(rows.columns):
            found += heights_in_feet(plain, source)
        found += impossible_motion(rows, plain, source)
    # A reported speed settles the unit of time, one way or the other.
    if (tracks or "azimuth" in rows.columns) and not any(plain["reported"].count() for plain in every):
        found += impossible_span(rows, tracks, clock, source)
    return found
