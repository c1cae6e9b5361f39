"""Requests at the same moment, and forms that were opened before another's change."""

import html
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.core.files.base import ContentFile
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.http import Http404
from rest_framework.generics import GenericAPIView

from estimation.kinds.registry import KINDS
from tests.webapp.conftest import OBSERVATIONS
from webapp.analyses import services
from webapp.analyses.models import Analysis
from webapp.scenarios import observation_sets
from webapp.scenarios.models import ObservationSet, Scenario, Sensor, Target
from webapp.teams.access import require
from webapp.teams.models import Role
from webapp.uploads import services as uploads
from webapp.uploads.models import Upload

ROUNDS = 8
LAUNCH = {"east": 0.0, "north": 0.0, "legs": [{"duration": 9.0}]}


def at_once(*requests):
    start = threading.Barrier(len(requests))

    def send(request):
        start.wait()
        try:
            return request().status_code
        finally:
            connection.close()

    with ThreadPoolExecutor(len(requests)) as threads:
        return list(threads.map(send, requests))


@pytest.fixture
def meanwhile(monkeypatch):
    """Runs a step just after the next request has read its row, which is the worst moment."""

    def arrange(step):
        read = GenericAPIView.get_object

        def read_then_step(view):
            found = read(view)
            monkeypatch.setattr(GenericAPIView, "get_object", read)
            step()
            return found

        monkeypatch.setattr(GenericAPIView, "get_object", read_then_step)

    return arrange


@pytest.fixture
def routes(scenario):
    return {
        "scenario": f"/api/v1/scenarios/{scenario.pk}/",
        "sensor": f"/api/v1/sensors/{scenario.sensors.create(name='pier', values={'sigma': 1.0}).pk}/",
        "target": f"/api/v1/targets/{scenario.targets.create(name='Launch', values=LAUNCH).pk}/",
    }


CHANGES = {
    "scenario": ({"name": "Renamed"}, {"description": "Described"}),
    "sensor": ({"sigma_range": 5}, {"sigma_azimuth": 0.5}),
    "target": ({"speed": 5}, {"heading": 90}),
}


@pytest.mark.parametrize("thing", CHANGES)
def test_two_patches_of_different_fields_both_stand(owner, teammate, routes, meanwhile, thing):
    route, (mine, theirs) = routes[thing], CHANGES[thing]
    meanwhile(lambda: teammate.api.patch(route, theirs))
    answer = owner.api.patch(route, mine).json()
    assert answer == owner.api.get(route).json() == answer | mine | theirs


def test_patches_from_two_threads_all_stand(owner, teammate, routes):
    route = routes["sensor"]
    for value in range(1, ROUNDS):
        assert at_once(
            lambda value=value: owner.api.patch(route, {"sigma_range": value}),
            lambda value=value: teammate.api.patch(route, {"sigma_azimuth": value}),
        ) == [200, 200]
        assert Sensor.objects.get().values == {"sigma": 1, "sigma_range": value, "sigma_azimuth": value}


@pytest.mark.parametrize(("thing", "model"), [("scenario", Scenario), ("sensor", Sensor), ("target", Target)])
@pytest.mark.parametrize("verb", ["patch", "delete"])
def test_a_change_beside_a_delete_brings_nothing_back(owner, teammate, routes, meanwhile, thing, model, verb):
    meanwhile(lambda: teammate.api.delete(routes[thing]))
    assert getattr(owner.api, verb)(routes[thing], CHANGES[thing][0]).status_code == 404
    assert not model.objects.exists()


def test_two_tag_edits_at_once_leave_one_of_them_whole(owner, teammate, queued):
    route = f"/api/v1/analyses/{queued.pk}/"
    for _ in range(ROUNDS):
        assert at_once(
            lambda: owner.api.patch(route, {"tags": ["both", "mine"]}),
            lambda: teammate.api.patch(route, {"tags": ["both", "theirs"]}),
        ) == [200, 200]
        assert Analysis.objects.get().tag_list in (["both", "mine"], ["both", "theirs"])


@pytest.mark.parametrize("moment", ["before its rows are read", "before it is saved"])
def test_submitting_on_a_set_that_is_being_deleted(owner, observation_set, monkeypatch, moment):
    name = "_prepare" if "read" in moment else "_save"
    step = getattr(services, name)

    def delete_first(*given):
        ObservationSet.objects.get().delete()
        return step(*given)

    monkeypatch.setattr(services, name, delete_first)
    answer = owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": observation_set.pk})
    assert (answer.status_code, Analysis.objects.count()) == (404, 0)


