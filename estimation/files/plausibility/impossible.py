"""Speeds, heights and spans of time that nothing could have. Meteors, orbits and survey marks all pass."""

import numpy as np
import polars as pl

from estimation.files.messages import Notice, quoted
from estimation.files.plausibility.source import Source
from estimation.files.plausibility.tracks import labels_of
from estimation.files.times.ambiguity import DAY
from estimation.files.times.clock import Clock

# In m/s: beyond any meteor; and beyond what carries each sort of transponder, rescue aircraft included.
_FASTEST = 100_000.0
_FASTEST_OF = {"adsb": (700.0, "aircraft"), "ais": (200.0, "ship")}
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


def impossible_span(
    rows: pl.DataFrame, stretches: pl.DataFrame, clock: Clock, source: Source
) -> list[Notice]:
    """Ticks of a computer's clock, read as seconds, come at long and even steps that fit no calendar."""
    time, labels = rows["time"], labels_of(rows)
    if (
        not source.counts_time
        or np.ptp(time.to_numpy()) < 10_000
        or ((time % 1 != 0).any() and clock.epoch is None)
    ):
        return []
    step = pl.col("time").diff()
    steps = rows.sort("time").select(step.over(labels) if labels else step).to_series().to_numpy()
    if len(steps := steps[steps > 0]) < 5:
        return []
    low, usual, high = np.quantile(steps, [0.25, 0.5, 0.75], method="nearest")

    def fits(period: float, slack: float) -> bool:
        return bool(abs(usual - period * round(usual / period)) < slack)

    of_calendar = fits(300, 15) if usual < 10_000 else fits(1800, 30) or fits(DAY, 0.02 * DAY)
    if usual < 990 or high > 1.2 * low or of_calendar or (usual > 27 * DAY and usual < 1e8):
        return []
    speed = float(np.median(stretches["speed"].to_numpy())) if stretches.height else None
    if usual < 10_000:
        # Drifters and clouds are seen this seldom too.
        if clock.epoch is not None or speed is None or speed > 0.05 or not fits(1000, 10):
            return []
    elif speed is not None and speed > 0.005:
        return []
    unit, factor = ("ms", 1e-3) if usual < 10_000 and (speed or 0) > 1e-4 else ("us", 1e-6)
    if usual >= 1e7 or clock.epoch is not None:
        unit, factor = "ns", 1e-9 if clock.epoch is None else 1e-6
    span = float(np.ptp(time.to_numpy()))
    moving = "" if speed is None else f", and the target moves at {speed:.2g} m/s"
    message = (
        f"Read as seconds, the rows are {usual:,.0f} s apart and span {span / DAY:,.3g} days{moving}. If "
        f"{quoted(source.header('time'))} is in {unit}, that is {span * factor:,.3g} s: map "
        f"{source.mend(unit, 'time')}. time_s ends this warning."
    )
    return [Notice("maybe_time_unit", message)]
