"""Parts the plots that bear one code or track number into chains that one target could have flown."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.core.arrays import IntArray

START, END = ["x0", "y0", "z0"], ["x1", "y1", "z1"]
# For this long a target may move at twice its `speed`.
_DASH = 15.0
# One or two plots are probably false, and are soon given up.
FEWEST, _STRAY_LIFE = 3, 30.0
_MOST_OPEN = 24


@dataclass(slots=True)
class _Chain:
    number: int
    size: int
    time: float
    place: list[float]
    velocity: tuple[float, ...] = (0.0, 0.0, 0.0)


def _followed(pieces: pl.DataFrame) -> list[int]:
    """Give each piece to the chain that could reach it, and whose course passes nearest."""
    numbers, chains, current = [], list[_Chain](), None
    values = pieces.select(
        "number", "run", "size", "start", "end", "slack", "speed", "scan", "gap"
    ).iter_rows()
    starts, ends = (pieces.select(names).to_numpy().tolist() for names in (START, END))
    for (number, run, size, start, end, slack, speed, scan, gap), first, last in zip(
        values, starts, ends, strict=True
    ):
        if run != current:
            chains, current = [], run
        best, least = None, math.inf
        for chain in chains:
            step = start - chain.time
            if step > (gap if chain.size >= FEWEST else _STRAY_LIFE):
                continue
            distance = math.dist(first, chain.place)
            if (step < scan and (step or distance)) or distance > slack + speed * (step + min(step, _DASH)):
                continue
            (x, y, z), (vx, vy, vz) = chain.place, chain.velocity
            if (miss := math.dist(first, (x + vx * step, y + vy * step, z + vz * step))) < least:
                best, least = chain, miss
        if best is None:
            best = _Chain(number, size, end, last)
            alive = sorted((each for each in chains if start - each.time <= gap), key=lambda each: each.time)
            chains = [*alive[-_MOST_OPEN:], best]
        elif (step := end - best.time) > 0:
            (x, y, z), best.size = best.place, best.size + size
            best.velocity = ((last[0] - x) / step, (last[1] - y) / step, (last[2] - z) / step)
            best.time, best.place = end, last
        numbers.append(best.number)
    return numbers


def chained(pieces: pl.DataFrame) -> IntArray:
    """A chain's number for each piece, which is one plot or a run of them.

    Pieces are in order of `key` and `start`, and have a `size`, an `end`, and their places at START and END.
    Two of one target are `scan` to `gap` seconds apart, and within `slack` metres of what `speed` allows.
    """
    step = pl.col("start") - pl.col("end").shift()
    distance = pl.sum_horizontal(
        (pl.col(a) - pl.col(b).shift()) ** 2 for a, b in zip(START, END, strict=True)
    ).sqrt()
    reach = pl.col("slack") + pl.col("speed") * (step + step.clip(upper_bound=_DASH))
    fresh = ((pl.col("key") != pl.col("key").shift()) | (step > pl.col("gap"))).fill_null(True)
    number = pl.int_range(pl.len())
    pieces = pieces.with_columns(
        number=number,
        run=pl.when(fresh).then(number).forward_fill(),
        doubtful=~fresh & ((step < pl.col("scan")) | (distance > reach)),
    )
    numbers = pieces["run"].to_numpy().astype(np.int64)
    shared = np.isin(numbers, numbers[pieces["doubtful"].to_numpy()])
    numbers[shared] = _followed(pieces.filter(shared))
    return numbers
