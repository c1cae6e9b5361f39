import random

import pytest

from estimation.files.observations import read_observations
from tests.writing import START, in_some_form, reports


def check_reads_back(seed):
    chance = random.Random(seed)
    rows = reports(chance)
    found = read_observations(in_some_form(chance, rows))
    times = found.rows["time"] + (found.clock.epoch - START.timestamp())
    assert times.to_list() == pytest.approx(
        [(row["time"] - START).total_seconds() for row in rows], abs=1e-6
    ), seed
    assert found.rows["target"].to_list() == [row["target"] for row in rows], seed
    for name in ("lat", "lon", "height", "range", "azimuth"):
        expected = [row[name] and pytest.approx(row[name], rel=1e-11) for row in rows]
        assert found.rows[name].to_list() == expected, (seed, name)
    assert set(found.left_out["reason"]) <= {"the same cells as an earlier row"}, seed
    assert {warning.code for warning in found.warnings} <= {"encoding_guessed", "not_available"}, seed


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_one_table_in_any_mix_of_forms_reads_back_the_same(first):
    for seed in range(first, first + 100):
        check_reads_back(seed)
