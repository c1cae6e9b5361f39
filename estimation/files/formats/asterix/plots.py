"""Target reports as rows: which of them are measurements, and the position and errors of each."""

import math

import polars as pl

from estimation.files.formats.asterix.categories import RADARS
from estimation.files.messages import Notice, counted, listing, quoted
from estimation.files.units import NAUTICAL_MILE as NM

_SURFACE, _ADSB, _REPORT = 10, 21, 1
_METRES_IN_A_DEGREE = 111_195.0
# The radius that holds 95% of an ADS-B position's errors, by its category of accuracy.
_NACP = dict(enumerate([10 * NM, 4 * NM, 2 * NM, NM, NM / 2, 0.3 * NM, NM / 10, NM / 20, 30.0, 10.0, 3.0], 1))
_NUCP = dict(enumerate([10 * NM, 5 * NM, NM, NM / 2, NM / 4, NM / 10, NM / 20, 10.0, 3.0], 1))
_SIGMAS_IN_95 = math.sqrt(-2 * math.log(0.05))
_FORMS = (("lat", "lon"), ("range", "azimuth"), ("x", "y"))


def _in_one_form(reports: pl.DataFrame) -> pl.DataFrame:
    """Keep one form of position for each sensor, since its forms need not share an origin."""
    lat, lon, x, y = map(pl.col, ("lat", "lon", "x", "y"))
    radar = pl.col("category").is_in(RADARS)
    given = [
        lat.is_not_null() & lon.is_not_null() & ((lat != 0) | (lon != 0)),
        pl.col("range").is_not_null() & ((pl.col("type") == "radar") | x.is_null()).fill_null(True),
        x.is_not_null(),
    ]
    counts = [each.sum().over("sensor") for each in given]
    enough = pl.max_horizontal(counts) / 2
    form = pl.when(counts[0] >= enough).then(0).when(counts[1] >= enough).then(1).otherwise(2)
    reports = reports.with_columns(form=form).with_columns(
        pl.when((pl.col("form") == at) & given[at]).then(pl.col(name)).alias(name)
        for at, names in enumerate(_FORMS)
        for name in names
    )
    # A radar's x and y are about its own site. They, and ranges at an airport, lie along the ground.
    turned = radar & x.is_not_null()
    slant = ~turned & (radar | pl.col("range").is_null())
    return reports.with_columns(
        pl.when(slant).then(pl.col("level", "geometric")),
        pl.when(~turned).then(pl.col("x", "y")),
        range=pl.when(turned).then((x**2 + y**2).sqrt()).otherwise("range"),
        azimuth=pl.when(turned).then(pl.arctan2(x, y).degrees() % 360).otherwise("azimuth"),
    )


def _repeated(reports: pl.DataFrame) -> pl.Series:
    """Redundant lines carry each block twice. Copies timed by their frames differ a little in time."""
    values = [
        "source",
        "category",
        "lat",
        "lon",
        "range",
        "azimuth",
        "x",
        "y",
        "level",
        "code",
        "address",
        "track",
    ]
    time, late = pl.col("time"), pl.col("late")
    hashes = reports.select(*values, "test", "undetected", pl.when(~late).then(time)).hash_rows()
    repeated = ~hashes.is_first_distinct()
    if reports["late"].any():
        repeated &= (
            reports.select(~late | (time.diff().over(hashes).abs() < 0.5)).to_series().fill_null(False)
        )
    return repeated


