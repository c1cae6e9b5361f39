import numpy as np
import pymap3d
import pytest

import crossfix
from estimation.files.messages import InputError
from tests.recordings import (
    NOON,
    codes,
    gga,
    place,
    read,
    reasons,
    rmc,
    seconds,
    stamp,
    summed,
    ttm,
    types,
    vdm,
)

HALF_DAY = 43_200


def test_an_epoch_is_one_row_with_its_ellipsoidal_height_and_stated_errors():
    log = []
    for time in range(3):
        lat, clock = -33.5 - time / 1e4, stamp(time, "%H%M%S")
        log += [
            rmc(time, lat, 151.25),
            gga(time, lat, 151.25, 4),
            summed(f"GNGLL,{place(lat, 151.25)},{clock},A,A"),
        ]
        log += [
            summed(f"GNGST,{clock}.00,1,0.03,0.02,0,0.03,0.02,0.05"),
            gga(time + 0.4, -33.5, 151.2, talker="II"),
        ]
    found = read(log)
    assert (seconds(found), types(found), found.format, found.warnings) == (
        [0, 1, 2],
        ["rtk"],
        "NMEA (GNSS)",
        [],
    )
    last = found.rows.select("lat", "lon", "height", "sigma_north", "sigma_east", "sigma_up").row(2)
    assert last == pytest.approx((-33.5002, 151.25, 62.5, 0.03, 0.02, 0.05), abs=1e-8)


def test_a_time_with_and_without_its_fraction_is_one_epoch():
    found = read(
        [
            each
            for time in range(3)
            for each in (gga(time + 0.25, 46 + time / 1e4), rmc(time, 46 + time / 1e4))
        ]
    )
    assert seconds(found) == [0.25, 1.25, 2.25]


def test_epochs_with_no_fix_are_listed_and_their_clock_is_not_believed():
    cold = [summed("GPGGA,,,,,,0,00,99.99,,,,,,"), summed("GPRMC,,V,,,,,,,,,,N")] * 2
    found = read(
        [*cold, rmc(-9e8, status="V"), gga(0), rmc(0), gga(1, quality=6), rmc(1, status="V"), gga(2, 46.0001)]
    )
    assert (seconds(found), reasons(found)) == ([0, 2], ["no fix"] * 4)
    with pytest.raises(InputError, match="2 with no fix"):
        read(cold)


@pytest.mark.parametrize("dated_at", [None, 0, 3])
def test_a_log_passes_midnight(dated_at):
    times = [HALF_DAY - 2, HALF_DAY - 1, HALF_DAY, HALF_DAY + 1]
    log = [gga(time, 46 + index / 1e4) for index, time in enumerate(times)]
    if dated_at is None:
        assert (seconds(read(log), HALF_DAY), codes(read(log))) == (times, {"no_date"})
        assert seconds(read(log, date="2026-03-14")) == times
    else:
        log.insert(dated_at, summed(f"GPZDA,{stamp(times[dated_at], '%H%M%S,%d,%m,%Y')},00,00"))
        assert seconds(read(log)) == times


def test_sessions_on_other_days_keep_their_own_dates():
    times = [0, 1, 5 * 86_400 - 900, 5 * 86_400 - 899, 9 * 86_400 + 40_000]
    assert seconds(read([each for time in times for each in (gga(time), rmc(time))])) == times


def test_junk_between_sentences_is_passed_over_and_damage_is_counted():
    log = [each.encode() for time in range(5) for each in [rmc(time, 46 + time / 1e4)]]
    log[1], log[4] = log[1].replace(b"4600", b"4700"), log[4][:30]
    found = read(b"\0\0\xb5\x62\x01\x07" + b"\r\n\xb5\x62\x02\x15$\xff\0\0".join(log))
    assert seconds(found) == [0, 2, 3]
    assert "2 damaged" in found.warnings[0].message
    assert seconds(read("\n".join([gga(0), rmc(0), ""]).encode("utf-16"))) == [0]
    assert seconds(read([rmc(0)[:-3], rmc(1)[:-3]])) == [0, 1]


def test_a_table_that_keeps_its_sentences_is_still_a_table():
    found = read(["time,lat,lon,raw", *(f'{time},1.5,2.5,"{gga(time)}"' for time in range(3))])
    assert (found.format, found.rows["lat"][0]) == ("", 1.5)


