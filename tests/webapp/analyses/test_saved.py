"""Naming, finding, rerunning, comparing, sharing and deleting analyses."""

import re

import numpy as np
import polars as pl
import pytest
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.db import connection
from django.test import Client
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from estimation.figures.plots import Plan
from estimation.kinds.registry import KINDS
from tests.analysing import as_csv
from webapp.analyses import services
from webapp.analyses.models import Analysis, ShareLink
from webapp.scenarios import observation_sets


def route(analysis):
    return f"/api/v1/analyses/{analysis.pk}/"


def test_search_and_filters_agree_on_the_page_and_over_rest(owner, teammate, done):
    owner.api.patch(route(done), {"name": "Morning run", "tags": ["calm", "calmer", "calm"]})
    assert owner.api.patch(route(done), {"notes": "100% <b>sure</b>"}).data["tags"] == ["calm", "calmer"]
    body = {
        "kind": "trajectory",
        "observation_set": done.observation_set_id,
        "name": "Evening",
        "tags": ["rough"],
    }
    teammate.api.post("/api/v1/analyses/", body)
    for query, names in {
        "q=CALM morning": ["Morning run"],
        "q=%25 sure": ["Morning run"],
        "q=_": [],
        "q=m/s": ["Morning run"],
        "q=boats.csv": ["Evening", "Morning run"],
        "tag=rough": ["Evening"],
        "created_by=teammate&status=queued": ["Evening"],
        "kind=track": ["Morning run"],
        "until=2020-01-01": [],
        "since=2020-01-01&ordering=-name": ["Morning run", "Evening"],
    }.items():
        assert [
            each["name"] for each in owner.api.get(f"/api/v1/analyses/?{query}").data["results"]
        ] == names, query
        assert [each.name for each in owner.browser.get(f"/analyses/?{query}").context["page"]] == names, (
            query
        )
    assert list(owner.api.get("/api/v1/analyses/?since=noon").data["fields"]) == ["since"]
    assert list(owner.api.patch(route(done), {"params": {}}).data["fields"]) == ["params"]


def test_lists_make_the_same_number_of_queries_however_long(owner, teammate, done):
    pages = [
        "/",
        "/analyses/",
        "/teams/",
        f"/teams/{owner.team.pk}/",
        done.scenario.get_absolute_url(),
        done.observation_set.get_absolute_url(),
    ]
    lists = [
        f"/api/v1/{name}/"
        for name in (
            "analyses",
            "scenarios",
            "sensors",
            "observation-sets",
            "teams",
            "memberships",
            "share-links",
        )
    ]

    def counts():
        found = []
        for url in pages + lists:
            with CaptureQueriesContext(connection) as queries:
                assert (owner.api if url in lists else owner.browser).get(url).status_code == 200
            found.append(len(queries))
        return found

    services.share(done, owner.user, None)
    before = counts()
    for index in range(3):
        team = owner.api.post("/api/v1/teams/", {"name": "x"}).data["id"]
        owner.api.post("/api/v1/scenarios/import/", {"example": "two_radars", "team": team})
        stored = observation_sets.add_observations(
            done.scenario, owner.user, ContentFile(b"time,east\n0,1", "a.csv")
        )
        for source in (stored, done.observation_set):
            teammate.api.post(
                "/api/v1/analyses/", {"kind": "track", "observation_set": source.pk, "tags": [str(index)]}
            )
        services.share(done, teammate.user, None)
    assert counts() == before


@pytest.fixture
def edited(owner, done, work):
    owner.api.patch(f"/api/v1/sensors/{done.scenario.sensors.get().pk}/", {"sigma": 3})
    answer = owner.api.post(f"{route(done)}rerun/", {"params": {"confidence": 0.5}}).data
    work()
    return Analysis.objects.get(pk=answer["id"])


def test_a_rerun_leaves_the_original_and_the_comparison_shows_what_differs(owner, teammate, done, edited):
    assert (owner.api.get(route(done)).data["params"]["confidence"], edited.based_on) == (0.95, done)
    compared = owner.api.get("/api/v1/analyses/compare/", {"id": [done.pk, edited.pk]}).data
    assert {each["name"]: each["values"] for each in compared["differences"]} == {
        "confidence": [0.95, 0.5],
        "sigma of sensor gps": [2, 3],
    }
    names = [trace["name"] for trace in compared["figures"][0]["data"]]
    assert {"A: 95% ellipses", "B: 50% ellipses", "All: Seen by gps"} <= set(names)
    page = teammate.browser.get(compared["url"]).text
    assert "Sigma of sensor gps (m)" in page
    assert all(each.summary["headline"][:30] in page for each in (done, edited))
    assert owner.api.get("/api/v1/analyses/compare/", {"id": done.pk}).status_code == 400


