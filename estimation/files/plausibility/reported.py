"""What a file reports of its own speed and climb, against what its positions and times give."""

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.files.headers import key_of
from estimation.files.messages import Notice, listing, quoted
from estimation.files.plausibility.source import Source, mapping_text
from estimation.files.plausibility.tracks import Tracks, per
from estimation.files.units import FOOT, KNOT, NAUTICAL_MILE

_USUAL = {"m_s": 1.0, "kn": KNOT, "km_h": 1 / 3.6, "mph": 0.44704}
# Feet a second, tenths of a knot and cm/s pass, but suggest nothing.
_RARE = [FOOT, KNOT / 10, 0.01]
# How far our speed is out, if the times or the lengths are in another unit.
_TIMES = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
_LENGTHS = {"ft": 1 / FOOT, "km": 1e-3, "nm": 1 / NAUTICAL_MILE, "cm": 100.0, "mm": 1000.0}
_AGREES, _SUGGESTS, _FEWEST = 1.25, 1.08, 3


def _near(ratio: float, factor: float, within: float) -> bool:
    return factor / within < ratio < factor * within


def _ratio(ours: FloatArray, theirs: FloatArray) -> float | None:
    """The one factor between them, if there is one."""
    if len(ours) < _FEWEST:
        return None
    low, middle, high = np.quantile(ours / theirs, [0.25, 0.5, 0.75])
    return float(middle) if low > 0 and high < 2 * low else None


def _under_way(stretches: pl.DataFrame) -> pl.DataFrame:
    """The faster half, as a report near zero is mostly noise."""
    said = pl.col("reported")
    return stretches.filter(said >= said.median(), (said > 0.7) | (pl.col("speed") > 2))


def contradicted_speed(tracks: Tracks, stretches: pl.DataFrame, source: Source) -> list[Notice]:
    # Beside a plot, a speed with a sign is along the line of sight.
    if stretches.is_empty() or tracks.relative or (tracks.polar and (tracks.column("speed") < 0).any()):
        return []
    sensors = tracks.rows.get_column("sensor", default=pl.repeat("", tracks.rows.height, eager=True))
    known = stretches.with_columns(sensor=sensors.gather(stretches["row"])).drop_nulls("reported")
    for own in map(_under_way, known.partition_by("sensor")[:50]):
        level, said = own["speed"].to_numpy(), own["reported"].to_numpy()
        ratio = _ratio(level, said)
        if ratio is None:
            continue
        units = [1.0] if source.unit("speed") else [*_USUAL.values(), *_RARE]
        if not source.unit("speed"):
            # Otherwise km/s and mm/s would hide the same factor in a length or a time.
            units += [1000.0] if np.median(said) < 80 and tracks.form[0] == "lat" else []
            units += [] if source.counts_time or np.median(said) < 300 else [0.001]
        sloping = _ratio(np.hypot(level, own["climb"].fill_null(0).to_numpy()), said) or ratio
        if not any(ratio < unit * _AGREES and sloping > unit / _AGREES for unit in units):
            whose = f" of {quoted(own['sensor'][0])}" if own["sensor"][0] else ""
            unit = " m/s" if source.unit("speed") else ", which fits in no usual unit"
            message = (
                f"The positions and times{whose} give about {np.median(level):.3g} m/s where "
                f"{quoted(source.header('speed'))} says {np.median(said):.3g}{unit}: a ratio of {ratio:.3g}. "
                f"{_causes(ratio, tracks, source)}"
            )
            return [Notice("speed_contradicted", message)]
    return []


def scattered(tracks: Tracks, source: Source) -> list[Notice]:
    """Whether the rows leap about, getting nowhere, far faster than they say that they move."""
    speeds, said = per(tracks.steps, tracks.intervals), tracks.column("speed")
    # An analysis of several sensors may be given reports with no labels on purpose.
    known = ~np.isnan(speeds + said) & (tracks.track[-1] == 0 or "target" in tracks.rows.columns)
    leaps = (tracks.steps > 200) & (speeds > 10 * said + 50)
    index = np.arange(len(speeds))
    leaps &= tracks.distance(np.maximum(index - 16, tracks.ends[0]), index) < 6 * tracks.steps
    if tracks.polar or known.sum() < 30 or leaps[known].mean() < 0.6:
        return []
    message = (
        f"From row to row the positions leap at about {np.median(speeds[known]):,.0f} m/s, where "
        f"{quoted(source.header('speed'))} says {np.median(said[known]):.3g}. If they are several targets', "
        "give or map a column that tells them apart."
    )
    return [Notice("maybe_several_targets", message)]


