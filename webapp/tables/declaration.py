"""Values that a user gives, declared once for files, forms and REST."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from webapp.tables.messages import InputError


def as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def as_label(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


class Declaration(BaseModel):
    """Checked the same way at every door."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError.from_validation(error, cls) from None