@pytest.mark.parametrize("doomed", ["observation-sets", "scenarios", "teams"])
def test_no_write_beside_a_delete_fails_or_leaves_an_orphan(owner, teammate, doomed):
    for _ in range(ROUNDS):
        team = owner.api.post("/api/v1/teams/", {"name": "Brief"}).data["id"]
        teammate.user.memberships.create(team_id=team)
        scenario = Scenario.objects.create(team_id=team, name="Brief")
        stored = observation_sets.add_observations(
            scenario, owner.user, ContentFile(OBSERVATIONS.encode(), "a.csv")
        )
        earlier = services.submit(owner.user, KINDS["track"], {}, stored)
        pk = {"observation-sets": stored.pk, "scenarios": scenario.pk, "teams": team}[doomed]
        file = {"scenario": scenario.pk, "file": SimpleUploadedFile("b.csv", OBSERVATIONS.encode())}
        writes = [
            ("post", "analyses/", {"kind": "track", "observation_set": stored.pk}, "json"),
            ("patch", f"analyses/{earlier.pk}/", {"tags": ["late"]}, "json"),
            ("post", "sensors/", {"scenario": scenario.pk, "name": "late"}, "json"),
            ("post", "observation-sets/", file, "multipart"),
            ("post", f"observation-sets/{stored.pk}/add-bias/", {"term": "time", "value": 1}, "json"),
        ]
        deleted, *others = at_once(
            lambda pk=pk: owner.api.delete(f"/api/v1/{doomed}/{pk}/?cascade=true"),
            *(
                lambda verb=verb, route=route, body=body, form=form: getattr(teammate.api, verb)(
                    f"/api/v1/{route}", body, format=form
                )
                for verb, route, body, form in writes
            ),
        )
        assert (deleted, set(others) - {200, 201, 404}) == (204, set())
        assert not Analysis.objects.filter(scenario=scenario).exists()


def test_a_new_mapping_leaves_an_uploads_name_and_files_as_another_left_them(owner, scenario, meanwhile):
    files = [ContentFile(b"time,east\n0,1", "a.csv")]
    upload = uploads.receive(scenario, owner.user, files, sensors=ContentFile(b"sigma\n1", "s.csv"))
    meanwhile(lambda: Upload.objects.update(name="Named", companions={}))
    owner.api.post(f"/api/v1/uploads/{upload.pk}/preview/", {"mapping": {"decimal": "."}})
    assert Upload.objects.values_list("name", "companions", "mapping").get() == (
        "Named",
        {},
        {"decimal": "."},
    )


class OpenForm:
    """What a browser would send back from a page, until something is typed."""

    def __init__(self, browser, url):
        self.browser, self.url = browser, url
        self._read(browser.get(url))

    def _read(self, page):
        self.text, self.fields = html.unescape(page.text), {}
        main = page.text.partition("<main")[2]
        for tag in re.findall(r"<input [^>]*>", main):
            name, value = (re.search(rf' {each}="([^"]*)"', tag) for each in ("name", "value"))
            if "checkbox" not in tag or " checked" in tag:
                self.fields.setdefault(name[1], []).append(html.unescape(value[1]) if value else "")
        for name, text in re.findall(r'<textarea name="(\w+)"[^>]*>\n?(.*?)</textarea>', main, re.DOTALL):
            self.fields[name] = html.unescape(text).replace("\r\n", "\n").replace("\n", "\r\n")
        for name, options in re.findall(r'<select name="(\w+)"(.*?)</select>', main, re.DOTALL):
            self.fields[name] = re.findall(r'value="([^"]*)" selected', options)

    def save(self, **typed):
        answer = self.browser.post(self.url, self.fields | typed)
        if answer.status_code == 200:
            self._read(answer)
        return answer.status_code == 302


@pytest.fixture
def forms(owner, routes, scenario, queued):
    cloud = {"position": [0, 9000], "spread": [2], "sigma": 5}
    owner.api.patch(routes["scenario"], {"cloud": cloud, "description": "Two\nlines"})
    sensor, target = (routes[name].removeprefix("/api/v1") for name in ("sensor", "target"))
    own = f"/scenarios/{scenario.pk}"
    return {
        "sensor": (sensor, routes["sensor"], "sigma_range", "sigma_azimuth"),
        "target": (target, routes["target"], "speed", "heading"),
        "scenario": (f"{own}/edit/", routes["scenario"], "name", "description"),
        "cloud": (f"{own}/cloud/", routes["scenario"], "members", "looks"),
        "analysis": (f"/analyses/{queued.pk}/describe/", f"/api/v1/analyses/{queued.pk}/", "name", "notes"),
    }