def _causes(ratio: float, tracks: Tracks, source: Source) -> str:
    named = source.unit("speed")
    lengths = ["range"] if tracks.polar else list(tracks.form)

    def fits(factor: float) -> bool:
        return any(_near(ratio, factor * unit, _SUGGESTS) for unit in ([1.0] if named else _USUAL.values()))

    causes = []
    if source.counts_time:
        causes += [
            f"the times are in {unit} ({source.mend(unit, 'time')})" for unit in _TIMES if fits(_TIMES[unit])
        ]
    if tracks.form[0] != "lat" and not source.unit(lengths[0]):
        causes += [
            f"the positions are in {unit} ({source.mend(unit, *lengths)})"
            for unit in _LENGTHS
            if fits(_LENGTHS[unit])
        ]
        if not tracks.polar and 1e-6 < ratio < 3e-5:
            causes.append("east and north are degrees (map them to lon and lat)")
    if tracks.form[0] == "lat" and not source.unit("lat") and 0.003 < ratio < 0.04:
        causes.append(f"the positions are in radians ({source.mend('rad', 'lat', 'lon')})")
    if named:
        factors = {one / other for one in _USUAL.values() for other in _USUAL.values()}
        if any(_near(ratio, factor, _SUGGESTS) for factor in factors):
            causes.append("the speed is not in the unit that is named")
    if not causes:
        causes = [
            f"{quoted(source.header('time'))} is not the time of the positions (map another column to time)"
        ]
    return f"Perhaps {'; or '.join(causes)}. If the speed is something else's, map it to nothing."


def heights_in_feet(stretches: pl.DataFrame, source: Source) -> list[Notice]:
    """Whoever gives a climb in feet a minute, or an aircraft's speed in knots, gives heights in feet."""
    known = stretches.drop_nulls("height")
    if source.unit("height") or known.is_empty() or (known["height"].abs() < 100).all():
        return []
    signs, rate = [], pl.col("vertical_rate").abs()
    climbing = known.filter(rate > 0, rate >= rate.filter(rate > 0).median()).drop_nulls("climb")
    if ratio := _ratio(climbing["climb"].to_numpy(), climbing["vertical_rate"].to_numpy()):
        if not _near(ratio, 1 / FOOT if source.unit("vertical_rate") else 1 / 60, 1.4):
            return []
        signs.append(f"they change as {quoted(source.header('vertical_rate'))} says only if they are feet")
    moving = _under_way(known)
    ratio = _ratio(moving["speed"].to_numpy(), moving["reported"].to_numpy())
    in_knots = source.unit("speed") in ("kn", "kt", "kts", "knots") or (
        not source.unit("speed") and ratio is not None and _near(ratio, KNOT, 1.07)
    )
    # A GPS logger gives knots beside metres, but seldom whole ones.
    flying = (
        "adsb" in source.types or (moving["speed"] > 40).any() or source.index("vertical_rate") is not None
    )
    if ratio and in_knots and flying and (known["height"] % 1 == 0).all():
        signs.append(f"{quoted(source.header('speed'))} is in knots, as an aircraft's is beside feet")
    message = (
        f"The heights were read in metres, but {listing(signs)}. If so, map {source.mend('ft', 'height')}; "
        "height_m ends this warning."
    )
    return [Notice("maybe_feet", message)] if signs else []


def maybe_down(rows: pl.DataFrame, source: Source) -> list[Notice]:
    """An autopilot logs x, y and z with their velocities, and counts them north, east and down."""
    if "up" not in rows.columns or source.mapped("up") or key_of(source.header("up")) != "z":
        return []
    heights = rows["up"].drop_nulls().to_numpy()
    if not len(heights) or "vz" not in map(key_of, source.grid.headers):
        return []
    if not -20_000 < np.median(heights) < -1 or np.quantile(heights, 0.95) > 1:
        return []
    turned = {
        source.header(name): role for name, role in (("east", "north"), ("north", "east"), ("up", "down"))
    }
    message = (
        "x, y and z were read as east, north and up, which puts the target below its origin. If they are "
        f"north, east and down, map {mapping_text(dict(turned))}; mapping z to up ends this warning."
    )
    return [Notice("maybe_down", message)]
