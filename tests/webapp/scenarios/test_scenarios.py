import hashlib

import pytest
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.webapp.conftest import OBSERVATIONS
from webapp.analyses.models import Analysis
from webapp.scenarios.models import ObservationSet, Scenario, Sensor


def upload(person, scenario, content=OBSERVATIONS, sensors=None, name="boats.csv"):
    body = {"scenario": scenario.pk, "file": SimpleUploadedFile(name, content.encode())}
    if sensors:
        body["sensors"] = SimpleUploadedFile("sensors.csv", sensors.encode())
    return person.api.post("/api/v1/observation-sets/", body, format="multipart")


def test_a_scenario_needs_only_a_name_from_a_user_with_one_team(owner, teammate):
    assert owner.api.post("/api/v1/scenarios/", {"name": "x"}).json()["team"] == str(owner.team.pk)
    assert list(teammate.api.post("/api/v1/scenarios/", {"name": "x"}).data["fields"]) == ["team"]
    assert teammate.api.post("/api/v1/scenarios/", {"name": "x", "team": owner.team.pk}).status_code == 201


@pytest.mark.parametrize(
    ("origin", "field"),
    [({"origin_lat": 5}, "origin_lon"), ({"origin_lat": 95, "origin_lon": 0}, "origin_lat")],
)
def test_an_origin_must_be_a_place_at_both_doors(origin, field, owner):
    assert list(owner.api.post("/api/v1/scenarios/", {"name": "x", **origin}).data["fields"]) == [field]
    assert list(owner.browser.post("/scenarios/new/", {"name": "x", **origin}).context["form"].errors) == [
        field
    ]
    assert not Scenario.objects.exists()


def test_sensors_are_created_changed_and_deleted(owner, scenario):
    body = {"scenario": scenario.pk, "name": "radar", "lat": 50, "lon": 1, "sigma_range": 5}
    url = f"/api/v1/sensors/{owner.api.post('/api/v1/sensors/', body).data['id']}/"
    changed = owner.api.patch(url, {"sigma_azimuth": 2, "sigma_range": None}).json()
    assert [changed[name] for name in ("name", "lat", "sigma_azimuth", "sigma_range")] == [
        "radar",
        50,
        2,
        None,
    ]
    assert owner.api.put(url, changed | {"lat": 51}).json() == changed | {"lat": 51}
    assert list(owner.api.post("/api/v1/sensors/", body).data["fields"]) == ["name"]
    assert list(owner.api.patch(url, {"sigma_range": -1}).data["fields"]) == ["sigma_range"]
    assert list(owner.api.patch(url, {"sigma_rnage": 1}).data["fields"]) == ["sigma_rnage"]
    assert len(owner.api.get(f"/api/v1/sensors/?scenario={scenario.pk}").data["results"]) == 1
    assert owner.api.delete(url).status_code == 204
    assert not Sensor.objects.exists()


def test_the_sensor_form_checks_values_together(owner, scenario):
    url = f"/scenarios/{scenario.pk}/sensors/new/"
    assert "lat and lon go together" in owner.browser.post(url, {"name": "r", "lat": "5"}).text.lower()
    owner.browser.post(url, {"name": "r", "east": "0", "north": "0", "sigma_site": "3"})
    assert scenario.sensors.get().values == {"east": 0, "north": 0, "sigma_site": 3}


def test_an_upload_keeps_its_bytes(owner, scenario):
    stored = upload(owner, scenario, name='på "x";.csv').json()
    assert (stored["row_count"], stored["start"], stored["end"]) == (24, 0, 11)
    assert stored["sha256"] == hashlib.sha256(OBSERVATIONS.encode()).hexdigest()
    response = owner.api.get(f"/api/v1/observation-sets/{stored['id']}/file/")
    assert response.content == OBSERVATIONS.encode()
    assert response["Content-Disposition"] == "attachment; filename*=utf-8''p%C3%A5%20%22x%22%3B.csv"


@pytest.mark.parametrize(
    ("content", "sensors", "field"),
    [
        ("time,east\n1,x\n", "sensor,sigma\ngps,1\n", "file"),
        (OBSERVATIONS, "sensor,sigma\ngps,x\n", "sensors"),
    ],
)
def test_a_bad_upload_stores_nothing(content, sensors, field, owner, scenario):
    response = upload(owner, scenario, content, sensors)
    assert response.status_code == 400
    assert response.data["fields"][field][0].startswith("line 2, column")
    assert not ObservationSet.objects.exists()
    assert not Sensor.objects.exists()


def test_a_sensors_file_keeps_what_it_is_silent_on_and_says_what_it_replaced(owner, scenario):
    upload(owner, scenario, sensors="sensor,east,north,sigma,sigma_site\ngps,1,2,3,4\n")
    (warning,) = upload(owner, scenario, sensors="sensor,lat,lon,sigma\ngps,50,1,3\n").data["warnings"]
    assert scenario.sensors.get().values == {"lat": 50, "lon": 1, "sigma": 3, "sigma_site": 4}
    assert "east of “gps” (was 1)" in warning["message"]


@pytest.mark.parametrize("what", ["scenario", "team"])
def test_deleting_takes_the_files_too(what, owner, done):
    folders = [done.folder, done.observation_set.folder]
    assert all(map(default_storage.exists, folders))
    assert (
        "Observation sets (1)</dt><dd>boats.csv</dd><dt>Analyses (1)"
        in owner.browser.get(f"/scenarios/{done.scenario_id}/delete/").text
    )
    assert (
        owner.api.delete(
            f"/api/v1/{what}s/{done.scenario_id if what == 'scenario' else owner.team.pk}/"
        ).status_code
        == 204
    )
    assert not Analysis.objects.exists()
    assert not any(map(default_storage.exists, folders))
