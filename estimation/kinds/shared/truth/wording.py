"""What a result says of the truth, and how its added tables and columns are shown."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from estimation.figures.display import Shown, TableLayout, percent, rounded, two_digits_of
from estimation.figures.positions import FUSED
from estimation.files.messages import counted


def _metres(value: float) -> str:
    return f"{rounded(value, value)} m"


def _pooled(accuracy: pl.DataFrame, name: str, power: int = 1) -> float | None:
    known = accuracy.drop_nulls(name)
    mean = (pl.col(name) ** power * pl.col("n")).sum() / pl.col("n").sum()
    return known.select(mean ** (1 / power)).item() if known.height else None


def facts(tables: dict[str, pl.DataFrame], confidence: float) -> list[list[str]]:
    found, accuracy = [], tables.get("accuracy")
    if accuracy is not None and accuracy.height:
        accuracy = accuracy.filter(tracker=FUSED) if "tracker" in accuracy.columns else accuracy
        claimed = _pooled(accuracy, "claimed_rms", 2)
        held = _pooled(accuracy, "held")
        text = f"The positions are off by {_metres(_pooled(accuracy, 'actual_rms', 2) or 0)} RMS"
        if claimed is not None and held is not None:
            text += (
                f", and claim {_metres(claimed)}. Their {percent(confidence)} ellipses hold the truth at "
                f"{held:.0%} of {counted(int(accuracy['n'].sum()), 'position')}"
            )
        found.append(["Against the truth", f"{text}."])
    for name in ("biases", "clocks"):
        if name in tables and "held" in tables[name].columns:
            verdicts = tables[name].filter(pl.col("sigma") > 0)["held"].drop_nulls()
            if len(verdicts):
                text = f"{verdicts.sum()} of {counted(len(verdicts), 'interval')} hold the true value."
                found.append([f"True {name}", text])
    return found


def _length(title: str, name: str) -> Shown:
    return Shown(title, "m", two_digits_of(name))


_HELD = {"held": Shown("Holds the truth")}
_POSITION = {"error": _length("Actual error", "error"), **_HELD}
_ADDED_COLUMNS = {
    "positions": _POSITION,
    "pairs": _POSITION,
    "tracks": {
        "true_speed": Shown("True speed", "m/s"),
        "true_heading": Shown("True heading", "°", lambda row: 0.1),
        **_HELD,
    },
    "biases": {name: Shown(name.capitalize(), "", two_digits_of("sigma")) for name in ("true", "added")}
    | _HELD,
    "clocks": {"true": Shown("True", "s", two_digits_of("sigma")), **_HELD},
}
_ACCURACY = TableLayout(
    "Actual and claimed errors",
    "Horizontal unless it says height. The positions of one fit err together, so one run can hold far "
    "more or less than its share; an experiment gives the long-run figure.",
    "tracker target n actual_rms claimed_rms peak_error held nees actual_rms_up claimed_rms_up",
    {
        "tracker": Shown("Tracker"),
        "n": Shown("Positions"),
        "actual_rms": _length("Actual RMS", "actual_rms"),
        "claimed_rms": _length("Claimed RMS", "claimed_rms"),
        "peak_error": _length("Largest", "peak_error"),
        "held": Shown("Share held", "", lambda row: 0.1),
        "nees": Shown("NEES (2 is right)", "", lambda row: 1),
        "actual_rms_up": _length("Actual in height", "actual_rms_up"),
        "claimed_rms_up": _length("Claimed in height", "claimed_rms_up"),
    },
)
_TRUTH = TableLayout(
    "Truth", "Where the targets really were.", "target time east north up lat lon height", preview_rows=3
)


def with_truth_layouts(layouts: Mapping[str, TableLayout]) -> dict[str, TableLayout]:
    extended = dict(layouts)
    for name in layouts.keys() & _ADDED_COLUMNS.keys():
        layout, added = layouts[name], _ADDED_COLUMNS[name]
        columns = " ".join([layout.columns, *added])
        extended[name] = replace(layout, columns=columns, own={**layout.own, **added})
    return {"accuracy": _ACCURACY, **extended, "truth": _TRUTH}