def judged(reports: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Add the `reason` for which a report is no measurement, if there is one."""
    reports = _in_one_form(reports.with_columns(pl.col(pl.Boolean).fill_null(False)))
    reports = reports.with_columns(repeated=_repeated(reports))
    faults = {
        "a status message and no target": (pl.col("category") == _SURFACE) & (pl.col("message") != _REPORT),
        "no detection": pl.col("undetected"),
        "no position": pl.all_horizontal(pl.col("lat", "range", "x").is_null()),
        "a position that the ground station doubts": pl.col("doubted"),
        "a range too long for its field": pl.col("beyond"),
        "no time": pl.col("time").is_null(),
        "the same values as an earlier record": pl.col("repeated"),
    }
    reports = reports.with_columns(
        reason=pl.coalesce(pl.when(faulty).then(pl.lit(reason)) for reason, faulty in faults.items())
    )
    if reports["track"].count():
        # A tracker may revise a position, most often as it ends the track.
        instant = reports.select("sensor", "track", "address", "code", "time", "reason").hash_rows()
        again = pl.col("track").is_not_null() & ~pl.col("late") & ~instant.is_first_distinct()
        second = pl.when(again).then(pl.lit("a second position for one track and time"))
        reports = reports.with_columns(pl.col("reason").fill_null(second))
    tests = reports["test"].filter(reports["reason"].is_null())
    if len(tests) and tests.all():
        message = (
            f"All {counted(len(tests), 'report')} are marked as test or simulated targets, and were read."
        )
        return reports, [Notice("test_targets", message)]
    reason = pl.col("reason").fill_null(pl.when("test").then(pl.lit("a test or simulated target")))
    return reports.with_columns(reason), []


def own_frames(plots: pl.DataFrame) -> list[Notice]:
    names = plots["sensor"].filter(plots["x"].is_not_null()).unique().sort()
    if not len(names) or plots["sensor"].n_unique() == 1:
        return []
    message = (
        f"The positions of {listing(map(quoted, names))} are about a reference point that the recording "
        "does not give, and were read as east and north. To use them with another sensor's, make that point "
        "the origin."
    )
    return [Notice("own_reference_point", message)]


def height() -> pl.Expr:
    """One sort for each target, or its heights would jump. Every sensor can give pressure altitude."""
    level, geometric, target = pl.col("level"), pl.col("geometric"), pl.col("target")
    by_satellite = (pl.col("category") == _ADSB).all() & (2 * geometric.count() >= level.count())
    is_geometric = (by_satellite | (level.count() == 0)).over(target)
    chosen = pl.when(is_geometric).then(geometric).otherwise(level)
    return pl.when(target.is_null()).then(level.fill_null(geometric)).otherwise(chosen)


def _errors(plots: pl.DataFrame) -> pl.DataFrame:
    def bound(name: str, radii: dict[int, float]) -> pl.Expr:
        return pl.col(name).cast(pl.Int8).replace_strict(radii, default=None, return_dtype=pl.Float64)

    either = pl.coalesce(bound("nacp", _NACP), bound("nucp", _NUCP)) / _SIGMAS_IN_95
    along_parallel = pl.col("sigma_lon") * _METRES_IN_A_DEGREE * pl.col("lat").radians().cos()
    root = pl.col("root_covariance")
    east, north, cross = pl.col("east"), pl.col("north"), pl.col("cross")
    # Zero stands for "unknown", and rounding can leave a covariance too large for its sigmas.
    stated = (east > 0) & (north > 0)
    return plots.select(
        east=pl.coalesce("sigma_x", along_parallel, either),
        north=pl.coalesce("sigma_y", pl.col("sigma_lat") * _METRES_IN_A_DEGREE, either),
        cross=pl.coalesce("covariance", root * root.abs()),
    ).select(
        sigma_east_m=pl.when(stated).then(east),
        sigma_north_m=pl.when(stated).then(north),
        cov_en_m2=pl.when(stated & (cross != 0)).then(cross.clip(-0.99 * east * north, 0.99 * east * north)),
    )


def as_columns(plots: pl.DataFrame) -> pl.DataFrame:
    """Under the names that a user's file would have."""
    return plots.select(
        "line",
        time_s="time",
        sensor="sensor",
        target="target",
        lat_deg="lat",
        lon_deg="lon",
        east_m="x",
        north_m="y",
        range_m="range",
        azimuth_deg="azimuth",
        height_m=height(),
        speed_m_s=pl.coalesce("speed", (pl.col("vx") ** 2 + pl.col("vy") ** 2).sqrt()),
    ).hstack(_errors(plots))
