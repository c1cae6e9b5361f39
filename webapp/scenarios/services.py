"""Changing scenarios, their sensors and their targets.

A change is a function of the values that the row has once it is locked, so it undoes no other.
"""

from typing import Any, TypeVar

from django.db import transaction

from estimation.files.limits import MAX_SENSORS
from estimation.files.messages import InputError, quoted
from estimation.simulation.declared import SimulatedSensor, TargetSpec
from estimation.simulation.document import MOST_TARGETS, ScenarioDocument
from webapp.common.edits import Change
from webapp.scenarios.models import Scenario, Sensor, Target
from webapp.teams.access import require
from webapp.teams.models import Role, Team, User
from webapp.teams.services import default_team

Member = TypeVar("Member", Sensor, Target)


def only_team(user: User) -> Team:
    if Team.objects.held_by(user, Role.EDITOR).count() > 1:
        raise InputError("you are in several teams, so say which one owns this", field="team")
    return default_team(user)


def _check(scenario: Scenario) -> None:
    try:
        _ = scenario.origin
    except InputError as error:
        name, messages = next(iter(error.fields.items()))
        message = (
            "an origin needs both a latitude and a longitude"
            if messages == ["Field required"]
            else messages[0]
        )
        raise InputError(message, field=f"origin_{name}") from None
    if scenario.cloud is not None:
        scenario.cloud = ScenarioDocument.checked({"cloud": scenario.cloud}).as_json()["cloud"]


@transaction.atomic
def create_scenario(team: Team, **values: Any) -> Scenario:
    scenario = Scenario(team=team.locked(), **values)
    _check(scenario)
    scenario.save()
    return scenario


@transaction.atomic
def change_scenario(scenario: Scenario, by: User, change: Change) -> Scenario:
    """`change` is given and gives `Scenario.declared`. Only an owner may take it out of its team."""
    scenario = scenario.locked()
    values = change(scenario.declared)
    if values["team_id"] != scenario.team_id:
        require(by, scenario, Role.OWNER)
    for name, value in values.items():
        setattr(scenario, name, value)
    _check(scenario)
    scenario.save()
    return scenario


@transaction.atomic
def save_member(member: Member, by: User, change: Change, destination: Scenario | None = None) -> Member:
    """A new or stored sensor or target. `change` is given and gives its `declared`, its name included."""
    is_new = member._state.adding
    if not is_new:
        member = member.locked()
    scenario = (destination or member.scenario).locked()
    if scenario.team_id != member.scenario.team_id:
        require(by, member, Role.OWNER)
    values = {name: value for name, value in change(member.declared).items() if value is not None}
    if isinstance(member, Sensor):
        sensor = SimulatedSensor.checked(values)
        member.name, member.values, member.scanning = sensor.name, sensor.values, sensor.scanning
    else:
        target = TargetSpec.checked(values)
        member.name, member.values = target.name, target.values
    noun, most = ("sensor", MAX_SENSORS) if isinstance(member, Sensor) else ("target", MOST_TARGETS)
    others = type(member).objects.filter(scenario=scenario).exclude(pk=member.pk)
    if (is_new or scenario != member.scenario) and others.count() >= most:
        raise InputError(f"a scenario can have at most {most:,} {noun}s")
    if others.filter(name=member.name).exists():
        raise InputError(f"this scenario already has a {noun} {quoted(member.name)}", field="name")
    member.scenario = scenario
    member.save()
    return member
