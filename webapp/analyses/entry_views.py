"""Pages for analyses that are typed in, with no file."""

import math
from dataclasses import asdict
from typing import Any
from uuid import UUID

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from estimation.files.messages import InputError
from estimation.kinds.shared.kind import Entry, Kind, Result
from estimation.simulation.examples import EXAMPLES
from webapp.analyses import services
from webapp.analyses.views import earlier_analysis, kind_or_404
from webapp.common.forms import DeclaredForm, show_error
from webapp.scenarios.models import Scenario
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.models import Role


def _entry_or_404(name: str) -> tuple[Kind, Entry]:
    kind = kind_or_404(name)
    if kind.entry is None:
        raise Http404
    return kind, kind.entry


def _same(one: Any, other: Any) -> bool:
    """A change of unit and back moves the last digits."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-10)
    return bool(one == other)


def _holds(kind: Kind, entry: Entry, params: dict[str, Any]) -> bool:
    """Whether the short form can say all of `params`. REST takes more than it does."""
    shown = entry.form.from_params(params)
    try:
        typed = entry.form.checked({name: shown[name] for name in entry.form.model_fields if name in shown})
        first, again = (kind.params.checked(each).model_dump() for each in (params, typed.to_params()))
    except InputError:
        return False
    return all(_same(value, again[name]) for name, value in first.items())


def _try(kind: Kind, entry: Entry, form: DeclaredForm, kept: dict[str, Any] | None = None) -> Result | None:
    """Work it out at once, which these kinds can, so that any fault is shown beside its field.

    With `kept`, the form is of the kind's own parameters, and changes those.
    """
    if not form.is_valid():
        return None
    try:
        return kind.analyse(None, form.over(kept) if kept else entry.form.checked(form.values).to_params())
    except InputError as error:
        show_error(form, error)
        return None


def _preview(kind: Kind, form: DeclaredForm, result: Result | None) -> dict[str, Any]:
    if result is None:
        return {
            "problems": [
                *form.non_field_errors(),
                *(f"{field.label}: {error}" for field in form for error in field.errors),
            ]
        }
    return {
        "summary": result.summary,
        "warnings": result.warnings,
        "figures": [asdict(each) for each in kind.figures(result)],
    }


def enter(request: HttpRequest, kind: str) -> HttpResponse:
    (declared, entry), earlier = _entry_or_404(kind), earlier_analysis(request, kind)
    params, posted = earlier.params if earlier else None, request.method == "POST"
    kept = params if params and not _holds(declared, entry, params) else None
    given = request.POST if posted else None
    if kept:
        form = DeclaredForm(declared.params, given, initial=kept, choices={})
    else:
        form = DeclaredForm(entry.form, given, initial=entry.form.from_params(params))
    chosen = request.POST.get("scenario") if posted else earlier and earlier.scenario_id
    scenario = visible_or_404(Scenario, request, chosen) if chosen else None
    if posted and (result := _try(declared, entry, form, kept)):
        return redirect(
            services.submit(signed_in(request), declared, result.params, scenario, based_on=earlier)
        )
    context = {
        "kind": declared,
        "form": form,
        "scenarios": Scenario.objects.held_by(request.user, Role.EDITOR).exclude(
            name=services.LOOSE_SCENARIO
        ),
        "default_scenario": services.LOOSE_SCENARIO,
        "chosen": scenario and scenario.pk,
        "earlier": earlier,
        "kept": kept,
    }
    return render(request, "analyses/entry.html", context)


@require_POST
def preview(request: HttpRequest, kind: str) -> HttpResponse:
    declared, entry = _entry_or_404(kind)
    form = DeclaredForm(entry.form, request.POST)
    return render(request, "analyses/_preview.html", _preview(declared, form, _try(declared, entry, form)))


def on_scenario(request: HttpRequest, pk: UUID, kind: str) -> HttpResponse:
    """The form of a kind that simulates a scenario."""
    scenario, declared = editable_or_404(Scenario, request, pk), kind_or_404(kind)
    if declared.scenario_form is None:
        raise Http404
    earlier = earlier_analysis(request, kind)
    initial = declared.scenario_form.from_params(earlier.params if earlier else None)
    built_in = EXAMPLES[initial["example"]]() if initial.get("example") else None
    names = [sensor.name for sensor in (built_in.sensors if built_in else scenario.sensors.all())]
    form = DeclaredForm(
        declared.scenario_form,
        request.POST if request.method == "POST" else None,
        initial=initial,
        choices={"sensor": names, "example": list(EXAMPLES) if built_in else []},
        fewest_choices=1,
    )
    if form.is_valid():
        try:
            params = declared.scenario_form.checked(form.values).to_params()
            return redirect(services.submit(signed_in(request), declared, params, scenario, based_on=earlier))
        except InputError as error:
            show_error(form, error)
    context = {"form": form, "scenario": scenario, "kind": declared, "earlier": earlier}
    return render(request, "analyses/on_scenario.html", context)
