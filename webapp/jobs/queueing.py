"""Getting queued jobs to a worker, and back from one that was lost."""

import logging
from contextlib import suppress
from datetime import timedelta
from itertools import chain
from typing import Any

from django.apps import apps
from django.conf import settings
from django.db.models import F, QuerySet
from django.utils import timezone

from webapp.common.database import OUTAGES
from webapp.jobs import broker, pulses
from webapp.jobs.models import Fault, Job, Status

logger = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
_LONGEST_RESEND_WAIT = timedelta(minutes=10)


def send(job: Job) -> bool:
    """Tell the workers. If the broker is down the row stays unsent, and the reaper tries again."""
    try:
        broker.app.send_task(job.TASK, args=job.message)
    except Exception as error:
        logger.warning("%s could not be sent to the broker: %s", job.label, error)
        return False
    # The job is accepted whatever happens here, and being sent twice does no harm.
    with suppress(*OUTAGES):
        type(job)._default_manager.filter(pk=job.pk, attempt=job.attempt).update(sent_at=timezone.now())
    return True


def _models() -> list[type[Job]]:
    return [model for model in apps.get_models() if issubclass(model, Job)]


def _jobs(**conditions: Any) -> list[QuerySet[Any]]:
    return [model.claimable().filter(**conditions) for model in _models()]


def _requeue(running: QuerySet[Any], *, lost: bool) -> None:
    running.update(
        status=Status.QUEUED,
        attempt=F("attempt") + 1,
        lost_attempts=F("lost_attempts") + int(lost),
        progress=0,
        sent_at=None,
    )


def hand_back(worker: str) -> None:
    """Requeue the jobs of a worker that was stopped on purpose. That is not held against them."""
    for running in _jobs(status=Status.RUNNING, worker=worker):
        _requeue(running, lost=False)


def resend_all() -> None:
    """Have the next reaping send every queued row, since a worker that ended may have held its message."""
    for queued in _jobs(status=Status.QUEUED):
        queued.update(sent_at=None)


def reap() -> None:
    """Requeue rows whose heartbeat has stopped, and send again those that have waited too long."""
    patience = timedelta(seconds=settings.JOB_STALE_SECONDS)
    _recover(status=Status.RUNNING, heartbeat_at__lt=timezone.now() - patience)
    for model in _models():
        model.release_waiting()
    _resend(patience)


def _recover(**stale: Any) -> None:
    for job in chain(*_jobs(**stale)):
        logger.warning("%s lost its worker at attempt %d", job.label, job.attempt)
    message = (
        f"The worker died {MOST_ATTEMPTS} times while running this. It may need more memory than there is."
    )
    for doomed in _jobs(**stale, lost_attempts__gte=MOST_ATTEMPTS - 1):
        doomed.model.give_up(doomed, status=Status.FAILED, fault=Fault.LOST, error=message)
    for running in _jobs(**stale):
        _requeue(running, lost=True)


def _resend(patience: timedelta) -> None:
    """A long queue is not a lost message: waiting costs no attempt, and each wait is twice the last.

    But if no job has been worked on for a while, the queue is not long, and the broker has probably been
    emptied.
    """
    now, queued = timezone.now(), list(chain(*_jobs(status=Status.QUEUED)))
    idle = (
        queued
        and pulses.is_alive("worker")
        and not any(each.exists() for each in _jobs(heartbeat_at__gt=now - patience))
    )
    for job in queued:
        wait = (
            patience
            if idle or not job.sent_at
            else min(max(patience, job.sent_at - job.created_at), _LONGEST_RESEND_WAIT)
        )
        if (job.sent_at is None or now - job.sent_at >= wait) and not send(job):
            return
