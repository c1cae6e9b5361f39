"""A file as a user sends it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, Self, cast

from django.core.files.base import File

from webapp.scenarios import mappings
from webapp.scenarios.models import Scenario
from webapp.tables.columns import Column
from webapp.tables.formats.archives import packed
from webapp.tables.limits import read_bounded
from webapp.tables.mapping import AS_IT_COMES, Mapping
from webapp.tables.messages import InputError, Notice


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Lay a refusal on the field `name`, and keep any part of a mapping that would end it."""
    try:
        yield
    except InputError as error:
        blamed = InputError(plain_text(error), field=name)
        blamed.fields |= error.fields
        raise blamed from None


def plain_text(error: InputError) -> str:
    """Without the name of a field in front."""
    text = str(error)
    return next(
        (text.removeprefix(f"{name}: ") for name in error.fields if text.startswith(f"{name}: ")), text
    )


@dataclass(frozen=True)
class Arrival:
    """With `remembers`, the scenario keeps its mapping once it has been read. Our own files never do that."""

    filename: str
    content: bytes
    mapping: Mapping = AS_IT_COMES
    notices: Sequence[Notice] = ()
    remembers: bool = False
    progress: Callable[[float], None] = field(default=lambda _: None)

    @classmethod
    def of(cls, files: "File[Any] | Sequence[File[Any]]", name: str) -> Self:
        """Several files become one zip. `name` is the field that they came in."""
        listed = [files] if isinstance(files, File) else files
        with blaming(name):
            named = (
                (each.name or "observations.csv", read_bounded(cast(IO[bytes], each))) for each in listed
            )
            filename, content = (
                next(named) if len(listed) == 1 else (f"{len(listed)} files.zip", packed(named))
            )
        return cls(filename[-255:], content)

    def as_mapped(self, scenario: Scenario, known: dict[str, Column], given: Mapping | None) -> "Arrival":
        mapping, notices = mappings.recall(scenario, self.content, known, given or AS_IT_COMES)
        return Arrival(self.filename, self.content, mapping, notices, remembers=True)
