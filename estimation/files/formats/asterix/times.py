"""Records' times. They are times of day, which CAT001 cuts down to 512 s or leaves out."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.files.formats.asterix.categories import RADARS, SERVICES
from estimation.files.formats.asterix.sensors import sources_in
from estimation.files.messages import Notice, counted
from estimation.files.times.ambiguity import DAY
from estimation.files.times.clock import Clock

_WRAP, _NORTH, _SECTOR = 512, 1, 2
# A recorder whose clock was never set starts in 1970; these are 1995 and 2100.
_EARLIEST, _LATEST = 788_918_400, 4_102_444_800
_CLOCKS_AGREE, _FRAMES_STEADY = 600, 5.0


@dataclass(frozen=True)
class Timed:
    """`records` have a `time` that runs on over midnight, and `late` where that is only their frame's."""

    records: pl.DataFrame
    undated: bool
    warnings: list[Notice]


def _centred(values: pl.Expr, period: float | pl.Expr) -> pl.Expr:
    return values - period * (values / period).round()


def _unwrapped(values: pl.Expr, period: float) -> pl.Expr:
    return values - period * (values.forward_fill().diff() / period).round().fill_null(0).cum_sum()


def _completed(records: pl.DataFrame, whole: pl.Expr, group: pl.Expr) -> pl.DataFrame:
    """Give truncated times the rest of the nearest `whole` time in their group."""
    truncated, running = pl.col("truncated"), pl.col("running")
    if not records.select((truncated.is_not_null() & pl.col("time").is_null()).any()).item():
        return records
    anchor = pl.when(pl.col("whole").is_not_null()).then(running)
    steps = (
        records.select("time", truncated, whole=whole, group=group)
        .with_columns(
            running=_unwrapped(pl.coalesce(truncated, pl.col("whole") % _WRAP), _WRAP).over("group")
        )
        .with_columns(
            since=running - anchor.forward_fill().over("group"),
            until=running - anchor.backward_fill().over("group"),
            before=pl.col("whole").forward_fill().over("group"),
            after=pl.col("whole").backward_fill().over("group"),
        )
    )
    since, until = pl.col("since"), pl.col("until")
    later = pl.when(since.is_null() | (until.abs() < since.abs())).then(pl.col("after") + until)
    steps = steps.with_columns(near=later.otherwise(pl.col("before") + since) % DAY)
    # A day is no multiple of 512 s, so the count also starts again at midnight.
    near = pl.col("near")
    choices = [near + _centred(truncated - near, _WRAP), truncated, truncated + DAY // _WRAP * _WRAP]
    times = steps.select(each.alias(str(at)) for at, each in enumerate(choices)).to_numpy()
    misses = np.abs((times - steps["near"].to_numpy()[:, None] + DAY / 2) % DAY - DAY / 2)
    best = np.where((times >= 0) & (times < DAY + 1), misses, np.inf).argmin(axis=1)
    found = pl.Series(times[np.arange(len(times)), best], nan_to_null=True)
    return records.with_columns(pl.col("time").fill_null(pl.when(steps["near"].is_not_null()).then(found)))


def _by_antenna(records: pl.DataFrame) -> pl.DataFrame:
    """When the antenna pointed at a plot, from the radar's own north and sector messages."""
    time, message, azimuth, mark = pl.col("time"), pl.col("message"), pl.col("azimuth"), pl.col("mark")
    pointing = pl.when(message == _NORTH).then(0.0).when(message == _SECTOR).then("sector")
    records = records.with_columns(
        mark=pl.when(pl.col("category").is_in(SERVICES) & time.is_not_null()).then(pointing)
    )
    turn = mark.diff() % 360
    rates = (
        records.drop_nulls("mark")
        .select("source", step=(time.diff() % DAY).over("source"), turn=turn.replace(0, 360).over("source"))
        .filter(pl.col("step").is_between(0.02, 30))
        .group_by("source")
        .agg(pl.col("turn").median(), period=(360 * pl.col("step") / pl.col("turn")).median())
        .filter(pl.col("period").is_between(0.5, 30))
    )
    marked, turn = pl.when(mark.is_not_null()).then(time), pl.col("turn")
    steps = records.join(rates, "source", how="left", maintain_order="left").with_columns(
        since=marked.forward_fill()
        .fill_null(marked.backward_fill() - turn / 360 * pl.col("period"))
        .over("source"),
        start=mark.forward_fill().fill_null(mark.backward_fill() - turn).over("source"),
        count=mark.is_not_null().cum_sum().over("source"),
    )
    ahead = _centred(azimuth - pl.col("start") - turn / 2, 360) + turn / 2
    # A plot is sent late, so the last of one turn may follow the next north message.
    delayed = (ahead > 270) & (ahead.cum_min(reverse=True).over("source", "count") < ahead - 180)
    passed = pl.col("since") + (ahead / 360 - delayed) * pl.col("period")
    found = steps.select(pl.when(pl.col("category").is_in(RADARS)).then(passed.round(3) % DAY)).to_series()
    return records.drop("mark").with_columns(time.fill_null(found))


def _clock_offset(records: pl.DataFrame) -> tuple[float, float]:
    """How far the records' times are ahead of their frames', and how much that varies."""
    ahead = (
        records.select(_centred(pl.col("time") - pl.col("stamp"), DAY)).to_series().drop_nulls().to_numpy()
    )
    if not len(ahead):
        return 0.0, 0.0
    middle = ahead[len(ahead) // 2]
    ahead = (ahead - middle + DAY / 2) % DAY - DAY / 2 + middle
    offset = float(np.median(ahead))
    return (offset + DAY / 2) % DAY - DAY / 2, float(np.median(np.abs(ahead - offset)))


def _of_day(records: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    time, stamp, warnings = pl.col("time"), pl.col("stamp"), []
    lacking = time.is_null() & pl.any_horizontal(pl.col("range", "x", "lat").is_not_null())

    def note(before: pl.DataFrame, after: pl.DataFrame, message: str) -> pl.DataFrame:
        if (gained := before.filter(lacking & after["time"].is_not_null())).height:
            whose = f"{counted(gained.height, 'record')} of {sources_in(gained)}"
            warnings.append(Notice("times_estimated", message.format(whose)))
        return after

    records = _completed(_completed(records, time, pl.col("source")), time, pl.lit(0))
    records = note(
        records,
        _completed(records, stamp % DAY, pl.lit(0)),
        "The times of {} start again every 512 s, and no CAT002 message gives the rest, so the recorder's "
        "clock did. The intervals between them are exact.",
    )
    if records.select(lacking.any()).item():
        records = note(
            records,
            _by_antenna(records),
            "No time is given in {}, so it was worked out from the azimuth, and the radar's north and sector "
            "messages.",
        )
    records = records.with_columns(late=lacking)
    if records["late"].any() and (clocks := _clock_offset(records))[1] < _FRAMES_STEADY:
        records = note(
            records,
            records.with_columns(time.fill_null(pl.when("late").then((stamp + clocks[0]) % DAY))),
            "No time is given in {}, so the time of recording stands in. It may be a second or two out; "
            "the time term of bias can measure the steady part of that.",
        )
    return records, warnings


def _steady_stamps(stamps: pl.Series) -> pl.Series:
    """A lone stamp that is far from both its neighbours is damaged."""
    before, after = stamps.shift(1), stamps.shift(-1)
    wild = ((stamps - before).abs() > 3600) & ((after - before).abs() < 3600)
    return stamps.set(wild.fill_null(False), None).forward_fill().backward_fill()


def timed(records: pl.DataFrame, *, dated_frames: bool, date_given: bool) -> Timed:
    """`records` have their frame's `stamp`."""
    time, stamp = pl.col("time"), pl.col("stamp")
    if not dated_frames and not records["stamp"].max():
        records = records.with_columns(stamp=pl.lit(None, pl.Float64))
    records, warnings = _of_day(records)
    if not records["time"].count() and records["truncated"].count():
        message = (
            "The times start again every 512 s, and no CAT002 message gives the time of day, so they are "
            "plain seconds. A gap of over 256 s in the recording would go unseen."
        )
        running = _unwrapped(pl.col("truncated"), _WRAP)
        records = records.with_columns(time=running - running.min() // _WRAP * _WRAP)
        return Timed(records, False, [Notice("times_estimated", message)])
    stamps = _steady_stamps(records["stamp"])
    dated = dated_frames and stamps.count() > 0 and stamps.is_between(_EARLIEST, _LATEST).all()
    if not dated:
        records = records.with_columns(_unwrapped(time, DAY))
    else:
        offset = _clock_offset(records)[0]
        records = records.with_columns(stamps).with_columns(
            time + DAY * ((stamp + offset - time) / DAY).round()
        )
    if date_given or not dated:
        return Timed(records.with_columns(time - time.min() // DAY * DAY), True, warnings)
    if abs(offset) > _CLOCKS_AGREE:
        day = str(Clock(int(records["time"].drop_nulls()[0])).show(0.0))[:10]
        message = (
            f"ASTERIX has no dates, so {day} is from the capture, whose clock is {abs(offset) / 3600:.1f} h "
            f"{'behind' if offset > 0 else 'ahead of'} the records'. If that day is wrong, as for a "
            "replay, give the mapping's date."
        )
        warnings.append(Notice("date_assumed", message))
    return Timed(records, False, warnings)
