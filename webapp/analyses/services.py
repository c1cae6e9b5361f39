import json
from datetime import datetime
from functools import partial
from typing import Any

from django.db import IntegrityError, transaction

from estimation.files.messages import ConflictError, InputError, Notice, listing
from estimation.files.sensors import UNNAMED_SENSOR, SensorSpec
from estimation.kinds.adapter.choice import as_declared, choose, with_labels
from estimation.kinds.shared import chaining
from estimation.kinds.shared.kind import Kind
from estimation.kinds.shared.params import DataParams
from estimation.simulation.declared import Generation
from webapp import __version__
from webapp.analyses import parts
from webapp.analyses.description import Description
from webapp.analyses.models import Analysis, ShareLink, Tag
from webapp.analyses.results import StoredTable
from webapp.common.edits import Change
from webapp.common.offloading import bounded
from webapp.jobs import queueing
from webapp.jobs.models import Status
from webapp.scenarios import contents, documents, observation_sets, simulation
from webapp.scenarios import services as scenarios
from webapp.scenarios.arrivals import Arrival
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.teams import secrets
from webapp.teams.models import Role, User
from webapp.teams.services import default_team

LOOSE_SCENARIO = "Plans and quick checks"
# An analysis keeps a copy of so many sensors, and of any later ones that its file names.
_SENSORS_KEPT = 1000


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
    analysis = Analysis(
        scenario=scenario,
        observation_set=observation_set,
        created_by=user,
        kind=kind.name,
        params=checked.model_dump(mode="json"),
        origin=scenario.origin.model_dump() if scenario.origin else None,
        version=__version__,
        idempotency_key=idempotency_key,
        based_on=based_on if based_on and based_on.scenario == scenario else None,
    )
    if earlier := _earlier(analysis):
        return earlier
    analysis.sensors, analysis.scenario_copy, count = bounded(_prepare, analysis)
    try:
        _save(analysis, description, count)
    except IntegrityError:
        if earlier := _earlier(analysis):
            return earlier
        raise
    return analysis


def _sensors_for(stored: ObservationSet) -> list[SensorSpec]:
    sensors = stored.scenario.sensors.all()
    kept = list(sensors[:_SENSORS_KEPT])
    if len(kept) == _SENSORS_KEPT:
        named = {UNNAMED_SENSOR, *contents.labels(stored).get("sensor", [])}
        kept += (each for each in sensors[_SENSORS_KEPT:].iterator() if each.name in named)
    return [each.spec for each in kept]


def _prepare(new: Analysis) -> tuple[list[dict[str, Any]], documents.Document | None, int]:
    """Its copies of the sensors and scenario, and its number of parts. Refuses what plainly cannot run."""
    kind, stored = new.declared, new.observation_set
    params = kind.params.checked(new.params)
    sensors = _sensors_for(stored) if stored else []
    document = documents.document_of(new.scenario) if params.needs_scenario else None
    count = kind.parts(document, params).count if kind.split else 0
    if stored is None and not count:
        # Typed values take no time to work through, and a fault in them is better refused than queued.
        kind.analyse(None, new.params)
    elif stored and isinstance(params, DataParams):
        rows = as_declared(
            observation_sets.load_observations(stored, "line", "time", "sensor", "target"), sensors
        ).rows
        if any(each.offset_time for each in sensors):
            # They go by the corrected times, which the job works out.
            params = params.model_copy(update={"start": None, "end": None})
        choose(with_labels(rows, sensors), stored.clock, params)
    return (
        [each.model_dump(exclude_none=True) for each in sensors],
        document.as_json() if document else None,
        count,
    )


@transaction.atomic
def _save(new: Analysis, description: Description | None, count: int) -> None:
    (new.observation_set or new.scenario).locked()
    new.based_on = Analysis.objects.filter(pk=new.based_on_id).first() if new.based_on_id else None
    new.save()
    if description or new.based_on:
        given = description.model_dump() if description else {"tags": new.based_on and new.based_on.tag_list}
        describe(new, lambda now: now | given)
    if count:
        parts.create(new, count)
    transaction.on_commit(lambda: parts.advance(new.pk) if count else queueing.send(new))


