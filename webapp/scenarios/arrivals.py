"""A file as a user sends it."""

import io
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Self

from django.core.files.base import File

from estimation.files.columns import Column
from estimation.files.formats import parts_of
from estimation.files.formats.archives import check_packable, pack
from estimation.files.grid import Reading, unwatched
from estimation.files.limits import check_bytes
from estimation.files.mapping import AS_IT_COMES, Mapping
from estimation.files.messages import InputError, Notice
from webapp.common import files
from webapp.common.offloading import bounded
from webapp.scenarios import mappings
from webapp.scenarios.models import Scenario

Source = bytes | Path


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Lay a refusal on the field `name`, and keep any part of a mapping that would end it."""
    try:
        yield
    except InputError as error:
        blamed = type(error)(plain_text(error), field=name)
        blamed.fields |= error.fields
        raise blamed from None


def plain_text(error: InputError) -> str:
    """Without the name of a field in front."""
    text = str(error)
    return next(
        (text.removeprefix(f"{name}: ") for name in error.fields if text.startswith(f"{name}: ")), text
    )


def _source(file: "File[Any]") -> Source:
    if hasattr(file, "temporary_file_path"):
        return Path(file.temporary_file_path())
    file.seek(0)
    return file.read()


def _size(source: Source) -> int:
    return len(source) if isinstance(source, bytes) else source.stat().st_size


def _opened(source: Source) -> IO[bytes]:
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


@dataclass(frozen=True)
class Arrival:
    """One file, or several that are kept as one zip. A large one stays on disk until it is read.

    With `remembers`, the scenario keeps its mapping once it has been read. Our own files never do that.
    """

    filename: str
    source: Source | dict[str, Source]
    mapping: Mapping = AS_IT_COMES
    warnings: Sequence[Notice] = ()
    remembers: bool = False
    progress: Callable[[float], None] = unwatched

    @classmethod
    def of(cls, given: "File[Any] | Sequence[File[Any]]", name: str) -> Self:
        """`name` is the field that they came in."""
        listed = [given] if isinstance(given, File) else given
        names = [each.name or "observations.csv" for each in listed]
        with blaming(name):
            if len(listed) == 1:
                check_bytes(listed[0].size)
                return cls(names[0][-255:], _source(listed[0]))
            check_packable(names, sum(each.size for each in listed))
        return cls(f"{len(listed)} files.zip", dict(zip(names, map(_source, listed), strict=True)))

    def _write(self, target: IO[bytes]) -> None:
        if isinstance(self.source, dict):
            pack(((name, _opened(source)) for name, source in self.source.items()), target)
        else:
            with _opened(self.source) as stream:
                shutil.copyfileobj(stream, target)

    def keep(self, name: str) -> None:
        with files.writing(name) as target:
            self._write(target)

    def read(self) -> bytes:
        sources = self.source.values() if isinstance(self.source, dict) else [self.source]
        check_bytes(sum(map(_size, sources)))
        if isinstance(self.source, bytes):
            return self.source
        self._write(content := io.BytesIO())
        return content.getvalue()

    def _headers(self, known: dict[str, Column], given: Mapping) -> set[str]:
        parts = parts_of(self.read(), Reading(known, given, most_rows=1))
        return {header for part in parts for header in part.grid.headers}

    def as_mapped(self, scenario: Scenario, known: dict[str, Column], given: Mapping | None) -> Self:
        """A file that cannot be read gets no remembered mapping, and its refusal comes when it is read."""
        mapping, warnings = given or AS_IT_COMES, list[Notice]()
        if scenario.mappings.exists():
            with suppress(InputError):
                headers = bounded(self._headers, known, mapping)
                mapping, warnings = mappings.recall(scenario, headers, known, mapping)
        return replace(self, mapping=mapping, warnings=warnings, remembers=True)
