import json

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tests.scenarios import FLIGHT, RADAR, values
from webapp.analyse import analyse
from webapp.analyses.models import Analysis
from webapp.scenarios.models import ObservationSet, Scenario


def post(person, path, body=None, status=201, **options):
    response = person.api.post(f"/api/v1/{path}/", body or {}, **options)
    assert response.status_code == status, response.data
    return response.json()


def table(person, analysis, name):
    return person.api.get(f"/api/v1/analyses/{analysis['id']}/tables/{name}/").json()["results"]


@pytest.fixture
def built(owner):
    scenario = post(owner, "scenarios", {"name": "Trial", "origin_lat": 50, "origin_lon": 4})["id"]
    given = values(
        RADAR, RADAR | {"east": 40e3, "first_scan": 2, "bias_azimuth": 0.2, "measures": ["range", "azimuth"]}
    )
    for name, things in given.items():
        for thing in things:
            assert post(owner, name, {"scenario": scenario, **thing}).items() >= thing.items()
    return scenario


def test_a_script_builds_previews_and_simulates_and_finds_the_bias_it_put_in(owner, built, work):
    assert [
        each["expected_rows"] for each in post(owner, f"scenarios/{built}/preview", status=200)["sensors"]
    ] == [41, 40]
    first, again, other = (post(owner, f"scenarios/{built}/simulate", {"seed": seed}) for seed in (3, 3, 4))
    assert first["sha256"] == again["sha256"] != other["sha256"]
    assert owner.api.get(f"/api/v1/observation-sets/{first['id']}/truth/").text.startswith("time,target,east")
    copy = post(owner, f"observation-sets/{first['id']}/add-bias", {"sensor": "B", "value": 0.1})
    analyses = [
        post(owner, "analyses", {"kind": "bias", "observation_set": each["id"]}) for each in (first, copy)
    ]
    work()
    before, after = (table(owner, each, "biases")[1] for each in analyses)
    assert (before["true"], after["true"], after["held"]) == (0.2, pytest.approx(0.3), True)
    assert after["estimate"] - before["estimate"] == pytest.approx(0.1, abs=1e-3)
    assert "bias_azimuth" not in json.dumps(analyses[0]["sensors"])


def test_a_bias_added_to_real_plots_comes_back(owner, scenario, real_data, work):
    files = {
        field: SimpleUploadedFile(name, (real_data / "spain_radars" / name).read_bytes())
        for field, name in (("file", "plots.csv"), ("sensors", "sensors.csv"))
    }
    real = post(owner, "observation-sets", {"scenario": scenario.pk, **files}, format="multipart")
    copy = post(
        owner,
        f"observation-sets/{real['id']}/add-bias",
        {"sensor": "valladolid", "term": "range", "value": 150},
    )
    params = {"terms": ["azimuth", "range"]}
    analyses = [
        post(owner, "analyses", {"kind": "bias", "observation_set": each["id"], "params": params})
        for each in (real, copy)
    ]
    work()
    before, after = (
        next(
            row
            for row in table(owner, each, "biases")
            if (row["sensor"], row["term"]) == ("valladolid", "range")
        )
        for each in analyses
    )
    assert (copy["row_count"], copy["copied_from"], after["added"], "true" in after) == (
        real["row_count"],
        real["id"],
        150,
        False,
    )
    assert after["estimate"] - before["estimate"] == pytest.approx(150, abs=1)


def test_an_export_comes_back_whole_by_every_door_and_gives_the_same_experiment(
    owner, built, work, tmp_path, capsys
):
    exported = owner.browser.get(f"/scenarios/{built}/export/").content
    document = json.loads(exported)
    owner.browser.post("/scenarios/import/", {"file": SimpleUploadedFile("s.json", exported)})
    post(owner, "scenarios/import", document)
    post(owner, "scenarios/import", {"file": SimpleUploadedFile("s.json", exported)}, format="multipart")
    post(owner, f"scenarios/{built}/copy", {"name": "Trial"})
    assert [
        owner.api.get(f"/api/v1/scenarios/{each.pk}/export/").json() for each in Scenario.objects.all()
    ] == [document] * 5

    analysis = post(owner, "analyses", {"kind": "experiment", "scenario": built, "params": {"runs": 30}})
    Scenario.objects.get(pk=built).targets.all().delete()
    work()
    (tmp_path / "s.json").write_bytes(exported)
    assert analyse(["experiment", str(tmp_path / "s.json"), "-p", "runs=30", "--out", str(tmp_path)]) == 0
    assert (
        json.loads(capsys.readouterr().out)["tables"]["ensemble"] == table(owner, analysis, "ensemble") != []
    )


