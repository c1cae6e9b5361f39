"""Puts each kind's parameters into the OpenAPI schema."""

from typing import Any

from webapp.common.declared import openapi_schema
from webapp.kinds.registry import KINDS


def add_kinds(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    schemas = result["components"]["schemas"]
    names = {f"{kind.name.title()}Params": kind for kind in KINDS.values()}
    schemas.update({name: openapi_schema(kind.params) for name, kind in names.items()})
    schemas["SubmissionRequest"]["properties"]["params"] = {
        "description": "The parameters of the chosen kind.",
        "anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in names],
    }
    return result
