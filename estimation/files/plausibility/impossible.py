"""Speeds, heights and spans of time that nothing could have. Meteors, orbits and survey marks all pass."""

import numpy as np
import polars as pl

from estimation.files.messages import Notice, listing, quoted
from estimation.files.plausibility.source import Source, lines_text
from estimation.files.plausibility.tracks import Tracks, labels_of, per
from estimation.files.times.ambiguity import DAY
from estimation.files.times.clock import UNIX_FROM, Clock, unix_ticks
from estimation.files.units import UNITS

# In m/s: beyond any meteor; and beyond what carries each sort of transponder, rescue aircraft included.
_FASTEST = 100_000.0
_FASTEST_OF = {"adsb": (700.0, "aircraft"), "ais": (200.0, "ship")}
_ORBITAL, _FAR = 12_000.0, 100_000.0
_DEEPEST = -11_500.0


def impossible_motion(rows: pl.DataFrame, stretches: pl.DataFrame, source: Source) -> list[Notice]:
    """Each track is judged by its usual speed and height. The first fault of each sort is named."""
    speed, height, lasting = pl.col("speed"), pl.col("height"), pl.col("lasting")
    usual = stretches.group_by("track", maintain_order=True).agg(
        pl.col("row").first(),
        pl.col("speed", "height").median(),
        climb=pl.col("climb").abs().median(),
        top=height.abs().max(),
        lasting=(pl.col("start") + pl.col("duration")).max() - pl.col("start").min(),
    )
    # Heights that are all zero are none.
    usual = usual.with_columns(pl.when(pl.col("top") > 0).then(height))
    level, plain = pl.col("climb") < 0.1 * speed + 1, pl.lit(not source.unit("height"))

    def unit_of_height(unit: str) -> str:
        return f"The heights may be in {unit}: map {source.mend(unit, 'height')}."

    too_fast = _too_fast(rows, source)
    faults = [
        ("impossible_speed", speed > _FASTEST, f"which is faster than any meteor. {too_fast}"),
        (
            "impossible_speed",
            (speed > _ORBITAL) & height.is_null() & pl.lit("lat" in rows.columns),
            f"which only a meteor does. {too_fast}",
        ),
        (
            "impossible_height",
            plain & (speed > 2000) & (height > 0) & (pl.col("top") < 1000),
            f"where the air allows no such speed. {unit_of_height('km')} If they are angles, map them to "
            "elevation.",
        ),
        (
            "impossible_speed",
            (speed > 600) & (height < 3000) & level & (lasting > 20),
            f"which nothing keeps up so low. {too_fast}",
        ),
        *(
            ("impossible_speed", speed > most, f"which no {noun} does. {too_fast}")
            for name, (most, noun) in _FASTEST_OF.items()
            if source.types == {name}
        ),
        (
            "maybe_feet",
            plain & height.is_between(22_000, 60_000) & speed.is_between(100, 400) & level,
            f"where no aircraft flies. {unit_of_height('ft')}",
        ),
        (
            "impossible_height",
            plain
            & height.is_between(55_000, 9e6)
            & (speed < 400)
            & (lasting > 30)
            & (pl.col("climb") < 0.01 * height / 30),
            f"where nothing stays up at that speed. {unit_of_height('mm')}",
        ),
        (
            "impossible_height",
            height < _DEEPEST,
            f"which is below the deepest sea. Check the unit and sign of {quoted(source.header('height'))}.",
        ),
    ]
    found: dict[str, Notice] = {}
    if not usual.select(pl.any_horizontal(fault for _, fault, _ in faults).any()).item():
        return []
    for code, fault, problem in faults:
        if (own := usual.filter(fault)).height:
            first = own.row(0, named=True)
            label = rows["target"][first["row"]] if "target" in rows.columns else None
            others = f" (and {own.height - 1:,} more like it)" if own.height > 1 else ""
            level_text = "" if first["height"] is None else f" at a height of {first['height']:,.0f} m"
            message = (
                f"From line {rows['line'][first['row']]}, {quoted(label) if label else 'the target'}{others} "
                f"moves at {first['speed']:,.0f} m/s{level_text}, {problem}"
            )
            found.setdefault(code, Notice(code, message))
            usual = usual.filter(~fault.fill_null(False))
    return list(found.values())


