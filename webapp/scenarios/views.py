import json
from typing import Any
from uuid import UUID

from django.core.paginator import Page, Paginator
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.urls import reverse

from estimation.figures.display import LEFT_OUT
from estimation.figures.plots import sensor_colour
from estimation.files.messages import InputError
from estimation.kinds.registry import KINDS
from estimation.kinds.tools.template_files import template_file
from estimation.simulation.declared import MEASURES, SimulatedSensor
from webapp.common.downloads import download
from webapp.common.edits import Edit, Values
from webapp.common.forms import DeclaredForm
from webapp.common.offloading import bounded
from webapp.scenarios import contents, downloads, services
from webapp.scenarios.forms import CompanionsForm, LegsForm, ScenarioForm
from webapp.scenarios.models import ObservationSet, Scenario, Sensor
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.services import default_team

_SENSORS_ON_A_PAGE = 100


def edit_scenario(request: HttpRequest, pk: UUID | None = None) -> HttpResponse:
    user, scenario = signed_in(request), editable_or_404(Scenario, request, pk) if pk else None
    form = ScenarioForm(user, request.POST or None, scenario)
    edit = Edit(request.POST, form.shown(scenario.declared) if scenario else {})
    if form.is_valid():
        try:
            if scenario is None:
                values = dict(form.cleaned_data)
                return redirect(
                    services.create_scenario(values.pop("team", None) or default_team(user), **values)
                )
            unmoved = (None, edit.was("team_id"), str(scenario.team_id))
            if "team" not in form.fields and request.POST.get("team") not in unmoved:
                raise InputError(
                    "you can no longer move it there. Nothing is saved yet; save again to keep it here."
                )
            change = edit.to(form.typed)
            return redirect(
                services.change_scenario(scenario, user, lambda now: now | change(form.shown(now)))
            )
        except InputError as error:
            edit.show_error(form, error)
    return render(request, "scenarios/edit.html", {"form": form, "edit": edit, "scenario": scenario})


def sensors_page(request: HttpRequest, scenario: Scenario) -> dict[str, Any]:
    """Some of its sensors, each with its colour."""
    page: Page[Sensor] = Paginator(scenario.sensors.all(), _SENSORS_ON_A_PAGE).get_page(
        request.GET.get("page")
    )
    numbered = enumerate(page, page.start_index() - 1)
    return {"page": page, "sensors": [(sensor, sensor_colour(index)) for index, sensor in numbered]}


def show_scenario(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    context = {
        "scenario": scenario,
        "form": CompanionsForm(label_suffix=""),
        **sensors_page(request, scenario),
        "analyses": scenario.analyses.for_lists()[:20],
        "uploads": scenario.uploads.exclude(status="done"),
        "kinds": [kind for kind in KINDS.values() if kind.reads_files],
    }
    return render(request, "scenarios/scenario.html", context)


def add_sensor(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = editable_or_404(Scenario, request, pk)
    return _sensor_form(request, Sensor(scenario=scenario, name=request.GET.get("name", "")), new=True)


def edit_sensor(request: HttpRequest, pk: UUID) -> HttpResponse:
    return _sensor_form(request, editable_or_404(Sensor, request, pk), new=False)


def _as_ticked(sensor: Values) -> Values:
    """Boxes come back in the form's order, which is no change."""
    return sensor | {"measures": [name for name in MEASURES if name in sensor.get("measures", [])]}


def _sensor_form(request: HttpRequest, sensor: Sensor, *, new: bool) -> HttpResponse:
    form = DeclaredForm(SimulatedSensor, request.POST or None, initial=sensor.declared)
    legs = LegsForm(request.POST or None, sensor.scanning.get("legs", []))
    simulating = "simulation" in request.GET
    back = reverse("scenario-simulation" if simulating else "scenario", args=[sensor.scenario_id])
    edit = Edit(request.POST, _as_ticked(sensor.declared))
    if form.is_valid():
        try:
            typed = SimulatedSensor.checked(form.values | {"legs": legs.values})
            change = edit.to(_as_ticked(typed.model_dump(exclude_defaults=True)))
            services.save_member(sensor, signed_in(request), lambda now: change(_as_ticked(now)))
            return redirect(back)
        except InputError as error:
            edit.show_error(form, error)
    context = {
        "form": form,
        "edit": edit,
        "legs": legs,
        "sensor": sensor,
        "new": new,
        "back": back,
        "simulating": simulating,
    }
    return render(request, "scenarios/sensor.html", context)


def import_sensors(request: HttpRequest, pk: UUID) -> HttpResponse:
    return render(
        request, "scenarios/sensors_upload.html", {"scenario": editable_or_404(Scenario, request, pk)}
    )


def show_observation_set(request: HttpRequest, pk: UUID) -> HttpResponse:
    stored = visible_or_404(ObservationSet, request, pk)
    shown = bounded(contents.shown, stored)
    context = shown | {
        "stored": stored,
        "left_out": LEFT_OUT.show(shown["left_out"]),
        "analyses": stored.analyses.for_lists()[:20],
        "made_from": stored.source and stored.scenario.analyses.filter(pk=stored.source["analysis"]).first(),
        "kinds": [KINDS[name] for name in shown["kinds"]],
        "other_kinds": [
            kind for kind in KINDS.values() if kind.reads_files and kind.name not in shown["kinds"]
        ],
        "mapping": json.dumps(stored.mapping, ensure_ascii=False) if stored.mapping else "",
    }
    return render(request, "scenarios/observation_set.html", context)


def download_left_out(request: HttpRequest, pk: UUID) -> HttpResponseBase:
    return downloads.left_out(visible_or_404(ObservationSet, request, pk))


def download_template(request: HttpRequest, kind: str) -> HttpResponseBase:
    if kind not in KINDS or not KINDS[kind].reads_files:
        raise Http404
    return download(template_file(kind), f"{kind}_template.csv")


def download_original(request: HttpRequest, pk: UUID) -> HttpResponseBase:
    return downloads.original(visible_or_404(ObservationSet, request, pk))


def download_truth(request: HttpRequest, pk: UUID) -> HttpResponseBase:
    return downloads.truth(visible_or_404(ObservationSet, request, pk))
