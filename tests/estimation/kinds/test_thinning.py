import numpy as np
import polars as pl
import pytest

from estimation.figures import plots
from estimation.figures.quicklook import quicklook
from estimation.files.times.clock import Clock
from estimation.kinds.registry import KINDS
from tests.analysing import analyse


def taking_turns(rows, label):
    """Two that alternate, and one that is seen once. No row of `b` or `rare` is an extreme."""
    names = ["ab"[index % 2] for index in range(rows)]
    names[1001] = "rare"
    return pl.DataFrame({label: names, "east": np.arange(rows) * 1.0, "north": 0.0})


@pytest.mark.parametrize("label", ["sensor", "target", "tracker"])
@pytest.mark.parametrize("most", [11, 101, 1001])
def test_a_figure_keeps_each_of_those_that_take_turns(label, most):
    kept = plots.thinned(taking_turns(2001, label), most)
    counts = dict(kept[label].value_counts().rows())
    assert (set(counts), kept.height <= most, kept["east"].is_sorted()) == ({"a", "b", "rare"}, True, True)
    assert min(counts["a"], counts["b"]) > 0.4 * most
    assert (kept["east"][0], kept["east"][-1]) == (0, 2000)


def test_a_figure_with_more_targets_than_points_keeps_its_size_and_every_sensor():
    kept = plots.thinned(taking_turns(2001, "sensor").with_columns(target=pl.col("east").cast(str)), 101)
    assert (set(kept["sensor"]), kept.height) == ({"a", "b", "rare"}, 101)


def test_the_first_look_at_a_file_shows_every_sensor():
    (figure,) = quicklook(taking_turns(3999, "sensor").lazy(), Clock(0), [])
    counts = {trace["name"]: len(trace["x"]) for trace in figure.data}
    assert counts == {"a": pytest.approx(1000, abs=2), "b": pytest.approx(1000, abs=2), "rare": 1}


def test_hundreds_of_sensors_are_drawn_in_few_traces_with_every_row():
    time = np.arange(500.0)
    table = {"time": time, "sensor": [f"S{each}" for each in time], "east": time, "north": np.sin(time)}
    figures = KINDS["track"].figures(analyse("track", table | {"sigma": [1] * 500}))
    assert max(len(figure.data) for figure in figures) < 120
    assert [len(trace["x"]) for trace in figures[0].data if "451 other sensors" in trace.get("name", "")] == [
        451
    ]
