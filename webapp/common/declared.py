"""REST fields and OpenAPI schemas made from a declaration, which also does all the checking."""

from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from estimation.files.declaration import Declaration
from estimation.files.messages import InputError

_FORM_HINTS = ("unit", "group", "choices_from", "hidden", "long")


def openapi_schema(declared: type[Declaration]) -> dict[str, Any]:
    """With nested declarations written out in place, and without the hints for forms."""
    schema = declared.model_json_schema()
    nested = schema.pop("$defs", {})

    def plain(part: Any, *, names: bool = False) -> Any:
        if isinstance(part, list):
            return list(map(plain, part))
        if not isinstance(part, dict):
            return part
        if "$ref" in part:
            return plain(nested[part["$ref"].rpartition("/")[2]])
        return {
            key: plain(item, names=key == "properties")
            for key, item in part.items()
            if names or key not in _FORM_HINTS
        }

    return plain(schema)


def declared_fields(
    declared: type[Declaration], source: str, *, without: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Fields that pass the values of `declared` unchecked to and from the dictionary `source`."""
    fields = {}
    for name, schema in openapi_schema(declared)["properties"].items():
        if name not in without:
            base: Any = _Listed if schema.get("type") == "array" else _Passed
            field = extend_schema_field(schema)(type("Declared", (base,), {}))
            fields[name] = field(source=f"{source}.{name}", required=False, allow_null=True)
    return fields


class _Passed(serializers.Field):
    def to_internal_value(self, data: Any) -> Any:
        return data

    def to_representation(self, value: Any) -> Any:
        return value


class _Listed(_Passed):
    def get_value(self, dictionary: Any) -> Any:
        """A form repeats a name for each of its values."""
        if hasattr(dictionary, "getlist") and self.field_name in dictionary:
            return dictionary.getlist(self.field_name)
        return super().get_value(dictionary)


class Strict(serializers.Serializer):
    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        # A misspelt name would otherwise pass for a value that was never given.
        if unknown := sorted(set(self.initial_data) - set(self.fields)):
            raise InputError(f"unknown name; the known ones are {', '.join(self.fields)}", field=unknown[0])
        return attrs


def body_of(data: Any) -> dict[str, Any]:
    """A request's JSON object or form."""
    if not isinstance(data, dict):
        raise InputError("the body must be an object of names and values")
    return dict(data.items())
