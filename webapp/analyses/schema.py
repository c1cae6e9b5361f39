"""Puts each kind's parameters, and the one shape of error, into the OpenAPI schema."""

from typing import Any

from estimation.kinds.registry import KINDS
from webapp.common.declared import openapi_schema


def add_kinds(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    schemas = result["components"]["schemas"]
    names = {f"{kind.name.title()}Params": kind for kind in KINDS.values()}
    schemas.update({name: openapi_schema(kind.params) for name, kind in names.items()})
    schemas["SubmissionRequest"]["properties"]["params"] = {
        "description": "The parameters of the chosen kind.",
        "anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in names],
    }
    return result


_ERROR = {
    "type": "object",
    "required": ["code", "detail", "fields"],
    "properties": {
        "code": {"type": "string", "description": "For scripts to test."},
        "detail": {"type": "string", "description": "For people to read."},
        "fields": {"type": "object", "additionalProperties": {"type": "array", "items": {"type": "string"}}},
    },
}
_FAILURES = {
    "400": "Bad input.",
    "401": "No token, or one that is unknown or expired.",
    "403": "Your role, or a read-only token, does not allow it.",
    "404": "No such thing, or another team's.",
    "409": "Its present state does not allow it.",
    "415": "The body is of another type than this route takes.",
    "429": "Too many requests; see Retry-After.",
    "503": "The database does not answer.",
    "507": "The server's disk is full.",
}


def add_errors(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    result["components"]["schemas"]["Error"] = _ERROR
    result["components"]["responses"] = {
        status: {"description": text, "content": content} for status, text in _FAILURES.items()
    }
    for operations in result["paths"].values():
        for operation in operations.values():
            statuses = [status for status in _FAILURES if status != "415" or "requestBody" in operation]
            operation["responses"] |= {
                status: {"$ref": f"#/components/responses/{status}"} for status in statuses
            }
    return result


def allow_any_json(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    """drf-spectacular writes "anything or null" as a oneOf, which null fails by matching both."""
    for schema in result["components"]["schemas"].values():
        for field in schema.get("properties", {}).values():
            for part in (field, field.get("items", {})):
                if {} in part.get("oneOf", []):
                    del part["oneOf"]
    return result
