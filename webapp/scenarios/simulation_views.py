"""Pages that build, simulate, copy, export and import scenarios."""

from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST

from estimation.files.messages import InputError
from estimation.kinds.registry import KINDS
from estimation.simulation.cloud_spec import CloudSpec
from estimation.simulation.declared import AddedBias, Generation, Scanning, TargetSpec
from estimation.simulation.document import MOST_BYTES
from estimation.simulation.examples import EXAMPLES
from webapp.common.edits import Edit, Values
from webapp.common.forms import DeclaredForm, show_error
from webapp.common.job_limits import LimitError
from webapp.common.offloading import bounded
from webapp.scenarios import contents, documents, downloads, services, simulation
from webapp.scenarios.forms import ImportForm, LegsForm
from webapp.scenarios.models import ObservationSet, Scenario, Target
from webapp.scenarios.views import sensors_page
from webapp.teams.access import editable_or_404, signed_in, visible_or_404
from webapp.teams.services import default_team

_FIRST_CLOUD = {"position": [0, 20_000, 5000], "spread": [2], "sigma": 5}
# Each sensor has traces of its own, and tens of thousands take minutes.
_MOST_DRAWN = 1000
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
    listed = sensors_page(request, scenario)
    context: dict[str, Any] = {
        "scenario": scenario,
        "form": form,
        "page": listed["page"],
        "sensors": [
            (sensor, _USUAL_SCANNING | sensor.declared, colour) for sensor, colour in listed["sensors"]
        ],
        "kinds": [kind for kind in KINDS.values() if kind.scenario_form],
    }
    figures, problems, undrawn = [], [], []
    for of in ["targets"] * (scenario.targets.exists() or not scenario.cloud) + ["cloud"] * bool(
        scenario.cloud
    ):
        if of == "targets" and listed["page"].paginator.count > _MOST_DRAWN and scenario.targets.exists():
            undrawn.append(f"A scenario with over {_MOST_DRAWN:,} sensors is not drawn.")
            context[of] = {"sensors": []}
            continue
        try:
            context[of] = preview = simulation.preview(scenario, of)
            figures += preview["figures"]
        except LimitError as error:
            undrawn.append(str(error))
            context[of] = {"sensors": []}
        except InputError as error:
            problems.append(str(error))
    context |= {"figures": figures, "problems": problems, "undrawn": undrawn}
    return render(request, "scenarios/simulation.html", context)


def edit_cloud(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = editable_or_404(Scenario, request, pk)
    form = DeclaredForm(CloudSpec, request.POST or None, initial=scenario.cloud or _FIRST_CLOUD)
    edit, removing = Edit(request.POST, scenario.cloud or {}), "remove" in request.POST
    if removing or form.is_valid():
        try:
            typed = (
                {}
                if removing
                else CloudSpec.checked(form.values).model_dump(mode="json", exclude_defaults=True)
            )

            def change(now: Values) -> Values:
                if removing:
                    return now | {"cloud": None}
                edit.refuse_if_removed(now["cloud"] or {}, "cloud")
                return now | {"cloud": edit.to(typed)(now["cloud"] or {})}

            services.change_scenario(scenario, signed_in(request), change)
            return redirect("scenario-simulation", pk)
        except InputError as error:
            edit.show_error(form, error)
    return render(request, "scenarios/cloud.html", {"form": form, "edit": edit, "scenario": scenario})


def add_target(request: HttpRequest, pk: UUID) -> HttpResponse:
    return _target_form(request, Target(scenario=editable_or_404(Scenario, request, pk)), new=True)


def edit_target(request: HttpRequest, pk: UUID) -> HttpResponse:
    return _target_form(request, editable_or_404(Target, request, pk), new=False)


def _target_form(request: HttpRequest, target: Target, *, new: bool) -> HttpResponse:
    form = DeclaredForm(TargetSpec, request.POST or None, initial=target.declared)
    legs = LegsForm(request.POST or None, target.values.get("legs", [{"duration": 300}]))
    edit = Edit(request.POST, target.declared)
    if form.is_valid():
        try:
            typed = TargetSpec.checked(form.values | {"legs": legs.values})
            services.save_member(target, signed_in(request), edit.to(typed.model_dump(exclude_defaults=True)))
            return redirect("scenario-simulation", target.scenario_id)
        except InputError as error:
            edit.show_error(form, error)
    context = {"form": form, "edit": edit, "legs": legs, "target": target, "new": new}
    return render(request, "scenarios/target.html", context)


@require_POST
def copy_scenario(request: HttpRequest, pk: UUID) -> HttpResponse:
    scenario = visible_or_404(Scenario, request, pk)
    try:
        return redirect(documents.copy(scenario))
    except InputError as error:
        messages.warning(request, f"It cannot be copied: {error}")
        return redirect(scenario)


def export_scenario(request: HttpRequest, pk: UUID) -> HttpResponseBase:
    return downloads.scenario_file(visible_or_404(Scenario, request, pk))


def import_scenario(request: HttpRequest) -> HttpResponse:
    user = signed_in(request)
    if example := request.POST.get("example"):
        if example not in EXAMPLES:
            raise Http404
        return redirect(
            "scenario-simulation",
            documents.import_document(default_team(user), EXAMPLES[example]().as_json()).pk,
        )
    form = ImportForm(user, request.POST or None, request.FILES or None)
    if form.is_valid():
        try:
            document = bounded(documents.checked_file, form.cleaned_data["file"].read(MOST_BYTES + 1))
            return redirect(
                documents.import_document(form.cleaned_data.get("team") or default_team(user), document)
            )
        except InputError as error:
            show_error(form, InputError(str(error), field="file"))
    examples = {name: build() for name, build in EXAMPLES.items()}
    return render(request, "scenarios/import.html", {"form": form, "examples": examples})


def add_bias(request: HttpRequest, pk: UUID) -> HttpResponse:
    stored = editable_or_404(ObservationSet, request, pk)
    form = DeclaredForm(AddedBias, request.POST or None, choices=contents.choices(stored))
    if form.is_valid():
        try:
            return redirect(simulation.add_bias(stored, signed_in(request), AddedBias.checked(form.values)))
        except InputError as error:
            show_error(form, error)
    return render(request, "scenarios/add_bias.html", {"form": form, "stored": stored})