def _request_of(analysis: Analysis) -> list[Any]:
    # PostgreSQL gives 1e25 back as a whole number, which is not the same float.
    params = json.loads(json.dumps(analysis.params), parse_int=float)
    simulates = analysis.declared.params.checked(analysis.params).needs_scenario
    return [analysis.kind, params, analysis.observation_set_id, simulates and analysis.scenario_id]


def _earlier(new: Analysis) -> Analysis | None:
    if not (new.idempotency_key and new.created_by):
        return None
    earlier = Analysis.objects.filter(created_by=new.created_by, idempotency_key=new.idempotency_key).first()
    if earlier and not earlier.is_held_by(new.created_by, Role.VIEWER):
        raise ConflictError("This Idempotency-Key was used in a team that you are no longer in; use another.")
    if earlier and _request_of(earlier) != _request_of(new):
        raise ConflictError("This Idempotency-Key was used for a different request.")
    return earlier


def _loose_scenario(user: User) -> Scenario:
    team = default_team(user)
    kept = Scenario.objects.visible_to(user).filter(team=team, name=LOOSE_SCENARIO).last()
    return kept or scenarios.create_scenario(
        team, name=LOOSE_SCENARIO, description="Analyses that need no file."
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
        user,
        analysis.declared,
        analysis.effective_params | (params or {}),
        source,
        idempotency_key,
        based_on=analysis,
    )


@transaction.atomic
def describe(analysis: Analysis, change: Change) -> None:
    """`change` is given and gives its `description`. A worker may be writing the row's other fields."""
    now = analysis.locked().description
    wanted = Description.checked(change(now))
    Analysis.objects.filter(pk=analysis.pk).update(name=wanted.name, notes=wanted.notes)
    if wanted.tags != now["tags"]:
        analysis.tags.all().delete()
        Tag.objects.bulk_create(Tag(analysis=analysis, text=text) for text in wanted.tags)
    analysis.refresh_from_db()


@transaction.atomic
def share(analysis: Analysis, user: User, expires_at: datetime | None) -> tuple[ShareLink, str]:
    if analysis.locked().status != Status.DONE:
        raise ConflictError(f"The analysis is {analysis.status}, so it has no result to share.")
    return secrets.issue(ShareLink, expires_at, analysis=analysis, created_by=user)


def cancel(analysis: Analysis) -> None:
    Analysis.objects.filter(pk=analysis.pk).end(status=Status.CANCELLED)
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
    return observation_sets.store(analysis.scenario, user, partial(_passed_on, analysis, table, name))


def _passed_on(analysis: Analysis, table: str, name: str) -> observation_sets.Delivery:
    rows, stored = StoredTable(analysis, table)[:], analysis.observation_set
    if rows.is_empty():
        raise InputError(f"{table} has no rows", field="table")
    return observation_sets.Delivery(
        Arrival(f"{analysis.kind}_{table}.csv", chaining.as_observations(rows)),
        truth=observation_sets.truth_file(stored) if stored else None,
        name=name or f"{table} from {stored}"[:255],
        inherited=chaining.inherited([Notice(**warning) for warning in analysis.warnings]),
        provenance={"source": {"analysis": str(analysis.pk), "kind": analysis.kind, "table": table}},
    )


def run_example(user: User, kind: Kind, name: str | None = None) -> Analysis:
    """Make the kind's built-in scenario and simulate it, exactly as the user could have."""
    example = kind.example_named(name)
    if example.scenario is None:
        return submit(user, kind, example.params, None)
    scenario = documents.import_document(default_team(user), example.scenario.as_json())
    source = (
        simulation.simulate(scenario, user, Generation(seed=example.seed, name=scenario.name))
        if kind.reads_files
        else scenario
    )
    return submit(user, kind, example.params, source)
