"""Damaged files give rows or a refusal. CROSSFIX_FUZZ_CASES asks for a longer run."""

import gzip
import io
import os
import random
import zipfile

import polars.selectors as cs
import pytest

from estimation.files.messages import InputError
from estimation.files.observations import read_observations
from estimation.files.sensors import read_sensors
from estimation.files.times.clock import Clock
from estimation.files.truth import read_truth
from tests.writing import GPX, in_some_form, reports, zipped

CASES = int(os.environ.get("CROSSFIX_FUZZ_CASES", 400))
# From 11% to 14% of the damaged files still read.
LEAST_READ = 0.07
SENSORS = b"sensor,lat,lon,height,sigma_range,sigma_azimuth\n" + b"".join(
    b"radar %d,55.%d,12.%d,30.5,25,0.08\n" % (index, index, index) for index in range(8)
)
PIECES = [
    *(each.encode() for each in '",;\t\n\r#-.:e[]{}<>/ 0°٣²\0'),
    *[b"NaN", b"inf", b"1e999", b"-1e308", b"1e-320", b"null", b"true", b"9" * 23],
    *[b"24:00:00", b"0000-00-00", b"9999-12-31", b"time", b"lat"],
    b"\xff",
    b"\\ud800",
]


def damaged(chance, content):
    if content.startswith(b"\x1f\x8b") and chance.random() < 0.8:
        return damaged(chance, gzip.decompress(content))
    if content.startswith(b"PK") and chance.random() < 0.8:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        name = chance.choice([*files, *[name for name in files if "worksheets" in name] * 8])
        return zipped(files | {name: damaged(chance, files[name])})
    content, keeps_length = bytearray(content), content.startswith((b"PAR1", b"PK"))
    for _ in range(chance.choice([1, 1, 2, 5, 20])):
        at, length = chance.randrange(len(content) + 1), chance.choice([0, 1, 1, 3, 12, 200])
        other = chance.randrange(len(content) + 1)
        new = chance.choice(
            [chance.choice(PIECES)] * 3 + [b"", chance.randbytes(1), content[other : other + 30]]
        )
        content[at : at + (len(new) if keeps_length else length)] = new
    return bytes(content[: chance.randrange(len(content) + 1)] if chance.random() < 0.1 else content)


def observations(content):
    found = read_observations(content)
    assert None not in (
        found.clock.show(found.rows["time"].min()),
        found.clock.show(found.rows["time"].max()),
    )
    return finite(found.rows)


def truth(content):
    return finite(read_truth(content, Clock(0)))


def finite(rows):
    assert all(column.is_finite().all() for column in rows.select(cs.float()).iter_columns())
    return rows


def some_reports(chance):
    return GPX if chance.random() < 0.05 else in_some_form(chance, reports(chance, 8))


def is_read(read, content):
    try:
        read(content)
    except InputError as error:
        message = str(error)
    else:
        return True
    assert 10 < len(message.encode()) < 2000
    return False


@pytest.mark.parametrize(
    ("read", "write", "seeds"),
    [
        (observations, some_reports, range(0, CASES, 2)),
        (observations, some_reports, range(1, CASES, 2)),
        (truth, some_reports, range(CASES, CASES + CASES // 4)),
        (read_sensors, lambda chance: SENSORS, range(CASES // 4)),
    ],
    ids=["observations", "more observations", "truth", "sensors"],
)
def test_a_whole_file_reads_and_a_damaged_one_gives_rows_or_a_refusal(read, write, seeds):
    survivors = 0
    for seed in seeds:
        chance = random.Random(seed)
        content = write(chance)
        try:
            assert len(read(content))
            survivors += is_read(read, damaged(chance, content))
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
    assert LEAST_READ <= survivors / len(seeds) < 1
