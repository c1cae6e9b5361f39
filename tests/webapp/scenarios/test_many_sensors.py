import json

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from django.test.utils import CaptureQueriesContext

from estimation.files.limits import MAX_SENSORS
from estimation.simulation.document import MOST_BYTES
from webapp.common.job_limits import OUT_OF_MEMORY, LimitError
from webapp.scenarios import sensor_files, simulation
from webapp.scenarios.models import ObservationSet, Scenario, Sensor


def send(owner, scenario, names, sigma=1):
    content = "sensor,sigma\n" + "".join(f"s{name},{sigma}\n" for name in names)
    body = {
        "scenario": scenario.pk,
        "holds": "sensors",
        "file": SimpleUploadedFile("s.csv", content.encode()),
    }
    return owner.api.post("/api/v1/uploads/", body, format="multipart").data


def test_a_file_is_read_outside_the_transaction_and_saved_in_bulk(owner, scenario, monkeypatch):
    read, held = sensor_files.sensors_of, []
    monkeypatch.setattr(
        sensor_files, "sensors_of", lambda *given: (held.append(connection.in_atomic_block), read(*given))[1]
    )
    for names, sigma in ((range(2000, 0, -1), 1), (range(1000, 3000), 2)):
        with CaptureQueriesContext(connection) as queries:
            upload = send(owner, scenario, names, sigma)
        assert (upload["status"], len(queries) < 60) == ("done", True)
    assert held == [False, False]
    assert "sigma of “s1000” (was 1)" in upload["warnings"][0]["message"]
    assert list(scenario.sensors.values_list("name", "values__sigma")) == [
        (f"s{name}", 1 + (name >= 1000)) for name in [*range(2000, 0, -1), *range(2001, 3000)]
    ]


def test_one_limit_holds_at_every_door_and_a_stored_scenario_may_exceed_it(owner, scenario, work):
    route, limit = f"/api/v1/scenarios/{scenario.pk}", f"{MAX_SENSORS:,}"
    assert limit in send(owner, scenario, range(MAX_SENSORS + 1))["error"]
    assert send(owner, scenario, range(MAX_SENSORS))["status"] == "done"
    assert limit in send(owner, scenario, ["more"])["error"]
    assert limit in owner.api.post("/api/v1/sensors/", {"scenario": scenario.pk, "name": "x"}).data["detail"]
    copy = owner.api.post(f"{route}/copy/").data
    assert Sensor.objects.filter(scenario=copy["id"]).count() == MAX_SENSORS

    last = scenario.sensors.create(name="last", values={"sigma": 2.0})
    document = json.loads(owner.api.get(f"{route}/export/").getvalue())
    assert (len(document["sensors"]), document["sensors"][-1]) == (MAX_SENSORS + 1, last.declared)
    assert str(MAX_SENSORS) in owner.api.post("/api/v1/scenarios/import/", document).data["detail"]
    assert limit in owner.api.post(f"{route}/copy/").data["detail"]
    assert owner.api.patch(f"/api/v1/sensors/{last.pk}/", {"sigma": 3}).status_code == 200
    assert send(owner, scenario, [7], sigma=5)["status"] == "done"
    page = owner.browser.get(f"/scenarios/{scenario.pk}/?page=201")
    assert ([sensor for sensor, _ in page.context["sensors"]], len(page.content) < 50_000) == ([last], True)

    rows = "time,sensor,east,north\n" + "".join(f"{t},last,{t},0\n" for t in range(5))
    body = {"scenario": scenario.pk, "file": SimpleUploadedFile("a.csv", rows.encode())}
    stored = owner.api.post("/api/v1/observation-sets/", body, format="multipart").data["id"]
    analysis = owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": stored}).data
    assert (len(analysis["sensors"]), analysis["sensors"][-1]) == (1001, {"name": "last", "sigma": 3})
    work()
    assert ObservationSet.objects.get().analyses.get().status == "done"


@pytest.mark.parametrize(("size", "status"), [(3_000_000, 201), (MOST_BYTES + 1, 400)])
def test_a_scenario_as_a_json_body_may_be_as_long_as_a_file(owner, size, status):
    body = json.dumps({"name": "Long", "team": str(owner.team.pk), "sensors": [{"name": "a"}]}).ljust(size)
    answer = owner.api.post("/api/v1/scenarios/import/", body, content_type="application/json")
    assert (answer.status_code, Scenario.objects.count()) == (status, status == 201)
    assert status == 201 or "16 MiB" in answer.data["detail"]


def with_radars(scenario, count):
    values = {"east": 0.0, "north": 900.0, "sigma_range": 9.0, "sigma_azimuth": 1.0}
    Sensor.objects.bulk_create(Sensor(scenario=scenario, name=f"s{n}", values=values) for n in range(count))
    scenario.targets.create(name="Launch", values={"east": 0, "north": 0, "legs": [{"duration": 9}]})
    return f"/scenarios/{scenario.pk}/simulation/"


def test_the_simulation_page_of_very_many_sensors_draws_none_and_still_generates(owner, scenario):
    page = owner.browser.get(with_radars(scenario, 1001))
    assert (page.context["figures"], len(page.content) < 100_000) == ([], True)
    for text in ("over 1,000 sensors", 'name="of" value="targets"', "Set up an experiment"):
        assert text in page.text


def test_the_simulation_page_counts_the_sensors_whose_rows_it_does_not_list(owner, scenario):
    assert "from s7; and more from 3 other sensors." in owner.browser.get(with_radars(scenario, 11)).text


def test_a_preview_that_passes_a_job_limit_is_reported_in_its_own_words(owner, scenario, monkeypatch):
    def stopped(*_):
        raise LimitError(OUT_OF_MEMORY)

    monkeypatch.setattr(simulation, "preview", stopped)
    page = owner.browser.get(with_radars(scenario, 1)).text
    assert f"There is no preview. {OUT_OF_MEMORY}</p>" in page
    assert 'name="of" value="targets"' in page
