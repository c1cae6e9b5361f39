from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.test import Client
from django.utils import timezone

from webapp.teams.models import Invitation, Membership, User

ACCOUNT = {"username": "newcomer", "password1": "a long phrase", "password2": "a long phrase"}


def invite(owner, **fields):
    return owner.api.post("/api/v1/invitations/", {"team": owner.team.pk, **fields}).data


def membership(team, person):
    return f"/api/v1/memberships/{team.memberships.get(user=person.user).pk}/"


def test_an_invitation_lets_one_newcomer_in_with_its_role(owner):
    link = invite(owner, role="viewer")["url"]
    assert owner.browser.post(link).url == "/"
    assert Client().post(link, ACCOUNT | {"password2": "other"}).status_code == 200
    assert Client().post(link, ACCOUNT).url == "/"
    assert list(owner.team.memberships.values_list("user__username", "role")) == [
        ("owner", "owner"),
        ("newcomer", "viewer"),
    ]
    assert Client().post(link, ACCOUNT | {"username": "second"}).status_code == 404
    assert not User.objects.filter(username="second").exists()


def test_an_invitation_expires_and_can_be_revoked(owner, outsider):
    revoked, expired, sound = (invite(owner) for _ in range(3))
    owner.api.delete(f"/api/v1/invitations/{revoked['id']}/")
    Invitation.objects.filter(pk=expired["id"]).update(expires_at=timezone.now())
    answers = [
        outsider.api.post("/api/v1/invitations/accept/", {"url": each["url"]})
        for each in (revoked, expired, sound)
    ]
    assert ([each.status_code for each in answers], answers[-1].data["role"]) == ([404, 404, 200], "editor")
    assert "at most 90 days" in invite(owner, expires_at="2999-01-01T00:00:00Z")["detail"]


def test_a_team_always_keeps_an_owner(owner, teammate):
    own, other = membership(owner.team, owner), membership(owner.team, teammate)
    assert (owner.api.patch(own, {"role": "editor"}).status_code, owner.api.delete(own).status_code) == (
        409,
        409,
    )
    assert teammate.api.patch(other, {"role": "owner"}).status_code == 403
    assert owner.api.patch(other, {"role": "owner"}).data["role"] == "owner"
    assert owner.api.delete(own).status_code == 204


def test_a_removed_owner_loses_sight_and_cannot_return_by_their_own_invitation(owner, teammate, done):
    link = invite(owner, role="owner")["url"]
    owner.api.patch(membership(owner.team, teammate), {"role": "owner"})
    teammate.api.delete(membership(owner.team, owner))
    assert [owner.browser.get(url).status_code for url in (done.get_absolute_url(), link)] == [404, 404]
    assert teammate.api.get(f"/api/v1/analyses/{done.pk}/").data["created_by"] == "owner"


def test_a_viewer_can_leave(owner, viewer):
    assert viewer.api.delete(membership(owner.team, viewer)).status_code == 204


def test_members_from_before_roles_become_owners(transactional_db):
    first = [("teams", "0001_initial")]
    models = MigrationExecutor(connection).migrate(first).apps
    user, team = (
        models.get_model("teams.User").objects.create(username="early"),
        models.get_model("teams.Team").objects.create(name="t"),
    )
    models.get_model("teams.Membership").objects.create(user=user, team=team)
    executor = MigrationExecutor(connection)
    executor.migrate(executor.loader.graph.leaf_nodes())
    assert Membership.objects.get().role == "owner"


def test_a_viewer_gets_a_team_by_making_a_scenario_and_not_by_opening_the_form(viewer):
    viewer.team.delete()
    assert (viewer.browser.get("/scenarios/new/").status_code, viewer.user.teams.count()) == (200, 1)
    viewer.browser.post("/scenarios/new/", {"name": "Mine"})
    assert viewer.user.teams.get(scenarios__name="Mine").name == "viewer’s team"
