"""One attempt at an analysis: claim it, keep it alive, and publish or fail it.

Every change is a conditional update on (id, attempt, running). An attempt that was cancelled, requeued or
delivered twice therefore changes nothing.
"""

import logging
import os
import threading
from dataclasses import asdict
from typing import Any

from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import QuerySet
from django.utils import timezone

from webapp import __version__
from webapp.analyses import results
from webapp.analyses.models import Analysis, Fault, Status
from webapp.common import files
from webapp.kinds.base import Dataset
from webapp.scenarios.services import load_observations
from webapp.tables.messages import InputError
from webapp.tables.sensors import Origin, SensorSpec

logger = logging.getLogger(__name__)

WORKER_VARIABLE = "CROSSFIX_WORKER_ID"
HEARTBEAT_SECONDS = 0.5
# The rest of the bar is for storing the result.
_SHARE_OF_FITTING = 0.9


class _WithdrawnError(Exception):
    """The row no longer belongs to this attempt."""


class Heartbeat:
    """Marks a row alive from its own thread, so that one long step does not look like a dead worker."""

    def __init__(self, row: QuerySet[Analysis]) -> None:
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

    def report(self, fraction: float) -> None:
        if self._withdrawn:
            raise _WithdrawnError
        self._progress = _SHARE_OF_FITTING * fraction


def run(analysis_id: str, attempt: int) -> None:
    this_attempt, now = Analysis.objects.filter(pk=analysis_id, attempt=attempt), timezone.now()
    claimed = this_attempt.filter(status=Status.QUEUED).update(
        status=Status.RUNNING,
        started_at=now,
        heartbeat_at=now,
        worker=os.environ.get(WORKER_VARIABLE, ""),
        version=__version__,
    )
    running = this_attempt.filter(status=Status.RUNNING)
    analysis = running.select_related("observation_set").first() if claimed else None
    if analysis is None:
        return
    with Heartbeat(running) as heartbeat:
        outcome = _attempt(analysis, heartbeat)
    published = outcome and running.update(finished_at=timezone.now(), **outcome)
    if not (published and outcome["status"] == Status.DONE):
        files.delete_folder(analysis.attempt_folder)


def _attempt(analysis: Analysis, heartbeat: Heartbeat) -> dict[str, Any]:
    """The fields that end the job, or none if it was withdrawn."""
    try:
        result = analysis.declared.analyse(_dataset(analysis), analysis.params, heartbeat.report)
        heartbeat.report(1.0)
        results.store(analysis, result)
    except _WithdrawnError:
        return {}
    except InputError as error:
        return {"status": Status.FAILED, "fault": Fault.INPUT, "error": str(error)}
    except Exception:
        logger.exception("analysis %s failed", analysis.pk)
        message = (
            "Crossfix failed, through no fault of your input. The server's log has the details under "
            f"{analysis.pk}."
        )
        return {"status": Status.FAILED, "fault": Fault.INTERNAL, "error": message}
    return {
        "status": Status.DONE,
        "progress": 1.0,
        "summary": result.summary,
        "warnings": [asdict(warning) for warning in result.warnings],
        "row_counts": [[name, table.height] for name, table in result.tables.items()],
    }


def _dataset(analysis: Analysis) -> Dataset | None:
    if analysis.observation_set is None:
        return None
    return Dataset(
        load_observations(analysis.observation_set),
        [SensorSpec.checked(values) for values in analysis.sensors],
        Origin.checked(analysis.origin) if analysis.origin else None,
    )