@pytest.mark.parametrize(
    "stamped",
    [
        lambda time, text: f"{summed(f'PGHP,1,2026,3,14,12,0,{time},0,219,,1,1,00')}\n{text}",
        lambda time, text: summed(f"s:r3669961,c:{NOON + time}", "\\") + "\\" + text,
        lambda time, text: summed(f"c:{NOON + time}000,s:x", "\\") + "\\" + text,
        lambda time, text: f"{text},d-107,S0297,t161407.00,T07.92201452,r11CSDO1,{NOON + time}",
        lambda time, text: f"{NOON + time}.000 {text}",
        lambda time, text: f"{NOON + 99}\\s:x,c:{NOON + time}*00\\{text}",
        lambda time, text: f"{NOON + time}000;N;{text}",
        lambda time, text: f"[{stamp(time)}] {text}",
        lambda time, text: f"{stamp(time + 3600, '%Y-%m-%dT%H:%M:%S.000+01:00')}\t{text}",
        lambda time, text: f'{stamp(time, "%d/%m/%Y,%H:%M:%S")},"{text}"',
        lambda time, text: f"{text};{stamp(time, '%d.%m.%Y %H:%M:%S')}",
        lambda time, text: f"{stamp(time, '%y%m%d_%H%M%S')}:{text}",
        lambda time, text: f"{rmc(time, status='A')}\n{text}",
    ],
)
def test_ais_takes_its_time_from_any_stamp(stamped):
    found = read([stamped(time, vdm(lat=55 + time / 1e4)) for time in (0, 2, 4)])
    times = [
        time
        for time, target in zip(seconds(found), found.rows["target"], strict=True)
        if target == "219000001"
    ]
    assert (times, found.warnings) == ([0, 2, 4], [])
    assert "ais" in types(found)


def test_a_loggers_local_clock_gives_way_to_the_receivers():
    log = [
        f"{stamp(time + 7200, '%Y-%m-%d %H:%M:%S')} {text}"
        for time in (0, 5)
        for text in (rmc(time), vdm(lat=55 + time / 1e4))
    ]
    assert seconds(read(log)) == [0, 0, 5, 5]
    assert seconds(read(log[1::2], time_zone="Europe/Helsinki")) == [0, 5]


def test_a_reports_own_second_is_used_unless_it_is_stuck():
    late = [(58, 1.7), (68, 0.2), (78, 6.9), (88, 2.4)]
    found = read([f"{NOON + time + delay} {vdm(time % 60, 55 + time / 1e5)}" for time, delay in late])
    assert seconds(found) == [58, 68, 78, 88]
    assert seconds(read([f"{NOON + time} {vdm(0, 55 + time / 1e5)}" for time in range(8)])) == list(range(8))


def test_ais_with_no_time_gets_a_question():
    for log in ([vdm(1), vdm(2)], [summed("GPZDA,120000,14,03,2026,,"), *(vdm(each) for each in range(30))]):
        with pytest.raises(InputError, match="Record them with a stamp"):
            read(log)


def test_each_class_of_vessel_is_read_and_stations_are_not():
    payload = vdm(sort=19, mmsi=19).split(",")[5]
    log = [vdm(sort=sort, mmsi=sort, speed=10, alt=300) for sort in (1, 2, 3, 4, 9, 18, 21, 27)]
    log += [
        vdm(lat=91),
        summed(f"AIVDM,2,1,3,A,{payload[:15]},0", "!"),
        summed(f"AIVDM,2,2,3,A,{payload[15:]},0", "!"),
    ]
    log += [
        vdm(mmsi=5)[:-2] + "00",
        summed(f"AIVDM,1,1,,A,{payload[:15]},0", "!"),
        summed("AIVDM,2,2,4,A,000,0", "!"),
    ]
    found = read([f"{NOON} {text}" for text in log])
    rows = {row["target"]: row for row in found.rows.iter_rows(named=True)}
    assert list(rows) == ["1", "2", "3", "9", "18", "27", "19"]
    assert {(row["lat"], row["lon"]) for row in rows.values()} == {(55, 12.5)}
    assert (rows["9"]["height"], rows["27"]["sigma_north"], rows["1"]["sigma_north"]) == (
        300,
        pytest.approx(53.5, 0.01),
        None,
    )
    assert reasons(found) == ["a position that is not available"]
    assert "3 damaged" in found.warnings[0].message


def test_the_danish_stream(real_data):
    found = read((real_data / "ais_nmea/stream_example.txt").read_bytes())
    # 2,988 positions of vessels, of which 23 are not available, and one such of an aircraft.
    assert found.rows.height + found.left_out.height == 2989
    assert reasons(found).count("a position that is not available") == 24
    assert found.rows.select("target", "lat", "lon").row(0) == ("258902000", 55.3168, 14.730163)
    assert found.clock.show(found.rows["time"][0]) == "2010-06-11T11:46:11Z"


@pytest.mark.parametrize(("unit", "metres"), [("N", 1852), ("K", 1000), ("S", 1609.344)])
def test_a_lone_radars_ranges_are_in_its_unit(unit, metres):
    found = read([ttm(time, 2, 45 + time / 10, unit=unit) for time in (0, 3)])
    assert found.rows.select("target", "range", "azimuth").row(1) == ("07", 2 * metres, 45.3)
    assert (types(found), codes(found)) == (["radar"], {"no_date"})


