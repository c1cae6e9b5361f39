import io

import polars as pl
import pytest
from django.core.management import call_command

from estimation.kinds.registry import KINDS
from webapp.analyses.models import Analysis

ANALYSES = "/api/v1/analyses/"


def test_an_analysis_goes_from_queued_to_tables(owner, observation_set, work):
    body = {
        "kind": "track",
        "observation_set": observation_set.pk,
        "params": {"targets": ["A"], "predict": [20]},
    }
    created = owner.api.post(ANALYSES, body)
    assert (created.status_code, created.data["status"]) == (201, "queued")
    url = f"{ANALYSES}{created.data['id']}/"
    assert owner.api.get(f"{url}tables/tracks/").status_code == 409
    work()
    analysis = owner.api.get(url).json()
    assert (analysis["status"], analysis["progress"], analysis["error"]) == ("done", 1, None)
    assert analysis["summary"]["headline"].startswith("A moved at 3.00 m/s")
    assert analysis["tables"][:3] == ["tracks", "positions", "residuals"]
    assert owner.api.get(f"{url}tables/positions/").json()["results"][-1]["east"] == pytest.approx(60)
    assert owner.api.get(f"{url}tables/nothing/").status_code == 404
    assert owner.api.get(f"{url}tables/rejected/").json()["results"] == []


def test_pages_of_rows_add_up_to_the_csv(owner, done):
    url, rows = f"{ANALYSES}{done.pk}/tables/positions/?page_size=7", []
    whole = owner.api.get(url + "&format=csv", HTTP_ACCEPT="text/csv")
    while url:
        page = owner.api.get(url).json()
        url, rows = page["next"], rows + page["results"]
    table = pl.read_csv(io.BytesIO(whole.content))
    assert whole["Content-Type"].startswith("text/csv")
    assert (len(rows), table["cov_ee"].to_list()) == (24, [row["cov_ee"] for row in rows])
    assert (rows[0]["target"], table["target"][0]) == ("=B", "'=B")


def test_a_scenario_with_one_observation_set_is_enough(owner, observation_set):
    created = owner.api.post(ANALYSES, {"kind": "track", "scenario": observation_set.scenario_id})
    assert created.json()["observation_set"] == str(observation_set.pk)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"kind": "nonesuch"}, "kind"),
        ({"params": {"confidence": 2}}, "confidence"),
        ({"params": {"colour": 2}}, "colour"),
        ({"params": {"targets": ["Z"]}}, "targets"),
        ({"params": {"predict": ["2021-01-01"]}}, "predict"),
        ({"params": [1]}, "params"),
        ({"confidence": 0.5}, "confidence"),
        ({"observation_set": "12"}, "observation_set"),
        ({"observation_set": None}, "observation_set"),
    ],
)
def test_a_bad_request_names_its_field(change, field, owner, observation_set):
    response = owner.api.post(ANALYSES, {"kind": "track", "observation_set": observation_set.pk} | change)
    assert (response.status_code, response.data["code"], list(response.data["fields"])) == (
        400,
        "invalid",
        [field],
    )
    assert not Analysis.objects.exists()


@pytest.mark.parametrize("body", ["{", "[]", '{"kind": NaN}'])
def test_a_body_that_is_no_json_object_gets_400(body, owner):
    response = owner.api.post(ANALYSES, body, content_type="application/json")
    assert (response.status_code, set(response.data)) == (400, {"code", "detail", "fields"})


def test_an_idempotency_key_gives_one_analysis_for_each_user(owner, teammate, observation_set, sent):
    body, key = {"kind": "track", "observation_set": observation_set.pk}, {"HTTP_IDEMPOTENCY_KEY": "k"}
    first, second, other = (
        person.api.post(ANALYSES, body, **key).data["id"] for person in (owner, owner, teammate)
    )
    assert first == second != other
    assert len(sent) == 2
    assert owner.api.post(ANALYSES, body | {"params": {"end": 5}}, **key).status_code == 409


def test_a_retry_is_known_though_the_database_rewrites_its_numbers(owner):
    body, key = {"kind": "resolution", "params": {"density": 1e25, "beta": 0.05}}, {"Idempotency-Key": "k"}
    first, second = (owner.api.post(ANALYSES, body, headers=key) for _ in range(2))
    assert (second.status_code, second.data["id"]) == (201, first.data["id"])


def test_a_key_from_a_team_that_the_user_has_left_shows_nothing_of_it(owner, teammate, scenario):
    body, key = {"kind": "resolution", "params": {"density": 1, "beta": 0.05}}, {"Idempotency-Key": "k"}
    assert teammate.api.post(ANALYSES, body | {"scenario": scenario.pk}, headers=key).status_code == 201
    owner.team.members.remove(teammate.user)
    refusal = teammate.api.post(ANALYSES, body, headers=key)
    assert (refusal.status_code, "no longer in" in refusal.data["detail"]) == (409, True)


def test_cancel_and_rerun(owner, done):
    assert owner.api.post(f"{ANALYSES}{done.pk}/cancel/").status_code == 409
    again = owner.api.post(f"{ANALYSES}{done.pk}/rerun/").json()
    assert (again["status"], again["params"]) == ("queued", done.params)
    assert owner.api.post(f"{ANALYSES}{again['id']}/cancel/").data["status"] == "cancelled"
    assert owner.api.get(f"{ANALYSES}{done.pk}/").data["status"] == "done"


def test_kinds_list_the_schema_of_their_parameters(owner):
    kinds = {kind["name"]: kind for kind in owner.api.get("/api/v1/kinds/").json()["results"]}
    assert list(kinds) == list(KINDS)
    assert kinds["track"]["params"]["properties"]["confidence"]["default"] == 0.95


def test_the_openapi_schema_is_valid_and_describes_each_kind(client, tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--file", tmp_path / "schema.yaml")
    schema = client.get("/api/v1/schema/?format=json").json()
    assert "/api/v1/analyses/{id}/tables/{name}/" in schema["paths"]
    assert "predict" in schema["components"]["schemas"]["TrackParams"]["properties"]


def test_an_example_and_an_unsaved_plan_over_rest(owner, work):
    params = {"density": 1.16621e-4, "variance_ratio": 3, "beta": 0.05}
    plan = owner.api.post("/api/v1/kinds/resolution/preview/", {"params": params}).data
    assert plan["summary"]["required_sigma"] == pytest.approx(2437.92, abs=0.01)
    assert owner.api.get("/api/v1/analyses/").data["count"] == 0
    example = owner.api.post("/api/v1/kinds/track/example/").data
    work()
    assert owner.api.get(f"/api/v1/analyses/{example['id']}/").data["summary"]["headline"].startswith("Ship")
