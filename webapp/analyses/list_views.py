"""The home page, the list of analyses, and comparing some."""

from typing import Any

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from estimation.figures.display import parameter_text
from estimation.figures.plots import sensor_colour
from estimation.files.messages import InputError
from estimation.kinds.registry import KINDS
from webapp.analyses import comparing, results
from webapp.analyses.listing import FILTERS
from webapp.analyses.models import Analysis, Tag
from webapp.common.filtering import narrowed
from webapp.jobs.models import Status
from webapp.scenarios.models import Scenario
from webapp.scenarios.templatetags.units import units


def home(request: HttpRequest) -> HttpResponse:
    context = {
        "kinds": KINDS.values(),
        "scenarios": Scenario.objects.visible_to(request.user).select_related("team"),
        "analyses": Analysis.objects.visible_to(request.user).for_lists()[:8],
    }
    return render(request, "analyses/home.html", context)


def _distinct(rows: Any, name: str) -> list[tuple[str, str]]:
    return [
        (value, value) for value in rows.order_by(name).values_list(name, flat=True).distinct()[:500] if value
    ]


def list_analyses(request: HttpRequest) -> HttpResponse:
    visible, problem = Analysis.objects.visible_to(request.user), ""
    try:
        found = narrowed(visible.for_lists(), FILTERS, request.GET)
    except InputError as error:
        found, problem = visible.none(), str(error)
    scenarios = Scenario.objects.visible_to(request.user).values_list("pk", "name")[:500]
    choices = [
        ("kind", "Kind", [(kind.name, kind.title) for kind in KINDS.values()]),
        ("scenario", "Scenario", [(str(pk), name) for pk, name in scenarios]),
        ("tag", "Tag", _distinct(Tag.objects.filter(analysis__in=visible), "text")),
        ("created_by", "Run by", _distinct(visible, "created_by__username")),
        ("status", "Status", Status.choices),
    ]
    context = {
        "page": Paginator(found, 50).get_page(request.GET.get("page")),
        "choices": [(*each, request.GET.get(each[0], "")) for each in choices],
        "filtered": any(request.GET.get(name) for name in FILTERS),
        "problem": problem,
    }
    return render(request, "analyses/list.html", context)


def _setting_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else parameter_text(value)


def _setting_row(difference: comparing.Difference, analyses: list[Analysis]) -> comparing.Difference:
    name = difference.name
    declared = (each.declared.params.model_json_schema()["properties"].get(name) for each in analyses)
    value, _, owner = name.partition(" of ")
    schema = next(filter(None, declared), None) or {
        "title": f"{value.replace('_', ' ').capitalize()}{' of ' * bool(owner)}{owner}",
        "unit": units().get(value),
    }
    unit = schema.get("unit") or "time"
    title = schema["title"] + f" ({unit})" * (unit != "time")
    return comparing.Difference(title, list(map(_setting_text, difference.values)))


def compare(request: HttpRequest) -> HttpResponse:
    try:
        analyses = comparing.chosen(request.user, request.GET.getlist("id"))
    except InputError:
        messages.warning(request, f"Tick from 2 to {len(comparing.LETTERS)} analyses, and then compare them.")
        return redirect("analyses")
    context = {
        "columns": [
            {
                "letter": comparing.LETTERS[index],
                "colour": sensor_colour(index),
                "analysis": each,
                "section": results.main_section(each),
            }
            for index, each in enumerate(analyses)
        ],
        "settings": [_setting_row(each, analyses) for each in comparing.differences(analyses)],
        "facts": comparing.facts(analyses),
        "figures": comparing.figures(analyses),
    }
    return render(request, "analyses/compare.html", context)
