from datetime import datetime
from typing import Any

from django.core.files.base import ContentFile
from django.db import IntegrityError, transaction

from webapp import __version__
from webapp.analyses import parts, queueing
from webapp.analyses.description import Description
from webapp.analyses.models import Analysis, ShareLink, Status, Tag
from webapp.analyses.results import StoredTable
from webapp.kinds import chaining
from webapp.kinds.base import Kind
from webapp.kinds.choice import choose, with_labels
from webapp.kinds.params import DataParams
from webapp.scenarios import services as scenarios
from webapp.scenarios import simulation
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.simulation.declared import Generation
from webapp.tables.messages import ConflictError, InputError, Notice, listing
from webapp.teams import secrets
from webapp.teams.models import User
from webapp.teams.services import default_team

LOOSE_SCENARIO = "Plans and quick checks"


def submit(
    user: User,
    kind: Kind,
    params: dict[str, Any],
    source: ObservationSet | Scenario | None,
    idempotency_key: str = "",
    *,
    description: Description | None = None,
    based_on: Analysis | None = None,
) -> Analysis:
    """Queue an analysis with a copy of the scenario's sensors. A key seen before gives its analysis again.

    One that needs no file and is given no scenario is kept in a scenario for such things.
    """
    checked = kind.params.checked(params)
    if isinstance(source, Scenario) and checked.needs_file:
        source = _only_observation_set(source)
    observation_set = source if isinstance(source, ObservationSet) else None
    kind.check_source(checked, has_file=observation_set is not None, field="observation_set")
    if checked.needs_scenario and source is None:
        raise InputError(
            "give the scenario to simulate, or a built-in one's name in params.example", field="scenario"
        )
    scenario = source.scenario if isinstance(source, ObservationSet) else source or _loose_scenario(user)
    sensors = [sensor.spec for sensor in scenario.sensors.all()] if observation_set else []
    document = simulation.document_of(scenario) if checked.needs_scenario else None
    analysis = Analysis(
        scenario=scenario,
        observation_set=observation_set,
        created_by=user,
        kind=kind.name,
        params=checked.model_dump(mode="json"),
        sensors=[spec.model_dump(exclude_none=True) for spec in sensors],
        origin=scenario.origin.model_dump() if scenario.origin else None,
        scenario_copy=document.as_json() if document else None,
        version=__version__,
        idempotency_key=idempotency_key,
        based_on=based_on if based_on and based_on.scenario == scenario else None,
    )
    if earlier := _earlier(analysis):
        return earlier
    count = kind.parts(document, checked).count if kind.split else 0
    if observation_set is None and not count:
        # Typed values take no time to work through, and a fault in them is better refused than queued.
        kind.analyse(None, params)
    elif observation_set and isinstance(checked, DataParams):
        choose(
            with_labels(scenarios.times_and_labels(observation_set), sensors), observation_set.clock, checked
        )
    try:
        with transaction.atomic():
            analysis.save()
            if description:
                describe(analysis, description)
            elif analysis.based_on:
                describe(analysis, Description(tags=analysis.based_on.tag_list))
            if count:
                parts.create(analysis, count)
            transaction.on_commit(lambda: queueing.advance(analysis.pk) if count else queueing.send(analysis))
    except IntegrityError:
        if earlier := _earlier(analysis):
            return earlier
        raise
    return analysis


def _earlier(new: Analysis) -> Analysis | None:
    if not new.idempotency_key:
        return None
    own = Analysis.objects.visible_to(new.created_by).filter(created_by=new.created_by)
    earlier = own.filter(idempotency_key=new.idempotency_key).first()
    compared = ["kind", "params", "observation_set_id", *["scenario_id"] * bool(new.scenario_copy)]
    if earlier and any(getattr(earlier, name) != getattr(new, name) for name in compared):
        raise ConflictError("This Idempotency-Key was used for a different request.")
    return earlier


def _loose_scenario(user: User) -> Scenario:
    team = default_team(user)
    kept = Scenario.objects.visible_to(user).filter(team=team, name=LOOSE_SCENARIO).last()
    return kept or scenarios.save_scenario(
        Scenario(team=team, name=LOOSE_SCENARIO, description="Analyses that need no file.")
    )


def _only_observation_set(scenario: Scenario) -> ObservationSet:
    found = list(scenario.observation_sets.all()[:2])
    if len(found) != 1:
        problem = "has several, so say which to use" if found else "has none; upload one first"
        raise InputError(f"the scenario {problem}", field="observation_set")
    return found[0]


def rerun(
    user: User, analysis: Analysis, idempotency_key: str = "", params: dict[str, Any] | None = None
) -> Analysis:
    """A new analysis of the same data, with any `params` changed and the sensors as they are now."""
    source = analysis.observation_set or analysis.scenario
    return submit(
        user, analysis.declared, analysis.params | (params or {}), source, idempotency_key, based_on=analysis
    )


@transaction.atomic
def describe(analysis: Analysis, description: Description) -> None:
    """Change the parts that it sets. A worker may be writing the row's other fields."""
    texts = description.model_dump(exclude_unset=True, exclude={"tags"})
    Analysis.objects.filter(pk=analysis.pk).update(**texts)
    if "tags" in description.model_fields_set:
        analysis.tags.all().delete()
        Tag.objects.bulk_create(Tag(analysis=analysis, text=text) for text in description.tags)
    analysis.refresh_from_db()


def share(analysis: Analysis, user: User, expires_at: datetime | None) -> tuple[ShareLink, str]:
    if analysis.status != Status.DONE:
        raise ConflictError(f"The analysis is {analysis.status}, so it has no result to share.")
    return secrets.issue(ShareLink, expires_at, analysis=analysis, created_by=user)


def cancel(analysis: Analysis) -> None:
    parts.end(Analysis.objects.filter(pk=analysis.pk), status=Status.CANCELLED)
    analysis.refresh_from_db()
    if analysis.status != Status.CANCELLED:
        raise ConflictError(f"The analysis has already ended as {analysis.status}.")


def use_as_observations(user: User, analysis: Analysis, table: str = "", name: str = "") -> ObservationSet:
    """Save positions with their covariances, or corrected plots, as a new observation set of the
    same scenario."""
    kind = analysis.declared
    table = table or next(iter(kind.chainable), "")
    if table not in kind.chainable:
        allowed = f"only {listing(kind.chainable)}" if kind.chainable else "none of its tables"
        raise InputError(f"a {kind.name} analysis can pass on {allowed} as observations", field="table")
    rows = StoredTable(analysis, table)[:]
    if rows.is_empty():
        raise InputError(f"{table} has no rows", field="table")
    return scenarios.add_observations(
        analysis.scenario,
        user,
        ContentFile(chaining.as_observations(rows), name=f"{kind.name}_{table}.csv"),
        name=name or f"{table} from {analysis.observation_set}"[:255],
        source={"analysis": str(analysis.pk), "kind": kind.name, "table": table},
        truth=scenarios.truth_file(analysis.observation_set) if analysis.observation_set else None,
        inherited=chaining.inherited([Notice(**warning) for warning in analysis.warnings]),
    )


def run_example(user: User, kind: Kind, name: str | None = None) -> Analysis:
    """Make the kind's built-in scenario and simulate it, exactly as the user could have."""
    example = kind.example_named(name)
    if example.scenario is None:
        return submit(user, kind, example.params, None)
    scenario = simulation.import_document(default_team(user), example.scenario)
    source = (
        simulation.simulate(scenario, user, Generation(seed=example.seed, name=scenario.name))
        if kind.reads_files
        else scenario
    )
    return submit(user, kind, example.params, source)
