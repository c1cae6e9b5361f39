"""Pages that build, simulate, copy, export and import scenarios."""

from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from webapp.common.files import download
from webapp.common.forms import DeclaredForm, show_error
from webapp.kinds.plots import sensor_colour
from webapp.kinds.registry import KINDS
from webapp.scenarios import services, simulation
from webapp.scenarios.forms import ImportForm, LegsForm
from webapp.scenarios.models import ObservationSet, Scenario, Target
from webapp.simulation.cloud_spec import CloudSpec
from webapp.simulation.declared import AddedBias, Generation, Scanning, TargetSpec
from webapp.simulation.document import MOST_BYTES, read_document
from webapp.simulation.examples import EXAMPLES
from webapp.tables.messages import InputError
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.services import default_team

_FIRST_CLOUD = {"position": [0, 20_000, 5000], "spread": [2], "sigma": 5}
_USUAL_SCANNING = Scanning().model_dump(include={"scan_period"})


def show_simulation(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    form = DeclaredForm(Generation, request.POST or None)
    if form.is_valid():
        try:
            given = Generation.checked(form.values | {"of": request.POST.get("of")})
            return redirect(simulation.simulate(scenario, signed_in(request), given))
        except InputError as error:
            show_error(form, error)
    context: dict[str, Any] = {
        "scenario": scenario,
        "form": form,
        "sensors": [
            (sensor, _USUAL_SCANNING | sensor.declared, sensor_colour(index))
            for index, sensor in enumerate(scenario.sensors.all())
        ],
        "kinds": [kind for kind in KINDS.values() if kind.scenario_form],
    }
    figures, problems = [], []
    for of in ["targets"] * (scenario.targets.exists() or not scenario.cloud) + ["cloud"] * bool(
        scenario.cloud
    ):
        try:
            context[of] = preview = simulation.preview(scenario, of)
            figures += preview["figures"]
        except InputError as error:
            problems.append(str(error))
    context |= {"figures": figures, "problems": problems}
    return render(request, "scenarios/simulation.html", context)


def edit_cloud(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = editable_or_404(Scenario, request, pk)
    form = DeclaredForm(CloudSpec, request.POST or None, initial=scenario.cloud or _FIRST_CLOUD)
    if "remove" in request.POST or form.is_valid():
        try:
            scenario.cloud = None if "remove" in request.POST else CloudSpec.checked(form.values).model_dump()
            return redirect("scenario-simulation", services.save_scenario(scenario).pk)
        except InputError as error:
            show_error(form, error)
    return render(request, "scenarios/cloud.html", {"form": form, "scenario": scenario})


def add_target(request: HttpRequest, pk: UUID) -> HttpResponse:
    return _target_form(request, Target(scenario=editable_or_404(Scenario, request, pk)), new=True)


def edit_target(request: HttpRequest, pk: UUID) -> HttpResponse:
    return _target_form(request, editable_or_404(Target, request, pk), new=False)


def _target_form(request: HttpRequest, target: Target, *, new: bool) -> HttpResponse:
    form = DeclaredForm(TargetSpec, request.POST or None, initial=target.declared)
    legs = LegsForm(request.POST or None, target.values.get("legs", [{"duration": 300}]))
    if form.is_valid():
        try:
            simulation.save_target(target, form.values | {"legs": legs.values})
            return redirect("scenario-simulation", target.scenario_id)
        except InputError as error:
            show_error(form, error)
    return render(
        request, "scenarios/target.html", {"form": form, "legs": legs, "target": target, "new": new}
    )


@require_POST
def copy_scenario(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    try:
        return redirect(simulation.copy(scenario))
    except InputError as error:
        messages.warning(request, f"It cannot be copied: {error}")
        return redirect(scenario)


def export_scenario(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    try:
        return download(simulation.exported(scenario), f"{scenario.name}.json", "application/json")
    except InputError as error:
        messages.warning(request, f"It cannot be exported: {error}")
        return redirect(scenario)


def import_scenario(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    if example := request.POST.get("example"):
        if example not in EXAMPLES:
            raise Http404
        return redirect(
            "scenario-simulation", simulation.import_document(default_team(user), EXAMPLES[example]()).pk
        )
    form = ImportForm(user, request.POST or None, request.FILES or None)
    if form.is_valid():
        try:
            document = read_document(form.cleaned_data["file"].read(MOST_BYTES + 1))
            return redirect(
                simulation.import_document(form.cleaned_data.get("team") or default_team(user), document)
            )
        except InputError as error:
            show_error(form, InputError(str(error), field="file"))
    examples = {name: build() for name, build in EXAMPLES.items()}
    return render(request, "scenarios/import.html", {"form": form, "examples": examples})


def add_bias(request: HttpRequest, pk: UUID) -> HttpResponse:
    stored = editable_or_404(ObservationSet, request, pk)
    form = DeclaredForm(AddedBias, request.POST or None, choices=services.labels(stored))
    if form.is_valid():
        try:
            return redirect(simulation.add_bias(stored, signed_in(request), AddedBias.checked(form.values)))
        except InputError as error:
            show_error(form, error)
    return render(request, "scenarios/add_bias.html", {"form": form, "stored": stored})