def test_what_is_impossible_is_refused_at_once_and_stores_nothing(owner, scenario, built):
    refusals = [
        (f"scenarios/{scenario.pk}/simulate", {}, "no sensors"),
        (f"scenarios/{built}/simulate", {"seed": -1}, "seed: "),
        ("analyses", {"kind": "experiment", "scenario": scenario.pk}, "no sensors"),
        ("analyses", {"kind": "experiment"}, "scenario: "),
        ("analyses", {"kind": "experiment", "scenario": built, "params": {"runs": 10**7}}, "1,000,000"),
        ("targets", {"scenario": built, "name": "T0", **FLIGHT}, "already has"),
        (
            "targets",
            {"scenario": built, "name": "x", **FLIGHT, "legs": [{"duration": 0}]},
            "legs: entry 1, duration",
        ),
        ("sensors", {"scenario": built, "name": "x", "scan_perod": 3}, "unknown name"),
        ("scenarios/import", {"sensors": [{"name": "x", "sigma": -1}]}, "entry 1, sigma"),
    ]
    for path, body, message in refusals:
        assert message in post(owner, path, body, 400)["detail"]
    assert (Analysis.objects.count(), ObservationSet.objects.count(), Scenario.objects.count()) == (0, 0, 2)


def test_a_patch_or_a_sensors_file_keeps_how_a_sensor_scans(owner, built):
    sensor = Scenario.objects.get(pk=built).sensors.get(name="B")
    file = SimpleUploadedFile("s.csv", b"sensor,sigma_range\nB,9\n")
    owner.api.post(
        "/api/v1/uploads/", {"scenario": built, "holds": "sensors", "file": file}, format="multipart"
    )
    changed = owner.api.patch(f"/api/v1/sensors/{sensor.pk}/", {"first_scan": None, "scan_period": 2}).json()
    assert [changed[name] for name in ("sigma_range", "bias_azimuth", "scan_period", "first_scan")] == [
        9,
        0.2,
        2,
        None,
    ]
    assert owner.api.put(f"/api/v1/sensors/{sensor.pk}/", changed).json() == changed


def test_a_faulty_leg_is_named_and_what_was_typed_is_kept(owner, scenario):
    legs = {
        "duration": ["50", "", "70"],
        "turn_rate": ["", "", "1.25"],
        "acceleration": ["", "", "-9"],
        "climb_rate": [""] * 3,
        "climb_acceleration": [""] * 3,
    }
    given = {"name": "<b>", "east": 0, "north": 0, "speed": 100} | {
        f"leg_{name}": cells for name, cells in legs.items()
    }
    page = owner.browser.post(f"/scenarios/{scenario.pk}/targets/new/", given).text
    assert "Leg 2 slows it" in page
    assert 'value="1.25"' in page
    owner.browser.post(f"/scenarios/{scenario.pk}/targets/new/", given | {"speed": 700})
    assert scenario.targets.get().values["legs"] == [
        {"duration": 50},
        {"duration": 70, "turn_rate": 1.25, "acceleration": -9},
    ]


def test_an_experiments_form_starts_from_an_earlier_one(owner, built):
    url = f"/scenarios/{built}/run/experiment/"
    assert list(owner.browser.post(url, {"sweep_values": "0, 1"}).context["form"].errors) == ["sweep_sensor"]
    owner.browser.post(
        url, {"objective": "Why", "sweep_sensor": "B", "sweep_term": "range", "sweep_values": "0, 25.5"}
    )
    analysis = Analysis.objects.get()
    assert analysis.params["sweep"] == {"sensor": "B", "term": "range", "values": [0, 25.5]}
    assert 'value="0,25.5"' in owner.browser.get(f"{url}?like={analysis.pk}").text


def test_a_cloud_is_added_on_its_page_simulated_over_rest_and_exported(owner, built, work):
    assert (
        "Spread has 2"
        in owner.browser.post(f"/scenarios/{built}/cloud/", {"position": "9e3", "spread": "1, 2"}).text
    )
    page = owner.browser.post(
        f"/scenarios/{built}/cloud/", {"position": "9e3, 0", "spread": "2", "seen_as": "moments"}, follow=True
    )
    assert [figure["name"] for figure in page.context["figures"]] == ["plan", "cloud"]
    assert owner.api.get(f"/api/v1/scenarios/{built}/export/").json()["cloud"] == {
        "position": [9e3, 0],
        "spread": [2],
        "seen_as": "moments",
    }
    assert list(
        owner.api.patch(f"/api/v1/scenarios/{built}/", {"cloud": {"position": [1]}}).data["fields"]
    ) == ["cloud"]
    stored = post(owner, f"scenarios/{built}/simulate", {"of": "cloud"})
    analysis = post(owner, "analyses", {"kind": "cloud", "observation_set": stored["id"]})
    work()
    assert table(owner, analysis, "predicted")[0]["scm_error"] < 1e-9


def test_an_import_that_is_no_json_gets_the_code_of_any_such_body(owner):
    answer = owner.api.post("/api/v1/scenarios/import/", '{"name": ', content_type="application/json")
    assert (answer.status_code, answer.json()["code"]) == (400, "parse_error")
