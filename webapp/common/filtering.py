"""The filters of a list, declared once for its page, its REST route and the schema."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_
from typing import Any

from django.db.models import Q, QuerySet
from rest_framework import serializers, viewsets
from rest_framework.filters import BaseFilterBackend
from rest_framework.request import Request

from estimation.files.messages import InputError

Rows = QuerySet[Any]
_MOST_WORDS = 12
_PAST_THE_LAST_CAPITAL = 0x1F000


@dataclass(frozen=True)
class Filter:
    field: serializers.Field
    schema: dict[str, Any]
    description: str
    apply: Callable[[Rows, Any], Rows]


def _by(lookup: str) -> Callable[[Rows, Any], Rows]:
    return lambda rows, value: rows.filter(**{lookup: value})


def by_id(lookup: str) -> Filter:
    return Filter(
        serializers.UUIDField(), {"type": "string", "format": "uuid"}, "Only those of this id.", _by(lookup)
    )


def by_text(lookup: str, description: str) -> Filter:
    return Filter(
        serializers.CharField(max_length=255), {"type": "string", "maxLength": 255}, description, _by(lookup)
    )


def by_choice(lookup: str, choices: list[str]) -> Filter:
    return Filter(
        serializers.ChoiceField(choices), {"type": "string", "enum": choices}, "Only these.", _by(lookup)
    )


def by_day(lookup: str, description: str) -> Filter:
    return Filter(serializers.DateField(), {"type": "string", "format": "date"}, description, _by(lookup))


def _folded(text: str) -> str:
    # Through capitals and without İ's dot, so that the Turkish ı and İ are both i.
    return unicodedata.normalize("NFC", text.upper().casefold().replace("i\u0307", "i"))


@cache
def _letters_folding_to() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for letter in map(chr, range(_PAST_THE_LAST_CAPITAL)):
        if (folded := _folded(letter)) != letter:
            found.setdefault(folded, []).append(letter)
    return found


def _in_any_case(piece: str) -> str:
    """`piece` is a folded letter, or the “ss” that ß folds to."""
    letters = [piece, *_letters_folding_to().get(piece, ())]
    spellings = {re.escape(form) for each in letters for form in (each, unicodedata.normalize("NFD", each))}
    if piece == "ss":
        spellings = spellings - {piece} | {_in_any_case("s") * 2}
    return f"(?:{'|'.join(sorted(spellings))})"


def _pattern(word: str) -> str:
    """Every case is spelt out, since SQLite knows only ASCII's and PostgreSQL only its locale's."""
    return "".join(map(_in_any_case, re.findall("ss|.", _folded(word)))) + f"|{re.escape(word)}"


def search(*lookups: str) -> Filter:
    def apply(among: Rows, text: str) -> Rows:
        rows = among
        for pattern in map(_pattern, text.split()[:_MOST_WORDS]):
            anywhere = reduce(or_, (Q(**{f"{lookup}__regex": pattern}) for lookup in lookups))
            # Through ids, so that a row with several matching tags is listed once.
            rows = rows.filter(pk__in=among.filter(anywhere).values("pk"))
        return rows

    return Filter(
        serializers.CharField(max_length=255),
        {"type": "string", "maxLength": 255},
        "Words that must all occur.",
        apply,
    )


def ordering(*names: str) -> Filter:
    choices = [sign + name for name in names for sign in ("", "-")]
    return Filter(
        serializers.ChoiceField(choices),
        {"type": "string", "enum": choices},
        "A minus sign reverses it.",
        lambda rows, name: rows.order_by(name, "pk"),
    )


def filters(*parents: str, q: str = "", **others: Filter) -> dict[str, Filter]:
    """By the id of each of the `parents`, and by words in the fields that `q` lists."""
    return {name: by_id(name) for name in parents} | ({"q": search(*q.split())} if q else {}) | others


def narrowed(rows: Rows, declared: Mapping[str, Filter], given: Mapping[str, Any]) -> Rows:
    for name, each in declared.items():
        if value := given.get(name, "").strip():
            try:
                rows = each.apply(rows, each.field.run_validation(value))
            except serializers.ValidationError as error:
                raise InputError(" ".join(map(str, error.detail)), field=name) from None
    return rows


class _Backend(BaseFilterBackend):
    def filter_queryset(self, request: Request, queryset: Rows, view: Any) -> Rows:
        return narrowed(queryset, view.filters, request.query_params) if view.action == "list" else queryset

    def get_schema_operation_parameters(self, view: Any) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "in": "query",
                "required": False,
                "description": each.description,
                "schema": each.schema,
            }
            for name, each in view.filters.items()
        ]


class Filtered(viewsets.GenericViewSet):
    filter_backends = [_Backend]
    filters: dict[str, Filter] = {}
