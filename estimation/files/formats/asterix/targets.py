"""Whose each plot is: by its address, or else its Mode 3/A code, or else its track number."""

import numpy as np
import polars as pl

from estimation.files.formats.asterix.categories import RADARS
from estimation.files.formats.asterix.chains import END, FEWEST, START, chained
from estimation.files.formats.asterix.matching import matched

_NO_ADDRESS = (0, 0xFFFFFF)
# Codes that are given to no one aircraft. Those that are shared only in some countries are parted like any.
_CONSPICUITY = [0, 0o1000, 0o1200, 0o2000, 0o7000, 0o7777]
_EARTH_RADIUS, _CRUISING_HEIGHT = 6.371e6, 10_000.0
_CODE_GAP, _TRACK_GAP, _SURFACE_GAP = 300.0, 60.0, 20.0
_INSTANT = 0.001
_LIMITS = ("slack", "speed", "scan", "gap")


def with_track_starts(reports: pl.DataFrame) -> pl.DataFrame:
    """Keep the usable reports, and mark as `first` those that follow the end of a track of their number.

    The report that ends a track often has no position.
    """
    usable, track = pl.col("reason").is_null(), ["source", "category", "track"]
    if not reports["last"].any():
        return reports.filter(usable).with_columns(first=False)
    ends = (pl.col("last") & ~pl.col("repeated")).cast(pl.Int32)
    plots = reports.with_columns(first=(ends.cum_sum() - ends).over(track)).filter(usable)
    return plots.with_columns((pl.col("first").diff().over(track) > 0).fill_null(False))


def clues_of(plots: pl.DataFrame) -> pl.DataFrame:
    """What `targets_of` needs, beside each plot's `sensor` and `time`."""
    return plots.select(
        pl.col("line", "category", "first", "level", "geometric", "lat", "lon", "range", "azimuth", "x", "y"),
        pl.col("code", "track").cast(pl.Int32),
        pl.col("address").cast(pl.Int32).replace(_NO_ADDRESS, None),
    ).with_columns(pl.when(~plots["ghost"]).then(pl.col("code", "track", "address")))


def _as_pieces(clues: pl.DataFrame) -> pl.DataFrame:
    """Each plot with a place in its own sensor's frame, and the limits on a step to it."""
    lat, lon, azimuth = (pl.col(name).radians() for name in ("lat", "lon", "azimuth"))
    distance, radar, surface = pl.col("range"), pl.col("category").is_in(RADARS), pl.col("category") == 10
    place = [
        pl.coalesce(_EARTH_RADIUS * lat.cos() * lon.cos(), distance * azimuth.sin(), "x"),
        pl.coalesce(_EARTH_RADIUS * lat.cos() * lon.sin(), distance * azimuth.cos(), "y"),
        pl.coalesce(_EARTH_RADIUS * lat.sin(), 0.0),
    ]
    # Over a radar, a slant range swings round far faster than the aircraft flies.
    height = pl.min_horizontal(pl.col("level").fill_null(_CRUISING_HEIGHT).abs(), distance)
    overhead = 2 * height**3 / (distance**2 + 1)
    return clues.select(
        pl.col("row").cast(pl.Int64),
        pl.col("sensor", "time", "level", "code", "track", "address", "first"),
        *(each.alias(name) for each, name in zip(place, START, strict=True)),
        size=1,
        slack=pl.when(radar)
        .then(500 + 0.015 * distance + overhead)
        .when(surface)
        .then(50.0)
        .otherwise(500.0),
        speed=pl.when(surface).then(100.0).otherwise(350.0),
        scan=pl.when(radar).then(0.5).otherwise(0.0),
        gap=pl.when(surface).then(_SURFACE_GAP).otherwise(_TRACK_GAP),
    ).with_columns(
        *(pl.col(one).alias(other) for one, other in zip(START, END, strict=True)), start="time", end="time"
    )


def _linked(pieces: pl.DataFrame) -> pl.DataFrame:
    """Add each piece's `chain`, which ends where the address changes and otherwise shares it."""
    pieces, address = pieces.with_columns(chain=chained(pieces)), pl.col("address")
    if not pieces["address"].count():
        return pieces
    pieces = pieces.sort("chain", maintain_order=True)
    pieces = pieces.with_columns(address.forward_fill().backward_fill().over("chain"))
    return pieces.with_columns(chain=pl.struct("chain", address).rle_id().cast(pl.Int64))