@pytest.mark.parametrize("thing", ["sensor", "target", "scenario", "cloud", "analysis"])
def test_a_stale_form_keeps_anothers_change_or_names_the_conflict(owner, teammate, forms, thing):
    page, route, one, other = forms[thing]

    def stored():
        found = owner.api.get(route).json()
        found = found["cloud"] if thing == "cloud" else found
        return [float(found[one]), float(found[other])]

    first, second, third = (OpenForm(each.browser, page) for each in (owner, teammate, teammate))
    assert (first.save(**{other: "17"}), second.save(**{one: "23"}), stored()) == (True, True, [23, 17])
    assert (third.save(**{one: "31"}), stored()) == (False, [23, 17])
    assert "Someone changed this to “23” while" in third.text
    assert (third.save(), stored()) == (True, [31, 17])


def test_a_stale_form_that_no_longer_fits_says_what_changed(owner, teammate, forms):
    first, second = (OpenForm(each.browser, forms["sensor"][0]) for each in (owner, teammate))
    assert (first.save(lat="63", lon="10"), second.save(east="1", north="2")) == (True, False)
    assert "not both" in second.text
    assert "Someone changed lat and lon while" in second.text


def test_a_form_on_what_is_deleted_as_it_is_saved_gets_not_found(owner, forms, monkeypatch):
    form, clean = OpenForm(owner.browser, forms["sensor"][0]), Sensor.locked
    monkeypatch.setattr(Sensor, "locked", lambda sensor: (Sensor.objects.all().delete(), clean(sensor))[1])
    assert owner.browser.post(form.url, form.fields).status_code == 404


def test_a_stale_form_says_that_its_cloud_was_removed_and_can_put_it_back(owner, teammate, forms):
    page, route, *_ = forms["cloud"]
    first, second = (OpenForm(each.browser, page) for each in (owner, teammate))
    assert (first.save(remove=""), second.save(looks="17")) == (True, False)
    assert ("Someone removed the cloud" in second.text, "required" in errors_of(second)) == (True, False)
    assert owner.api.get(route).data["cloud"] is None
    assert second.save()
    assert owner.api.get(route).data["cloud"] == {
        "position": [0, 9000],
        "spread": [2],
        "sigma": 5,
        "looks": 17,
    }


def errors_of(form):
    return " ".join(re.findall(r'<ul class="errorlist.*?</ul>', form.text))


def test_boxes_that_were_left_alone_are_no_change_in_whatever_order_they_are_stored(owner, forms):
    page, route, *_ = forms["sensor"]
    site = {"east": 0, "north": 0, "sigma_range": 9, "sigma_azimuth": 1}
    assert owner.api.patch(route, site | {"measures": ["azimuth", "range"]}).status_code == 200
    form = OpenForm(owner.browser, page)
    owner.api.patch(route, {"measures": ["azimuth"]})
    assert form.save(name="Renamed")
    assert owner.api.get(route).data["measures"] == ["azimuth"]


def test_a_move_by_one_who_has_just_stopped_being_an_owner_is_refused_aloud(owner, teammate, forms):
    moving, staying = (OpenForm(teammate.browser, forms["scenario"][0]) for _ in range(2))
    owner.team.memberships.filter(user=teammate.user).update(role="editor")
    assert not moving.save(team=teammate.team.pk)
    assert "no longer move" in errors_of(moving)
    assert staying.save(name="Renamed")
    assert Scenario.objects.values_list("name", "team").get() == ("Renamed", owner.team.pk)


def test_a_form_that_offered_no_team_is_saved_by_one_who_has_just_become_an_owner(owner, teammate, forms):
    membership = owner.team.memberships.filter(user=teammate.user)
    membership.update(role="editor")
    form = OpenForm(teammate.browser, forms["scenario"][0])
    membership.update(role="owner")
    assert form.save(name="Renamed")
    assert Scenario.objects.values_list("name", "team").get() == ("Renamed", owner.team.pk)


def test_what_is_deleted_just_after_it_was_found_is_missing_and_not_forbidden(owner):
    found = Scenario.objects.create(team=owner.team, name="Brief")
    Scenario.objects.filter(pk=found.pk).delete()
    with pytest.raises(Http404):
        require(owner.user, found, Role.EDITOR)
