import json
from uuid import UUID

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse

from webapp.common.files import download
from webapp.common.forms import DeclaredForm, show_error
from webapp.kinds.display import LEFT_OUT
from webapp.kinds.glance import extent_in_words
from webapp.kinds.plots import sensor_colour
from webapp.kinds.registry import KINDS
from webapp.kinds.template_files import template_file
from webapp.scenarios import contents, services
from webapp.scenarios.forms import CompanionsForm, LegsForm, ScenarioForm
from webapp.scenarios.models import ObservationSet, Scenario, Sensor
from webapp.simulation.declared import SimulatedSensor
from webapp.tables.export import to_csv
from webapp.tables.messages import InputError, listing
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.services import default_team


def edit_scenario(request: HttpRequest, pk: UUID | None = None) -> HttpResponse:
    user = signed_in(request)
    scenario = editable_or_404(Scenario, request, pk) if pk else Scenario()
    if not pk and request.method == "POST":
        # Not before, since it makes a team for one who only views.
        scenario.team = default_team(user)
    form = ScenarioForm(user, request.POST or None, scenario)
    if form.is_valid():
        try:
            return redirect(services.save_scenario(form.save(commit=False)))
        except InputError as error:
            show_error(form, error)
    return render(request, "scenarios/edit.html", {"form": form, "scenario": scenario if pk else None})


def show_scenario(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    context = {
        "scenario": scenario,
        "form": CompanionsForm(label_suffix=""),
        "sensors": [(sensor, sensor_colour(index)) for index, sensor in enumerate(scenario.sensors.all())],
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


def _sensor_form(request: HttpRequest, sensor: Sensor, *, new: bool) -> HttpResponse:
    form = DeclaredForm(SimulatedSensor, request.POST or None, initial=sensor.declared)
    legs, simulating = (
        LegsForm(request.POST or None, sensor.scanning.get("legs", [])),
        "simulation" in request.GET,
    )
    back = reverse("scenario-simulation" if simulating else "scenario", args=[sensor.scenario_id])
    if form.is_valid():
        try:
            services.save_sensor(sensor, form.values | {"legs": legs.values})
            return redirect(back)
        except InputError as error:
            show_error(form, error)
    context = {
        "form": form,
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
    found, declared = contents.of(stored), list(stored.scenario.sensors.values_list("name", flat=True))
    context = {
        "stored": stored,
        "analyses": stored.analyses.for_lists()[:20],
        "made_from": stored.source and stored.scenario.analyses.filter(pk=stored.source["analysis"]).first(),
        "kinds": [KINDS[name] for name in found.kinds],
        "other_kinds": [kind for kind in KINDS.values() if kind.reads_files and kind.name not in found.kinds],
        "sensors": listing(found.sensors, 12),
        "targets": listing(found.targets, 12),
        "extent": extent_in_words(found.extent),
        "figures": contents.figures(stored, declared),
        "mapping": json.dumps(stored.mapping, ensure_ascii=False) if stored.mapping else "",
        "undeclared": [name for name in found.sensors if name not in declared][:12],
        "left_out": LEFT_OUT.show(contents.left_out(stored).head(20)),
    }
    return render(request, "scenarios/observation_set.html", context)


def download_left_out(request: HttpRequest, pk: UUID) -> HttpResponse:
    return download(to_csv(contents.left_out(visible_or_404(ObservationSet, request, pk))), "left_out.csv")


def download_template(request: HttpRequest, kind: str) -> HttpResponse:
    if kind not in KINDS or not KINDS[kind].reads_files:
        raise Http404
    return download(template_file(kind), f"{kind}_template.csv")


def download_original(request: HttpRequest, pk: UUID) -> HttpResponse:
    stored = visible_or_404(ObservationSet, request, pk)
    return download(services.original_bytes(stored), stored.filename, "application/octet-stream")


def download_truth(request: HttpRequest, pk: UUID) -> HttpResponse:
    truth = services.truth_file(visible_or_404(ObservationSet, request, pk))
    if truth is None:
        raise Http404
    return download(truth.read(), "truth.csv", "application/octet-stream")