def _by_track(plots: pl.DataFrame) -> pl.DataFrame:
    """Add a `piece`: a run of one track, or else a plot alone. A run's plots all get its commonest code."""
    has_track = pl.col("track").is_not_null()
    tracked = plots.filter(has_track).sort("sensor", "track", "time", maintain_order=True)
    key = pl.struct("sensor", "track", pl.col("first").cum_sum()).rle_id()
    tracked = _linked(tracked.with_columns(key=key, scan=_INSTANT)).rename({"chain": "piece"}).drop("key")
    tracked = tracked.with_columns(pl.col("code").drop_nulls().mode().min().over("piece"))
    return pl.concat([tracked, plots.filter(~has_track).with_columns(piece=-1 - pl.col("row"))])


def _by_code(plots: pl.DataFrame) -> pl.DataFrame:
    """Add a `chain`: the pieces of one sensor and code that one aircraft could fly, or a piece alone."""
    code = pl.col("code")
    plots = plots.with_columns(code=pl.when(~code.is_in(_CONSPICUITY)).then(code))
    coded, alone = plots.drop_nulls("code"), pl.col("piece") < 0
    runs = (
        coded.filter(~alone)
        .group_by("piece", maintain_order=True)
        .agg(
            pl.col("sensor", "code", "address", "start", *START, *_LIMITS).first(),
            pl.col("end", *END).last(),
            pl.col("size").sum(),
        )
    )
    pieces = pl.concat([runs, coded.filter(alone).select(runs.columns)], how="vertical_relaxed")
    pieces = pieces.sort("sensor", "code", "start", maintain_order=True)
    pieces = _linked(pieces.with_columns(key=pl.struct("sensor", "code").rle_id(), gap=_CODE_GAP))
    # The chains of pieces that have no code are numbered apart from these.
    found = pieces.select("piece", chain=2 * pl.col("chain"), shared="address")
    return (
        plots.select("row", "piece", "sensor", "time", "level", "code", "track", "address")
        .join(found, "piece", how="left")
        .with_columns(
            pl.col("chain").fill_null(2 * pl.col("piece") + 1), pl.col("address").fill_null(pl.col("shared"))
        )
    )


def _names(chains: pl.DataFrame) -> pl.DataFrame:
    """The `target` of each `chain`. A code or number that is used again gets #2, #3 and so on."""
    code, name = pl.col("code"), pl.col("name")
    octal = pl.concat_str(code // 8**power % 8 for power in (3, 2, 1, 0))
    groups = (
        chains.group_by("leader")
        .agg(pl.col("address").max(), pl.col("code", "sensor", "track").first(), pl.col("start").min())
        .sort("start", "leader")
        .with_columns(name=pl.coalesce(octal, pl.format("{} track {}", "sensor", "track")))
    )
    count = pl.col("address").is_null().cum_sum().over(name)
    own = pl.when(count > 1).then(pl.format("{} #{}", name, count)).otherwise(name)
    groups = groups.select("leader", target=_hexadecimal(groups["address"])).with_columns(
        pl.col("target").fill_null(groups.select(own).to_series())
    )
    return chains.join(groups, "leader").select("chain", "target")


def _hexadecimal(addresses: pl.Series) -> pl.Series:
    names = {address: f"{address:06X}" for address in addresses.drop_nulls().unique()}
    return addresses.replace_strict(names, default=None, return_dtype=pl.String).cast(pl.String)


def targets_of(clues: pl.DataFrame) -> pl.Series:
    """A label for each plot, or null where nothing names it."""
    labels, address = _hexadecimal(clues["address"]).alias("target"), pl.col("address")
    if not labels.has_nulls():
        return labels
    # Of plots with an address, only those that share a track or a code with one that has none can help.
    wanted = address.is_null()
    for name in ("track", "code"):
        wanted |= pl.col(name).is_in(clues.filter(wanted)[name].drop_nulls().unique().implode())
    plots = _by_code(_by_track(_as_pieces(clues.with_row_index("row").filter(wanted))))
    plots = plots.filter(pl.any_horizontal(pl.col("code", "track").is_not_null()))
    chains = plots.group_by("chain").agg(
        pl.col("sensor", "code", "track", "address").first(), start=pl.col("time").min(), size=pl.len()
    )
    # Beside a longer chain of the same name, a plot or two are a reflection or a garbled reply.
    longest = pl.col("size").max().over("sensor", pl.coalesce("code", -1 - pl.col("track")))
    chains = chains.filter(address.is_not_null() | (pl.col("size") >= FEWEST) | (longest < FEWEST))
    coded = plots.drop_nulls("code").join(chains, "chain", how="semi")
    leaders = matched(coded) if coded["sensor"].n_unique() > 1 else {}
    chains = chains.with_columns(leader=pl.col("chain").replace(leaders) if leaders else pl.col("chain"))
    named = plots.select("row", "chain").join(_names(chains), "chain")
    return labels.scatter(np.asarray(named["row"]), named["target"]) if named.height else labels
