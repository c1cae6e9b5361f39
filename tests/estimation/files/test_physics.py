"""Faults planted in simulated and real tracks must be found, and their sound likenesses left alone."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.formats import parts_of
from estimation.files.grid import Reading
from estimation.files.mapping import Mapping
from estimation.files.observations import read_observations
from estimation.files.outline import outline
from estimation.files.plausibility import physics
from tests.analysing import analyse, as_csv, codes, rows

START, WEEKS, KNOT = 1_773_489_600, 1024 * 604_800, 1852 / 3600


def read(table, **columns):
    return read_observations(as_csv(table), Mapping(columns=columns))


def said(table, **columns):
    return {each.code: each.message for each in read(table, **columns).warnings}


def left_out(table, reason=""):
    """Rows, counted from 0."""
    return [line - 2 for line, why in read(table).left_out.iter_rows() if reason in why]


def placed(rng, time, east, north, noise=2.0, **more):
    east, north = (each + rng.normal(0, noise, len(time)) for each in (east, north))
    columns = {"time": START + time, "lat": 46 + north / 111_151, "lon": -20 + east / 77_463}
    return pl.DataFrame(columns).with_columns(pl.col("lat", "lon").round(7), **more)


def steady(rng, speed=60.0, step=1.0, count=60, heading=0.6, at=0.0, noise=2.0, **more):
    time = np.arange(count) * step
    return placed(
        rng, time, at + speed * time * np.sin(heading), speed * time * np.cos(heading), noise, **more
    )


def frozen(table, start, stop, names=("lat", "lon")):
    index = np.arange(table.height)
    index[start:stop] = start - 1
    return table.with_columns(table[name].gather(index) for name in names)


def planted(table, where, **values):
    return table.with_columns(table[name].clone().scatter(where, value) for name, value in values.items())


def bus(rng, step, count=120, at=0.0):
    """It brakes and starts at 1 to 3 m/s², turns at some stops, and its receiver holds still at each."""
    speeds, headings, heading = [], [], rng.uniform(0, 6.3)
    while len(speeds) < count * step * 10:
        top, rate = rng.uniform(6, 25), rng.uniform(1, 3)
        ramp = np.arange(0, top, rate / 10)
        leg = [*ramp, *[top] * rng.integers(50, 900), *ramp[::-1], *[0] * rng.integers(50, 600)]
        speeds, headings = speeds + leg, headings + [heading] * len(leg)
        heading += rng.choice([0, 0, 1.57, -1.57])
    speed, heading = np.array(speeds), np.array(headings)
    east, north = (np.cumsum(speed * turn(heading))[:: step * 10][:count] / 10 for turn in (np.sin, np.cos))
    table = placed(
        rng, np.arange(count) * float(step), at + east, north, 1.0, speed=speed[:: step * 10][:count]
    )
    moved = np.hypot(np.diff(east, prepend=-1), np.diff(north, prepend=-1)) > 0
    return table.with_columns(pl.col("lat", "lon").gather(np.maximum.accumulate(np.arange(count) * moved)))


def buses(rng):
    return pl.concat(
        bus(rng, 15, 40, at=400 * number).with_columns(
            pl.col("time") + number,
            route=number // 3,
            trip=pl.format("t{}-{}", number, pl.int_range(40) // 20),
            occupancy=rng.integers(0, 4, 40),
            fleet=1200 + number,
        )
        for number in range(8)
    ).sort("time")


@pytest.mark.parametrize(
    ("speed", "step", "start", "stop"),
    [(125, 1, 30, 40), (125, 1, 30, 31), (60, 10, 57, 60), (5, 10, 20, 26), (5, 1, 20, 40), (230, 5, 1, 5)],
)
def test_a_frozen_position_is_left_out_by_the_positions_alone(rng, speed, step, start, stop):
    assert left_out(frozen(steady(rng, speed, step), start, stop), "stale") == list(range(start, stop))


def test_a_feed_that_repeats_its_last_position_gives_the_true_speed(rng):
    table = frozen(steady(rng, 60, 10, 10), 7, 10)
    assert rows(analyse("track", table, draw=False), "tracks")[0]["speed"] == pytest.approx(60, abs=0.2)


def test_a_slow_tail_is_stale_only_if_the_reported_speed_says_so(rng):
    table = frozen(steady(rng, 5, 10), 55, 60)
    assert left_out(table.with_columns(sog=9.7)) == list(range(55, 60))
    assert not left_out(table.with_columns(sog=np.where(np.arange(60) < 55, 9.7, 0)))


def test_a_log_that_is_faster_than_its_receiver_keeps_one_row_of_each_fix(rng):
    table = steady(rng, 12, 0.2, 200, noise=0.3)
    held = table.with_columns(pl.col("lat", "lon").gather(np.arange(200) // 5 * 5))
    assert read(held).rows["line"].to_list() == list(range(2, 202, 5))


def test_frozen_plots(rng):
    time = np.arange(40) * 5.0
    east, north = 200 * time - 3000, np.full(40, 30_000)
    plots = {
        "time": time,
        "range": np.hypot(east, north) + rng.normal(0, 30, 40),
        "azimuth": (np.degrees(np.arctan2(east, north)) + rng.normal(0, 0.06, 40)) % 360,
    }
    assert left_out(frozen(pl.DataFrame(plots), 20, 24, ("range", "azimuth"))) == [20, 21, 22, 23]


def test_sound_repeats_stay(rng):
    fleet = [bus(rng, step) for step in (1, 1, 5, 10, 30, 60)]
    fleet += [
        steady(rng, speed, step, noise=noise).with_columns(pl.col("lat", "lon").round(digits))
        for speed, step, noise, digits in [
            (0, 180, 1, 5),
            (0, 1, 5, 4),
            (3, 1, 2, 4),
            (9, 1, 4, 4),
            (200, 1, 2, 2),
        ]
    ]
    table = pl.concat(
        [each.with_columns(target=number) for number, each in enumerate(fleet)], how="diagonal_relaxed"
    )
    assert table.select((pl.col("lat").diff() == 0).over("target").sum()).item() > 200
    for found in (read(table), read(table.drop("speed"))):
        assert (found.left_out.height, found.warnings) == (0, [])


@pytest.mark.parametrize(("lat", "lon"), [(0, 0), (90, 0), (0, -20)])
def test_places_that_stand_for_no_fix(rng, lat, lon):
    where = [0, 1, 2, 30, 31, 59]
    table = planted(steady(rng, 5), where, lat=lat, lon=lon)
    assert left_out(table, "no fix") == where
    assert not said(table)


def test_no_fix_in_a_moving_sensor_or_a_whole_file(rng):
    own = planted(steady(rng, 5, range=900, azimuth=40), [0, 1], lat=0, lon=0)
    assert left_out(own.rename({"lat": "sensor_lat", "lon": "sensor_lon"}), "no fix") == [0, 1]
    assert list(said(steady(rng).with_columns(lat=0, lon=0))) == ["maybe_no_fix"]


def test_a_real_track_through_zero_stays():
    time = np.arange(-20.0, 21)
    for size in (1e-4, 0.6):
        assert not left_out({"time": time + 20, "lat_deg": time * size, "lon_deg": time * size})
    assert not left_out({"time": time + 20, "lat": 50 + time / 1e4, "lon": 0 * time})
    assert not left_out({"time": time + 20, "east": np.maximum(time, 0) ** 2, "north": 0 * time})
    projected = pl.DataFrame({"time": time + 20, "east": 5e5 + time, "north": 6e6 + time})
    assert left_out(planted(projected, [0, 9], east=0, north=0)) == [0, 9]


@pytest.mark.parametrize(
    ("header", "none", "some", "lost"),
    [
        ("fix_type", 1, 3, True),
        ("fix_quality", 0, 1, True),
        ("valid", "V", "A", True),
        ("gps_fix", "No Fix", "3D", True),
        ("fix_type", -1, 0, True),
        ("fix_status", 0, 2, False),
        ("fix_quality", 1, 4, False),
        ("quality", 0, 2, False),
        ("quality", 0, 87, False),
        ("fix", 0, 1, False),
    ],
)
def test_a_column_that_says_there_is_no_fix(rng, header, none, some, lost):
    table = steady(rng, **{header: pl.Series([none] * 5 + [some] * 55)})
    assert left_out(table, "no fix") == list(range(5 * lost))
    assert "fix_quality" not in read(table).rows.columns


def test_a_vague_quality_counts_where_the_positions_bear_it_out(rng):
    table = frozen(steady(rng, 1, quality=(np.arange(60) < 50).astype(int)), 50, 60)
    assert left_out(table, "no fix") == list(range(50, 60))
    assert dict(read(table).headers)["quality"] == "fix_quality"
    assert dict(read(steady(rng, quality=np.arange(60) % 2)).headers)["quality"] is None


@pytest.mark.parametrize(("kind", "params"), [("track", {}), ("fusion", {"smooth": True})])
def test_wild_heights_are_rejected_and_their_positions_kept(rng, kind, params):
    climb = np.round((3000 + 25 * np.arange(60) + rng.normal(0, 10, 60)) / 25) * 25
    table = planted(steady(rng, 90, altitude_ft=climb), [0, *range(20, 26), 40, 41], altitude_ft=36_000)
    assert "lines 2, 22 to 27 and 42 to 43" in said(table)["wild_height"]
    result = analyse(kind, table, draw=False, correlation="none", **params)
    assert "rows_left_out" not in codes(result)
    assert rows(result, "positions")[22]["height"] == pytest.approx(3550 * 0.3048, abs=6)


def test_a_plot_with_a_wild_height_is_left_out_whole():
    time = np.arange(30) * 5.0
    plots = pl.DataFrame({"time": time, "range": 2e4 + 150 * time, "azimuth": 40.0, "height": 3001.0})
    assert left_out(planted(plots, [9], height=9000), "wild height") == [9]


def test_steep_noisy_and_stepped_heights_stay(rng):
    time = np.arange(60.0)
    for height in (
        3000 * time - 4.9 * time**2,
        np.abs(30 - time) * 400,
        5000 + rng.normal(0, 300, 60),
        np.where(time < 30, 100.1, 900.1),
    ):
        assert "wild_height" not in said(steady(rng, height_m=height))


@pytest.mark.parametrize(("count", "shift"), [(5, -WEEKS), (50, -WEEKS), (5, -2 * WEEKS), (5, WEEKS)])
def test_a_week_rollover_is_corrected(rng, count, shift):
    table = steady(rng)
    found = read(table.with_columns(time_s=pl.col("time") + shift * (np.arange(60) < count)).drop("time"))
    assert (found.rows["time"] + found.clock.epoch).to_list() == table["time"].to_list()
    assert [each.code for each in found.warnings] == ["week_rollover"]
    assert f"lines 2 to {count + 1}" in found.warnings[0].message


@pytest.mark.parametrize("day", ["1970-01-01", "1980-01-06", "2000-01-01"])
@pytest.mark.parametrize("count", [4, 40])
def test_rows_from_before_the_clock_was_set(rng, day, count):
    table = steady(rng).with_columns(pl.from_epoch(pl.col("time").cast(int)).dt.to_string("%FT%T"))
    table = planted(table, range(count), time=[f"{day}T00:00:{second:02}" for second in range(count)])
    assert left_out(table, "clock was set") == list(range(count))


def test_unix_times_from_before_the_clock_was_set(rng):
    assert left_out(planted(steady(rng), range(4), time=[7, 8, 9, 10])) == [0, 1, 2, 3]


def test_a_whole_file_is_doubted_only_if_its_date_is_impossible(rng):
    assert not said(steady(rng, icao24=1).with_columns(pl.col("time") - WEEKS))
    assert (
        "2018-10-15"
        in said(steady(rng, icao24=1).with_columns(pl.col("time") - 853_200_000))["impossible_date"]
    )


@pytest.mark.parametrize("labels", [("a1", "b2"), (17, 4)])
def test_a_column_that_splits_the_rows_is_the_target(rng, labels):
    pair = [
        steady(rng, 8, 20, 15, way, at, zz=pl.lit(label))
        for way, at, label in zip((0, 3.1), (0, 800), labels, strict=True)
    ]
    table = pl.concat(pair).sort("time")
    assert "“zz” as target" in said(table)["column_guessed"]
    assert analyse("track", table, draw=False).tables["tracks"]["speed"].to_list() == pytest.approx(
        [8, 8], abs=0.05
    )
    shown = outline(list(parts_of(as_csv(table), Reading(OBSERVATION_COLUMNS))))[-1]
    assert (shown.role, shown.guessed) == ("target", True) == (dict(read(table).headers)["zz"], True)
    assert "target" not in read(table, zz=None).rows.columns
    assert "target" not in read(table.rename({"zz": "nav_status"})).rows.columns


def test_of_route_trip_and_vehicle_the_vehicle_is_taken(rng):
    table = buses(rng)
    assert dict(read(table).headers)["fleet"] == "target"
    split = read(table.drop("trip").rename({"route": "target"}))
    assert split.rows["target"].n_unique() == 8
    assert "target_split" in {each.code for each in split.warnings}
    assert read(table, route="target").rows["target"].n_unique() == 3
    assert "“fleet”" in read(table, route="target").warnings[0].message


def test_buses_with_no_label_leap_faster_than_they_say(rng):
    table = buses(rng).select("time", "lat", "lon", "speed")
    assert "back and forth" in said(table)["maybe_several_targets"]
    scattered = table.with_columns(pl.col("lat").shuffle(1), pl.col("lon").shuffle(2))
    assert "leap at about" in said(scattered)["maybe_several_targets"]


def test_targets_that_come_one_after_another(rng):
    first, second = steady(rng, 8, k=1), steady(rng, 8, at=9000, k=2).with_columns(pl.col("time") + 60)
    assert read(pl.concat([first, second])).rows["target"].n_unique() == 2


def test_columns_that_tell_no_targets_apart(rng):
    index = np.arange(120)
    others = {"a": rng.integers(6, 12, 120), "b": index // 40, "c": index % 2, "d": index // 7 % 3}
    clutter = {"time": index // 4, "range": rng.uniform(100, 5000, 120), "azimuth": rng.uniform(0, 360, 120)}
    sectors = pl.DataFrame(clutter).with_columns(e=(pl.col("azimuth") // 30).cast(int), f=index // 4)
    for table in (bus(rng, 5), steady(rng, 0, count=120), steady(rng, count=120), sectors):
        found = read(table.with_columns(**others))
        assert ("target" in found.rows.columns, found.warnings) == (False, [])


def test_two_sensors_of_one_target_are_not_taken_for_two_targets(rng):
    table = pl.concat([steady(rng, 20, k=1), steady(rng, 20, at=40, k=2)]).sort("time")
    assert "target" not in read(table).rows.columns
    assert "to sensor" in said(table)["maybe_several_targets"]


@pytest.mark.parametrize("step", [20, 130])
def test_two_ships_that_share_a_label_are_split(rng, step):
    other = steady(rng, 5, step, 1200 // step, at=30_000, mmsi=7).with_columns(pl.col("time") + 7)
    table = pl.concat([steady(rng, 5, 20, mmsi=7), other, steady(rng, 5, 20, mmsi=8)]).sort("time")
    assert dict(read(table).rows["target"].value_counts().rows()) == {
        "7 (1)": 60,
        "7 (2)": other.height,
        "8": 60,
    }
    assert "30 km apart" in said(table)["target_split"]
    assert read(table, mmsi="target").rows["target"].n_unique() == 2
    assert list(said(table, mmsi="target")) == ["maybe_several_targets"]
    assert list(said(table.filter(mmsi=7).drop("mmsi"))) == ["maybe_several_targets"]


def test_wild_rows_are_no_second_target(rng):
    table = planted(steady(rng, 5, 10, mmsi=7), [9, 20, 33, 41, 50], lat=rng.uniform(45, 47, 5))
    assert read(table).rows["target"].n_unique() == 1


def local(rng, speed=5.0, step=1.0, **more):
    time = np.arange(40) * step
    columns = {"time": time, "x": rng.normal(0, 0.02, 40), "y": speed * time + rng.normal(0, 0.02, 40)}
    return pl.DataFrame(columns).with_columns(**more)


def test_what_nothing_could_do_is_named_with_its_mapping(rng):
    micro = local(rng, step=0.2).with_columns((pl.col("time") * 1e6).round())
    cases = [
        (steady(rng, 824, height=400.1), "impossible_speed", "so low"),
        (steady(rng, 824, icao24=1), "impossible_speed", "no aircraft"),
        (local(rng, 2e5), "impossible_speed", "time_min"),
        (steady(rng, 14e3, 0.1, alt=np.linspace(80, 28, 60)), "impossible_height", '{"alt": "height_km"}'),
        (steady(rng, 5, alt=149_873), "impossible_height", "height_mm"),
        (steady(rng, 230, alt=35_012), "maybe_feet", "height_ft"),
        (micro, "maybe_time_unit", 'that is 7.8 s: map {"columns": {"time": "time_us"}}'),
        (micro.with_columns(pl.col("time") + 9e8), "maybe_time_unit", "is in us, that is 7.8 s"),
        (micro.with_columns(pl.col("time") * 1000 + 5e12), "maybe_time_unit", "is in ns, that is 7.8 s"),
        (micro.with_columns(pl.col("time") / 200), "maybe_time_unit", "time_ms"),
    ]
    for table, code, words in cases:
        assert words in said(table)[code]
    assert not said(micro, time="time_us")


def test_meteors_orbits_drifters_and_survey_marks_are_real(rng):
    turn = np.arange(200) * 60 / 5560 * 2 * np.pi
    orbit = {
        "time": np.arange(200) * 60,
        "lat": np.degrees(np.arcsin(0.78 * np.sin(turn))),
        "lon": np.degrees(np.arctan2(0.62 * np.sin(turn), np.cos(turn))),
        "height": 420_001,
    }
    years = [datetime(year, 1, 1, tzinfo=UTC) for year in range(2000, 2040, 2)]
    for table in (
        steady(rng, 72e3, 0.02, height=np.linspace(120e3, 80e3, 60)),
        orbit,
        steady(rng, 0.05, 6 * 3600, 400),
        local(rng, 0.02, 3600),
        local(rng, 1e-8, 7 * 86_400),
        local(rng, 0.01)[:20].with_columns(time=pl.Series(years)),
    ):
        found = read(table)
        assert (found.left_out.height, found.warnings) == (0, [])


def test_a_reported_speed_checks_ours(rng):
    for header, value in [
        ("sog", 5 / KNOT),
        ("gs", 18),
        ("speed_mph", 11.2),
        ("velocity", 5),
        ("sog", 102.3),
    ]:
        assert not said(local(rng, **{header: value}))
    cases = [
        (local(rng, speed_m_s=5).with_columns(pl.col("time") * 1000), "time_ms"),
        (local(rng, 50 / 0.3048, speed_m_s=50), '"x": "east_ft"'),
        (local(rng, speed_kn=5), "not in the unit"),
        (steady(rng, 824, groundspeed=135), "not the time of the positions"),
    ]
    for table, words in cases:
        assert words in said(table)["speed_contradicted"]
    assert "a ratio of 3.28" in said(cases[1][0])["speed_contradicted"]


def test_heights_in_feet_are_told_by_the_columns_beside_them(rng):
    height = np.round(6000 + np.arange(60) * 5 * 200 / 60 + rng.normal(0, 3, 60))
    glider = steady(rng, 30, 5, altitude=height)
    for beside in ({"vertical_rate": 200}, {"vspeed_fpm": 200}, {"groundspeed": 58, "icao24": 1}):
        assert "maybe_feet" in said(glider.with_columns(**beside))
    for beside in ({"vertical_rate": 3.3, "groundspeed": 58}, {"groundspeed": 30, "icao24": 1}):
        assert not said(glider.with_columns(**beside))


def test_a_long_file_is_checked_whole_if_its_sample_shows_a_fault(rng, monkeypatch):
    monkeypatch.setattr(physics, "_ALWAYS_WHOLE", 1000)
    one = frozen(frozen(steady(rng, count=15_000, step=0.5, k=1), 10, 20), 7000, 7010)
    assert len(left_out(frozen(steady(rng, count=21_000, step=0.5), 10, 20))) == 10
    found = read(pl.concat([one, steady(rng, count=15_000, step=0.5, at=5000, k=2)]).sort("time"))
    assert (found.left_out.height, found.rows["target"].n_unique()) == (20, 2)


def test_any_jumble_of_rows_is_read_and_accounted_for(rng):
    values = [0.0, 0.0, 1.0, 1.00001, 45.0, 90.0, None]
    for _ in range(60):
        count = rng.choice([1, 3, 8, 40])
        form = [["lat", "lon"], ["east", "north"], ["range", "azimuth", "lat", "lon"]][rng.integers(3)]
        names = [
            *form,
            *rng.choice(["height", "speed", "vertrate", "valid", "target", "sensor", "k"], 4, False),
        ]
        table = {
            name: [1.0, *(values[at] for at in rng.integers(0, rng.integers(3, 8), count))] for name in names
        }
        found = read({"time_s": np.cumsum(rng.choice([0, 1, 1e5], count + 1)), **table})
        assert sorted([*found.rows["line"], *found.left_out["line"]]) == list(range(2, count + 3))


def test_real_aircraft_lose_only_positions_that_their_feed_says_are_old(real_data):
    table = pl.read_csv(real_data / "adsb_opensky/OpenSky_Plane_States.csv", infer_schema=False)
    repeat = pl.all_horizontal(pl.col("lat", "lon") == pl.col("lat", "lon").shift().over("icao24"))
    repeats = set(table.select(repeat.arg_true()).to_series())
    found = set(left_out(table.select("time", "icao24", "lat", "lon", "velocity"), "stale"))
    assert found <= repeats
    assert len(found) > 0.9 * len(repeats)


def test_real_ships_are_told_apart_under_any_header(real_data):
    table = pl.read_csv(real_data / "ais_new_york/NYHarbor_2020_06_30_first_hour.csv", infer_schema=False)
    found = read(table.drop("VesselName", "CallSign").rename({"MMSI": "k"}))
    assert (found.rows["target"].n_unique(), found.left_out.height) == (295, 0)
