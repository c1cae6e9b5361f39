"""Real ASTERIX recordings, against the counts and first values of two independent decoders."""

import numpy as np
import polars as pl
import pytest

import crossfix
from estimation.files.formats.asterix.blocks import Scan
from estimation.files.formats.asterix.decoder import decode
from estimation.files.formats.asterix.framing import framing_of

NM, LEVEL = 1852, 30.48
SPAIN = {
    "alcolea": "20/4",
    "barajas": "20/3",
    "canchoblanco": "20/5",
    "erillas": "20/68",
    "monflorite": "20/11",
    "paracuellos1": "20/1",
    "paracuellos2": "20/2",
    "valdespina": "20/8",
    "valladolid": "20/9",
}


def records_of(path):
    content = path.read_bytes()
    data, starts, stamps = framing_of(content).find(Scan(content))
    records = decode(data, starts).records
    return records.with_columns(stamp=stamps[records["block"]])


def plot(miles, azimuth, level, **others):
    return {"range": miles * NM, "azimuth": azimuth, "height": level * LEVEL, **others}


@pytest.mark.parametrize(
    ("name", "counts", "rows", "first"),
    [
        (
            "spain/068test_rrd3.gps",
            {1: 1534, 48: 770, 20: 10},
            2286,
            plot(140.4375, 123.14026, 197.5, time=28801.625),
        ),
        (
            "spain/068test_bds30.gps",
            {48: 1830},
            1830,
            plot(80.5625, 233.95935, 71, time=30015.609, sensor="20/4"),
        ),
        ("spain/canalA.gps", {1: 30651, 2: 716}, 30651, plot(5.28125, 175.84717, 221, sensor="20/130")),
        ("spain/GrabSMR-071017a.ast", {10: 25117}, 14170, {"range": 819}),
        ("spain/sdpb-op-cat20.ast", {20: 2844}, 2844, {"lat": 43.55813}),
        ("spain/midnight_cross.gps", {10: 5}, 5, {"time": 86399.586}),
        ("croatia/cat_034_048.pcap", {48: 128}, 63, plot(197.68359, 340.13672, 330)),
        ("croatia/cat_001_002.pcap", {1: 7}, 7, {"sensor": "25/201"}),
        (
            "ioss/final_frame_062_30min.ff",
            {62: 34957},
            34502,
            {"time": 53081.82, "lat": 51.461146, "lon": 16.025367},
        ),
    ],
)
def test_every_report_is_a_row_or_is_listed(real_data, name, counts, rows, first):
    path = real_data / f"asterix_{name}"
    assert dict(records_of(path)["category"].value_counts().rows()).items() >= counts.items()
    found = crossfix.read(path)
    lines = sorted([*found.rows["line"], *found.left_out["line"]])
    assert lines == list(range(1, 1 + sum(count for category, count in counts.items() if category != 2)))
    # Heights are judged later, as in any file.
    assert found.rows.height == rows
    for key, value in first.items():
        assert found.rows[key][0] == (value if key == "sensor" else pytest.approx(value, rel=5e-8))
    assert {each.code for each in found.warnings} <= {
        "no_date",
        "categories_skipped",
        "times_estimated",
        "own_reference_point",
        "wild_height",
    }


def test_a_capture_gives_the_date_and_a_site(real_data):
    found = crossfix.read(real_data / "asterix_croatia/cat_034_048.pcap").observations
    assert found.clock.show(found.rows["time"][0]).startswith("2016-05-05T07:35:54.60")
    assert len(found.sensors) == 7
    [sited] = [each for each in found.sensors if each.lat]
    assert (sited.name, sited.lat, sited.lon, sited.height) == pytest.approx(
        ("25/12", 43.57103, 16.40606, 780)
    )


def test_an_unknown_edition_is_named(real_data):
    with pytest.raises(crossfix.InputError, match="100 blocks of CAT062 from 25/100 fit no edition"):
        crossfix.read(real_data / "asterix_croatia/asterix.pcap")


def test_times_go_back_and_forth_over_midnight(real_data):
    times = crossfix.read(real_data / "asterix_spain/midnight_cross.gps").rows["time"]
    assert times.to_list() == pytest.approx([86399.586, 86399.625, 86400, 86399.867, 86400.016], abs=1e-3)


def test_a_surface_radars_velocity_is_in_quarters(real_data):
    records = records_of(real_data / "asterix_spain/GrabSMR-071017a.ast")
    assert records["time"][0] == 39436.0625
    moving = records.filter(pl.col("speed") > 10)
    assert np.median(np.hypot(moving["vx"], moving["vy"]) / moving["speed"]) == pytest.approx(1, abs=0.01)


def test_plots_with_no_time_come_steadily_before_their_frames(real_data):
    path = real_data / "asterix_spain/068test_rrd3.gps"
    reports = records_of(path).filter(~pl.col("category").is_in([2, 34]))
    assert reports.filter(category=1)["truncated"].null_count() == 231
    rows = crossfix.read(path).rows.filter(sensor="8/24")
    delays = reports["stamp"].gather(rows["line"] - 1) - rows["time"]
    assert len(delays) == 224
    assert 0.5 < delays.min() < delays.max() < 1.5


def test_old_radars_get_the_addresses_that_their_positions_gave(real_data):
    """The tidy file's labels were matched by position, with the sites known."""
    tidy = crossfix.read(real_data / "spain_radars/plots.csv").rows
    ours = crossfix.read(real_data / "asterix_spain/068test_rrd3.gps").rows
    keys = ["sensor", "time", pl.col("azimuth").round(2)]
    both = tidy.with_columns(pl.col("sensor").replace(SPAIN)).join(ours, keys)
    named = both.filter(pl.col("target_right").str.len_chars() == 6)
    assert named["target"].to_list() == named["target_right"].to_list()
    assert named.height > 0.99 * tidy.height


def test_biases_from_the_recording_agree_with_those_from_its_tidy_plots(real_data):
    sensors = pl.read_csv(real_data / "spain_radars/sensors.csv")
    params = {"terms": ["azimuth", "range"]}
    tidy = crossfix.analyse("bias", real_data / "spain_radars/plots.csv", params, sensors=sensors)
    sensors = sensors.with_columns(pl.col("sensor").replace(SPAIN))
    raw = crossfix.analyse("bias", real_data / "asterix_spain/068test_rrd3.gps", params, sensors=sensors)
    assert "site_missing" in [each.code for each in raw.warnings]
    both = tidy.tables["biases"].with_columns(pl.col("sensor").replace(SPAIN))
    both = both.join(raw.tables["biases"], ["sensor", "term"])
    assert both.height == 18
    assert ((both["estimate"] - both["estimate_right"]).abs() < 1.5 * both["sigma"]).all()


def test_a_lone_radar_with_no_site_gives_the_speeds_that_its_site_gives(real_data):
    path, params = real_data / "asterix_spain/068test_bds30.gps", {"end": 30_300}
    site = pl.read_csv(real_data / "spain_radars/sensors.csv").head(1).with_columns(sensor=pl.lit("20/4"))
    for kind, table in (("track", "tracks"), ("fusion", "positions")):
        assumed = crossfix.analyse(kind, path, params, sensors=site.drop("lat_deg", "lon_deg", "height_m"))
        known = crossfix.analyse(kind, path, params, sensors=site)
        assert "site_assumed" in [each.code for each in assumed.warnings]
        speeds = [each.tables[table]["speed"].drop_nulls().to_list() for each in (assumed, known)]
        assert speeds[0] == pytest.approx(speeds[1], rel=0.01)
