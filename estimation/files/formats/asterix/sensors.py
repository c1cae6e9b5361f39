"""The sensors of a recording: their names by SAC/SIC, their types, and the sites that CAT034 gives."""

from typing import Any

import polars as pl

from estimation.files.limits import MAX_SENSORS
from estimation.files.messages import InputError, Notice, listing, quoted

# Of categories that share a SAC/SIC, the first keeps it as its whole name.
_TYPES = {48: "radar", 1: "radar", 10: "radar", 20: "mlat", 21: "adsb", 62: "tracker"}
# CAT010 says how each report was made.
_TECHNIQUES = {0: "mlat", 1: "mlat", 2: "adsb", 3: "radar", 5: "mlat"}
_SAME_SITE = 0.001


def source_name(source: int) -> str:
    return "unnamed" if source < 0 else f"{source >> 8}/{source & 255}"


def sources_in(records: pl.DataFrame) -> str:
    return listing(map(source_name, records["source"].unique().sort()))


def sensors_of(reports: pl.DataFrame) -> pl.DataFrame:
    """The `sensor` and `type` of each `source` and `category`."""
    found = reports.group_by("source", "category").agg(pl.col("technique").drop_nulls().mode().min())
    if found.height > MAX_SENSORS:
        raise InputError(f"the recording has more than the limit of {MAX_SENSORS:,} sensors")
    rows, named = [], set()
    for source, category, technique in sorted(found.rows(), key=lambda row: list(_TYPES).index(row[1])):
        name = source_name(source) + (f" CAT{category:03}" if source in named else "")
        named.add(source)
        rows.append(
            (source, category, name, _TYPES[category] if technique is None else _TECHNIQUES.get(technique))
        )
    schema = {"source": pl.Int32, "category": pl.Int32, "sensor": pl.String, "type": pl.String}
    return pl.DataFrame(rows, schema, orient="row")


def sites_of(records: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Each radar's commonest site. One that was never set up sends zeros."""
    lat, lon = pl.col("lat"), pl.col("lon")
    sent = (
        records.filter(pl.col("category") == 34, lat.is_not_null(), (lat != 0) | (lon != 0))
        .group_by("source", "lat", "lon", height="geometric", maintain_order=True)
        .len()
        .sort("len", descending=True, maintain_order=True)
    )
    away = (pl.max_horizontal((each - each.first()).abs() for each in (lat, lon)) > _SAME_SITE).over("source")
    # One other site among many is damage.
    moved = sent.with_columns(away=away).filter(((pl.col("len") * pl.col("away")).sum() > 1).over("source"))
    warnings = [
        Notice(
            "site_moves",
            f"CAT034 gives more than one site for {quoted(source_name(source))}, and the commonest is "
            "used. If the radar was moved, analyse each period with its own site.",
        )
        for source in moved["source"].unique().sort().head(5)
    ]
    sites = sent.unique("source", keep="first", maintain_order=True).drop("len")
    names = pl.Series("sensor", [source_name(source) for source in sites["source"]], pl.String)
    return sites.drop("source").insert_column(0, names), warnings


def described(sensors: pl.DataFrame, sites: pl.DataFrame) -> list[dict[str, Any]]:
    """As a Grid has them."""
    radars = sensors.filter(type="radar").select("sensor").join(sites, "sensor")
    rows = sensors.select("sensor", "type").join(radars, "sensor", how="left").rename({"sensor": "name"})
    return [{name: value for name, value in row.items() if value is not None} for row in rows.to_dicts()]
