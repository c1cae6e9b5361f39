import shutil
from pathlib import Path

import polars as pl
import pytest
from django.core.files.base import ContentFile
from django.db import OperationalError

from webapp.analyses import jobs
from webapp.analyses.models import Analysis
from webapp.common import files
from webapp.operations import cleaning
from webapp.uploads import services as uploads


@pytest.fixture
def strays(settings, tmp_path, owner, done, monkeypatch):
    """Gives the folders that nothing refers to, beside one of each sort that is in use."""
    shutil.copytree(Path(settings.MEDIA_ROOT, done.folder), tmp_path / done.folder)
    shutil.copytree(
        Path(settings.MEDIA_ROOT, done.observation_set.folder), tmp_path / done.observation_set.folder
    )
    settings.MEDIA_ROOT = tmp_path
    uploads.receive(done.scenario, owner.user, [ContentFile(b"time,east\n0,1", "a.csv")])
    queued = owner.api.post(f"/api/v1/analyses/{done.pk}/rerun/").data["id"]
    names = ["observations/gone", "uploads/gone", "results/gone/1", f"{done.folder}/7"]
    for name in (*names, f"results/{queued}/parts/0-1"):
        files.write_bytes(f"{name}/part", b"x")
    return {tmp_path / name / "part" for name in names}


def stored(folder):
    return {path for path in folder.glob("*/**/*") if path.is_file()}


def test_only_old_folders_that_nothing_refers_to_are_removed(strays, tmp_path, monkeypatch):
    before = stored(tmp_path)
    assert cleaning.clean() == 0
    monkeypatch.setattr(cleaning, "LEAST_AGE_SECONDS", -1)
    cleaning.clean()
    assert before - stored(tmp_path) == strays


def test_another_databases_files_are_left_alone(strays, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cleaning, "LEAST_AGE_SECONDS", -1)
    (tmp_path / "database").write_text("1.0")
    assert (cleaning.clean(), strays <= stored(tmp_path), "another database" in caplog.text) == (
        0,
        True,
        True,
    )


def test_a_result_is_kept_when_the_answer_to_its_commit_is_lost(queued, work, owner, monkeypatch):
    publish, calls = jobs._publish, []

    def unheard(*arguments):
        stands = publish(*arguments)
        calls.append(1)
        if len(calls) == 1:
            raise OperationalError("the connection was lost")
        return stands

    monkeypatch.setattr(jobs, "_publish", unheard)
    work()
    assert (len(calls), owner.api.get(f"/api/v1/analyses/{queued.pk}/tables/tracks/").data["count"]) == (2, 2)


def test_stored_things_carry_their_format_and_a_later_one_is_refused(done, owner, settings):
    assert (
        pl.read_parquet_metadata(Path(settings.MEDIA_ROOT, done.attempt_folder, "tracks.parquet"))[
            "crossfix_format"
        ]
        == "1"
    )
    Analysis.objects.update(format_version=2)
    assert "later release" in owner.api.get(f"/api/v1/analyses/{done.pk}/tables/tracks/").data["detail"]


def test_an_upload_to_a_full_disk_is_refused_and_leaves_nothing(
    owner, scenario, monkeypatch, settings, tmp_path
):
    def full(*_):
        raise OSError(28, "No space left on device")

    settings.MEDIA_ROOT = tmp_path
    monkeypatch.setattr(files.os, "fsync", full)
    body = {"scenario": scenario.pk, "file": ContentFile(b"time,east\n0,1", "a.csv")}
    answer = owner.api.post("/api/v1/observation-sets/", body, format="multipart")
    assert (answer.status_code, answer.data["code"], stored(tmp_path)) == (507, "disk_full", set())
