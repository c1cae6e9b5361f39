"""Every route is found by walking the URLs, so a new one is covered without being listed."""

import pytest
from django.core.files.base import ContentFile
from django.test import Client
from django.urls import URLResolver, get_resolver, reverse

from webapp.scenarios.models import Scenario
from webapp.teams import services
from webapp.teams.models import ApiToken, User
from webapp.uploads.services import receive

PUBLIC = {"login", "logout", "setup", "api:schema", "api:docs"}
VERBS = ("get", "post", "put", "patch", "delete")


def named_routes(resolver=None, prefix=""):
    for entry in (resolver or get_resolver()).url_patterns:
        if isinstance(entry, URLResolver):
            yield from named_routes(entry, f"{entry.namespace}:" if entry.namespace else prefix)
        elif entry.name and prefix + entry.name not in PUBLIC:
            yield prefix + entry.name, set(entry.pattern.regex.groupindex)


@pytest.fixture
def urls(owner, done):
    """The URL of every private route, and whether it points at something of the owner's."""
    scenario = done.scenario
    owners = {
        "observation-set": done.observation_set,
        "new-analysis": done.observation_set,
        "add-sensor": scenario,
        "import-sensors": scenario,
        "upload": receive(scenario, owner.user, [ContentFile(b"time,east\n0,1", "boats.csv")]),
        "add-target": scenario,
        "target": scenario.targets.create(
            name="Launch", values={"east": 0, "north": 0, "legs": [{"duration": 9}]}
        ),
        "sensor": scenario.sensors.get(),
        "scenario": scenario,
        "analysis": done,
        "team": owner.team,
        "token": owner.user.tokens.get(),
    }
    found = {}
    for name, arguments in named_routes():
        values = {"kind": "experiment" if "scenario" in name else "association", "name": "positions"}
        if "pk" in arguments:
            values["pk"] = next(thing.pk for word, thing in owners.items() if word in name)
        found[reverse(name, kwargs={key: values[key] for key in arguments})] = "pk" in arguments
    assert len(found) > 30
    return found


def door(person, url):
    return person.api if url.startswith("/api/") else person.browser


def test_nobody_gets_401_or_the_sign_in_page(urls):
    for url in urls:
        for verb in VERBS:
            response = getattr(Client(), verb)(url)
            if url.startswith("/api/"):
                assert (response.status_code, response["WWW-Authenticate"]) == (401, "Bearer"), (verb, url)
            else:
                assert response.url.startswith("/login/"), (verb, url)


def test_an_outsider_gets_404_and_sees_nothing_in_lists(urls, outsider):
    for url, owned in urls.items():
        if owned:
            statuses = {getattr(door(outsider, url), verb)(url).status_code for verb in VERBS}
            assert statuses - {405} == {404}, url
        else:
            text = door(outsider, url).get(url).text
            assert not any(secret in text for secret in ("Harbour trial", "boats.csv", "gps", "owner")), url
    assert Scenario.objects.filter(name="Harbour trial").exists()


def test_a_teammate_can_read_everything(urls, teammate):
    for url in urls:
        assert door(teammate, url).get(url).status_code in (200, 405), url


def test_an_outsider_cannot_refer_to_another_teams_objects(outsider, owner, observation_set):
    own = outsider.api.post("/api/v1/scenarios/", {"name": "x"}).data["id"]
    theirs = observation_set.scenario_id
    attempts = [
        outsider.api.post("/api/v1/scenarios/", {"name": "x", "team": owner.team.pk}),
        outsider.api.patch(f"/api/v1/scenarios/{own}/", {"team": owner.team.pk}),
        outsider.api.post("/api/v1/targets/", {"name": "x", "scenario": theirs}),
        outsider.api.post("/api/v1/scenarios/import/", {"example": "two_radars", "team": owner.team.pk}),
        outsider.api.post("/api/v1/analyses/", {"kind": "experiment", "scenario": theirs}),
        outsider.api.post("/api/v1/sensors/", {"name": "x", "scenario": theirs}),
        outsider.api.post("/api/v1/observation-sets/", {"scenario": theirs}, format="multipart"),
        outsider.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": observation_set.pk}),
        outsider.api.post("/api/v1/analyses/", {"kind": "track", "scenario": theirs}),
        outsider.api.post("/api/v1/uploads/", {"scenario": theirs}, format="multipart"),
    ]
    assert [response.status_code for response in attempts] == [404] * 10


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
