"""One table of simulated reports, written in the many forms that people save it in."""

import csv
import gzip
import io
import json
import math
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

import openpyxl
import polars as pl

# It passes midnight on a day that cannot be a month.
START = datetime(2021, 5, 23, 23, 59, 41, tzinfo=UTC)
LABELS = ["007", "4068e1", "Sjø Ørn", "1e5", "a;b,c"]


def reports(random, count=12):
    return [
        {
            "time": START + timedelta(seconds=3.25 * index),
            "target": LABELS[index % len(LABELS)],
            "lat": -33.5 + random.uniform(0, 0.4),
            "lon": -70.5 + random.uniform(0, 0.4),
            "height": None if index == 4 else random.uniform(100, 9000),
            "range": random.uniform(2e3, 2e5),
            "azimuth": random.uniform(10, 350),
        }
        for index in range(count)
    ]


def _sexagesimal(value, letters, pattern):
    minutes, seconds = divmod(abs(value) * 3600, 60)
    degrees, minutes = divmod(int(minutes), 60)
    return pattern.format(d=degrees, m=minutes, s=seconds, dm=minutes + seconds / 60, h=letters[value < 0])


_ANGLES = [
    "{d}°{m:02d}'{s:010.7f}\"{h}",
    "{h} {d} {m} {s:.7f}",
    "{d}:{m:02d}:{s:010.7f} {h}",
    "{h}{d}° {dm:.9f}'",
]
_LENGTHS = {"": 1, "m": 1, "km": 1000, "NM": 1852, "ft": 0.3048}
_TURNS = {"": 1, "deg": 1, "rad": math.degrees(1), "mrad": math.degrees(1e-3), "gon": 0.9}


def _time_columns(random, times):
    def written(pattern):
        return [time.strftime(pattern) for time in times]

    name, ticks = (
        random.choice(["time", "Timestamp", "BaseDateTime", "t"]),
        [round(time.timestamp() * 1000) for time in times],
    )
    zoned = [time.astimezone(timezone(timedelta(minutes=random.choice([0, 120, -210])))) for time in times]
    return random.choice(
        [
            [(name, "", written("%Y-%m-%dT%H:%M:%S.%fZ"))],
            [(name, "", [time.isoformat() for time in zoned])],
            [(name, "", written("%d.%m.%Y %H:%M:%S.%f"))],
            [(name, "", written("%m/%d/%Y %I:%M:%S.%f %p"))],
            [(name, "", written("%d %b %Y %H:%M:%S.%f"))],
            [(name, "", [time.replace(tzinfo=None) for time in times])],
            [(name, "", [tick / 1000 for tick in ticks])],
            [(name, "", ticks)],
            [(name, "", [tick * 10**6 for tick in ticks])],
            [(name, "us", [tick * 1000 for tick in ticks])],
            [(name, "excel", [tick / 86_400_000 + 25_569 for tick in ticks])],
            [("Date", "", written("%d/%m/%Y")), ("Time", "", written("%H:%M:%S.%f"))],
            [("date", "", written("%Y-%m-%d")), ("UTC", "", written("%H:%M:%S.%f"))],
        ]
    )


def _place_columns(random, lats, lons):
    names, pattern = (
        random.choice([("lat", "lon"), ("Latitude", "Longitude"), ("LAT", "Long")]),
        random.choice(_ANGLES),
    )
    lettered = [
        [_sexagesimal(value, letters, pattern) for value in values]
        for values, letters in ((lats, "NS"), (lons, "EW"))
    ]
    return random.choice(
        [
            [(names[0], "", lats), (names[1], "", lons)],
            [(names[0], "deg", lats), (names[1], "deg", [lon % 360 for lon in lons])],
            [
                (name, "rad", list(map(math.radians, values)))
                for name, values in zip(names, (lats, lons), strict=True)
            ],
            [(name, "", values) for name, values in zip(names, lettered, strict=True)],
            [("lat_lon", "", [f"{lat}, {lon}" for lat, lon in zip(lats, lons, strict=True)])],
            [("lat_lon", "", [f"{lat} {lon}" for lat, lon in zip(*lettered, strict=True)])],
        ]
    )


def _columns(random, rows):
    """Each column's name, unit and cells."""

    def values(name):
        return [row[name] for row in rows]

    def measured(name, synonyms, units):
        unit = random.choice(list(units))
        return (
            random.choice([name, *synonyms]),
            unit,
            [value and value / units[unit] for value in values(name)],
        )

    columns = [
        *_time_columns(random, values("time")),
        (random.choice(["target", "MMSI", "icao24", "Track ID"]), "", values("target")),
        *_place_columns(random, values("lat"), values("lon")),
        measured("height", ["Altitude", "alt"], _LENGTHS | {"FL": 30.48}),
        measured("range", ["Slant Range"], _LENGTHS),
        measured("azimuth", ["Bearing", "AZ"], _TURNS),
        *[("remark", "", ['a "note", of sorts'] * len(rows))] * random.randrange(2),
    ]
    random.shuffle(columns)
    return columns


