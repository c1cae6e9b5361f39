from datetime import timedelta
from io import StringIO

import pytest
from django.core.management import call_command
from django.test import Client
from django.urls import reverse
from django.utils import timezone
from rest_framework.test import APIClient

from webapp.teams import services
from webapp.teams.models import ApiToken, FailedSignIn, User

PHRASE = "a long phrase"


def test_a_token_is_shown_once_stored_hashed_and_can_be_revoked(owner):
    token = owner.browser.post("/tokens/").context["fresh"]
    assert token not in owner.browser.get("/tokens/").text
    assert token not in str(list(ApiToken.objects.values()))
    script = Client(headers={"Authorization": f"Bearer {token}"})
    assert script.get("/api/v1/teams/").status_code == 200
    owner.browser.post(f"/tokens/{ApiToken.objects.get(prefix=token[:10]).pk}/revoke/")
    assert script.get("/api/v1/teams/").status_code == 401


def test_a_deactivated_users_token_stops_working(owner):
    User.objects.update(is_active=False)
    assert owner.api.get("/api/v1/teams/").status_code == 401


def test_the_setup_link_works_once(db):
    earlier, url = (reverse("setup", args=[services.issue_setup_secret()]) for _ in range(2))
    account = {"username": "first", "password1": "a long phrase", "password2": "a long phrase"}
    assert Client().post(earlier, account).status_code == 404
    assert Client().post(url, account | {"password2": "other"}).status_code == 200
    assert Client().post(url, account).url == "/"
    assert Client().post(url, account | {"username": "second"}).status_code == 404
    assert User.objects.get().teams.count() == 1
    assert services.issue_setup_secret() is None


def script(token):
    return APIClient(headers={"Authorization": f"Bearer {token}"})


def test_a_token_expires_and_cannot_make_one_that_outlives_it(owner):
    soon = timezone.now() + timedelta(hours=1)
    first = owner.api.post("/api/v1/tokens/", {"name": "nightly", "expires_at": soon}).data
    second = script(first["token"]).post("/api/v1/tokens/", {}).data
    assert second["expires_at"] == first["expires_at"]
    assert owner.api.get(f"/api/v1/tokens/{first['id']}/").data["token"] is None
    ApiToken.objects.filter(name="nightly").update(expires_at=timezone.now())
    assert script(first["token"]).get("/api/v1/teams/").status_code == 401
    assert (
        "expires_at"
        in owner.api.post("/api/v1/tokens/", {"expires_at": "2020-01-01T00:00:00Z"}).data["fields"]
    )


def test_each_token_has_its_own_rate_limit(owner, outsider, settings):
    assert settings.API_RATE >= 3000
    settings.API_RATE = 3
    answers = [owner.api.get("/api/v1/teams/") for _ in range(4)]
    assert [each.status_code for each in answers] == [200, 200, 200, 429]
    assert (answers[-1].data["code"], 0 < int(answers[-1]["Retry-After"]) <= 60) == ("throttled", True)
    assert outsider.api.get("/api/v1/teams/").status_code == 200
    settings.API_RATE = 0
    assert owner.api.get("/api/v1/teams/").status_code == 200


@pytest.fixture
def sign_in(owner):
    owner.user.set_password(PHRASE)
    owner.user.save()
    owner.browser.force_login(owner.user)

    def attempt(password, address="192.0.2.1", name="owner"):
        return (
            Client(REMOTE_ADDR=address).post("/login/", {"username": name, "password": password}).status_code
        )

    return attempt


def test_wrong_passwords_lock_one_name_at_one_address_for_a_while(sign_in):
    assert [
        sign_in("guess", name=name) for name in ("owner", " owner", "owner ", "ｏwner", "owner", "owner")
    ] == [200] * 5 + [429]
    assert (sign_in(PHRASE), sign_in(PHRASE, "192.0.2.2")) == (429, 302)
    FailedSignIn.objects.update(at=timezone.now() - timedelta(minutes=16))
    assert sign_in(PHRASE) == 302


def test_guesses_from_many_addresses_are_limited_too(sign_in):
    assert [sign_in("guess", f"192.0.2.{index}") for index in range(51)] == [200] * 50 + [429]


def test_a_password_is_changed_on_its_page_or_over_rest(owner, sign_in):
    new = {"new_password1": "another phrase", "new_password2": "another phrase"}
    assert owner.browser.post("/account/", {"old_password": "guess", **new}).status_code == 200
    assert owner.browser.post("/account/", {"old_password": PHRASE, **new}).url == "/account/"
    assert (sign_in(PHRASE), sign_in("another phrase"), owner.browser.get("/").status_code) == (200, 302, 200)
    for old, wanted, status in [
        (PHRASE, PHRASE, 400),
        ("another phrase", "short", 400),
        ("another phrase", PHRASE, 204),
    ]:
        assert (
            owner.api.post("/api/v1/password/", {"old_password": old, "new_password": wanted}).status_code
            == status
        )
    assert (sign_in(PHRASE), owner.browser.get("/").status_code) == (302, 302)


def test_a_reset_link_works_once_and_ends_a_lock(sign_in):
    assert [sign_in("guess") for _ in range(6)][-1] == 429
    call_command("resetpassword", "owner", "--url", "http://testserver/", stdout=(printed := StringIO()))
    browser, link = Client(), printed.getvalue().strip()
    assert (
        browser.post(
            browser.get(link).url, {"new_password1": "a new phrase", "new_password2": "a new phrase"}
        ).url
        == "/"
    )
    assert (sign_in("a new phrase"), Client().get(link).status_code) == (302, 404)


def test_sign_up_is_closed_unless_the_operator_opens_it(db, settings):
    account = {"username": "new", "password1": PHRASE, "password2": PHRASE}
    assert Client().post("/sign-up/", account).status_code == 404
    settings.OPEN_SIGN_UP = True
    assert Client().post("/sign-up/", account).url == "/"
    assert User.objects.get().memberships.get().role == "owner"
