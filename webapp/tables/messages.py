"""What Crossfix tells a user about their input."""

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import ValidationError


class InputError(Exception):
    """The user's input is at fault, not our code. `fields` holds the messages of each field to blame."""

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(f"{field}: {message}" if field else message)
        self.fields: dict[str, list[str]] = {field: [message]} if field else {}

    @classmethod
    def from_validation(cls, error: ValidationError, known: Iterable[str]) -> "InputError":
        fields: dict[str, list[str]] = {}
        parts = []
        for problem in error.errors():
            message = problem["msg"].removeprefix("Value error, ")
            if problem["type"] == "extra_forbidden":
                message = f"unknown name; the known ones are {', '.join(known)}"
            if problem["loc"]:
                name = str(problem["loc"][0])
                fields.setdefault(name, []).append(message)
                message = f"{name}: {message}"
            parts.append(message)
        combined = cls("; ".join(parts))
        combined.fields = fields
        return combined


class ConflictError(Exception):
    """A sound request that the object's present state does not allow."""


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts test the code; people read the message."""

    code: str
    message: str


def quoted(text: object, longest: int = 40) -> str:
    shown = "".join(
        letter if letter.isprintable() else " " if letter.isspace() else "�"
        for letter in str(text)[: longest + 1]
    )
    return f"“{shown[:longest]}…”" if len(shown) > longest else f"“{shown}”"


def listing(items: Iterable[object], most: int = 5) -> str:
    """“a, b and c”, or “a, b and 7 more”."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
