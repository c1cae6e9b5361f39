"""What a file's headers and format say of its columns, for checks to judge by and messages to name."""

import json
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.files.grid import Grid
from estimation.files.headers import Rank, Role, words_of
from estimation.files.messages import listing, quoted


@dataclass(frozen=True)
class Source:
    grid: Grid
    roles: dict[int, Role]

    def index(self, name: str) -> int | None:
        return next((index for index, role in self.roles.items() if role.name == name), None)

    def header(self, name: str) -> str:
        return name if (index := self.index(name)) is None else self.grid.headers[index]

    def words(self, name: str) -> set[str]:
        return set(words_of(self.header(name)[:200]))

    def unit(self, name: str) -> str | None:
        return None if (index := self.index(name)) is None else self.roles[index].unit

    def mapped(self, name: str) -> bool:
        return (index := self.index(name)) is not None and self.roles[index].rank == Rank.MAPPED

    def mend(self, unit: str, *names: str) -> str:
        """The mapping that reads these columns in another unit."""
        return mapping_text({self.header(name): f"{name}_{unit}" for name in names})

    @property
    def first_count(self) -> float | None:
        """An early time as it is written, if the times are numbers with no unit."""
        index = self.index("time")
        if index is None or self.unit("time") or self.index("date") is not None:
            return None
        counts = self.grid.column(index).head(200).cast(pl.Float64, strict=False).drop_nulls()
        return counts[-1] if len(counts) else None

    @property
    def counts_time(self) -> bool:
        return self.first_count is not None

    @property
    def types(self) -> set[str]:
        """The types of sensor that the format, or the header of the targets, shows."""
        words = self.words("target")
        named = {"adsb"} if words & {"icao", "icao24"} else {"ais"} if "mmsi" in words else set()
        return named | {each["type"] for each in self.grid.sensors if each.get("type")}


def mapping_text(columns: dict[str, str | None]) -> str:
    shown = {quoted(header, 80)[1:-1]: role for header, role in columns.items()}
    return json.dumps({"columns": shown}, ensure_ascii=False)


def lines_text(lines: pl.Series) -> str:
    """As in “lines 22 to 27 and 42”."""
    ordered = lines.sort().to_numpy()
    first = np.diff(ordered, prepend=-1) != 1
    spans = zip(ordered[first], ordered[np.roll(first, -1)], strict=True)
    text = listing((f"{low} to {high}" if high > low else low for low, high in spans), 12)
    return f"line{'s' if len(ordered) > 1 else ''} {text}"
