"""EUROCONTROL's ASTERIX, as radars, multilateration, ADS-B stations and trackers send it."""

import math

import polars as pl

from estimation.files.formats import native
from estimation.files.formats.asterix import plots, sensors, targets
from estimation.files.formats.asterix.blocks import Blocks, Scan
from estimation.files.formats.asterix.categories import EDITIONS, SERVICES
from estimation.files.formats.asterix.decoder import Decoded, decode
from estimation.files.formats.asterix.framing import Framing, framing_of
from estimation.files.formats.asterix.times import timed
from estimation.files.grid import Grid, Reading
from estimation.files.messages import InputError, Notice, counted, listing

# The start of a recording must be long enough to hold each radar's north message.
_FEWEST_BLOCKS = 10_000


class _NothingError(InputError):
    """What was read holds no row, though the rest of the file may."""


def _categories(numbers: list[int]) -> str:
    return listing((f"CAT{number:03}" for number in numbers), len(EDITIONS))


def _unread(decoded: Decoded, blocks: Blocks, scan: Scan) -> list[Notice]:
    # What was put together from fragments lies past the file's end.
    places = blocks.starts[decoded.damaged].clip(max=len(scan.content) - 1).tolist()
    found = native.damaged(sorted(scan.damaged + places), "block", "byte")
    categories = pl.Series(blocks.data.at(blocks.starts))
    if decoded.strange:
        whose = listing(
            f"{counted(count, 'block')} of {_categories([category])} from {sensors.source_name(source)}"
            for category, source, count in decoded.strange
        )
        message = (
            f"{whose} fit no edition that Crossfix knows, and were not read. Export them as CSV from a "
            "program that has their edition."
        )
        found.append(Notice("unknown_edition", message))
    if len(others := categories.filter(~categories.is_in(list(EDITIONS)))):
        counts = listing(
            f"{count:,} of {_categories([each])}" for each, count in others.value_counts().sort("").rows()
        )
        message = (
            f"Blocks of other categories were passed over: {counts}. Crossfix reads "
            f"{_categories(list(EDITIONS))}."
        )
        found.append(Notice("categories_skipped", message))
    return found


def _title(framing: Framing, decoded: Decoded) -> str:
    names = [
        f"CAT{category:03}" + (f" edition {' and '.join(editions)}" if len(EDITIONS[category]) > 1 else "")
        for category, editions in decoded.editions.items()
    ]
    return f"ASTERIX {', '.join(names)} ({framing.name})"


def _refusal(cause: str, warnings: list[Notice]) -> InputError:
    notes = [each.message.removesuffix(" The rest of the file was read.") for each in warnings]
    return _NothingError(" ".join([f"{cause}.", *notes]).removesuffix("."))


def _grid(framing: Framing, scan: Scan, reading: Reading) -> Grid:
    blocks = framing.find(scan)
    decoded = decode(blocks.data, blocks.starts)
    warnings = _unread(decoded, blocks, scan)
    if framing.dated and not len(blocks.starts):
        raise _refusal(
            "this is a packet capture with no ASTERIX in UDP, which is all that is read of one", warnings
        )
    reading.progress(0.7)
    stamps = pl.Series("stamp", blocks.stamps, nan_to_null=True).gather(decoded.records["block"])
    records = decoded.records.with_columns(stamps)
    sites, moved = sensors.sites_of(records)
    if "time" not in reading.known:
        if sites.is_empty():
            raise InputError("this ASTERIX recording gives no radar's site, which only CAT034 can")
        sites = sites.rename({"lat": "lat_deg", "lon": "lon_deg", "height": "height_m"})
        return native.grid_of(sites.with_row_index("line", 1), warnings=moved)
    is_report = ~pl.col("category").is_in(SERVICES)
    if not records.select(is_report.any()).item():
        raise _refusal("this ASTERIX recording has no target report that can be read", warnings)
    times = timed(records, dated_frames=framing.dated, date_given=bool(reading.mapping.date))
    reports = times.records.filter(is_report).with_columns(line=pl.int_range(1, pl.len() + 1))
    named = sensors.sensors_of(reports)
    reports, tests = plots.judged(reports.join(named, ["source", "category"], maintain_order="left"))
    left_out = reports.select("line", "reason").drop_nulls()
    if (rows := targets.with_track_starts(reports)).is_empty():
        reasons = listing(
            f"{count:,} with {reason}"
            for reason, count in left_out["reason"].value_counts().sort("reason").rows()
        )
        raise _refusal(f"no report of this ASTERIX recording can be used: there are {reasons}", warnings)
    clues = targets.clues_of(rows)
    rows = rows.with_columns(targets.targets_of(clues.hstack(rows.select("sensor", "time"))))
    if reading.most_rows and rows.height > reading.most_rows:
        rows = rows.head(reading.most_rows)
        left_out = left_out.filter(pl.col("line") < rows["line"][-1])
    # With no target column, plots that nothing names would all be taken for one target.
    grid = native.grid_of(
        plots.as_columns(rows).with_columns(pl.col("target").fill_null("")),
        format=_title(framing, decoded),
        warnings=[*warnings, *times.warnings, *moved, *tests, *plots.own_frames(rows)],
        sensors=sensors.described(named, sites),
        left_out=left_out,
        undated=times.undated,
        clues=None if reading.mapping.columns.keys() & {"target", "height_m"} else clues,
    )
    return grid.with_column(grid.headers.index("target"), rows["target"])


def read(content: bytes, reading: Reading) -> Grid:
    framing = framing_of(content)
    assert framing
    most = max(reading.most_rows, _FEWEST_BLOCKS) if reading.most_rows else math.inf
    while True:
        scan = Scan(content, most, reading.within(0, 0.4).progress)
        try:
            return _grid(framing, scan, reading)
        except _NothingError as error:
            if not scan.stopped:
                raise InputError(str(error)) from None
        most *= 16


def relabelled(rows: pl.DataFrame, clues: list[tuple[pl.DataFrame | None, int]]) -> pl.DataFrame:
    """Label the joined rows of several recordings as one, from each one's clues and what its lines gained.

    Else the same code in two files would be one target, and a code would miss its address in another file.
    """
    known = [own.with_columns(pl.col("line") + added) for own, added in clues if own is not None]
    if len(known) < 2 or not {"sensor", "target"} <= set(rows.columns):
        return rows
    own = rows.select("line", "sensor", "time").with_row_index().join(pl.concat(known), "line").sort("index")
    own = own.with_columns(targets.targets_of(own)).with_columns(height=plots.height())
    nameless = own.filter(pl.col("address").is_null())
    rows = rows.with_columns(rows["target"].scatter(nameless["index"], nameless["target"]))
    if "height" not in rows.columns:
        return rows
    heights = rows["height"].scatter(own["index"], own["height"])
    return rows.with_columns(pl.when(pl.col("height").is_not_null()).then(heights).alias("height"))


FORMAT = native.Format("ASTERIX", lambda content: framing_of(content) is not None, read, binary=True)