def impossible_leaps(tracks: Tracks, source: Source) -> list[Notice]:
    """In a track that is too short to have a usual speed, or to show which of its rows is wild."""
    if len(source.types) != 1 or (sort := next(iter(source.types))) not in _FASTEST_OF or tracks.polar:
        return []
    (most, noun), (first, last) = _FASTEST_OF[sort], tracks.ends
    leaps = (last - first < 5) & (tracks.steps > _FAR + most * tracks.intervals)
    if not leaps.any() or "target" not in tracks.rows.columns:
        return []
    rows = tracks.rows[tracks.row[leaps]]
    names = listing(map(quoted, rows["target"].unique(maintain_order=True)), 3)
    message = (
        f"At {lines_text(rows['line'])}, {names} leaps by {tracks.steps[leaps].min() / 1e3:,.0f} km or more, "
        f"as no {noun} could. Several may share that label, so do not trust its track."
    )
    return [Notice("impossible_speed", message)]


def _too_fast(rows: pl.DataFrame, source: Source) -> str:
    causes = [
        f"{quoted(source.header('time'))} may not be the time of the positions: map another column to time"
    ]
    if source.counts_time:
        causes.append(f"it may count minutes, hours or days, as in {source.mend('min', 'time')}")
    names = [name for name in ("east", "north", "range") if name in rows.columns and not source.unit(name)]
    if names and "lat" not in rows.columns:
        causes.append(f"the positions may be in feet or millimetres, as in {source.mend('ft', *names)}")
    return f"{'; or '.join(causes)}."


def impossible_span(rows: pl.DataFrame, tracks: list[Tracks], clock: Clock, source: Source) -> list[Notice]:
    """Ticks of a computer's clock, read as seconds, come at long and even steps that fit no calendar."""
    span, dated, count = float(np.ptp(rows["time"].to_numpy())), clock.epoch is not None, source.first_count
    if count is None or count % 1 or span < 10_000 or (dated and count < UNIX_FROM):
        return []
    step, labels = pl.col("time").diff(), labels_of(rows)
    steps = rows.sort("time").select(step.over(labels) if labels else step).to_series().to_numpy()
    if len(steps := steps[steps > 0]) < 5:
        return []
    low, usual, high = np.quantile(steps, [0.25, 0.5, 0.75], method="nearest")

    def fits(period: float, slack: float) -> bool:
        return bool(abs(usual - period * round(usual / period)) < slack)

    if usual < 990 or high > 1.2 * low or 27 * DAY < usual < 1e7:
        return []
    speeds = np.concatenate([[np.nan], *(per(each.steps, each.intervals) for each in tracks)])
    speed = None if np.isnan(speeds).all() else float(np.nanmedian(speeds))
    if usual < 10_000:
        # Drifters and clouds are seen this seldom too.
        doubted = not dated and fits(1000, 10) and not fits(300, 15) and speed is not None and speed < 0.05
    else:
        doubted = not (fits(1800, 30) or fits(DAY, 0.02 * DAY)) and (speed or 0) < (5e-4 if dated else 5e-3)
    if not doubted:
        return []
    ticks = unix_ticks(count) if dated else 1
    unit = "ns" if usual * ticks >= 1e7 else "ms" if usual < 10_000 and (speed or 0) > 1e-4 else "us"
    moving = "" if speed is None else f", and the target moves at {speed:.2g} m/s"
    message = (
        f"As read, the rows are {usual:,.0f} s apart and span {span / DAY:,.3g} days{moving}. If "
        f"{quoted(source.header('time'))} is in {unit}, that is {span * ticks * UNITS['time'][unit]:,.3g} s: "
        f"map {source.mend(unit, 'time')}. Naming any unit ends this warning."
    )
    return [Notice("maybe_time_unit", message)]
