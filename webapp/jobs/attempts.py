"""What an attempt at any job does: claim its row, work under a heartbeat, and publish the outcome."""

import logging
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

from django.core.exceptions import ObjectDoesNotExist
from django.db import DataError
from django.db.models import QuerySet
from django.utils import timezone

from estimation.files.messages import ConflictError, InputError, StoppedError
from webapp.common import files, logs
from webapp.common.database import OUTAGES, persistently
from webapp.common.errors import UNSTORABLE
from webapp.common.job_limits import OUT_OF_MEMORY
from webapp.common.offloading import in_this_process
from webapp.jobs.heartbeat import WORKER_VARIABLE, Heartbeat
from webapp.jobs.models import Fault, Job, Status

logger = logging.getLogger(__name__)

Claimed = TypeVar("Claimed", bound=Job)
# The fields to set. None at all means that the attempt was withdrawn.
Outcome = dict[str, Any]


def claim(this_attempt: QuerySet[Claimed], **changes: Any) -> tuple[Claimed, QuerySet[Claimed]] | None:
    """The job, and its row for as long as this attempt runs it.

    None if it is not waiting for this attempt.
    """

    def step() -> tuple[Claimed, QuerySet[Claimed]] | None:
        marks = {"heartbeat_at": timezone.now(), "worker": os.environ.get(WORKER_VARIABLE, ""), **changes}
        running = this_attempt.filter(status=Status.RUNNING)
        job = (
            this_attempt.filter(status=Status.QUEUED).update(status=Status.RUNNING, **marks)
            and running.first()
        )
        return (job, running) if job else None

    return persistently(step)


def _failure(fault: Fault, message: str) -> Outcome:
    return {"status": Status.FAILED, "fault": fault, "error": message}


def _guarded(job: Job, work: Callable[[], Outcome]) -> Outcome:
    try:
        with in_this_process():
            return work()
    except (StoppedError, ObjectDoesNotExist):
        return {}
    except OUTAGES as error:
        logger.warning("left for another attempt, since the database failed: %s", error)
        return {}
    except (InputError, ConflictError) as error:
        return _failure(Fault.INPUT, str(error))
    except DataError:
        return _failure(Fault.INPUT, UNSTORABLE)
    except MemoryError:
        return _failure(Fault.LIMIT, OUT_OF_MEMORY)
    except Exception as error:
        if files.is_disk_full(error):
            return _failure(Fault.LIMIT, f"{files.DISK_FULL} Then run it again.")
        logger.exception("it failed")
        return _failure(
            Fault.INTERNAL,
            "Crossfix failed, through no fault of your input. The server's log has the details under "
            f"{job.message[0]}.",
        )


def attempt(
    job: Job, running: QuerySet[Any], work: Callable[[Heartbeat], Outcome], publish: Callable[[Outcome], bool]
) -> None:
    """`publish` says whether the outcome stands. It may be called twice, or from another thread."""
    started = time.monotonic()

    def end(outcome: Outcome) -> None:
        ending = outcome if persistently(lambda: publish(outcome)) else {"status": "withdrawn"}
        seconds = time.monotonic() - started
        logger.info("%s after %.1f s. %s", ending["status"], seconds, ending.get("error", ""))

    # The heartbeat lasts until the outcome is published, which may wait for the database.
    with logs.about(job.label), Heartbeat(running, lambda why: end(_failure(Fault.LIMIT, why))) as heartbeat:
        logger.info("attempt %d started in process %d", job.attempt, os.getpid())
        outcome = _guarded(job, lambda: work(heartbeat))
        heartbeat.lift_limits()
        try:
            end(outcome)
        except DataError:
            end(_failure(Fault.INPUT, UNSTORABLE))


def stands(job: Job, outcome: Outcome) -> bool:
    this_attempt: QuerySet[Any] = type(job)._default_manager.filter(pk=job.pk, attempt=job.attempt)
    return bool(outcome) and this_attempt.filter(status=outcome["status"]).exists()
