"""Puts each kind's parameters into the OpenAPI schema."""

from typing import Any

from webapp.kinds.base import Kind
from webapp.kinds.registry import KINDS

_FORM_HINTS = ("unit", "group", "choices_from", "hidden")


def add_kinds(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    schemas = result["components"]["schemas"]
    names = {f"{kind.name.title()}Params": kind for kind in KINDS.values()}
    schemas.update({name: _openapi(kind) for name, kind in names.items()})
    schemas["SubmissionRequest"]["properties"]["params"] = {
        "description": "The parameters of the chosen kind.",
        "anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in names],
    }
    return result


def _openapi(kind: Kind) -> dict[str, Any]:
    schema = kind.params.model_json_schema()
    schema["properties"] = {
        name: {key: value for key, value in field.items() if key not in _FORM_HINTS}
        for name, field in schema["properties"].items()
    }
    return schema
