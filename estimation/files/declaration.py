"""Values that a user gives, declared once for files, forms and REST."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from estimation.files.messages import ZERO_BYTE, InputError, quoted


def as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def as_label(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def refuse_zero_bytes(values: dict[str, Any]) -> None:
    """Refuse text with a zero byte: SQLite would store it, but PostgreSQL cannot."""
    waiting: list[tuple[tuple[str, ...], Any]] = [((), values)]
    while waiting:
        place, value = waiting.pop()
        if isinstance(value, str) and "\0" in value:
            field, *rest = place
            raise InputError(f"{', '.join(rest)}: {ZERO_BYTE}" if rest else ZERO_BYTE, field=field)
        if isinstance(value, dict):
            for name, item in value.items():
                if isinstance(name, str) and "\0" in name:
                    waiting.append(((*place, quoted(name)), name))
                elif isinstance(item, str | dict | list):
                    waiting.append(((*place, name), item))
        elif isinstance(value, list):
            waiting += (((*place, f"entry {index + 1}"), item) for index, item in enumerate(value))


class Declaration(BaseModel):
    """Checked the same way at every door."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        try:
            found = cls.model_validate(values)
        except ValidationError as error:
            raise InputError.from_validation(error, cls) from None
        refuse_zero_bytes(values)
        return found
