"""Simulated logs in the layouts of known exports. Each goes north at 5 m/s from 46° N, 20° W, at 50 m."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from estimation.files.layouts import LAYOUTS
from estimation.files.messages import InputError
from tests.analysing import analyse, rows
from tests.estimation.files.test_forms import codes, read

NOON = datetime(2026, 3, 14, 12, tzinfo=UTC)
FEET, KNOTS = 50 / 0.3048, 5 * 3600 / 1852


def log(header, row, count=20, step=1.0):
    """`row` is a format of the values below."""
    random, lines = np.random.default_rng(0), [header]
    for index in range(count):
        seconds = index * step
        moment, north = NOON + timedelta(seconds=seconds), 5 * seconds + random.normal(0, 0.02)
        lat, lon = 46 + north / 111_151, -20 + random.normal(0, 2e-7)
        values = {
            "t": moment,
            "local": moment - timedelta(hours=7),
            "s": seconds,
            "ms": round(seconds * 1e3),
            "boot": round(21e6 + seconds * 1e6),
            "unix": moment.timestamp(),
            "late": moment.timestamp() + 3 * random.random(),
            "unix_ms": round(moment.timestamp() * 1e3),
            "unix_us": round(moment.timestamp() * 1e6),
            "tow": round((561_618 + seconds) * 1e3),
            "lat": lat,
            "lon": lon,
            "lat7": round(lat * 1e7),
            "lon7": round(lon * 1e7),
            "north": north,
            "east": random.normal(0, 0.02),
            "ft": FEET,
            "kn": KNOTS,
            "i": index,
        }
        lines.append(row.format(**values))
    return "\n".join(lines) + "\n"


GNSS_LOGGER = (
    "# Raw,utcTimeMillis,TimeNanos,Svid\n"
    "# Status,UnixTimeMillis,Svid,AzimuthDegrees,ElevationDegrees\n"
    "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,UnixTimeMillis\n#"
)
LOGS = [
    (
        "OpenSky state vectors",
        "time,icao24,lat,lon,velocity,baroaltitude,geoaltitude,lastposupdate,lastcontact",
        "{late},aaa001,{lat},{lon},5,20,50,{unix},{late}",
    ),
    (
        "Flightradar24",
        "Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction",
        '{unix:.0f},{t:%Y-%m-%dT%H:%M:%SZ},TST1,"{lat},{lon}",{ft},{kn},0',
    ),
    (
        "Flightradar24",
        "network_time,receiver_time,hex,latitude,longitude,altitude,speed,,",
        "{late},{t:%Y-%m-%d %H:%M:%SZ}.000,0xaaa009,{lat},{lon},{ft},{kn},P:8,",
    ),
    (
        "PX4 GPS",
        "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,epv,hdop,vel_m_s",
        "{boot},{unix_us},{lat7},{lon7},50000,90000,0.3,0.5,0.8,5",
    ),
    (
        "PX4 GPS",
        "timestamp,latitude_deg,longitude_deg,altitude_msl_m,time_utc_usec,eph,epv",
        "{boot},{lat},{lon},50,{unix_us},0.3,0.5",
    ),
    (
        "MAVLink",
        "time_usec,lat,lon,alt,eph,epv,vel,satellites_visible",
        "{unix_us},{lat7},{lon7},50000,80,120,500,9",
    ),
    ("readsb export", "time,hex,alt_baro,alt_geom,gs,lat,lon", "{unix},aaa001,ground,{ft},{kn},{lat},{lon}"),
    (
        "OpenSky, by the traffic library",
        "timestamp,icao24,latitude,longitude,groundspeed,altitude,last_position",
        "{late},aaa001,{lat},{lon},{kn},{ft},{unix}",
    ),
    ("PX4 GPS", "timestamp,time_utc_usec,lat,lon,alt,eph,epv", "{boot},{unix_us},{lat},{lon},50,0.3,0.5"),
    (
        "Movebank",
        "event-id,visible,timestamp,location-long,location-lat,height-above-msl,tag-local-identifier,"
        "individual-local-identifier,study-timezone,study-local-timestamp",
        "{i},true,{t:%Y-%m-%d %H:%M:%S}.000,{lon},{lat},50,77,Stork,Pacific Time,{local:%Y-%m-%d %H:%M:%S}",
    ),
    (
        "GnssLogger",
        GNSS_LOGGER,
        "Raw,{unix_ms},0,5\nFix,GPS,{lat},{lon},50,5,4.5,{unix_ms}\nStatus,{unix_ms},5,100,40\n"
        "Fix,NLP,46.1,-20.1,,,900,{unix_ms}",
    ),
    (
        "GnssLogger",
        "# Raw,TimeNanos\n# Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,(UTC)TimeInMs",
        "Fix,gps,{lat},{lon},50,5,4.5,{unix_ms}",
    ),
    (
        "u-blox",
        "iTOW,year,month,day,hour,min,sec,nano,lon,lat,height,hMSL,hAcc,vAcc,gSpeed",
        "{tow},2026,3,14,{t.hour},{t.minute},{t.second},0,{lon7},{lat7},50000,3000,300,500,5000",
    ),
    (
        "u-blox",
        "week,iTOW,lon,lat,height,hMSL,hAcc,vAcc",
        "2409,{tow},{lon},{lat},50000,3000,300,500",
    ),
    (
        "Garmin G1000",
        "#airframe_info, log_version=1\n#yyy-mm-dd, hh:mm:ss, hh:mm, degrees, degrees, ft msl, kt\n"
        "  Lcl Date, Lcl Time, UTCOfst, Latitude, Longitude, AltMSL, GndSpd",
        "{local:%Y-%m-%d, %H:%M:%S},  -07:00, {lat}, {lon}, {ft}, {kn}",
    ),
    (
        "AirData",
        "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
        "altitude_above_seaLevel(feet),distance(feet)",
        "{ms},{t:%Y-%m-%d %H:%M:%S},{lat},{lon},10,{ft},{north}",
    ),
    (
        "AIS export",
        "BaseDateTime,MMSI,LAT,LON,SOG,COG,height",
        "{t:%Y-%m-%dT%H:%M:%S},257000001,{lat},{lon},{kn},0,50",
    ),
]


@pytest.mark.parametrize(("title", "header", "row"), LOGS, ids=[each[0] for each in LOGS])
def test_a_known_layout_needs_no_mapping(title, header, row):
    found = read(log(header, row, step=0.25 if title == "AirData" else 1))
    assert (found.format, codes(found), found.rows.height) == (title, [], 20)
    assert found.sensors[0].type in ("adsb", "gnss", "phone", "ais")
    assert found.clock.show(found.rows["time"][0]) == "2026-03-14T12:00:00Z"
    assert found.rows.select("lat", "lon", "height").row(0) == pytest.approx((46, -20, 50), abs=1e-5)
    speed = np.polyfit(found.rows["time"], found.rows["lat"] * 111_151, 1)[0]
    assert speed == pytest.approx(5, abs=0.02)


def test_every_layout_has_a_log():
    assert {each.title for each in LAYOUTS} == {
        "PX4 local position",
        "MAVLink local position",
        *(each[0] for each in LOGS),
    }


def test_north_east_down_climbs_as_z_falls():
    text = log("timestamp,x,y,z,vx,vy,vz,ax,ay,az,xy_valid", "{boot},{north},{east},-{s},5,0,-1,0,0,0.0{i},1")
    result = analyse("track", text + "41000000,0,0,0,0,0,0,0,0,0,0\n", draw=False)
    (track,) = rows(result, "tracks")
    assert (track["v_north"], track["v_east"], track["v_up"]) == pytest.approx((5, 0, 1), abs=0.01)
    assert result.tables["left_out"].rows() == [(22, "no fix")]


def test_axes_that_may_count_down_are_known_by_their_log_or_warned_of():
    row = "{ms},{north},{east},-1{s},5,0,-1"
    assert read(log("time_boot_ms,x,y,z,vx,vy,vz", row)).rows["up"][0] == 10
    assert codes(read(log("time_ms,x,y,z,vx,vy,vz", row))) == ["maybe_down"]


def test_a_phones_accuracy_covers_an_error_that_its_scatter_hides():
    text = log(GNSS_LOGGER, "Fix,GPS,{lat},{lon},50,5,4.5,{unix_ms}", count=30)
    assert read(text).rows["sigma_east"][0] == pytest.approx(4.5 / np.sqrt(-2 * np.log(0.32)), rel=1e-4)
    assert 3 < rows(analyse("track", text, draw=False), "positions")[0]["semi_major"] < 12


def test_a_receiver_that_never_had_the_time_is_read_by_its_own_clock():
    found = read(log("timestamp,time_utc_usec,lat,lon,alt,eph,epv", "{boot},0,{lat},{lon},50.5,0.3,0.5"))
    assert found.rows.select("time", "height").row(1) == (22, 50.5)


def test_a_users_mapping_and_a_headers_unit_outrank_the_layout():
    opensky, radar = log(*LOGS[0][1:]), log(*LOGS[1][1:])
    for columns in ({"time": "time"}, {"lastposupdate": None}):
        assert dict(read(opensky, columns=columns).headers)["time"] == "time"
    assert read(opensky, columns={"baroaltitude": "height"}).rows["height"][0] == 20
    autopilot = log("timestamp,lat,lon,eph,epv,mine", "{boot},{lat},{lon},0.3,0.5,2")
    assert "sigma_east" not in read(autopilot, columns={"mine": "sigma"}).rows.columns
    assert read(radar.replace("Altitude", "Altitude (m)")).rows["height"][0] == FEET


def test_a_feeds_repeats_are_stale_where_it_gives_the_positions_own_time():
    text = log("time,position_time,lat,lon", "{late},{unix},{lat},{lon}", count=10, step=10)
    last = text.splitlines()[-1].split(",")
    found = read(
        text + "".join(",".join([str(float(last[0]) + wait), *last[1:]]) + "\n" for wait in (10, 20))
    )
    assert np.diff(found.rows["time"]).tolist() == [10] * 9
    assert found.left_out["line"].to_list() == [12, 13]


def test_a_log_of_several_sorts_that_lacks_its_fixes_says_so():
    with pytest.raises(InputError, match="no “Fix” lines"):
        read(log(GNSS_LOGGER, "Raw,{unix_ms},0,5"))


def test_a_declared_type_outranks_the_recognised_one():
    text = log(*LOGS[-1][1:])
    for sensors, size in (
        (None, "4.1 m"),
        ({"sensor": ["boat"], "type": ["rtk"]}, "0.017 m"),
        ({"sensor": ["boat"]}, "4.1 m"),
    ):
        warnings = {each.code: each.message for each in analyse("track", text, sensors, draw=False).warnings}
        assert size in warnings["errors_assumed"]
