"""What an attempt at a whole job and at a part have in common: the claim, the heartbeat and the outcome."""

import logging
import os
import threading
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import QuerySet
from django.utils import timezone

from webapp.analyses import results
from webapp.analyses.models import Analysis, Fault, Status, WholeJob
from webapp.kinds.base import Result
from webapp.tables.messages import InputError, StoppedError

logger = logging.getLogger(__name__)

WORKER_VARIABLE = "CROSSFIX_WORKER_ID"
HEARTBEAT_SECONDS = 0.5
# The rest of the bar is for storing the result.
_SHARE_OF_FITTING = 0.9


class Heartbeat:
    """Marks a row alive from its own thread, so that one long step does not look like a dead worker."""

    def __init__(self, row: QuerySet[Any]) -> None:
        self._row, self._progress, self._withdrawn = row, 0.0, False
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Heartbeat":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _beat(self) -> None:
        while not self._withdrawn and not self._over.wait(HEARTBEAT_SECONDS):
            try:
                self._withdrawn = not self._row.update(heartbeat_at=timezone.now(), progress=self._progress)
            except DatabaseError as error:
                logger.warning("a heartbeat was missed: %s", error)
                connection.close()
        connection.close()

    def confirm(self) -> None:
        """Stop now if the row has been withdrawn since the last beat."""
        if not self._row.exists():
            raise StoppedError

    def report(self, fraction: float) -> None:
        if self._withdrawn:
            raise StoppedError
        self._progress = _SHARE_OF_FITTING * fraction


def claim(this_attempt: QuerySet[Any], **changes: Any) -> QuerySet[Any] | None:
    """The row for as long as this attempt runs it, or None if it is not waiting for this attempt."""
    worker = os.environ.get(WORKER_VARIABLE, "")
    claimed = this_attempt.filter(status=Status.QUEUED).update(
        status=Status.RUNNING, heartbeat_at=timezone.now(), worker=worker, **changes
    )
    return this_attempt.filter(status=Status.RUNNING) if claimed else None


def guarded(job: WholeJob, work: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The fields that `work` gives, or those of its failure, or none if it was withdrawn."""
    try:
        return work()
    except StoppedError:
        return {}
    except InputError as error:
        return {"status": Status.FAILED, "fault": Fault.INPUT, "error": str(error)}
    except Exception:
        logger.exception("%s %s failed", job._meta.model_name, job.pk)
        message = (
            "Crossfix failed, through no fault of your input. The server's log has the details under "
            f"{job.pk}."
        )
        return {"status": Status.FAILED, "fault": Fault.INTERNAL, "error": message}


def stored_outcome(analysis: Analysis, result: Result) -> dict[str, Any]:
    results.store(analysis, result)
    return {
        "status": Status.DONE,
        "progress": 1.0,
        "summary": result.summary,
        "warnings": [asdict(warning) for warning in result.warnings],
        "row_counts": [[name, table.height] for name, table in result.tables.items()],
    }
