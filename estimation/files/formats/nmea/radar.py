"""The targets that a ship's radar tracks, with its own position and heading from the same log."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.formats.collecting import (
    Faults,
    Rows,
    from_minutes,
    number,
    optional,
    past_midnights,
    time_of_day,
)
from estimation.files.formats.nmea.clock import Timeline, warn_of_spans, within_half_a_day
from estimation.files.formats.nmea.sentences import Sentence
from estimation.files.grid import Reading
from estimation.files.messages import InputError, Notice, counted
from estimation.files.plausibility.values import METRES_IN_A_DEGREE
from estimation.files.times.ambiguity import DAY
from estimation.files.units import NAUTICAL_MILE

SORTS = {"TTM", "TLL", "HDT", "THS", "OSD", "VHW", "HDG"}
_UNITS = {"N": NAUTICAL_MILE, "": NAUTICAL_MILE, "K": 1000.0, "S": 1609.344}
_RELATIVE = "relative_azimuth_deg"
# Own ship's position and heading are known for so many seconds around each report of them.
_REACH = 10.0


def _heading(sort: str, fields: list[str]) -> float | None:
    """True, where the sentence has a valid one."""
    heading = optional(fields[0], 0, 360)
    if heading is None or (sort in ("THS", "OSD") and fields[1] == "V"):
        return None
    if sort != "HDG":
        return heading
    if not fields[3]:
        return None
    deviation, variation = (
        number(fields[at] or 0, 0, 180) * (-1 if fields[at + 1] == "W" else 1) for at in (1, 3)
    )
    return heading + deviation + variation


def _at(times: FloatArray, known: pl.DataFrame, name: str, still: float) -> FloatArray:
    """Degrees at other times, on the line through the nearest two. What varies by under `still` holds
    for all."""
    known = known.drop_nulls(["time", name]).unique("time", keep="first", maintain_order=True).sort("time")
    if known.is_empty():
        return np.full(len(times), np.nan)
    when, values = known["time"].to_numpy(), np.unwrap(known[name].to_numpy(), period=360)
    if len(when) == 1:
        return np.full(len(times), values[0])
    after = np.clip(np.searchsorted(when, times), 1, len(when) - 1)
    since, until = times - when[after - 1], when[after] - times
    found = values[after - 1] + since / (since + until) * (values[after] - values[after - 1])
    nearest = np.where(since < until, values[after - 1], values[after])
    near, close = np.minimum(np.abs(since), np.abs(until)) <= _REACH, since + until <= 6 * _REACH
    # Beyond the ends, a line through two reports reaches no further than they are apart.
    lined = close & (np.minimum(since, until) >= -np.minimum(_REACH, 2 * (since + until)))
    return np.where(lined, found, np.where(near | (np.ptp(values) < still), nearest, np.nan))


def _at_next_report(own: pl.DataFrame, reports: pl.DataFrame) -> pl.DataFrame:
    """Where only the radar's sentences have times, own ship's have that of the next of them."""
    times = reports.select("line", "time").drop_nulls()
    return own.sort("line").join_asof(times, on="line", strategy="forward").reverse()


def _labels(rows: pl.DataFrame) -> pl.Series:
    """A radar gives a number to another target once the first is lost. Each further use gets its own
    label."""
    bearing = pl.col("bearing").radians()
    east = pl.coalesce(
        pl.col("range_m") * bearing.sin(),
        pl.col("lon_deg") * pl.col("lat_deg").radians().cos() * METRES_IN_A_DEGREE,
    )
    north = pl.coalesce(pl.col("range_m") * bearing.cos(), pl.col("lat_deg") * METRES_IN_A_DEGREE)
    status, lost = pl.col("status"), pl.col("status") == "L"

    def step(value: pl.Expr) -> pl.Expr:
        held = pl.when(~lost).then(value)
        return held - held.forward_fill().shift()

    gap, jump = step(pl.col("time")), (step(east) ** 2 + step(north) ** 2).sqrt()
    afresh = lost.shift() | ((status == "Q") & (status.shift() == "T"))
    silent = (gap > 60) & (gap > 5 * gap.median())
    elsewhere = jump > 100 + 25 * gap
    new = (
        (afresh & (elsewhere | (gap > 60)))
        | (silent & (elsewhere | (gap > 300)))
        | (jump > 500 + 350 * gap + 0.2 * pl.col("range_m").fill_null(0))
    )
    use = new.fill_null(False).cum_sum().over("target") + 1
    return rows.select(
        pl.when(use > 1).then(pl.format("{} ({})", "target", use)).otherwise("target")
    ).to_series()


class Radar:
    def __init__(self, timeline: Timeline, faults: Faults) -> None:
        self._timeline, self._faults = timeline, faults
        self.rows = Rows(
            talker=str,
            target=str,
            status=str,
            clock=float,
            range_m=float,
            bearing=float,
            relative=bool,
            speed_m_s=float,
            lat_deg=float,
            lon_deg=float,
        )
        self._headings = Rows(heading=float, magnetic=bool)

    def take(self, sentence: Sentence) -> None:
        line, talker, sort, given, stamp = sentence
        fields = [each.strip() for each in given] + [""] * 14
        if sort not in ("TTM", "TLL"):
            if (heading := _heading(sort, fields)) is not None:
                self._headings.add(line, heading, sort == "HDG")
                self._timeline.add(line, stamp)
            return
        name, clock, status = (fields[10], fields[13], fields[11]) if sort == "TTM" else fields[5:8]
        values: list[float | bool | None] = [None] * 6
        if len(given) < (12 if sort == "TTM" else 5):
            raise ValueError
        if sort == "TLL" and fields[1]:
            values[4:] = from_minutes(fields[1], fields[2], "NS"), from_minutes(fields[3], fields[4], "EW")
        elif sort == "TTM" and fields[1] and fields[2]:
            if fields[9] not in _UNITS or fields[3] not in ("T", "R"):
                raise ValueError
            unit, speed = _UNITS[fields[9]], optional(fields[4], 0, 2000) if fields[6] == "T" else None
            values[:2] = number(fields[1], 0, 1e4) * unit, number(fields[2], 0, 360)
            values[2:4] = fields[3] == "R", speed and speed * unit / 3600
        label = (fields[0] or name)[:60] or None
        self.rows.add(line, talker, label, status, time_of_day(clock) if clock else None, *values)
        self._timeline.add(line, stamp)

    def _timed(self, times: pl.DataFrame) -> pl.DataFrame:
        """By a report's own time of day, unless the radar's clock is not the log's."""
        rows = self.rows.frame().join(times, "line", "left", maintain_order="left")
        clock, logged = rows["clock"].to_numpy(), rows["time"].to_numpy()
        own = ~np.isnan(clock)
        if not times["time"].count():
            found = clock.copy()
            found[own] = past_midnights(clock[own])
            return rows.with_columns(time=pl.Series(found, nan_to_null=True))
        near = (
            rows["time"]
            .fill_null(strategy="forward")
            .fill_null(strategy="backward")
            .fill_null(times["time"].drop_nulls()[-1])
            .to_numpy()
        )
        found = clock + DAY * np.round((near - clock) / DAY)
        if len(ahead := within_half_a_day(clock - logged)[own & ~np.isnan(logged)]):
            low, offset, high = np.percentile(ahead, [10, 50, 90])
            if np.ptp(clock[own]) == 0 and np.nanmax(logged) - np.nanmin(logged) > 5:
                own[:] = False
            elif abs(offset) > 60 and high - low < 15 and np.ptp(clock[own]) > 2 * (high - low):
                # It is most often a time zone's. Neighbours' times are early, so otherwise the least is best.
                zone = 900 * round(offset / 900)
                offset = zone if abs(offset - zone) < 3 else low
                found = near + within_half_a_day(clock - offset - near)
                message = (
                    f"The radar's clock is {offset:+,.0f} s from that of the rest of the log, which was used."
                )
                self._faults.warnings.append(Notice("clock_corrected", message))
        warn_of_spans(rows["span"].filter(~own & ~np.isnan(logged)), self._faults)
        return rows.with_columns(time=pl.Series(np.where(own, found, logged), nan_to_null=True))

    def _warn_if_held(self, when: FloatArray, known: pl.DataFrame, name: str) -> None:
        times = known.drop_nulls(["time", name])["time"].to_numpy()
        if len(times) and (count := int(((when < times.min() - 60) | (when > times.max() + 60)).sum())):
            message = (
                f"Own ship's {'heading' if name == 'heading' else 'position'} is logged for only part of the "
                f"time, and was taken to stay the same for {counted(count, 'more radar report')}."
            )
            self._faults.warnings.append(Notice("site_assumed", message))

    def reports(
        self, times: pl.DataFrame, ship: pl.DataFrame, transponder: pl.DataFrame, reading: Reading
    ) -> pl.DataFrame:
        """`ship` has own ship's fixes, and `transponder` its own AIS reports."""
        rows = self._timed(times)
        when, polar = rows["time"].to_numpy(), pl.col("range_m").is_not_null()
        ship = ship if ship["lat_deg"].count() else transponder
        if not times["time"].count():
            ship = _at_next_report(ship.drop("time"), rows)
        lat, lon = (_at(when, ship, name, 30 / METRES_IN_A_DEGREE) for name in ("lat_deg", "lon_deg"))
        headings = self._headings.frame()
        headings = headings.filter(pl.col("magnetic") == headings["magnetic"].all())
        if times["time"].count():
            timed = headings.join(times, "line") if headings.height else transponder
        else:
            timed = (
                _at_next_report(headings, rows)
                if headings.height
                else _at_next_report(transponder.drop("time"), rows)
            )
        heading = _at(when, timed, "heading", 0.5)
        turned = np.isfinite(heading) & rows["relative"].fill_null(False).to_numpy()
        self._warn_if_held(
            when[np.isfinite(lat + lon) & rows["range_m"].is_not_null().to_numpy()], ship, "lat_deg"
        )
        self._warn_if_held(when[turned], timed, "heading")
        rows = rows.with_columns(
            pl.Series("sensor_lat_deg", lat, nan_to_null=True),
            pl.Series("sensor_lon_deg", (lon + 180) % 360 - 180, nan_to_null=True),
            pl.Series("heading", heading % 360, nan_to_null=True),
        )
        sited, relative = bool(np.isfinite(lat + lon).any()), pl.col("relative").fill_null(False)
        placed = pl.col("sensor_lat_deg").is_not_null() & pl.col("sensor_lon_deg").is_not_null()
        unturned = relative & pl.col("heading").is_null() & pl.lit(_RELATIVE not in reading.mapping.columns)
        if (
            rows["talker"].n_unique() > 1
            and rows.select((pl.col("talker").n_unique().over("target", polar) > 1).any()).item()
        ):
            rows = rows.with_columns(target=pl.format("{} {}", "talker", "target"))
        # A target that is given both ways is read by range and bearing only if those place it on the Earth.
        whole = (polar & placed & ~unturned).any().over("target") | ~pl.col(
            "lat_deg"
        ).is_not_null().any().over("target")
        rows = rows.filter((polar == whole) | (~polar & pl.col("lat_deg").is_null()))
        if rows.height and rows.select((unturned | (pl.col("status") == "L")).all() & unturned.any()).item():
            raise InputError(
                "the radar's bearings are relative to the bow, and the log has no heading (HDT, THS, OSD "
                "or HDG) "
                f"for them. Record one; or for a radar that does not turn, map {_RELATIVE} to azimuth, "
                "and give "
                "the sensor an offset_azimuth of minus its heading"
            )
        if ship["lat_deg"].count() and not sited and rows["range_m"].count() and rows["time"].count():
            message = "Own ship's fixes are not from the time of the radar's reports, so they were not used."
            self._faults.warnings.append(Notice("site_unused", message))
        rows = rows.with_columns(bearing=pl.col("bearing") + pl.when(relative).then("heading").fill_null(0.0))
        unknown = relative & pl.col("heading").is_null()
        return rows.select(
            "line",
            "time",
            "lat_deg",
            "lon_deg",
            "range_m",
            "speed_m_s",
            pl.when(polar).then(pl.col("sensor_lat_deg", "sensor_lon_deg")),
            pl.when(unknown).then("bearing").alias(_RELATIVE),
            azimuth_deg=pl.when(~unknown).then(pl.col("bearing") % 360),
            target=_labels(rows),
            reason=pl.when(pl.col("status") == "L")
            .then(pl.lit("a lost target"))
            .when(unturned)
            .then(pl.lit("a relative bearing and no heading"))
            .when(polar & ~placed & sited & pl.col("time").is_not_null())
            .then(pl.lit("no position of own ship")),
        )
