"""A GNSS receiver's sentences, as one row for each epoch."""

import polars as pl

from estimation.files.formats.collecting import (
    NO_FIX,
    Faults,
    Rows,
    from_minutes,
    midnight,
    optional,
    time_of_day,
)
from estimation.files.formats.nmea.clock import Timeline
from estimation.files.formats.nmea.sentences import Sentence
from estimation.files.messages import Notice, quoted
from estimation.files.units import FOOT

# For each sort, from the most telling down, the fields of its time and its latitude.
_FIXES = {"GGA": (0, 1), "GNS": (0, 1), "RMC": (0, 2), "GLL": (4, 0)}
_RANKS = {sort: rank for rank, sort in enumerate(_FIXES)}
SORTS = {*_FIXES, "ZDA", "GST", "DTM"}
# No fix, dead reckoning and a position that was typed in.
_NO_QUALITY, _NO_MODE = ("", "0", "6", "7"), "NEM"
_RECEIVERS = ("GP", "GN", "GL", "GA", "GB", "GQ", "GI", "BD", "QZ")


def _has_fix(sort: str, fields: list[str]) -> bool:
    if sort == "GGA":
        return fields[5] not in _NO_QUALITY
    if sort == "GNS":
        return bool(fields[5].strip(_NO_MODE))
    status, mode = (fields[1], fields[11]) if sort == "RMC" else (fields[5] or "A", fields[6])
    return status in ("A", "D") and not (mode and mode in _NO_MODE)


def _height(sort: str, fields: list[str]) -> float | None:
    """Above the ellipsoid, which is the altitude and the geoid's height together."""
    if sort not in ("GGA", "GNS") or (altitude := optional(fields[8], -9000, 1e8)) is None:
        return None
    feet = sort == "GGA" and fields[9].upper() == "F"
    geoid = optional(fields[10 if sort == "GGA" else 9], -400, 400) or 0.0
    return (altitude + geoid) * (FOOT if feet else 1)


class Receiver:
    def __init__(self, timeline: Timeline, faults: Faults) -> None:
        self._timeline, self._faults = timeline, faults
        self.rows = Rows(
            rank=int,
            repeater=bool,
            lat_deg=float,
            lon_deg=float,
            height_m=float,
            speed_kn=float,
            rtk=bool,
            clock=float,
        )
        self._errors = Rows(sigma_north_m=float, sigma_east_m=float, sigma_up_m=float)
        self._datum = ""

    def take(self, sentence: Sentence) -> None:
        line, _, sort, given, stamp = sentence
        fields = [each.strip() for each in given] + [""] * 12
        if sort in _FIXES:
            self._take_fix(sentence, fields)
        elif sort == "ZDA" and all(fields[:4]):
            day = midnight(int(fields[3]), int(fields[2]), int(fields[1]))
            # Until it has a fix, a receiver counts from the day that GPS began.
            if fields[3] not in ("1980", "80", "2080"):
                self._timeline.add(line, stamp, time_of_day(fields[0]), day)
        elif sort == "GST" and fields[0]:
            north, east, up = (optional(each, 1e-6, 1e5) for each in fields[5:8])
            if north and east:
                self._timeline.add(line, stamp, time_of_day(fields[0]))
                self._errors.add(line, north, east, up)
        elif sort == "DTM" and fields[0] not in ("", "W84") and not self._datum:
            self._datum = fields[0]
            message = (
                f"Line {line} names the datum {quoted(fields[0])}, but the positions were read as WGS 84."
            )
            self._faults.warnings.append(Notice("other_datum", message))

    def _take_fix(self, sentence: Sentence, fields: list[str]) -> None:
        line, talker, sort, given, stamp = sentence
        when, where = _FIXES[sort]
        if len(given) < {"GGA": 10, "GNS": 9, "RMC": 9, "GLL": 4}[sort]:
            raise ValueError
        clock = time_of_day(fields[when]) if fields[when] else None
        source = (line, _RANKS[sort], talker not in _RECEIVERS)
        if not (_has_fix(sort, fields) and fields[where]):
            # With no fix, its clock may be anywhere.
            self.rows.add(*source, None, None, None, None, False, clock)
            return
        lat = from_minutes(fields[where], fields[where + 1], "NS")
        lon = from_minutes(fields[where + 2], fields[where + 3], "EW")
        day, speed = None, None
        if sort == "RMC":
            speed = optional(fields[6], 0, 1e5)
            if len(date := fields[8]) in (6, 8) and clock is not None and date.strip("0"):
                day = midnight(int(date[4:]), int(date[2:4]), int(date[:2]))
        rtk = fields[5] == "4" if sort == "GGA" else "R" in fields[5 if sort == "GNS" else 11]
        self._timeline.add(line, stamp, clock, day)
        self.rows.add(*source, lat, lon, _height(sort, fields), speed, rtk, clock)

    def epochs(self, times: pl.DataFrame) -> pl.DataFrame:
        """Each epoch has the position of its most telling sentence, which also says whether there is a
        fix."""
        rows = self.rows.frame().join(times, "line", "left", maintain_order="left")
        # Other instruments repeat a receiver's fix, late and rounded.
        fixed = rows.drop_nulls("lat_deg")
        own, repeated = (
            fixed.filter(pl.col("repeater") == each)["time"].n_unique() for each in (False, True)
        )
        rows = rows.filter(pl.col("repeater") == (repeated > 2 * own)) if fixed.height else rows
        if rows.drop_nulls(["lat_deg", "clock"]).height:
            rows = rows.filter(pl.col("clock").is_not_null() | pl.col("lat_deg").is_null())
        clock, rank = pl.col("clock"), pl.col("rank")
        same = clock.eq_missing(clock.shift()) & (clock.is_not_null() | (rank > rank.shift()))
        # A receiver may write one epoch's time with a fraction in one sentence, and with none in another.
        unmoved = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in ("lat_deg", "lon_deg"))
        whole = (clock % 1 == 0) & (clock % 1 == 0).all().over("rank")
        same |= (
            unmoved
            & (rank != rank.shift())
            & (clock.floor() == clock.floor().shift())
            & (whole | whole.shift())
        )
        same &= (pl.col("time").diff().abs() < 1).fill_null(True)
        rows = (
            rows.with_columns(epoch=(~same.fill_null(False)).cum_sum())
            .with_columns(pl.col("speed_kn").max().over("epoch"))
            .sort("epoch", "rank", "line")
            .unique("epoch", keep="first", maintain_order=True)
        )
        # A log may also hold each sort of sentence in a block of its own.
        best = rank == rank.min().over("time")
        rows = rows.with_columns(pl.col("speed_kn").fill_null(pl.col("speed_kn").max().over("time"))).filter(
            best | pl.col("time").is_null()
        )
        errors = self._errors.frame().join(times, "line").drop("line", "span").sort("time")
        timed = rows.select("line", "time").drop_nulls().sort("time")
        stated = timed.join_asof(errors, on="time", strategy="nearest", tolerance=5.0).drop("time")
        return rows.join(stated, "line", "left", maintain_order="left").select(
            pl.exclude("rank", "repeater", "clock", "epoch", "span", "sigma_up_m"),
            sigma_up_m=pl.when(pl.col("height_m").is_not_null()).then("sigma_up_m"),
            reason=pl.when(pl.col("lat_deg").is_null()).then(pl.lit(NO_FIX)),
        )


def type_of(epochs: pl.DataFrame) -> str:
    return "rtk" if epochs["rtk"].sum() >= 0.95 * max(epochs["lat_deg"].count(), 1) else "gnss"
