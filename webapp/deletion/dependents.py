"""What deleting a thing takes with it, and what it leaves."""

from dataclasses import dataclass, field
from typing import Any

from django.db.models import QuerySet

from webapp.analyses.models import MAKER_HAS_ACCESS, Analysis, ShareLink
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.teams.models import Membership, Team, TeamOwned

_MOST_NAMED = 10


@dataclass(frozen=True)
class Group:
    """`names` are those of the first few."""

    what: str
    count: int
    names: list[str]


@dataclass(frozen=True)
class Dependents:
    deleted: list[Group]
    kept: list[Group] = field(default_factory=list)
    note: str = ""


def _groups(**found: QuerySet[Any]) -> list[Group]:
    groups = (
        Group(what.replace("_", " "), rows.count(), list(map(str, rows[:_MOST_NAMED])))
        for what, rows in found.items()
    )
    return [group for group in groups if group.count]


def _with_links(analyses: QuerySet[Analysis]) -> list[Group]:
    return _groups(
        analyses=analyses.select_related("observation_set"),
        share_links=ShareLink.objects.filter(MAKER_HAS_ACCESS, analysis__in=analyses),
    )


def _within(scenarios: QuerySet[Scenario]) -> list[Group]:
    held: dict[str, Any] = {"sensors": Sensor, "targets": Target, "observation_sets": ObservationSet}
    found = {what: model.objects.filter(scenario__in=scenarios) for what, model in held.items()}
    return _groups(**found) + _with_links(Analysis.objects.filter(scenario__in=scenarios))


def _of_member(member: Membership) -> list[Group]:
    links = ShareLink.objects.filter(
        MAKER_HAS_ACCESS, created_by=member.user, analysis__scenario__team=member.team
    )
    invitations = member.team.invitations.filter(created_by=member.user)
    groups = [
        Group("share links", links.count(), [f"{each.analysis} ({each})" for each in links[:_MOST_NAMED]]),
        Group(
            "invitations",
            invitations.count(),
            [f"As {each.role} ({each})" for each in invitations[:_MOST_NAMED]],
        ),
    ]
    return [group for group in groups if group.count]


def dependents(thing: TeamOwned | Membership) -> Dependents:
    match thing:
        case Membership():
            return Dependents(_of_member(thing), note="Data and analyses stay with the team.")
        case Team():
            return Dependents(
                _groups(scenarios=thing.scenarios.all()) + _within(thing.scenarios.all()),
                note="Its members keep their accounts.",
            )
        case Scenario():
            return Dependents(_within(Scenario.objects.filter(pk=thing.pk)))
        case ObservationSet():
            copies = _groups(copies_with_a_bias=ObservationSet.objects.filter(copied_from=thing))
            return Dependents(_with_links(thing.analyses.all()), copies)
        case Analysis():
            made = _groups(
                observation_sets_made_from_it=ObservationSet.objects.filter(source__analysis=str(thing.pk))
            )
            return Dependents(
                _groups(share_links=thing.share_links.filter(MAKER_HAS_ACCESS)),
                made,
                "Links to comparisons that include it stop working.",
            )
        case Sensor():
            return Dependents(
                [],
                note="Saved results keep their own copy of it. New analyses will lack its site and errors.",
            )
    return Dependents([], note="Observations that were simulated of it keep their truth.")
