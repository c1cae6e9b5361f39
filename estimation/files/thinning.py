"""Fewer rows, for a figure or a map. Every nth row would lose one of two sensors that take turns."""

from bisect import bisect_right

import numpy as np
import polars as pl

# What tells one series of rows from another. An experiment has one for each filter and each swept value.
SERIES = ("sensor", "tracker", "target", "filter", "value")


def spaced(rows: pl.LazyFrame, most: int, *, at_any_size: bool = False) -> pl.Expr:
    """Picks at most `most` rows, evenly spaced within each series from its first row to its last.

    Series get equal shares, and a short one stays whole. Where there are more series than `most`, the
    later labels are ignored; but `at_any_size` keeps a row of each.
    """
    labels = [name for name in SERIES if name in rows.collect_schema()]
    while True:
        counted = rows.group_by(labels).len() if labels else rows.select(pl.len())
        sizes = counted.select("len").collect().to_numpy()
        if len(sizes) <= most or at_any_size or not labels:
            break
        labels.pop()
    share = max(bisect_right(range(1, most + 1), most, key=lambda each: np.minimum(sizes, each).sum()), 1)
    row, gaps = pl.int_range(pl.len()), (pl.len().cast(pl.Int64) - 1).clip(1)
    picked = (row == 0) | (row * (share - 1) // gaps > (row - 1) * (share - 1) // gaps)
    return picked.over(labels) if labels else picked
