"""Another request gets in between a request's reading and its writing."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier

import pytest
from django.core.management import call_command
from django.db import connection
from django.test import Client
from rest_framework.test import APIClient

from webapp.teams import members, services
from webapp.teams.models import ApiToken, Membership, Team, User

OLD, NEW = "a long phrase", "another phrase"
TWICE = {"new_password1": NEW, "new_password2": NEW}
ACCOUNT = {"username": "twin", "password1": OLD, "password2": OLD}


def on_its_own_connection(step):
    try:
        return step()
    finally:
        connection.close()


@contextmanager
def overtaken_by(other):
    """`other` runs to its end just before the first write or transaction."""
    waiting = [other]

    def watch(execute, sql, *rest):
        if waiting and (connection.in_atomic_block or not sql.startswith(("SELECT", "PRAGMA"))):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(on_its_own_connection, waiting.pop()).result()
        return execute(sql, *rest)

    with connection.execute_wrapper(watch):
        yield
    assert not waiting


def at_once(*steps):
    start = Barrier(len(steps))
    with ThreadPoolExecutor(len(steps)) as pool:
        return list(pool.map(lambda step: (start.wait(), on_its_own_connection(step))[1].status_code, steps))


def route(team, person):
    return f"/api/v1/memberships/{team.memberships.get(user=person.user).pk}/"


@pytest.fixture
def owner(owner):
    owner.user.set_password(OLD)
    owner.user.save()
    owner.browser.force_login(owner.user)
    return owner


def test_a_rename_does_not_bring_back_a_deleted_team(owner):
    url = f"/api/v1/teams/{owner.team.pk}/"
    with overtaken_by(lambda: owner.api.delete(url)):
        assert owner.api.patch(url, {"name": "Back"}).status_code == 404
    assert not Team.objects.exists()


def test_a_role_is_not_given_to_a_removed_member(owner, teammate):
    url = route(owner.team, teammate)
    with overtaken_by(lambda: teammate.api.delete(url)):
        assert owner.api.patch(url, {"role": "viewer"}).status_code == 404
    assert owner.team.members.count() == 1


def test_a_change_that_names_no_role_does_not_undo_another(owner, teammate):
    url = route(owner.team, teammate)
    with overtaken_by(lambda: owner.api.patch(url, {"role": "viewer"})):
        owner.api.patch(url, {})
    assert owner.api.get(url).data["role"] == "viewer"


def test_an_invitation_made_as_its_maker_is_removed_lets_nobody_in(owner, teammate):
    url = route(owner.team, owner)
    owner.api.patch(route(owner.team, teammate), {"role": "owner"})
    with overtaken_by(lambda: teammate.api.delete(url)):
        assert owner.api.post("/api/v1/invitations/", {"team": owner.team.pk}).status_code == 403
    assert not owner.team.invitations.exists()


@pytest.mark.parametrize("door", ["change", "REST change", "reset", "sign in", "token"])
def test_nothing_undoes_or_outlasts_a_disable(owner, door, capsys):
    browser = Client(raise_request_exception=False)
    call_command("resetpassword", "owner", "--url", "http://testserver")
    form = browser.get(capsys.readouterr().out.strip()).url
    browser.force_login(owner.user) if door == "change" else None
    client, url, body = {
        "change": (browser, "/account/", {"old_password": OLD, **TWICE}),
        "REST change": (owner.api, "/api/v1/password/", {"old_password": OLD, "new_password": NEW}),
        "reset": (browser, form, TWICE),
        "sign in": (browser, "/login/", {"username": "owner", "password": OLD}),
        "token": (owner.api, "/api/v1/tokens/", {}),
    }[door]
    with overtaken_by(lambda: call_command("disable", "owner")):
        assert client.post(url, body).status_code < 500
    user = User.objects.get()
    assert (user.is_active, user.check_password(OLD), ApiToken.objects.count()) == (False, True, 0)
    call_command("enable", "owner")
    assert browser.get("/").status_code == 302


def test_a_token_cannot_make_another_that_outlasts_a_new_password(owner):
    change = {"old_password": OLD, "revoke_tokens": "true", **TWICE}
    with overtaken_by(lambda: owner.browser.post("/account/", change)):
        assert owner.api.post("/api/v1/tokens/", {}).status_code == 409
    assert not ApiToken.objects.exists()


@pytest.mark.parametrize("door", ["sign-up", "invitation", "setup"])
def test_the_second_of_two_accounts_with_one_name_is_asked_for_another(outsider, settings, door):
    settings.OPEN_SIGN_UP = True
    url = {
        "sign-up": "/sign-up/",
        "invitation": f"/join/{members.invite(outsider.team, outsider.user, 'viewer')[1]}/",
        "setup": f"/setup/{services.issue_setup_secret()}/",
    }[door]
    with overtaken_by(lambda: services.user_named("twin", create=True)):
        assert "already exists" in Client().post(url, ACCOUNT).text
    assert Client().post(url, ACCOUNT | {"username": "other"}).url == "/"


def test_two_commands_that_create_one_user_both_get_it(transactional_db):
    with overtaken_by(lambda: services.user_named("twin", create=True)):
        assert services.user_named("twin", create=True).teams.count() == 1


def test_two_accepts_at_once_make_one_membership(owner, outsider):
    token = services.new_token(outsider.user)[1]

    def accepting():
        secret = members.invite(owner.team, owner.user, "viewer")[1]
        client = APIClient(headers={"Authorization": f"Bearer {token}"})
        return lambda: client.post("/api/v1/invitations/accept/", {"url": secret})

    for _ in range(10):
        assert at_once(accepting(), accepting()) == [200, 200]
        owner.team.memberships.get(user=outsider.user).delete()
    assert owner.team.invitations.count() == 10


def test_joining_beside_a_deletion_leaves_no_team_and_no_member(owner, outsider):
    for _ in range(10):
        team = services.create_team(owner.user, "Brief")
        secret = members.invite(team, owner.user, "viewer")[1]
        deleted, joined = at_once(
            lambda team=team: owner.api.delete(f"/api/v1/teams/{team.pk}/"),
            lambda secret=secret: outsider.api.post("/api/v1/invitations/accept/", {"url": secret}),
        )
        assert (deleted, joined in (200, 404), Membership.objects.count()) == (204, True, 2)


def test_of_two_owners_who_remove_each_other_one_stays(owner, teammate):
    for _ in range(10):
        team = services.create_team(owner.user, "Pair")
        team.memberships.create(user=teammate.user, role="owner")
        one, other = route(team, owner), route(team, teammate)
        answers = at_once(lambda url=other: owner.api.delete(url), lambda url=one: teammate.api.delete(url))
        assert (min(answers), max(answers) in (403, 404), team.members.count()) == (204, True, 1)