def test_overlaid_plans_on_the_earth_share_one_centre(owner, scenario, work):
    runs = []
    for lat in (60.0, 60.5):
        content = as_csv({"time": np.arange(9.0), "lat": lat, "lon": 10 + np.arange(9) / 1e4, "sigma": 3.0})
        stored = observation_sets.add_observations(scenario, owner.user, ContentFile(content, "a.csv"))
        runs.append(services.submit(owner.user, KINDS["track"], {}, stored).pk)
    work()
    plan = owner.api.get("/api/v1/analyses/compare/", {"id": runs}).data["figures"][0]
    seen = next(trace for trace in plan["data"] if trace["name"].startswith("B: Seen"))
    places = np.degrees(Plan.of_layout(plan["layout"]).places(np.column_stack([seen["x"], seen["y"]])))
    assert places[:, :2] == pytest.approx(np.column_stack([[60.5] * 9, 10 + np.arange(9) / 1e4]), abs=1e-8)


def test_a_share_link_shows_its_analysis_and_nothing_else(owner, done, edited):
    owner.api.patch(route(done), {"notes": "Private note", "tags": ["private-tag"]})
    link, nobody = owner.api.post("/api/v1/share-links/", {"analysis": done.pk}).data["url"], Client()
    pages = [nobody.get(link + path) for path in ("", "tables/positions/", "report/")]
    assert [page.status_code for page in pages] == [200] * 3
    private = [
        "Private note",
        "private-tag",
        "Harbour trial",
        " by owner",
        *(str(each.pk) for each in (done, edited, done.scenario, done.observation_set)),
    ]
    assert not [word for word in private for page in pages if word in page.text]
    own = link.removeprefix("http://testserver")
    for address in re.findall(r'(?:href|action)="([^"]*)"', pages[0].text + pages[1].text):
        assert address.startswith((own, "/static/", "?", "#")) or address == "/"
    assert (
        nobody.get(f"{link}tables/tracks/?format=csv").content
        == owner.api.get(f"{route(done)}tables/tracks/?format=csv").content
    )


def test_a_share_link_ends_when_it_expires_or_is_revoked(owner, done):
    revoked, expired = (owner.api.post("/api/v1/share-links/", {"analysis": done.pk}).data for _ in range(2))
    owner.api.delete(f"/api/v1/share-links/{revoked['id']}/")
    ShareLink.objects.update(expires_at=timezone.now())
    assert {
        Client().get(each["url"] + path).status_code
        for each in (revoked, expired)
        for path in ("", "report/", "tables/tracks/?format=csv")
    } == {404}


def test_deleting_data_says_what_goes_and_asks_first(owner, done):
    services.share(done, owner.user, None)
    stored = f"observation-sets/{done.observation_set_id}/"
    deleted = owner.api.get(f"/api/v1/{stored}dependents/").data["deleted"]
    assert [(each["what"], each["count"]) for each in deleted] == [("analyses", 1), ("share links", 1)]
    assert str(done) in owner.browser.get(f"/{stored}delete/").text
    assert (owner.api.delete(f"/api/v1/{stored}").status_code, Analysis.objects.count()) == (409, 1)
    assert owner.api.delete(f"/api/v1/{stored}?cascade=true").status_code == 204
    assert not Analysis.objects.exists()
    assert not any(default_storage.exists(each.folder) for each in (done, done.observation_set))


def test_what_was_made_from_a_deleted_thing_still_opens(owner, work):
    first = services.run_example(owner.user, KINDS["triangulation"])
    work()
    first.refresh_from_db()
    made = services.use_as_observations(owner.user, first)
    second = services.submit(owner.user, KINDS["trajectory"], {}, made, based_on=first)
    work()
    assert owner.api.get(f"{route(first)}dependents/").data["kept"][0]["names"] == [made.name]
    owner.browser.post(f"/observation-sets/{first.observation_set_id}/delete/")
    first.scenario.sensors.all().delete()
    assert "has been deleted" in owner.browser.get(made.get_absolute_url()).text
    assert [owner.browser.get(second.get_absolute_url() + path).status_code for path in ("", "report/")] == [
        200,
        200,
    ]


def test_a_table_sorts_on_the_server_across_its_pages(owner, done):
    url = f"{route(done)}tables/positions/"
    rows = [
        row
        for page in (1, 2, 3)
        for row in owner.api.get(url, {"sort": "-time", "page": page, "page_size": 9}).data["results"]
    ]
    whole = pl.DataFrame(owner.api.get(url).data["results"])
    assert rows == whole.sort("time", descending=True, maintain_order=True).to_dicts()
    assert (
        'aria-sort="descending"'
        in owner.browser.get(f"{done.get_absolute_url()}tables/positions/?sort=-time").text
    )
    assert list(owner.api.get(url, {"sort": "nothing"}).data["fields"]) == ["sort"]
