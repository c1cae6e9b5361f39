"""Which worker gets a job, and how one stops. No reaper runs, since its resending would hide a held job."""

import contextlib
import os
import signal
import subprocess

import psutil
import pytest

from tests.services import PostgreSQL
from tests.system.server import Server, alive, slow_file, wait_for
from tests.system.sites import BROKERS, QUICK


@pytest.fixture(params=list(BROKERS), scope="module")
def site(request, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        settings, services = {"CROSSFIX_API_RATE": "0"}, {}
        if broker := BROKERS[request.param]:
            for name, service in (("DATABASE_URL", PostgreSQL), ("CELERY_BROKER_URL", broker)):
                if reason := service.missing():
                    pytest.skip(reason)
                services[name] = stack.enter_context(service())
                settings[name] = services[name].url
        server = Server(tmp_path_factory.mktemp("site"), **settings)
        server.arguments, server.broker = ["web"], services.get("CELERY_BROKER_URL")
        stack.enter_context(server).authorise()
        server.endless, server.slow, server.quick = map(
            server.upload, (slow_file(30_000), slow_file(300), QUICK)
        )
        yield server


@pytest.fixture
def start_worker(site):
    started = []

    def start(processes, **settings):
        with site.log.open("a") as log:
            line = [*site.command, "worker", f"--workers={processes}"]
            started.append(
                subprocess.Popen(
                    line, env=site.environment | settings, stdout=log, stderr=log, start_new_session=True
                )
            )
        return started[-1]

    yield start
    for worker in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(worker.pid, signal.SIGKILL)
        worker.wait()
    for each in site.api("GET", "analyses/")["results"]:
        if each["status"] in ("queued", "running"):
            site.api("POST", f"analyses/{each['id']}/cancel/")


def statuses(site, *analyses):
    return [site.api("GET", f"analyses/{each}/")["status"] for each in analyses]


def running(site, analysis):
    assert site.wait(analysis, lambda state: state["status"] != "queued")["status"] == "running"
    return analysis


def test_a_busy_worker_holds_no_job_back_from_an_idle_one(site, start_worker):
    pair = start_worker(2)
    first = running(site, site.submit(site.endless))
    assert site.wait(site.submit(site.quick))["status"] == "done"
    # It finds two waiting at once, and has room for one.
    pair.send_signal(signal.SIGSTOP)
    second, short = site.submit(site.endless), site.submit(site.quick)
    pair.send_signal(signal.SIGCONT)
    running(site, second)
    single = start_worker(1)
    assert [site.wait(short)["status"], *statuses(site, first, second)] == ["done", "running", "running"]

    third = running(site, site.submit(site.endless))
    if site.broker:
        site.broker.stop()
        site.broker.start()
        # The first message may go down the old connection, and be left to the reaper.
        site.submit(site.quick)
    shorts = [site.submit(site.quick) for _ in range(6)]
    site.api("POST", f"analyses/{first}/cancel/")
    assert {site.wait(each)["status"] for each in shorts} == {"done"}
    assert statuses(site, second, third) == ["running", "running"]
    assert (pair.poll(), single.poll()) == (None, None)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_to_the_process_group_lets_the_job_finish(site, start_worker, number):
    worker = start_worker(2)
    analysis = running(site, site.submit(site.slow))
    pool = psutil.Process(worker.pid).children()
    os.killpg(worker.pid, number)
    worker.wait(120)
    assert (statuses(site, analysis), alive(pool)) == (["done"], [])


def test_a_stopping_worker_keeps_a_job_to_its_limits(site, start_worker):
    worker = start_worker(1, CROSSFIX_JOB_SECONDS="4")
    analysis = running(site, site.submit(site.endless))
    os.killpg(worker.pid, signal.SIGTERM)
    worker.wait(120)
    assert site.api("GET", f"analyses/{analysis}/")["fault"] == "limit"


def test_a_second_ctrl_c_does_not_wait_for_the_job(site, start_worker):
    worker = start_worker(1)
    analysis = running(site, site.submit(site.endless))
    pool, earlier = psutil.Process(worker.pid).children(), len(site.output)
    os.killpg(worker.pid, signal.SIGINT)
    wait_for(lambda: "Warm shutdown" in site.output[earlier:], "the first to be heard")
    os.killpg(worker.pid, signal.SIGINT)
    worker.wait(60)
    wait_for(lambda: not alive(pool), "the pool to end")
    assert statuses(site, analysis) == ["running"]
