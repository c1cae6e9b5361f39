"""Disabling an account, and what a new password ends."""

from io import StringIO

import pytest
from django.core.management import CommandError, call_command
from django.test import Client

from webapp.analyses import services as analyses
from webapp.teams import members, services
from webapp.teams.models import User

OLD, NEW = "a long phrase", "another phrase"
TWICE = {"new_password1": NEW, "new_password2": NEW}


def run(*words):
    call_command(*words, stdout=(printed := StringIO()))
    return printed.getvalue().strip()


def signs_in(password):
    return Client().post("/login/", {"username": "owner", "password": password}).status_code == 302


def still_in(person):
    """By their session, and by their token."""
    return tuple(
        answer.status_code == 200 for answer in (person.browser.get("/"), person.api.get("/api/v1/teams/"))
    )


@pytest.fixture
def owner(owner):
    owner.user.set_password(OLD)
    owner.user.save()
    owner.browser.force_login(owner.user)
    return owner


@pytest.mark.parametrize("enabled_again", [False, True])
def test_disabling_ends_every_way_in_and_enabling_returns_only_the_password(
    owner, teammate, done, enabled_again
):
    links = [
        run("resetpassword", "owner", "--url", "http://testserver"),
        f"/join/{members.invite(owner.team, owner.user, 'owner')[1]}/",
        f"/shared/{analyses.share(done, owner.user, None)[1]}/",
    ]
    run("enable", "owner")
    assert [Client().get(link, follow=True).status_code for link in links] == [200] * 3
    run("disable", "owner")
    if enabled_again:
        run("enable", "owner")
    assert [Client().get(link, follow=True).status_code for link in links] == [404] * 3
    assert (still_in(owner), still_in(teammate)) == ((False, False), (True, True))
    assert signs_in(OLD) == enabled_again
    assert (">disabled<" in teammate.browser.get(owner.team.get_absolute_url()).text) != enabled_again


@pytest.mark.parametrize("command", ["token", "resetpassword"])
def test_a_disabled_account_is_given_no_token_or_link(owner, command):
    run("disable", "owner")
    with pytest.raises(CommandError, match="is disabled"):
        run(command, "owner")


def test_a_team_whose_only_owner_is_disabled_is_named_and_can_be_handed_over(owner, teammate):
    services.create_team(owner.user, "Shared").memberships.create(user=teammate.user, role="owner")
    for heir, cause in (("nobody", "no user"), ("owner", "another")):
        with pytest.raises(CommandError, match=cause):
            run("disable", "owner", "--new-owner", heir)
    assert still_in(owner) == (True, True)
    said = run("disable", "owner")
    assert ("owner’s team" in said, "Shared" in said, "--new-owner" in said) == (True, False, True)
    run("disable", "owner", "--new-owner", "teammate")
    theirs, own = owner.team.memberships.all()
    assert own.role == "owner"
    assert teammate.api.delete(f"/api/v1/memberships/{own.pk}/").status_code == 409
    assert teammate.api.delete(f"/api/v1/memberships/{theirs.pk}/").status_code == 204


def test_a_reset_ends_sessions_and_tokens(owner, teammate):
    browser, link = Client(), run("resetpassword", "owner", "--url", "http://testserver")
    assert still_in(owner) == (True, True)
    browser.post(browser.get(link).url, TWICE)
    assert (still_in(owner), still_in(teammate)) == ((False, False), (True, True))
    assert browser.get("/").status_code == 200


@pytest.mark.parametrize("options", [[], ["--keep-tokens"]])
def test_the_operators_change_of_password_is_a_reset(owner, monkeypatch, options):
    typed = iter([NEW, "a slip", "short", "short", NEW, NEW])
    monkeypatch.setattr("getpass.getpass", lambda prompt: next(typed))
    run("changepassword", "owner", *options)
    assert (still_in(owner), signs_in(NEW)) == ((False, bool(options)), True)


def test_the_operators_change_of_password_does_not_undo_a_disable_made_while_typing(owner, monkeypatch):
    monkeypatch.setattr("getpass.getpass", lambda prompt: run("disable", "owner") and NEW)
    with pytest.raises(CommandError, match="just been disabled"):
        run("changepassword", "owner")
    assert not User.objects.get().is_active
    run("changepassword", "owner")
    assert not signs_in(NEW)
    run("enable", "owner")
    assert signs_in(NEW)


@pytest.mark.parametrize("revoke", [False, True])
@pytest.mark.parametrize("door", ["page", "REST"])
def test_a_change_of_password_revokes_tokens_if_asked(owner, door, revoke):
    asked = {"old_password": OLD} | ({"revoke_tokens": "true"} if revoke else {})
    if door == "page":
        owner.browser.post("/account/", asked | TWICE)
    else:
        assert owner.api.post("/api/v1/password/", asked | {"new_password": NEW}).status_code == 204
    assert (still_in(owner), signs_in(NEW)) == ((door == "page", not revoke), True)
