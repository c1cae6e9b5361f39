"""Simulated recordings in the native formats."""

import json
import operator
from datetime import UTC, datetime
from functools import reduce

import pyais

from estimation.files.mapping import Mapping
from estimation.files.observations import read_observations

NOON = 1_773_489_600  # 2026-03-14T12:00:00Z


def read(content, **mapping):
    content = "\r\n".join(content) + "\r\n" if isinstance(content, list) else content
    return read_observations(content.encode() if isinstance(content, str) else content, Mapping(**mapping))


def seconds(found, since=NOON):
    return [round(each + ((found.clock.epoch or 0) - since), 4) for each in found.rows["time"]]


def codes(found):
    return {each.code for each in found.warnings}


def reasons(found):
    return found.left_out["reason"].to_list()


def types(found):
    return [each.type for each in found.sensors]


def stamp(time, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(NOON + time, UTC).strftime(form)


def summed(body, start="$"):
    return f"{start}{body}*{reduce(operator.xor, body.encode()):02X}"


def place(lat, lon):
    return ",".join(
        f"{int(abs(value)):0{width}}{abs(value) % 1 * 60:09.6f},{letters[int(value < 0)]}"
        for value, width, letters in ((lat, 2, "NS"), (lon, 3, "EW"))
    )


def gga(time, lat=46.0, lon=-20.0, quality=1, talker="GP"):
    return summed(
        f"{talker}GGA,{stamp(time, '%H%M%S.%f')[:9]},{place(lat, lon)},{quality},09,0.9,12.0,M,50.5,M,,"
    )


def rmc(time, lat=46.0, lon=-20.0, status="A"):
    return summed(f"GNRMC,{stamp(time, '%H%M%S')},{status},{place(lat, lon)},,,{stamp(time, '%d%m%y')},,")


def ttm(time, miles, bearing, number=7, reference="T", status="T", unit="N"):
    clock = "" if time is None else stamp(time, "%H%M%S.00")
    return summed(
        f"RATTM,{number:02},{miles:.4f},{bearing:.2f},{reference},,,T,,,{unit},,{status},,{clock},A"
    )


def vdm(second=60, lat=55.0, sort=1, mmsi=219000001, **more):
    values = {"type": sort, "mmsi": mmsi, "lat": lat, "lon": 12.5, "second": second, "speed": 102.3} | more
    return pyais.encode_dict(values, sentence_type="VDM")[0]


def sbs(time, lat, altitude="30000", start="MSG,3"):
    when = stamp(time, "%Y/%m/%d,%H:%M:%S.250")
    return f"{start},1,1,4CA123,1,{when},{when},,{altitude},,,{lat:.5f},-20.00000,,,0,0,0,0"


def trace(points):
    return json.dumps({"icao": "4ca123", "timestamp": NOON, "trace": points})


def pos(rows, scale="GPST", form="latitude(deg) longitude(deg) height(m)", errors="n e u ne eu un"):
    names = " ".join(f"sd{each}(m)" for each in errors.split())
    return [
        "% program : simulated",
        f"%  {scale}  {form}  Q ns {names} age(s) ratio",
        *(f"{row} 0.00 0.0" for row in rows),
    ]


def kml(body):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f'<?xml version="1.0"?>\n<kml {spaces}><Document>{body}</Document></kml>'


def gx_track(times, mode="absolute"):
    whens = "".join(f"<when>{stamp(each)}</when>\n" for each in times)
    places = "".join(f"<gx:coord>-20 {46 + each / 1e4} 120</gx:coord>\n" for each in times)
    return f"<gx:Track><altitudeMode>{mode}</altitudeMode>{whens}{places}</gx:Track>"


def ecsv(columns, rows, meta=None, delimiter=","):
    described = [
        f"# - {{name: {name}, {f'unit: {unit}, ' * bool(unit)}datatype: float64}}"
        for name, unit in columns.items()
    ]
    given = ["# meta: !!omap", *(f"# - {{{key}: {value}}}" for key, value in meta.items())] if meta else []
    table = [delimiter.join(map(str, row)) for row in [columns, *rows]]
    return "\n".join(
        ["# %ECSV 1.0", "# ---", "# datatype:", *described, f"# delimiter: '{delimiter}'", *given, *table, ""]
    )


CAMERA = {"obs_latitude": 47.1, "obs_longitude": 8.2, "obs_elevation": 450, "camera_id": "0123"}


def samples():
    """One sound file of each format."""
    steps = range(8)
    lines = {
        "gnss": [
            each
            for t in steps
            for each in (
                gga(t, 46 + t / 1e4),
                rmc(t, 46 + t / 1e4),
                summed(f"GPGST,12000{t},1,2,1,0,1.5,1.2,3"),
            )
        ],
        "ais": [
            each
            for t in steps
            for each in (summed(f"PGHP,1,2026,3,14,12,0,{t},500,219,,1,1,00"), vdm(t, 55 + t / 1e4))
        ],
        "stamped": [f"{stamp(t)} {vdm(t, 55 + t / 1e4, 18)}" for t in steps],
        "radar": [
            each
            for t in steps
            for each in (
                rmc(t),
                summed("HEHDT,10.0,T"),
                ttm(t, 2 + t / 300, 45, reference="R"),
                vdm(t, 55 + t / 1e4),
                summed(f"RATLL,02,{place(46.1, -20 + t / 1e4)},,12000{t},T,"),
            )
        ],
        "sbs": [sbs(t, 46 + t / 500) for t in steps],
        "pos": pos(f"2409 {561618 + t} {46 + t / 1e4} -20 50 1 9 0.8 0.7 1.6 0.3 -0.2 0.1" for t in steps),
        "ecef": pos(
            (f"2026/03/14 12:00:0{t}.000 4170000 {t} 4810000 1 9 0.8 0.7 1.6 0.3 -0.2 0.1" for t in steps),
            "UTC",
            "x-ecef(m) y-ecef(m) z-ecef(m)",
            "x y z xy yz zx",
        ),
        "igc": [
            "AXXX001",
            "HFDTE140326",
            "I013638FXA",
            *(f"B12000{t}46000{t}0N02000000WA0150001550006" for t in steps),
        ],
    }
    line = {"type": "LineString", "coordinates": [[-20, 46 + t / 1e4] for t in steps]}
    texts = {
        "trace": trace(
            [[t, 46 + t / 500, -20, 30000, 430, 0, 0, 0, None, "adsb_icao", 30400] for t in steps]
        ),
        "snapshots": "\n".join(
            json.dumps(
                {
                    "now": NOON + t,
                    "aircraft": [{"hex": "4ca123", "lat": 46 + t / 500, "lon": -20, "seen_pos": 0.5}],
                }
            )
            for t in steps
        ),
        "kml": kml(f"<Placemark>{gx_track(steps)}</Placemark>"),
        "ecsv": ecsv(
            {"datetime": "", "azimuth": "deg", "altitude": "", "err_plus_azimuth": ""},
            [(stamp(t), 50 + t, 40 - t, 0.1) for t in steps],
            CAMERA,
        ),
        "geojson": json.dumps(
            {"type": "Feature", "geometry": line, "properties": {"coordTimes": [stamp(t) for t in steps]}}
        ),
        "scans": json.dumps([{"time": t, "plots": [{"range": 900 + t, "azimuth": 40}]} for t in steps]),
    }
    return {
        name: text.encode()
        for name, text in ({name: "\n".join(each) + "\n" for name, each in lines.items()} | texts).items()
    }