@dataclass
class _Table:
    headers: list
    units: list | None
    rows: list


def _table(random, rows, *, row_of_units):
    names, units, cells = zip(*_columns(random, rows), strict=True)
    case, pattern = (
        random.choice([str, str, str.upper, str.lower]),
        random.choice(["{}_{}", "{} ({})", "{} [{}]", "{}[{}]"]),
    )
    body = [list(row) for row in zip(*cells, strict=True)]
    if random.random() < 0.3:
        body.insert(7, body[2])
    if row_of_units and any(units):
        return _Table(list(map(case, names)), list(units), body)
    return _Table(
        [case(pattern.format(name, unit) if unit else name) for name, unit in zip(names, units, strict=True)],
        None,
        body,
    )


def _delimited(random, rows):
    separator, table = random.choice(",;\t| "), _table(random, rows, row_of_units=random.random() < 0.3)
    comma, blank = (
        separator in ";\t" and random.random() < 0.5,
        random.choice(["NaN", "NA", "-9999", "null", *[""] * (separator != " ")]),
    )
    if table.units and separator == " ":
        table.units = [unit or "-" for unit in table.units]
    quoting, trailing = (
        random.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]),
        separator * (random.random() < 0.2),
    )

    def line(cells):
        text = io.StringIO()
        shown = (
            blank
            if cell is None
            else repr(cell).replace(".", ",")
            if comma and isinstance(cell, float)
            else cell
            for cell in cells
        )
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="").writerow(shown)
        return text.getvalue() + trailing

    head = [
        random.choice(["", "", "#", "# "]) + line(table.headers),
        *([line(table.units)] if table.units else []),
    ]
    body = list(map(line, table.rows))
    for extra in ([""], head, ["# a pause in the trial"]):
        if random.random() < 0.25:
            at = random.choice([1, 5, len(body)] if extra != head else [len(body)])
            body[at:at] = extra + body[:1] * (extra == head)
    above = random.choice(
        [[], [], ["Harbour trial, day 2: time and range log", ""], ["# made by a logger", "# version: 3"]]
    )
    ending = random.choice(["\n", "\r\n", "\r"])
    text = ending.join([*above, *head, *body]) + ending * random.randrange(3)
    return text.encode(random.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))


def workbook(sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def _workbook(random, rows):
    table = _table(random, rows, row_of_units=random.random() < 0.3)
    above = random.choice([[], [["Harbour trial"], []]])
    # A workbook keeps 15 digits, so people keep longer numbers as text.
    body = [
        [str(cell) if isinstance(cell, int) and cell > 1e15 else cell for cell in row] for row in table.rows
    ]
    notes = {"Notes": [["Ask the harbour master"]]} if random.random() < 0.3 else {}
    return workbook(notes | {"Log": [*above, table.headers, *([table.units] if table.units else []), *body]})


def _json(random, rows):
    table = _table(random, rows, row_of_units=False)
    records = [dict(zip(table.headers, row, strict=True)) for row in table.rows]
    sparse = [{name: value for name, value in record.items() if value is not None} for record in records]
    whole = random.choice(
        [
            records,
            {"count": len(records), "data": sparse},
            {"columns": table.headers, "data": table.rows},
            dict(zip(table.headers, map(list, zip(*table.rows, strict=True)), strict=True)),
            None,
        ]
    )
    if whole is None:
        return "\n".join(json.dumps(record, default=str) for record in sparse).encode()
    return json.dumps(
        whole, default=str, indent=random.choice([None, 2]), ensure_ascii=random.random() < 0.5
    ).encode()


def parquet(table):
    content = io.BytesIO()
    table.write_parquet(content)
    return content.getvalue()


def _parquet(random, rows):
    table = _table(random, rows, row_of_units=False)
    return parquet(pl.DataFrame(table.rows, table.headers, orient="row"))


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def in_some_form(random, rows):
    content = random.choice([_delimited] * 5 + [_workbook, _json, _parquet])(random, rows)
    wrapping = random.random()
    return (
        gzip.compress(content)
        if wrapping < 0.1
        else zipped({"log/day 2.dat": content})
        if wrapping < 0.2
        else content
    )


GPX = b"""<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2030-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="2"><name>pier</name></wpt>
<trk><name>out</name><trkseg>
<trkpt lat="63.43" lon="10.39"><ele>2.5</ele><time>2021-05-05T09:35:00Z</time></trkpt>
<trkpt lat="63.44" lon="10.38"/>
</trkseg></trk>
<trk><name>back &amp; home</name><trkseg>
<trkpt lon="10.37" lat="63.45"><time>2021-05-05T11:35:10.5+02:00</time></trkpt>
</trkseg></trk>
</gpx>"""
