from typing import Any
from uuid import UUID

from django.contrib import messages
from django.core.paginator import Paginator
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST
from django_htmx.http import HttpResponseClientRefresh

from webapp.analyses import results, services
from webapp.analyses.models import Analysis, Status
from webapp.analyses.results import StoredTable
from webapp.common.files import download
from webapp.common.forms import DeclaredForm, show_error
from webapp.kinds.base import Kind
from webapp.kinds.display import shown_parameters
from webapp.kinds.registry import KINDS
from webapp.scenarios import services as scenarios
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.tables.export import to_csv
from webapp.tables.messages import ConflictError, InputError
from webapp.teams.access import signed_in, visible_or_404

_ROWS_ON_A_PAGE = 100
_TARGETS_OFFERED = 2000


def kind_or_404(name: str) -> Kind:
    if name not in KINDS:
        raise Http404
    return KINDS[name]


def earlier_analysis(request: HttpRequest, kind: str) -> Analysis | None:
    """The analysis whose parameters a form starts from."""
    earlier = visible_or_404(Analysis, request, request.GET["like"]) if "like" in request.GET else None
    return earlier if earlier and earlier.kind == kind else None


def home(request: HttpRequest) -> HttpResponse:
    context = {
        "kinds": KINDS.values(),
        "scenarios": Scenario.objects.visible_to(request.user).select_related("team"),
        "analyses": Analysis.objects.visible_to(request.user).select_related("observation_set")[:8],
    }
    return render(request, "analyses/home.html", context)


def list_analyses(request: HttpRequest) -> HttpResponse:
    analyses = Analysis.objects.visible_to(request.user).select_related("observation_set")
    return render(
        request, "analyses/list.html", {"page": Paginator(analyses, 50).get_page(request.GET.get("page"))}
    )


@require_POST
def run_example(request: HttpRequest, kind: str) -> HttpResponse:
    declared, name = kind_or_404(kind), request.POST.get("example")
    if name and name not in declared.other_examples:
        raise Http404
    return redirect(services.run_example(signed_in(request), declared, name))


def new_analysis(request: HttpRequest, pk: UUID, kind: str) -> HttpResponse:
    stored, declared = visible_or_404(ObservationSet, request, pk), kind_or_404(kind)
    if not declared.reads_files:
        raise Http404
    earlier = earlier_analysis(request, kind)
    form = DeclaredForm(
        declared.params,
        request.POST if request.method == "POST" else None,
        initial=earlier.params if earlier else None,
        choices=scenarios.labels(stored),
        units={"time": "s" if stored.epoch is None else "UTC or Unix"},
    )
    if form.is_valid():
        try:
            return redirect(services.submit(signed_in(request), declared, form.values, stored))
        except InputError as error:
            show_error(form, error)
    return render(request, "analyses/new.html", {"form": form, "stored": stored, "kind": declared})


def show_analysis(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis = visible_or_404(Analysis, request, pk)
    context = {
        "analysis": analysis,
        "parameters": shown_parameters(analysis.declared.params, analysis.params),
    }
    if analysis.status == Status.DONE:
        context |= _result_context(analysis, request.GET.get("target") or None)
    return render(request, "analyses/analysis.html", context)


def _result_context(analysis: Analysis, target: str | None) -> dict[str, Any]:
    kind = analysis.declared
    if target is not None and not (
        kind.target_table and len(StoredTable(analysis, kind.target_table, target))
    ):
        raise Http404
    tables = {name: StoredTable(analysis, name, target) for name in kind.layouts if name in analysis.tables}
    sections = [
        {
            "name": name,
            "layout": layout,
            "count": count,
            "table": layout.show(tables[name][: layout.preview_rows]),
        }
        for name, layout in kind.layouts.items()
        if name in tables and (count := len(tables[name]))
    ]
    return {
        "summary": analysis.summary,
        "warnings": analysis.warnings,
        "figures": results.figures(analysis, target),
        "sections": sections,
        "target": target,
        "targets": StoredTable(analysis, kind.target_table).targets(_TARGETS_OFFERED)
        if kind.target_table
        else [],
    }


def progress(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis = visible_or_404(Analysis, request, pk)
    if analysis.finished:
        return HttpResponseClientRefresh()
    return render(request, "analyses/_progress.html", {"job": analysis})


def show_table(request: HttpRequest, pk: UUID, name: str) -> HttpResponse:
    analysis, target = visible_or_404(Analysis, request, pk), request.GET.get("target") or None
    if analysis.status != Status.DONE:
        return redirect(analysis)
    table: Any = StoredTable(analysis, name, target)
    if request.GET.get("format") == "csv":
        return download(to_csv(table[:]), f"{name}.csv")
    page: Any = Paginator(table, _ROWS_ON_A_PAGE).get_page(request.GET.get("page"))
    layout = analysis.declared.layouts[name]
    context = {
        "analysis": analysis,
        "layout": layout,
        "page": page,
        "table": layout.show(page.object_list),
        "target": target,
    }
    return render(request, "analyses/table.html", context)


@require_POST
def cancel(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis = visible_or_404(Analysis, request, pk)
    try:
        services.cancel(analysis)
    except ConflictError as error:
        messages.warning(request, str(error))
    return redirect(analysis)


@require_POST
def rerun(request: HttpRequest, pk: UUID) -> HttpResponse:
    analysis = visible_or_404(Analysis, request, pk)
    try:
        return redirect(services.rerun(signed_in(request), analysis))
    except InputError as error:
        messages.warning(request, f"It cannot be run again: {error}")
        return redirect(analysis)


@require_POST
def use_as_observations(request: HttpRequest, pk: UUID, name: str) -> HttpResponse:
    analysis = visible_or_404(Analysis, request, pk)
    try:
        return redirect(services.use_as_observations(signed_in(request), analysis, name))
    except (InputError, ConflictError) as error:
        messages.warning(request, f"It cannot be used as observations: {error}")
        return redirect(analysis)
