"""Logs of NMEA 0183: a GNSS receiver's fixes, AIS, and a radar's targets, alone or mixed."""

from collections import Counter

import polars as pl

from estimation.files.formats.collecting import Faults
from estimation.files.formats.native import Format
from estimation.files.formats.nmea import ais, gnss, radar
from estimation.files.formats.nmea.clock import NO_TIME, Timeline
from estimation.files.formats.nmea.sentences import recognises, sentences_of
from estimation.files.grid import Grid, Reading
from estimation.files.messages import InputError, Notice, counted, listing
from estimation.files.units import KNOT

_OWN_SHIP = "own ship"
_TITLES = {"gnss": "GNSS", "ais": "AIS", "radar": "radar"}


def _nothing(sorts: Counter[str]) -> str:
    others = (
        f"; it has {listing(sort for sort, _ in sorts.most_common())}" if sorts else " with a right checksum"
    )
    return f"the NMEA log holds no position in GGA, RMC, GLL, GNS, VDM, TTM or TLL{others}"


def read(content: bytes, reading: Reading) -> Grid:
    faults, timeline, sorts = Faults("sentence"), Timeline(), Counter[str]()
    receiver, vessels, targets = (
        gnss.Receiver(timeline, faults),
        ais.Transponders(timeline, faults),
        radar.Radar(timeline, faults),
    )
    takers = {
        **dict.fromkeys(gnss.SORTS, receiver.take),
        **dict.fromkeys(ais.SORTS, vessels.take),
        **dict.fromkeys(radar.SORTS, targets.take),
    }
    for sentence in sentences_of(content, reading, faults):
        if len(sorts) < 100 or sentence.sort in sorts:
            sorts[sentence.sort] += 1
        try:
            if take := takers.get(sentence.sort):
                take(sentence)
        except ValueError:
            faults.damage(sentence.line)
        if (
            reading.most_rows
            and receiver.rows.count + vessels.rows.count + targets.rows.count >= reading.most_rows
        ):
            break
    times = timeline.times(reading, faults)
    epochs, reports = receiver.epochs(times), vessels.reports(times)
    parts = {"gnss": epochs.drop("rtk"), "ais": reports.drop("own", "heading")}
    if targets.rows.count:
        own = reports.filter("own")
        parts["radar"] = targets.reports(
            times, epochs, own if own["target"].n_unique() == 1 else own.clear(), reading
        )
        # Own ship's fixes are then where the radar was.
        if parts["radar"].filter(pl.col("reason").is_null())["sensor_lat_deg"].count():
            del parts["gnss"]
    used = [name for name, part in parts.items() if part["reason"].null_count()]
    if len(used) > 1 and "gnss" in used:
        parts["gnss"] = parts["gnss"].with_columns(target=pl.lit(_OWN_SHIP))
    named = [
        part.with_columns(sensor=pl.lit(name)) if len(used) > 1 else part for name, part in parts.items()
    ]
    rows = pl.concat(named, how="diagonal").sort("line")
    if used and not rows.filter(pl.col("reason").is_null())["time"].count():
        raise InputError(NO_TIME)
    if sorts["TTD"] and "radar" not in parts:
        message = (
            f"{counted(sorts['TTD'], 'TTD sentence')} went unread. Have the radar send its targets as TTM."
        )
        faults.warnings.append(Notice("unread_column", message))
    if "speed_m_s" in rows.columns:
        rows = rows.with_columns(speed_kn=pl.coalesce("speed_kn", pl.col("speed_m_s") / KNOT)).drop(
            "speed_m_s"
        )
    types = {"gnss": gnss.type_of(epochs), "ais": "ais", "radar": "radar"}
    return faults.grid(
        rows.select("line", pl.col("time").alias("time_s"), pl.exclude("line", "time")),
        _nothing(sorts),
        sensors=[{"type": types[name], **({"name": name} if len(used) > 1 else {})} for name in used],
        undated=timeline.undated,
        format=f"NMEA ({listing(_TITLES[name] for name in used)})",
    )


FORMAT = Format("NMEA", recognises, read, binary=True)
