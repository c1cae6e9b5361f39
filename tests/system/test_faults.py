"""Whatever breaks, each accepted job ends once, with a whole result or a stated error.

The faults follow one another on one site, since starting it takes longer than most of them.
RabbitMQ is tried when CROSSFIX_TEST_RABBITMQ is set.
"""

import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import requests
from celery import Celery

from tests.analysing import as_csv
from tests.system.server import slow_file, wait_for
from tests.system.sites import BROKERS, QUICK, STALE_SECONDS, Embedded, Separate
from webapp.analyses.models import Analysis

TARGETS = 300


@pytest.fixture(params=list(BROKERS), scope="module")
def site(request, tmp_path_factory):
    broker, tmp_path = BROKERS[request.param], tmp_path_factory.mktemp("site")
    with Separate(tmp_path, broker) if broker else Embedded(tmp_path) as running:
        running.authorise()
        running.slow, running.quick = running.upload(slow_file(TARGETS)), running.upload(QUICK)
        wait_for(lambda: health(running)["healthy"], "a healthy site")
        yield running


def health(site):
    answer = site.http.get(f"{site.url}/health/", timeout=30)
    assert answer.status_code == (200 if answer.json()["healthy"] else 503)
    return answer.json()


def running(site, analysis=None):
    analysis = analysis or site.submit(site.slow)
    assert site.wait(analysis, lambda state: state["status"] != "queued")["status"] == "running"
    return analysis


def endings(site, analysis):
    return re.findall(rf"\[analysis {analysis}\]: (done|failed)", site.output)


def check_whole(site, analysis, tracks=TARGETS):
    assert len(site.table(analysis, "tracks")) == tracks
    assert wait_for(lambda: endings(site, analysis), "its line in the log") == ["done"]


def kill_pool(site):
    for child in site.pool():
        child.kill()


def test_killed_processes(site):
    for kill in (kill_pool, type(site).kill_worker):
        analysis = running(site)
        kill(site)
        check_whole(site, analysis)
        assert f"analysis {analysis} lost its worker" in site.output

    analysis = running(site)
    scenario = site.api("GET", f"observation-sets/{site.slow}/")["scenario"]
    large = b"time,east\n" + b"".join(b"%d,%.9f\n" % (row, row / 7) for row in range(250_000))
    upload = site.api("POST", "uploads/", data={"scenario": scenario}, files={"file": ("large.csv", large)})
    assert upload["status"] == "queued"
    site.kill_and_restart()
    restarted = time.monotonic()
    check_whole(site, analysis)
    assert time.monotonic() - restarted < 90
    stored = wait_for(lambda: site.api("GET", f"uploads/{upload['id']}/")["observation_set"], "the import")
    assert site.http.get(f"{site.url}/api/v1/observation-sets/{stored}/file/").content == large
    assert site.api("GET", f"observation-sets/?scenario={scenario}")["count"] == 2

    doomed = site.submit(site.slow)
    for attempt in (1, 2, 3):
        started = re.compile(rf"{doomed}\]: attempt {attempt} started in process (\d+)")
        busy = int(wait_for(lambda started=started: started.search(site.output), "an attempt")[1])
        next(child for child in site.pool() if child.pid == busy).kill()
    state = site.wait(doomed)
    assert (state["status"], state["fault"], "died 3 times" in state["error"]) == ("failed", "lost", True)
    check_whole(site, site.submit(site.quick), tracks=1)


def test_outages_of_the_broker_the_database_and_the_disk(site):
    with site.broker_down():
        analysis = site.submit(site.quick)
        assert f"analysis {analysis} could not be sent" in site.output
        assert not isinstance(site, Separate) or not health(site)["broker"]
    check_whole(site, analysis, tracks=1)

    with site.paused():
        # A worker that was waiting may still be handed the first few.
        lost = [site.submit(site.quick) for _ in range(5)]
        assert site.empty_broker() > 0
        wait_for(lambda: not health(site)["worker"], "the worker to be missed")
    for analysis in lost:
        check_whole(site, analysis, tracks=1)

    analysis = running(site)
    with Celery(broker=site.broker_url, set_as_current=False) as sender:
        for _ in range(2):
            sender.send_task(Analysis.TASK, args=[analysis, 1], queue="crossfix")
    check_whole(site, analysis)
    check_whole(site, site.submit(site.quick), tracks=1)
    assert len(re.findall(rf"{analysis}\]: attempt \d+ started", site.output)) == 1

    analysis = running(site)
    with site.database_down():
        if isinstance(site, Separate):
            assert (site.http.get(f"{site.url}/api/v1/teams/").json()["code"], health(site)["database"]) == (
                "unavailable",
                False,
            )
        time.sleep(float(STALE_SECONDS) + 1)
    check_whole(site, analysis)

    check_full_disk(site)


def check_full_disk(site):
    """A limit on the size of a file makes a write fail part-way, as a full disk does."""
    east, north = np.random.default_rng(2).normal(size=(2, 200_000))
    large = site.upload(as_csv({"time": np.arange(len(east)), "east": east, "north": north, "sigma": 1}))
    for child in (pool := site.pool()):
        child.rlimit(psutil.RLIMIT_FSIZE, (5_000_000, psutil.RLIM_INFINITY))
    state = site.wait(site.submit(large))
    assert (state["status"], state["fault"], "disk is full" in state["error"]) == ("failed", "limit", True)
    assert not list((site.folder / "data/files/results" / state["id"]).glob("*/*"))
    for child in pool:
        child.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    check_whole(site, site.api("POST", f"analyses/{state['id']}/rerun/")["id"], tracks=1)


def test_eight_clients_submit_500_jobs_at_once(site):
    def submit(count):
        with requests.Session() as client:
            client.trust_env, client.headers = False, site.http.headers
            body = {"kind": "track", "observation_set": site.quick}
            return [
                client.post(f"{site.url}/api/v1/analyses/", json=body, timeout=120).json()["id"]
                for _ in range(count)
            ]

    with ThreadPoolExecutor(8) as clients:
        accepted = [each for own in clients.map(submit, [63] * 4 + [62] * 4) for each in own]
    unfinished = "SELECT 1 FROM analyses_analysis WHERE status IN ('queued', 'running') LIMIT 1"
    wait_for(lambda: time.sleep(0.5) or not site.query(unfinished), "500 jobs", seconds=400)
    states = {each["id"]: each for each in site.api("GET", "analyses/?page_size=1000")["results"]}
    assert {(states[each]["status"], states[each]["summary"].get("tracks")) for each in accepted} == {
        ("done", 1)
    }
    wait_for(
        lambda: set(accepted) <= set(re.findall(r"(\S+)\]: done", site.output)), "their lines in the log"
    )
    ended = Counter(re.findall(r"\[analysis (\S+)\]: done", site.output))
    assert [ended[each] for each in set(accepted)] == [1] * 500
    assert all(
        len(list((site.folder / "data/files/results" / each).glob("*/figures.json"))) == 1
        for each in accepted
    )
