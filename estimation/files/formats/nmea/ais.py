"""The positions of vessels and rescue aircraft in AIS. Base stations and aids to navigation are neither."""

import math
import re

import polars as pl

from estimation.files.formats.collecting import Faults, Rows, midnight, number
from estimation.files.formats.nmea.clock import Timeline, warn_of_spans
from estimation.files.formats.nmea.sentences import Sentence

SORTS = {"VDM", "VDO", "PGHP"}
# By the first letter of each message that has a position, how many letters hold all that is read of it.
_LETTERS = {"1": 24, "2": 24, "3": 24, "9": 23, "B": 24, "C": 24, "K": 16}
_PAYLOAD = re.compile(r"[0-W`-w]+")
_AIRCRAFT, _LONG_RANGE = 9, 27
# A long-range report is rounded to a tenth of a minute.
_LONG_RANGE_SIGMA = 185.2 / math.sqrt(12)
# In seconds: how early a stamp may be by a clock's error, and how late a report may come.
_EARLY, _LATE = 3.0, 30.0


class Transponders:
    def __init__(self, timeline: Timeline, faults: Faults) -> None:
        self._timeline, self._faults = timeline, faults
        self.rows = Rows(
            target=str,
            lat_deg=float,
            lon_deg=float,
            height_m=float,
            speed_kn=float,
            sigma_east_m=float,
            sigma_north_m=float,
            second=float,
            own=bool,
            heading=float,
        )
        self._announced: float | None = None
        # For each message of several sentences that has begun: its line, stamp and parts.
        self._open: dict[tuple[str, ...], tuple[int, float | str | None, list[str]]] = {}

    def take(self, sentence: Sentence) -> None:
        line, talker, sort, fields, stamp = sentence
        announced, self._announced = self._announced, None
        if sort == "PGHP":
            if fields[:1] == ["1"]:
                year, month, day, hour, minute, second, milli = map(int, fields[1:8])
                clock = 3600 * number(hour, 0, 23) + 60 * number(minute, 0, 59) + number(second, 0, 60)
                self._announced = midnight(year, month, day) + clock + number(milli, 0, 999) / 1000
            return
        total, part, sequence, _, payload = fields[:5]
        stamp = announced or stamp
        if total != "1":
            key = (talker, sort, total, sequence)
            if part == "1":
                if key in self._open:
                    self._faults.damage(self._open[key][0])
                self._open[key] = (line, stamp, [])
            if key not in self._open or int(part) != len(self._open[key][2]) + 1:
                raise ValueError
            self._open[key][2].append(payload)
            if part != total:
                return
            _, first_stamp, parts = self._open.pop(key)
            payload, stamp = "".join(parts), first_stamp or stamp
        if payload[:1] in _LETTERS:
            self._take_position(line, payload, own=sort == "VDO")
            self._timeline.add(line, stamp)

    def _take_position(self, line: int, payload: str, *, own: bool) -> None:
        from pyais.exceptions import AISBaseException
        from pyais.messages import AISSentence

        if len(payload) < _LETTERS[payload[0]] or not _PAYLOAD.fullmatch(payload):
            raise ValueError
        try:
            values = AISSentence(f"!AIVDM,1,1,,A,{payload[:60]},0*00".encode()).decode().asdict()
        except AISBaseException:
            raise ValueError from None
        found: dict[str, float] = {
            name: value for name, value in values.items() if isinstance(value, int | float)
        }
        sort, lat, lon = found["msg_type"], found["lat"], found["lon"]
        placed = abs(lat) <= 90 and abs(lon) <= 180
        # The greatest values of each field say "not available", or "this much or more".
        fastest = 1022 if sort == _AIRCRAFT else 63 if sort == _LONG_RANGE else 102.2
        sigma = _LONG_RANGE_SIGMA if sort == _LONG_RANGE and placed else None

        def below(name: str, limit: float) -> float | None:
            return float(found[name]) if found.get(name, limit) < limit else None

        self.rows.add(
            line,
            str(found["mmsi"]),
            *((lat, lon) if placed else (None, None)),
            below("alt", 4094),
            below("speed", fastest),
            sigma and sigma * max(math.cos(math.radians(lat)), 0.1),
            sigma,
            below("second", 60),
            own,
            below("heading", 360),
        )

    def reports(self, times: pl.DataFrame) -> pl.DataFrame:
        """A report holds the second of its fix, which is better than its stamp if the vessel's clock runs."""
        for line, _, _ in self._open.values():
            self._faults.damage(line)
        time, span, second = pl.col("time"), pl.col("span"), pl.col("second")
        early = pl.when(span > 0).then(0.0).otherwise(_EARLY)
        lag, fixed = pl.col("lag"), pl.col("fixed")
        rows = (
            self.rows.frame()
            .join(times, "line", "left", maintain_order="left")
            .with_columns(lag=(time + span - second + early) % 60 - early)
            .with_columns(fixed=(time + span - lag).round(), fits=lag < _LATE + span)
        )
        # A second that is stuck puts a vessel in several places at once.
        crowded = (
            pl.struct("lat_deg", "lon_deg").n_unique().over("target", "fixed") > 1
        ) & fixed.is_not_null()
        runs = (second.drop_nulls().n_unique() > 1) | ((lag - span).max() <= 10)
        trusted = (runs & (pl.col("fits").mean() >= 0.8) & (pl.col("crowded").mean() <= 0.2)).over("target")
        rows = rows.with_columns(crowded=crowded).with_columns(
            exact=(trusted & pl.col("fits") & ~pl.col("crowded")).fill_null(False), trusted=trusted
        )
        warn_of_spans(
            rows.filter(~pl.col("exact") & pl.col("lat_deg").is_not_null() & time.is_not_null())["span"],
            self._faults,
        )
        delay = pl.when(pl.col("trusted") & (span == 0)).then(lag.median().over("target")).otherwise(0.0)
        return rows.select(
            pl.exclude("time", "span", "second", "lag", "fixed", "fits", "crowded", "exact", "trusted"),
            time=pl.when("exact").then(fixed).otherwise(time - delay),
            reason=pl.when(pl.col("lat_deg").is_null()).then(pl.lit("a position that is not available")),
        )
