"""Blocks to records. All blocks are walked together, a record at a time, so each step is one NumPy call."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.core.arrays import BoolArray, FloatArray, IntArray
from estimation.files.formats.asterix.categories import EDITIONS, RANGES, Edition, Field, Flag
from estimation.files.limits import check_size

MOST_RECORDS = 5000
_MOST_EXTENTS, _BLOCKS_AT_ONCE = 32, 50_000
# Added to a place, this puts it past the end of any block.
_MALFORMED = 2**40
# An edition needs no rival if so many blocks all have the merit of a time and a position.
_PROOF, _WHOLE = 100, 1.0025

# Each item's name, and its shape or a compound's items.
Items = tuple[tuple[str, "str | Items"], ...]


class Octets:
    """A recording, to gather from."""

    def __init__(self, *parts: bytes | bytearray) -> None:
        padded = b"".join([*parts, bytes(16)])
        self._bytes = np.frombuffer(padded, np.uint8)
        self._words = np.ndarray((len(padded) - 7,), ">i8", padded, strides=(1,))

    def at(self, places: IntArray) -> NDArray[np.uint8]:
        return self._bytes.take(places, mode="clip")

    def words(self, places: IntArray) -> IntArray:
        """The eight bytes from each place."""
        return self._words[np.minimum(places, len(self._words) - 1)].astype(np.int64)

    def bits(self, places: IntArray, bit: int, size: int) -> IntArray:
        return _bits(self.words(places + bit // 8), bit % 8, size)


def _bits(words: IntArray, bit: int, size: int, signed: bool = False) -> IntArray:
    return words << bit >> 64 - size if signed else words >> 64 - bit - size & 2**size - 1


@cache
def _items(profile: str) -> Items:
    def item(name: str, shape: str) -> tuple[str, "str | Items"]:
        parts = tuple((f"{name}/{at}", part) for at, part in enumerate(shape.split(","), 1))
        return name, parts if len(parts) > 1 else shape or "-"

    return tuple(item(*each.partition(":")[::2]) for each in profile.split())


def _past_extents(data: Octets, start: IntArray, size: int) -> IntArray:
    end = start + size
    going = np.flatnonzero(data.at(end - 1) & 1)
    for _ in range(_MOST_EXTENTS):
        if not len(going):
            break
        end[going] += size
        going = going[data.at(end[going] - 1) & 1 > 0]
    end[going] += _MALFORMED
    return end


def _past(data: Octets, start: IntArray, shape: str) -> IntArray:
    if shape.isdigit():
        return start + int(shape)
    if shape[0] == "x":
        return _past_extents(data, start, int(shape[1:]))
    first = data.at(start).astype(np.int64)
    if shape[0] == "r":
        return start + 1 + first * int(shape[1:])
    if shape == "y":
        return start + 1 + (first & 1)
    return start + np.where((first > 0) & (shape == "e"), first, _MALFORMED)


class _Walk:
    """Finds where records end, and notes where the items that an edition reads lie in each."""

    def __init__(self, data: Octets, edition: Edition) -> None:
        self._data, self._edition = data, edition
        self._wanted = {each.item for each in edition.fields}
        self.found: dict[str, list[tuple[IntArray, IntArray, IntArray]]] = defaultdict(list)

    def records(self, start: IntArray, numbers: IntArray) -> IntArray:
        data, edition = self._data, self._edition
        if not edition.tracks:
            return self._compound(start, numbers, _items(edition.items))
        descriptor = _past_extents(data, start, 1) + 2 * (data.at(start) >> 7)
        is_track, end = data.at(descriptor) > 127, np.empty_like(start)
        for own, profile in ((~is_track, edition.items), (is_track, edition.tracks)):
            end[own] = self._compound(start[own], numbers[own], _items(profile))
        return end

    def _compound(self, start: IntArray, numbers: IntArray, items: Items) -> IntArray:
        at = _past_extents(self._data, start, 1)
        sizes = at - start
        for octet in range(min(sizes.max(initial=0), _MOST_EXTENTS)):
            present = self._data.at(start + octet) * (sizes > octet)
            of_any, of_all = int(np.bitwise_or.reduce(present)), int(np.bitwise_and.reduce(present))
            for bit in (bit for bit in range(7) if of_any & 128 >> bit):
                index = 7 * octet + bit
                own = slice(None) if of_all & 128 >> bit else np.flatnonzero(present & 128 >> bit)
                name, shape = items[index] if index < len(items) else ("", "-")
                begin = at[own].copy()
                if isinstance(shape, str):
                    at[own] = end = _past(self._data, begin, shape)
                else:
                    at[own] = end = self._compound(begin, numbers[own], shape)
                if name in self._wanted:
                    self.found[name].append((numbers[own], begin, end))
        return at


def _columns(data: Octets, walk: _Walk, edition: Edition, count: int) -> dict[str, FloatArray | BoolArray]:
    items = {}
    for name, own in walk.found.items():
        numbers, start, end = own[0] if len(own) == 1 else map(np.concatenate, zip(*own, strict=True))
        items[name] = numbers, data.words(start), 8 * (end - start)
    columns: dict[str, FloatArray | BoolArray] = {}
    for field in (each for each in reversed(edition.fields) if each.item in items):
        numbers, words, sizes = items[field.item]
        held = sizes >= field.bit + field.size
        if isinstance(field, Field) and field.unless:
            held &= words >> 64 - field.unless == 0
        if not held.all():
            numbers, words = numbers[held], words[held]
        if isinstance(field, Flag):
            raised = (_bits(words, field.bit, field.size) == 0) == field.clear
            columns.setdefault(field.name, np.zeros(count, dtype=bool))[numbers[raised]] = True
        else:
            if field.name not in columns:
                columns[field.name] = np.full(count, np.nan)
            columns[field.name][numbers] = _bits(words, field.bit, field.size, field.signed) * field.scale
    return columns


def _decode(data: Octets, starts: IntArray, edition: Edition) -> tuple[pl.DataFrame, FloatArray]:
    """The records of the blocks that they fill exactly, and how well each block fits, from 0 to about 1."""
    walk, at, ends = _Walk(data, edition), starts + 3, starts + data.bits(starts, 8, 16)
    going, rounds, count = np.arange(len(starts)), list[IntArray](), 0
    while len(going) and len(rounds) < MOST_RECORDS:
        check_size(count + len(going), 1)
        end = walk.records(at[going], count + np.arange(len(going)))
        end += _MALFORMED * (data.at(at[going]) == 0)
        rounds.append(going)
        count += len(going)
        # Some senders pad a block to an even length.
        at[going] = end = end + ((end + 1 == ends[going]) & (data.at(end) == 0))
        going = going[end < ends[going]]
    block, columns = np.concatenate(rounds), _columns(data, walk, edition, count)
    merit = np.ones(count)
    for name in RANGES.keys() & columns.keys():
        values, (least, most) = columns[name], RANGES[name]
        outside = (values < least) | (values > most)
        values[outside] = np.nan
        # Heights have marks for "unknown" that lie out of range, so they only part editions that tie.
        merit += 0.001 * ~np.isnan(values) - (0.002 if name in ("level", "geometric") else 1) * outside
    fits = at == ends
    records = pl.DataFrame({"block": block, **columns}, nan_to_null=True).filter(fits[block])
    return records, fits * np.bincount(block, merit.clip(0.001)) / np.bincount(block)


@dataclass(frozen=True)
class Decoded:
    """`records` are in order, each with its `category`, `source` and the index of its `block`.

    `damaged` indexes the blocks that could not be read. `strange` has the category, source and number of
    blocks of each source that no edition fits, and `editions` those that were found in each category.
    """

    records: pl.DataFrame
    damaged: IntArray
    strange: list[tuple[int, int, int]]
    editions: dict[int, list[str]]


def _all_of(data: Octets, starts: IntArray, edition: Edition) -> tuple[pl.DataFrame, FloatArray]:
    records, merits = [], []
    for first in range(0, len(starts), _BLOCKS_AT_ONCE):
        own, merit = _decode(data, starts[first : first + _BLOCKS_AT_ONCE], edition)
        records.append(own.with_columns(pl.col("block") + first))
        merits.append(merit)
        check_size(sum(map(len, records)), own.width // 2)
    return pl.concat(records, how="diagonal"), np.concatenate(merits)


def _schema() -> pl.Schema:
    fields = [field for editions in EDITIONS.values() for edition in editions for field in edition.fields]
    types = {each.name: pl.Boolean() if isinstance(each, Flag) else pl.Float64() for each in fields}
    return pl.Schema({"block": pl.Int64(), "category": pl.Int32(), **types})


def decode(data: Octets, starts: IntArray) -> Decoded:
    """The edition is not in the data, so each source gets the one that fits its blocks best."""
    categories, named = data.at(starts), data.at(starts + 3) > 127
    sources = np.where(named, data.bits(_past_extents(data, starts + 3, 1), 0, 16), -1)
    parts, damaged, strange = [pl.DataFrame(schema=_schema())], [np.arange(0)], []
    found: dict[int, list[str]] = {}
    for category, editions in EDITIONS.items():
        if not len(own := np.flatnonzero(categories == category)):
            continue
        distinct, source, sizes = np.unique(sources[own], return_inverse=True, return_counts=True)
        tries = []
        for edition in editions:
            tries.append(_all_of(data, starts[own], edition))
            if len(own) > _PROOF and tries[-1][1].min() > _WHOLE:
                break
        merits = np.array([np.bincount(source, merit) / sizes for _, merit in tries])
        # Under a wrong edition a few blocks fit by chance, and their values would be nonsense.
        best = np.where(merits.max(axis=0) >= 0.5, merits.argmax(axis=0), -1)
        unknown = (best < 0) & (sizes > 2)
        strange += [(category, int(distinct[at]), int(sizes[at])) for at in np.flatnonzero(unknown)]
        accounted = unknown[source]
        for index in np.unique(best[best >= 0]):
            (records, merit), chosen = tries[index], best[source] == index
            accounted |= chosen & (merit > 0)
            block = records["block"].to_numpy()
            records = records.with_columns(block=own[block], category=pl.lit(category, pl.Int32))
            parts.append(records.filter(chosen[block]))
            found.setdefault(category, []).append(editions[index].name)
        damaged.append(own[~accounted])
    used = {name for part in parts[1:] for name in part.columns} | {"block", "category", "source"}
    parts[0] = parts[0].select(sorted(used))
    records = pl.concat(parts, how="diagonal")
    if not records["block"].is_sorted():
        records = records.sort("block", maintain_order=True)
    # A record that names no source has that of the one before it.
    earlier = pl.col("source").forward_fill().over("category")
    if records["source"].has_nulls():
        records = records.with_columns(earlier)
    records = records.with_columns(
        pl.col("source").fill_null(-1).cast(pl.Int32),
        *(pl.lit(None, kind).alias(name) for name, kind in _schema().items() if name not in used),
    )
    return Decoded(records, np.sort(np.concatenate(damaged)), strange, found)