@pytest.mark.parametrize("clock", ["own", "none", "local"])
def test_a_target_is_tracked_from_a_ship_that_moves_and_turns_through_north(clock, tmp_path):
    log = []
    for time in range(60):
        own = pymap3d.enu2geodetic(-4 * time, 7 * time, 0, 46, -20, 0)
        other = pymap3d.enu2geodetic(2000 + 6 * time, 1500, 0, 46, -20, 0)
        azimuth, _, distance = pymap3d.geodetic2aer(*other, *own)
        heading = (340 + time) % 360
        log += (
            [rmc(time, *own[:2]), summed(f"HEHDT,{heading:.1f},T")]
            if time % 2 == 0 or clock == "none"
            else []
        )
        written = {"own": time, "none": None, "local": time + 3600}[clock]
        log += [ttm(written, distance / 1852, (azimuth - heading) % 360, reference="R")] * (time % 3 == 0)
    (path := tmp_path / "radar.nmea").write_text("\n".join(log))
    (track,) = crossfix.analyse("track", path, {"correlation": "none"}).tables["tracks"].iter_rows(named=True)
    assert (track["speed"], track["heading"]) == (pytest.approx(6, abs=0.05), pytest.approx(90, abs=0.5))
    assert ("clock_corrected" in codes(read(log))) == (clock == "local")


def test_a_number_that_is_used_again_is_another_target():
    log = [
        ttm(0, 2, 45),
        ttm(3, 2.01, 45),
        ttm(6, 2.02, 45, status="L"),
        ttm(9, 2.03, 45),
        ttm(12, 2.04, 45, status="L"),
    ]
    found = read([*log, ttm(15, 2, 60, status="Q"), ttm(18, 2, 60.1), ttm(900, 2, 61), ttm(903, 6, 200)])
    assert found.rows["target"].to_list() == ["07"] * 3 + ["07 (2)"] * 2 + ["07 (3)", "07 (4)"]
    assert reasons(found) == ["a lost target"] * 2


def test_relative_bearings_need_a_heading():
    log = [ttm(time, 2, 45 + time, reference="R") for time in (0, 3)]
    with pytest.raises(InputError, match="relative to the bow"):
        read(log)
    assert read(log, columns={"relative_azimuth_deg": "azimuth"}).rows["azimuth"].to_list() == [45, 48]
    turned = read([each for text in log for each in (summed("HCHDG,100,2,E,12,W"), text)])
    assert turned.rows["azimuth"].to_list() == [135, 138]


def test_a_target_that_is_given_both_ways_is_read_once():
    log = [
        each
        for time in (0, 3)
        for each in (ttm(time, 2, 45 + time), summed(f"RATLL,07,{place(46.1, -20)},,12000{time},T,"))
    ]
    assert np.allclose(read(log).rows["lat"], [46.1, 46.1])
    sited = read([rmc(0), *log, rmc(3)]).rows
    assert (sited["azimuth"].to_list(), sited["sensor_lat"].to_list(), "lat" in sited.columns) == (
        [45, 48],
        [46, 46],
        False,
    )


@pytest.mark.parametrize("order", [(gga, rmc), (rmc, gga)])
def test_one_fix_a_day_at_the_same_time_keeps_its_day(order):
    times = [0, 86_400, 3 * 86_400]
    found = read([summed("PMTK000"), *(write(time, 46 + time / 1e6) for time in times for write in order)])
    assert (seconds(found), found.rows["height"].count(), found.warnings) == (times, 3, [])


def test_own_ships_position_is_held_only_if_it_never_changed():
    reports = [ttm(time, 2, 45 + time / 100) for time in range(0, 200, 20)]
    still, moving = read([rmc(0), *reports]), read([rmc(0), rmc(20, 46.001), *reports])
    assert (still.rows.height, codes(still)) == (10, {"site_assumed"})
    assert (moving.rows.height, set(reasons(moving))) == (2, {"no position of own ship"})


def test_a_date_that_changes_late_moves_no_fix():
    log = [rmc(HALF_DAY + time, 46 + time / 1e4) for time in range(-40, 40)]
    log[40:42] = [
        summed(each[1:].partition("*")[0].replace(stamp(HALF_DAY, "%d%m%y"), stamp(0, "%d%m%y")))
        for each in log[40:42]
    ]
    assert seconds(read(log)) == list(range(HALF_DAY - 40, HALF_DAY + 40))


def test_own_ships_fixes_with_no_time_take_that_of_the_next_radar_report():
    log = [
        each
        for time in range(5)
        for each in (summed(f"GPGLL,{place(46 + time / 1e3, -20)}"), ttm(time, 2, 45))
    ]
    assert read(log).rows["sensor_lat"].to_list() == pytest.approx(46 + np.arange(5) / 1e3)
