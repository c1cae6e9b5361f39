"""When each sentence of a log was: by its own time of day, by its stamp, or by its neighbours."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.formats.collecting import Faults, Rows, past_midnights
from estimation.files.formats.native import grid_of
from estimation.files.grid import Reading
from estimation.files.headers import Rank, Role
from estimation.files.messages import InputError, Notice
from estimation.files.times.ambiguity import DAY
from estimation.files.times.columns import TimeReader

# Neighbours that are further apart than this, in seconds, say too little of what came between them.
_LONGEST_GAP = 61.0
NO_TIME = (
    "the sentences have no time. Record them with a stamp on each line, such as a Unix time, an ISO 8601 "
    "time "
    "or a tag block's c:, or together with a GNSS receiver's RMC or ZDA"
)


def within_half_a_day(seconds: FloatArray) -> FloatArray:
    return (seconds + DAY / 2) % DAY - DAY / 2


def _written(lines: pl.Series, texts: pl.Series, reading: Reading, faults: Faults) -> tuple[FloatArray, bool]:
    """Stamps that are text as seconds, and whether they have dates."""
    # A line may have lost the start of its stamp.
    shapes = texts.str.replace(r"[.,]\d+( ?[A-Z+-].*)?$", "$1").str.replace_all(r"\d+|[A-Za-z]+", "0")
    usual = shapes == shapes.drop_nulls().mode().sort()[0]
    grid = grid_of(pl.DataFrame({"line": lines, "time stamp": texts.set(~usual.fill_null(False), None)}))
    times = TimeReader(grid, 0, Role("time", None, Rank.NAMED), (".", False), reading.mapping).read(
        None, None
    )
    if dated := times.clock.epoch is not None:
        faults.warnings += times.warnings
    return times.seconds.to_numpy() + (times.clock.epoch or 0), dated


def _dated(clock: FloatArray, day: FloatArray) -> FloatArray:
    """Times of day, each dated by the RMC or ZDA before or after it: whichever it is nearer to in time."""
    running = past_midnights(clock)
    anchors = np.flatnonzero(~np.isnan(day))
    if not len(anchors):
        return running
    after = np.searchsorted(anchors, np.arange(len(clock)))
    earlier, later = anchors[np.maximum(after - 1, 0)], anchors[np.minimum(after, len(anchors) - 1)]
    nearer = np.abs(running - running[earlier]) - np.abs(running - running[later])
    # One fix a day may always be at the same time. Then the date comes first if it did at the log's start.
    nearest = np.where(np.isnan(day) & ((nearer < 0) | ((nearer == 0) & (anchors[0] == 0))), earlier, later)
    dated = day[nearest] + clock + DAY * np.round((running - clock - (running - clock)[nearest]) / DAY)
    # Some receivers change the date a few seconds off midnight, so there the fixes around it decide.
    doubted = np.abs(within_half_a_day(clock)) < 30
    for when, date in zip(
        *(_filled(np.where(doubted, np.nan, each)) for each in (running, dated)), strict=True
    ):
        dated = np.where(doubted & (np.abs(running - when) < 120), date + (running - when), dated)
    return dated


def _filled(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The last value so far, and the next."""
    series = pl.Series(values, nan_to_null=True)
    return series.fill_null(strategy="forward").to_numpy(), series.fill_null(strategy="backward").to_numpy()


def _between(known: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The time of the sentence before each that has none, and how much later it may have come."""
    before, after = _filled(known)
    steps = np.diff(known[~np.isnan(known)])
    if not (steps > 0).any() or (usual := float(np.median(steps[steps > 0]))) > _LONGEST_GAP:
        return known, np.zeros(len(known))
    span = after - before
    closed = (span > -5) & (span <= _LONGEST_GAP)
    # At a log's ends and breaks, a run of sentences counts if it is no longer than those between two times.
    run = np.cumsum(~np.isnan(known))
    lengths = np.bincount(run)[run]
    longest = lengths[closed & np.isnan(known)].max(initial=0) if (steps > 0).sum() >= 5 else 0
    short = lengths <= max(10, 2 * longest)
    times = np.where(closed | short, np.where(np.isnan(before), after - usual, before), np.nan)
    return times, np.where(closed, np.maximum(span, 0), usual)


class Timeline:
    """Takes a row for each sentence that has or needs a time."""

    def __init__(self) -> None:
        self._rows = Rows(clock=float, day=float, unix=float, written=str)
        self.undated = False

    def add(
        self, line: int, stamp: float | str | None, clock: float | None = None, day: float | None = None
    ) -> None:
        """`clock` is a GNSS receiver's time of day, and `day` the Unix time of its midnight."""
        self._rows.add(line, clock, day, *((None, stamp) if isinstance(stamp, str) else (stamp, None)))

    def _stamps(self, rows: pl.DataFrame, reading: Reading, faults: Faults) -> tuple[FloatArray, bool]:
        unix = rows["unix"].to_numpy()
        if rows["written"].count() <= rows["unix"].count():
            return unix, rows["unix"].count() > 0
        try:
            written, dated = _written(rows["line"], rows["written"], reading, faults)
        except InputError:
            # Beside a receiver's own dates, nothing need be asked of the stamps.
            if not rows["day"].count():
                raise
            return unix, rows["unix"].count() > 0
        return np.where(np.isnan(written) & dated, unix, written), dated

    def times(self, reading: Reading, faults: Faults) -> pl.DataFrame:
        """Each line's `time`, and the `span` of seconds after it within which the sentence came."""
        rows = self._rows.frame()
        stamps, stamps_dated = self._stamps(rows, reading, faults)
        own, clock = rows["clock"].is_not_null().to_numpy(), rows["clock"].to_numpy()
        known = np.full(rows.height, np.nan)
        known[own] = _dated(clock[own], rows["day"].to_numpy()[own])
        self.undated = not (rows["day"].count() or stamps_dated)
        if stamps_dated and not rows["day"].count():
            before, after = _filled(stamps)
            near = np.where(np.isnan(before), after, before)
            known = clock + DAY * np.round((near - clock) / DAY)
        # A logger's clock may be in any zone, or simply wrong. The receiver's is right.
        if len(ahead := (stamps - known)[own & ~np.isnan(stamps)]):
            usual, (before, after) = float(np.median(ahead)), _filled(stamps - known)
            # It may also be set while it logs.
            local = np.where(np.isnan(before), after, before)
            offset = np.where(np.abs(local - usual) > 30, local, usual)
            stamps = stamps - np.where(np.abs(offset) > 2, offset, 0)
        elif own.any() and not stamps_dated:
            stamps = np.full(rows.height, np.nan)
        known = np.where(own, known, stamps)
        times, spans = _between(known)
        exact = ~np.isnan(known)
        return rows.select(
            "line",
            time=pl.Series(np.where(exact, known, times), nan_to_null=True),
            span=pl.Series(np.where(exact, 0.0, spans)),
        )


def warn_of_spans(spans: pl.Series, faults: Faults) -> None:
    """`spans` are those of the reports that have no time but their neighbours'."""
    if len(wide := spans.filter(spans > 2.5)):
        message = (
            f"{len(wide):,} reports have only the time of an earlier sentence, and may be up to "
            f"{wide.to_numpy().max():.0f} s later. A stamp on each line would time them better."
        )
        faults.warnings.append(Notice("times_approximate", message))
