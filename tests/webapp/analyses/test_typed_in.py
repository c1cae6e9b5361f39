import json

import pytest

from webapp.analyse import analyse
from webapp.analyses.models import Analysis
from webapp.scenarios.models import Scenario

PLAN = {"unit": "nautical miles", "density": "0.0004", "variance_ratio": "3", "alpha": "0.05", "beta": "0.05"}
TWO = {"a_east": 0, "a_north": 0, "a_sigma": 30, "b_east": 60, "b_north": 80, "b_sigma": 40, "density": 2}


def test_a_plan_is_previewed_in_either_unit_without_being_saved(owner):
    in_km = PLAN | {"unit": "km", "density": 0.0004 / 1.852**2}
    for values in (PLAN, in_km):
        page = owner.browser.post("/enter/resolution/preview/", values)
        assert page.context["summary"]["required_sigma"] == pytest.approx(2437.92, abs=0.01)
    assert (
        "β: Alpha and beta sum to 1"
        in owner.browser.post("/enter/resolution/preview/", PLAN | {"beta": "0.99"}).text
    )
    assert not Analysis.objects.exists()


def test_a_saved_plan_is_an_analysis_that_teammates_see_and_can_start_from(owner, teammate, scenario, work):
    url = owner.browser.post("/enter/resolution/", PLAN | {"sigma": "1", "scenario": scenario.pk}).url
    work()
    analysis = scenario.analyses.get()
    assert analysis.params["sigma"] == 1852
    assert "1.316 nautical miles" in teammate.browser.get(url).text
    form = teammate.browser.get(f"/enter/resolution/?like={analysis.pk}").context["form"]
    assert [form[name].value() for name in ("unit", "density", "sigma")] == ["nautical miles", "0.0004", "1"]


def test_a_plan_cannot_be_put_in_another_teams_scenario(outsider, scenario):
    assert outsider.browser.post("/enter/resolution/", PLAN | {"scenario": scenario.pk}).status_code == 404


def test_two_typed_reports_get_their_answer_or_a_message(owner, work):
    assert (
        "Second report: give either" in owner.browser.post("/enter/association/", TWO | {"b_sigma": ""}).text
    )
    assert list(owner.browser.post("/enter/association/", TWO | {"a_sigma": -1}).context["form"].errors) == [
        "a_sigma"
    ]
    url = owner.browser.post("/enter/association/", TWO).url
    work()
    assert "can be of one object (R = 2.00" in owner.browser.get(url).text


def test_rest_needs_no_observation_set_for_typed_values(owner, observation_set, work):
    plan = {"kind": "resolution", "params": {"density": 1, "sigma": 50}}
    reports = {"kind": "association", "params": {"reports": [{"lat": 50, "lon": 0, "sigma": 9}] * 2}}
    bodies = [plan | {"scenario": observation_set.scenario_id}, plan, reports]
    created = [owner.api.post("/api/v1/analyses/", body).json()["id"] for body in bodies]
    created.append(owner.api.post(f"/api/v1/analyses/{created[0]}/rerun/").json()["id"])
    work()
    assert (
        list(Analysis.objects.filter(pk__in=created).values_list("status", "observation_set"))
        == [("done", None)] * 4
    )
    assert Scenario.objects.count() == 2
    refused = [
        plan | {"observation_set": observation_set.pk},
        {"kind": "track"},
        reports | {"params": {"reports": [{}, {}]}},
    ]
    fields = [list(owner.api.post("/api/v1/analyses/", body).data["fields"]) for body in refused]
    assert fields == [["observation_set"], ["observation_set"], ["reports"]]


def test_the_command_line_needs_no_file(capsys, tmp_path):
    assert (
        analyse(
            [
                "resolution",
                "-pdensity=1.16621e-4",
                "-pvariance_ratio=3",
                "-pbeta=0.05",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["summary"]["required_sigma"] == pytest.approx(
        2437.92, abs=0.01
    )
    assert (
        analyse(["association", '-preports=[{"x": 0, "y": 0, "sigma": 3}, {"x": 15.5, "y": 0, "sigma": 4}]'])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["tables"]["pairs"][0]["statistic"] == pytest.approx(3.1)
