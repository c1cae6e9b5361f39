"""PostgreSQL cannot store a zero byte, so no door takes one, whichever database is behind it."""

import io
import json

import polars as pl
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.webapp.test_races import LAUNCH
from webapp.scenarios.models import ObservationSet, Scenario, Sensor
from webapp.uploads.models import Upload

BAD = "a\0b"


def parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


def test_no_json_body_takes_one(owner, scenario, observation_set):
    submission = {"kind": "track", "observation_set": observation_set.pk}
    for route, body, place in [
        ("scenarios/import/", {"name": BAD, "sensors": []}, "name"),
        ("scenarios/import/", {"sensors": [{"name": "a"}, {"name": BAD}]}, "sensors: entry 2, name"),
        ("scenarios/import/", {"targets": [{"name": BAD, **LAUNCH}]}, "targets: entry 1, name"),
        (f"scenarios/{scenario.pk}/simulate/", {"name": BAD}, "name"),
        (f"observation-sets/{observation_set.pk}/add-bias/", {"value": 1, "name": BAD}, "name"),
        ("analyses/", submission | {"params": {"targets": [BAD]}}, "targets: entry 1"),
        ("analyses/", submission | {"tags": [BAD]}, "tags: entry 1"),
    ]:
        answer = owner.api.post(f"/api/v1/{route}", body)
        assert (answer.status_code, answer.data["detail"][: len(place) + 19]) == (
            400,
            f"{place}: holds a zero byte",
        )
    keyed = owner.api.post("/api/v1/analyses/", submission, headers={"Idempotency-Key": BAD})
    assert "zero byte" in keyed.data["fields"]["Idempotency-Key"][0]


@pytest.mark.parametrize(
    ("field", "content", "place"),
    [
        ("file", json.dumps([{"time": 0, "east": 1, "target": BAD}]).encode(), "line 1, column “target”"),
        ("file", parquet(time=[0, 1], east=[1, 2], sensor=["a", BAD]), "line 2, column “sensor”"),
        ("file", parquet(time=[0], east=[1], **{BAD: [1]}), "the header “a�b”"),
        ("sensors", json.dumps([{"sensor": BAD, "sigma": 1}]).encode(), "line 1, column “sensor”"),
        ("mapping", json.dumps({"sensors": {"": BAD}}), "sensors"),
    ],
    ids=["JSON", "Parquet", "header", "sensors", "mapping"],
)
def test_no_file_takes_one(owner, scenario, field, content, place):
    given = {"file": b"time,east\n0,1\n", field: content}
    body = {
        name: SimpleUploadedFile(name, each) if isinstance(each, bytes) else each
        for name, each in given.items()
    }
    answer = owner.api.post("/api/v1/observation-sets/", body | {"scenario": scenario.pk}, format="multipart")
    assert (answer.status_code, ObservationSet.objects.count(), Sensor.objects.count()) == (400, 0, 0)
    assert place in answer.data["fields"][field][0]
    assert "zero byte" in answer.data["detail"]


def test_an_uploads_page_takes_none(owner, scenario):
    file = SimpleUploadedFile("a.csv", b"time,east\n0,1\n")
    url = owner.browser.post(f"/scenarios/{scenario.pk}/uploads/", {"file": file}).url
    form = {"shown": owner.browser.get(url).context["shown"], "name": BAD, "save": ""}
    assert "zero byte" in owner.browser.post(url, form).text
    assert Upload.objects.get().name == ""


def test_one_that_sqlite_holds_already_stops_nothing(owner, observation_set, work, settings):
    scenario = Scenario.objects.get()
    name = "ab" if getattr(settings, "ON_POSTGRES", False) else BAD
    scenario.sensors.create(name=name, values={"sigma": 1.0})
    assert owner.api.get(f"/api/v1/scenarios/{scenario.pk}/export/").json()["sensors"][1]["name"] == name
    body = {"kind": "track", "observation_set": observation_set.pk}
    analysis = owner.api.post("/api/v1/analyses/", body).data["id"]
    work()
    assert owner.api.get(f"/api/v1/analyses/{analysis}/").data["status"] == "done"
