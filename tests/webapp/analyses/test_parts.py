from datetime import timedelta

import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from estimation.kinds.experiment import KIND
from estimation.kinds.experiment.study import Study
from estimation.kinds.registry import KINDS
from webapp.analyses import jobs, part_jobs, parts, services
from webapp.analyses.models import Analysis, Part
from webapp.analyses.results import StoredTable
from webapp.jobs import queueing

PARAMS = {"example": "two_radars", "runs": 20, "sweep": {"sensor": "B", "values": [0, 0.1, 0.2, 0.3]}}


@pytest.fixture
def split(owner):
    return services.submit(owner.user, KIND, PARAMS, None)


@pytest.fixture
def during_part(monkeypatch):
    def install(event):
        real = Study.run
        monkeypatch.setattr(
            Study, "run", lambda self, index, progress: (event(index), real(self, index, progress))[1]
        )

    return install


def state(analysis, *names):
    return Analysis.objects.values_list(*names).get(pk=analysis.pk)


def lose(index):
    Part.objects.filter(index=index).update(
        status="running", heartbeat_at=timezone.now() - timedelta(hours=1)
    )
    queueing.reap()


def assert_whole(analysis):
    analysis.refresh_from_db()
    assert (analysis.status, analysis.progress, Part.objects.count()) == ("done", 1, 0)
    for name, table in KIND.analyse(None, PARAMS).tables.items():
        assert StoredTable(analysis, name)[:].equals(table)
    assert default_storage.listdir(analysis.folder) == ([str(analysis.attempt)], [])


def test_parts_fill_one_progress_bar_and_give_the_local_result(split, sent):
    seen = []
    while sent:
        assert len(sent) == 1
        message = sent.pop()
        jobs.run(*message)
        jobs.run(*message)
        queueing.reap()
        seen.append(state(split, "status", "progress"))
    assert seen == [("running", 0.2), ("running", 0.4), ("running", 0.6), ("running", 0.8), ("done", 1)]
    assert_whole(split)


def test_parts_may_overlap_and_finish_in_any_order(split, sent, work, during_part):
    running = []
    during_part(lambda _: (running.append(Part.objects.filter(status="running").count()), work()))
    work()
    assert running == [1, 2, 3, 4]
    assert_whole(split)


def test_a_quick_fit_waits_for_one_part_at_most(split, owner, observation_set, sent):
    jobs.run(*sent.pop())
    quick = services.submit(owner.user, KINDS["track"], {}, observation_set)
    for _ in range(2):
        jobs.run(*sent.pop(0))
    assert (state(quick, "status"), state(split, "status")) == (("done",), ("running",))


def test_a_lost_part_is_run_again_and_its_late_twin_changes_nothing(split, work, during_part):
    calls = []
    during_part(lambda index: (calls.append(index), calls == [0, 1] and lose(1)))
    work()
    assert sorted(calls) == [0, 1, 1, 2, 3]
    assert_whole(split)


def test_lost_messages_and_a_death_between_parts_do_not_stall_it(split, sent, work, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parts, "advance", lambda _: None)
        work()
    queueing.reap()
    sent.clear()
    queueing.resend_all()
    queueing.reap()
    work()
    assert_whole(split)


def test_a_part_that_always_kills_its_worker_fails_the_whole(split, work):
    for _ in range(queueing.MOST_ATTEMPTS):
        lose(0)
    work()
    assert (state(split, "status", "fault"), Part.objects.count()) == (("failed", "lost"), 0)


def test_one_cancel_stops_every_part_and_leaves_no_file(split, work, during_part):
    calls = []
    during_part(lambda index: (calls.append(index), index == 1 and services.cancel(split)))
    work()
    assert (calls, state(split, "status", "summary"), Part.objects.count()) == ([0, 1], ("cancelled", {}), 0)
    assert not default_storage.exists(f"{split.parts_folder}/0-1/totals.npz")
    assert not default_storage.exists(f"{split.parts_folder}/1-1/totals.npz")


def test_a_bug_in_one_part_fails_the_whole(split, work, during_part):
    during_part(lambda index: 1 / (index - 1))
    work()
    assert (state(split, "status", "fault"), Part.objects.count()) == (("failed", "internal"), 0)


def test_parts_of_two_releases_are_not_mixed(split, sent, work, monkeypatch):
    jobs.run(*sent.pop())
    monkeypatch.setattr(part_jobs, "__version__", "99")
    work()
    assert "upgraded" in state(split, "error")[0]
