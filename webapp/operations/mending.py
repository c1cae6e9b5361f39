"""Changes what SQLite has taken and PostgreSQL would refuse, as a backup is restored.

A text changes in the same way wherever it is, in a row or a stored table, and never into another that the
site has. So names stay unique, and labels still find their sensors.
"""

from __future__ import annotations

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
from django.db.models import CharField, Field

from estimation.files.messages import quoted
from webapp.common import files

# PostgreSQL has no zero character, and no half of a surrogate pair.
_REFUSED = re.compile("[\0\ud800-\udfff]")
# The symbol for NUL, the replacement character, and those for private use.
_STAND_INS = ([0x2400, 0xFFFD], range(0xE000, 0xF900), range(0xF0000, 0x10FFFE))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in chain(value, value.values() if isinstance(value, dict) else ()):
            yield from _texts(each)


def _labels(path: Path) -> set[str]:
    """Its headers, and every text in its cells. A damaged file has none, and so is restored as it is."""
    with path.open("rb") as file, suppress(pl.exceptions.PolarsError):
        table = pl.scan_parquet(file)
        columns = table.select(pl.col(pl.String).drop_nulls().unique().implode()).collect()
        return set(table.collect_schema()).union(*(column[0] for column in columns))
    return set()


class Mender:
    def __init__(self, cells: Iterable[tuple[Field[Any, Any], Any]], folder: Path) -> None:
        """From every value in the site's rows, and the folder of its stored files."""
        self._folder, self._changed = folder, Counter[Any]()
        self._limits: dict[str, int] = {}
        self._nulled = False
        used: set[str] = set()
        for field, value in cells:
            used.update(*_texts(value))
            if isinstance(field, CharField) and field.max_length and len(value or "") > field.max_length:
                self._limits[value] = min(field.max_length, self._limits.get(value, field.max_length))
        self._tables = []
        for path in sorted(folder.rglob("*.parquet")):
            used.update(*(labels := _labels(path)))
            if any(label in self._limits or _REFUSED.search(label) for label in labels):
                self._tables.append(path)
        spare = (code for code in chain(*_STAND_INS) if chr(code) not in used)
        self._letters = {ord(letter): next(spare) for letter in sorted(filter(_REFUSED.match, used))}

    def _mended(self, value: Any) -> Any:
        if isinstance(value, str):
            if limit := self._limits.get(value):
                digest = hashlib.sha256(value.encode()).hexdigest()[:8]
                value = f"{value[: limit - 9]}~{digest}"
            return value.translate(self._letters) if self._letters else value
        if isinstance(value, dict):
            return {self._mended(key): self._mended(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(self._mended, value))
        if isinstance(value, float) and not math.isfinite(value):
            self._nulled = True
            return None
        return value

    def mend(self, field: Field[Any, Any], value: Any) -> Any:
        if not isinstance(value, str | dict | list):
            return value
        if (mended := self._mended(value)) != value:
            self._changed[field] += 1
        return mended

    def mend_tables(self) -> None:
        for path in self._tables:
            changes = {old: new for old in _labels(path) if (new := self._mended(old)) != old}
            table = pl.read_parquet(path.read_bytes()).with_columns(pl.col(pl.String).replace(changes))
            path.write_bytes(files.as_parquet(table.rename(changes, strict=False)))

    def report(self) -> list[str]:
        """What was changed, and where."""
        lines = [f"U+{old:04X} became U+{new:04X}" for old, new in self._letters.items()]
        lines += [f"{quoted(text)} was cut to {limit} characters" for text, limit in self._limits.items()]
        lines += ["numbers in JSON that were not finite became null"] * self._nulled
        for field, count in self._changed.items():
            noun = field.model._meta.verbose_name if count == 1 else field.model._meta.verbose_name_plural
            lines.append(f"changed: the {field.name} of {count:,} {noun}")
        return lines + [f"changed: files/{path.relative_to(self._folder)}" for path in self._tables]
