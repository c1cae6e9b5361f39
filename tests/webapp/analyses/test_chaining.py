import numpy as np
import pytest
from django.core.files.base import ContentFile

from estimation.kinds.registry import KINDS
from webapp.analyses import services
from webapp.analyses.results import StoredTable
from webapp.scenarios import observation_sets
from webapp.scenarios.models import ObservationSet


def finished(analysis, work):
    work()
    analysis.refresh_from_db()
    assert analysis.status == "done", analysis.error
    return analysis


def use(person, analysis, **body):
    return person.api.post(f"/api/v1/analyses/{analysis.pk}/use-as-observations/", body)


def test_positions_pass_on_whole_and_give_the_rockets_gravity(owner, work):
    analysis = services.run_example(owner.user, KINDS["triangulation"])
    assert use(owner, analysis).status_code == 409
    created = use(owner, finished(analysis, work), name="Fixes").json()
    assert created["source"] == {"analysis": str(analysis.pk), "kind": "triangulation", "table": "positions"}
    stored, names = (
        ObservationSet.objects.get(pk=created["id"], name="Fixes"),
        ["time", "east", "up", "cov_ee", "cov_eu", "cov_nu"],
    )
    assert (
        observation_sets.load_observations(stored)
        .rows.select(names)
        .equals(StoredTable(analysis, "positions")[:].select(names))
    )

    trajectory = finished(
        services.submit(owner.user, KINDS["trajectory"], {"degree": [1, 1, 2]}, stored), work
    )
    middle = StoredTable(trajectory, "positions")[20:21].row(0, named=True)
    assert abs(middle["a_up"] + 9.8) < 2 * middle["a_up_margin"] < 0.2
    assert abs(middle["up"] - (200 + 200 * 20 - 4.9 * 20**2)) < 2 * middle["up_margin"]
    assert trajectory.warnings == []
    track = finished(services.submit(owner.user, KINDS["track"], {}, stored), work)
    assert StoredTable(track, "tracks")[:]["speed"][0] == pytest.approx(np.hypot(50, 25), abs=0.2)


def test_geodetic_positions_pass_on_with_the_warnings_that_still_apply(owner, scenario, work):
    files = KINDS["trajectory"].example()
    uploaded = observation_sets.add_observations(
        scenario, owner.user, ContentFile(files.observations, "a.csv"), ContentFile(files.sensors, "b.csv")
    )
    analysis = finished(
        services.submit(owner.user, KINDS["triangulation"], {"sensors": ["North", "East"]}, uploaded), work
    )
    page = owner.browser.post(f"/analyses/{analysis.pk}/tables/positions/use/", follow=True)
    assert analysis.get_absolute_url() in page.text
    stored = page.context["stored"]
    assert [name for _, name in stored.headers][:5] == ["time", "target", "lat", "lon", "height"]
    trajectory = finished(services.submit(owner.user, KINDS["trajectory"], {}, stored), work)
    assert {"source_poor_fit", "source_shared_errors"} <= {warning["code"] for warning in trajectory.warnings}


def test_a_fitted_track_cannot_pose_as_independent_observations(owner, done):
    assert list(use(owner, done).data["fields"]) == ["table"]
    assert "Use as observations" not in owner.browser.get(done.get_absolute_url()).text


def test_corrected_plots_are_saved_and_then_agree(owner, work):
    analysis = finished(services.run_example(owner.user, KINDS["bias"]), work)
    stored = ObservationSet.objects.get(pk=use(owner, analysis).data["id"])
    assert (stored.row_count, stored.source["table"]) == (analysis.observation_set.row_count, "corrected")
    fusion = finished(services.submit(owner.user, KINDS["fusion"], {}, stored), work)
    assert "No steady bias" in fusion.summary["headline"]
