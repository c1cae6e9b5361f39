"""Which chains of different sensors are one aircraft. With no sites yet, code, time and level decide."""

from collections import defaultdict

import polars as pl

from estimation.files.limits import check_size

_PERIOD, _CROWD, _PAIRS_AT_ONCE = 10.0, 32, 2_000_000
# Two levels agree within so many metres, and so many more for each second between them.
_LEVEL_SLACK, _CLIMB, _MOSTLY = 100.0, 25.0, 0.8


def _agreeing(plots: pl.DataFrame) -> list[tuple[int, int]]:
    """Pairs of chains that have one code and level at one time. The first of each has no address."""
    period, near = pl.col("period"), ["code", "period"]
    samples = (
        plots.group_by("chain", period=(pl.col("time") // _PERIOD).cast(pl.Int64))
        .agg(pl.col("sensor", "code", "address").first(), pl.col("time").mean(), pl.col("level").median())
        .with_columns(crowd=pl.len().over(near))
        .filter(pl.col("crowd") <= _CROWD)
    )
    apart = (pl.col("time") - pl.col("time_right")).abs()
    agrees = (pl.col("level") - pl.col("level_right")).abs() <= _LEVEL_SLACK + _CLIMB * apart
    batches, pairs = 3 * int(samples["crowd"].cast(pl.Int64).sum()) // _PAIRS_AT_ONCE + 1, []
    for batch in samples.with_columns(batch=pl.col("code") % batches).partition_by("batch"):
        check_size(int(batch["crowd"].cast(pl.Int64).sum()), 1)
        nameless = batch.filter(pl.col("address").is_null())
        pairs += (
            pl.concat(nameless.with_columns(period + step) for step in (-1, 0, 1))
            .join(batch, near)
            .filter(pl.col("sensor") != pl.col("sensor_right"))
            .group_by("chain", "chain_right")
            .agg(share=agrees.mean().fill_null(1.0))
            .filter(pl.col("share") >= _MOSTLY)
            .drop("share")
            .rows()
        )
    return sorted(pairs)


def matched(plots: pl.DataFrame) -> dict[int, int]:
    """For each chain that is matched, the one that leads its group, which has the address if any does.

    `plots` have a `chain`, and its `sensor`, `code` and `address`; and their own `time` and `level`.
    """
    spans = plots.group_by("chain").agg(
        pl.col("sensor", "address").first(), start=pl.col("time").min(), end=pl.col("time").max()
    )
    chains = {chain: rest for chain, *rest in spans.iter_rows()}

    def differ(one: int, other: int) -> bool:
        (sensor, address, start, end), (its_sensor, its_address, its_start, its_end) = (
            chains[one],
            chains[other],
        )
        if address is not None and its_address is not None:
            return bool(address != its_address)
        return (
            one != other
            and sensor == its_sensor
            and start <= its_end + _PERIOD
            and its_start <= end + _PERIOD
        )

    pairs, partners = _agreeing(plots), defaultdict[int, set[int]](set)
    for one, other in pairs:
        partners[one].add(other)
        partners[other].add(one)
    leaders: dict[int, int] = {}

    def leader(chain: int) -> int:
        while (above := leaders.get(chain, chain)) != chain:
            leaders[chain] = leaders.get(above, above)
            chain = above
        return chain

    # With a rival on either side, a match could be with the wrong aircraft.
    def rivalled(chain: int, partner: int) -> bool:
        return len(partners[chain]) > _CROWD**2 or any(differ(partner, each) for each in partners[chain])

    for one, other in pairs:
        if not rivalled(one, other) and not rivalled(other, one):
            follower, first = sorted(
                (leader(one), leader(other)), key=lambda each: chains[each][1] is not None
            )
            if follower != first and chains[follower][1] is None:
                leaders[follower] = first
    return {chain: leader(chain) for chain in list(leaders)}
