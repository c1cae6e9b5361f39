"""Large work gives the same answers from a child process, and stops at the job limits."""

import gzip
import io
import json
import os
import signal
import time

import openpyxl
import polars as pl
import psutil
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation.files import limits
from estimation.files.export.tabular import to_parquet, xlsx_pieces
from tests.webapp.conftest import OBSERVATIONS
from tests.writing import zipped
from webapp.common import files, offloading
from webapp.common.job_limits import LimitError
from webapp.scenarios.models import ObservationSet


@pytest.fixture
def children(monkeypatch):
    """All work is large from here on. Gives the number of child processes so far."""
    started, start = [], offloading.subprocess.Popen
    monkeypatch.setattr(limits, "SMALL_CELLS", 1)
    monkeypatch.setattr(limits, "SMALL_BYTES", 1)
    monkeypatch.setattr(
        offloading.subprocess, "Popen", lambda *given, **how: (started.append(1), start(*given, **how))[1]
    )
    return lambda: len(started)


def upload(owner, scenario, content, route="observation-sets", **fields):
    body = {"scenario": scenario.pk, "file": SimpleUploadedFile("a.csv", content), **fields}
    return owner.api.post(f"/api/v1/{route}/", body, format="multipart")


def test_a_child_reads_and_refuses_as_the_web_process_does(owner, scenario, sent, request):
    def answers():
        sensors = SimpleUploadedFile("s.csv", b"sensor,sigma\ngps,2\n")
        sound = upload(owner, scenario, OBSERVATIONS.encode(), sensors=sensors).json()
        faulty = upload(owner, scenario, b"time,east\n0,1\n1,x\n")
        return sound | {"id": None, "created_at": None}, faulty.status_code, faulty.json()

    here, children = answers(), request.getfixturevalue("children")
    assert (answers(), children(), sent) == (here, 2, [])
    assert len(list(files.path_of("observations").glob(f"{ObservationSet.objects.first().pk}/*"))) == 3


def test_a_child_exports_what_the_web_process_does(owner, done, request):
    def exported():
        route = f"/api/v1/analyses/{done.pk}/tables/residuals/?sort=-time&format="
        text, book = (owner.api.get(route + each) for each in ("csv", "xlsx"))
        cells = list(openpyxl.load_workbook(io.BytesIO(book.getvalue())).active.values)
        return text.getvalue(), text["Content-Disposition"], cells

    here, children = exported(), request.getfixturevalue("children")
    assert (exported(), children(), len(here[2])) == (here, 2, 25)


def test_every_large_request_stops_at_the_job_limits_and_leaves_nothing(owner, done, children, settings):
    stored, scenario = done.observation_set, done.scenario
    scenario.targets.create(name="Launch", values={"east": 0, "north": 0, "legs": [{"duration": 9}]})
    settings.JOB_MEGABYTES, folders = 20, set(files.path_of("observations").iterdir())
    table = f"/api/v1/analyses/{done.pk}/tables/residuals/"
    answers = [
        upload(owner, scenario, OBSERVATIONS.encode()),
        owner.api.post(f"/api/v1/scenarios/{scenario.pk}/simulate/"),
        owner.api.post(f"/api/v1/scenarios/{scenario.pk}/preview/"),
        owner.api.post(f"/api/v1/observation-sets/{stored.pk}/add-bias/", {"term": "time", "value": 1}),
        owner.api.get(f"/api/v1/observation-sets/{stored.pk}/contents/"),
        owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": stored.pk}),
        owner.api.get(f"/api/v1/analyses/{done.pk}/figures/?target=A"),
        *(owner.api.get(f"{table}?{query}") for query in ("format=xlsx", "format=csv", "sort=time")),
    ]
    assert {(each.status_code, each.data["code"], "20 MB" in each.data["detail"]) for each in answers} == {
        (400, "limit", True)
    }
    assert "20 MB" in owner.browser.get(stored.get_absolute_url()).text
    assert (ObservationSet.objects.count(), set(files.path_of("observations").iterdir())) == (1, folders)


def test_a_child_that_overruns_or_is_killed_gives_the_reason(settings):
    with pytest.raises(LimitError, match="more memory"):
        list(offloading.from_a_child(signal.raise_signal, signal.SIGKILL))
    settings.JOB_SECONDS = 0.2
    with pytest.raises(LimitError, match=r"0\.2 s"):
        list(offloading.from_a_child(time.sleep, 600))


def test_a_child_ends_when_its_answer_is_no_longer_wanted():
    before = set(psutil.Process(os.getpid()).children())
    pieces = offloading.from_a_child(range, 10**12)
    assert (next(pieces), len(set(psutil.Process().children()) - before)) == (0, 1)
    pieces.close()
    assert set(psutil.Process().children()) <= before


def swelling():
    rows = b"time,east\n" + b"0,1\n" * 2_000_000
    constant = pl.select(time=pl.repeat(0, 2_000_000), east=1)
    wide = [{"time": 0, "east": 1} | {f"k{key}": 1 for key in range(1900)}] + [{"time": 1}] * 5000
    book = b"".join(xlsx_pieces(constant.head(200_000), "t"))
    return {
        "gzip": gzip.compress(rows),
        "zip in gzip": gzip.compress(zipped({"a.csv": rows})),
        "Parquet": to_parquet(constant),
        "sparse JSON": json.dumps(wide).encode(),
        "xlsx": book,
    }


def test_an_upload_is_judged_by_what_it_unpacks_to(owner, scenario):
    for name, content in swelling().items():
        assert len(content) < 2**18, name
        assert upload(owner, scenario, content, "uploads").data["status"] == "queued", name
    assert upload(owner, scenario, gzip.compress(OBSERVATIONS.encode()), "uploads").data["status"] == "done"
