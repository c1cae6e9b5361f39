"""Whose each plot of a simulated ASTERIX recording is."""

import pytest

import crossfix
from estimation.files.messages import InputError
from tests.asterix import bare, block, cat001, cat002, cat021, cat034, cat048, radar, read
from tests.writing import zipped


def labels(found, sensor="20/1"):
    return found.rows.filter(sensor=sensor)["target"].to_list()


def test_aircraft_that_share_a_code_are_parted_though_they_cross():
    records = []
    for scan in range(60):
        along = 1000 * scan - 30_000
        records += [
            cat048(4 * scan, 6e4 + along, 6e4, code=0o4321),
            cat048(4 * scan + 0.1, 6e4, 61_500 + along, code=0o4321),
        ]
    assert labels(radar(*records)) == ["4321", "4321 #2"] * 60


def test_a_code_that_is_used_again_is_another_target_and_a_reflection_is_nobody():
    def flight(start, east):
        return [cat048(start + 4 * scan, east, 800 * scan, code=0o0123) for scan in range(4)]

    found = radar(*flight(0, 5e4), cat048(13, -5e4, 0, code=0o0123), *flight(40, 2e5), *flight(900, 2e5))
    assert labels(found) == ["0123"] * 4 + [None] + ["0123 #2"] * 4 + ["0123 #3"] * 4


def test_a_track_number_names_what_nothing_else_does_until_the_track_ends():
    def flight(start, **labels):
        return [
            cat048(start + 4 * scan, 5e4, 200 * start + 800 * scan, track=7, **labels) for scan in range(3)
        ]

    ended = cat048(9, None, None, track=7, more={14: b"\1\x80"})
    found = radar(*flight(0, code=0o7000), ended, *flight(12), *flight(200), *flight(212, address=0xABCDEF))
    assert labels(found) == ["20/1 track 7"] * 3 + ["20/1 track 7 #2"] * 3 + ["ABCDEF"] * 6


@pytest.mark.parametrize("code", [None, 0o7000, 0o2000, 0o1000, 0o1200, 0])
def test_plots_that_nothing_names_are_kept_but_are_no_target(code, tmp_path):
    (path := tmp_path / "plots.ast").write_bytes(
        block(48, *(cat048(4 * at, 5e4, at, code=code) for at in range(5)))
    )
    assert crossfix.read(path).rows["target"].to_list() == [None] * 5
    with pytest.raises(InputError, match="no target"):
        crossfix.analyse("track", path)


@pytest.mark.parametrize(
    ("new", "old", "wanted"),
    [
        ([(1, 300)], [300], ["000001"]),
        ([(1, 300)], [200], ["2345"]),
        ([(1, 300), (2, 300)], [300], ["2345"]),
        ([(1, 300), (2, 200)], [200, 300], ["000002", "000001"]),
        ([(1, 300)], [300, 300], ["2345", "2345 #2"]),
        ([(None, 300)], [300], ["2345"]),
        ([(None, 300)], [200], ["2345 #2"]),
    ],
)
def test_a_code_takes_an_address_only_where_no_other_aircraft_could_have_it(new, old, wanted):
    """Each aircraft of the new radar has its address and level, and of the old one its level."""
    files = {"new.ast": [], "old.ast": [(0, block(2, cat002(99)))]}
    for time in range(100, 140, 4):
        for at, (address, level) in enumerate(new):
            record = cat048(time, 5e4, 9e4 * at + 100 * time, code=0o2345, address=address, level=level)
            files["new.ast"].append((time, block(48, record)))
        for at, level in enumerate(old):
            record = cat001(time + 1 + at, -9e4, 9e4 * at + 100 * time, code=0o2345, level=level)
            files["old.ast"].append((time + 1 + at, block(1, record)))
    together = bare(sorted(files["new.ast"] + files["old.ast"]))
    for content in (together, zipped({name: bare(own) for name, own in files.items()})):
        assert labels(read(content), sensor="20/2") == wanted * 10


def test_categories_that_share_a_source_are_two_sensors():
    found = read(
        block(21, cat021(1, 50, 8, 1, sic=1)),
        block(48, cat048(1, 5e4, 0)),
        block(34, cat034(1, -50.5, -8.25, -12)),
    )
    assert [each.values for each in found.sensors] == [
        {"type": "radar", "lat": pytest.approx(-50.5), "lon": pytest.approx(-8.25), "height": -12},
        {"type": "adsb"},
    ]
    assert labels(found, sensor="20/1 CAT021") == ["000001"]
