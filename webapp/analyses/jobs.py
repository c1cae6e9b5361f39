"""One attempt at an analysis: claim it, keep it alive, and publish or fail it.

Every change is a conditional update on (id, attempt, running). An attempt that was cancelled, requeued or
delivered twice therefore changes nothing.
"""

from typing import Any
from uuid import UUID

from django.utils import timezone

from webapp import __version__
from webapp.analyses import part_jobs
from webapp.analyses.attempts import Heartbeat, claim, guarded, stored_outcome
from webapp.analyses.models import Analysis, Status
from webapp.common import files
from webapp.kinds.base import Dataset
from webapp.scenarios.services import load_dataset
from webapp.tables.sensors import Origin, SensorSpec


def run(analysis_id: str, attempt: int, part: int | None = None) -> None:
    if part is not None:
        part_jobs.run(UUID(analysis_id), attempt, part)
        return
    running = claim(
        Analysis.objects.filter(pk=analysis_id, attempt=attempt),
        started_at=timezone.now(),
        version=__version__,
    )
    analysis = running.select_related("observation_set").first() if running is not None else None
    if running is None or analysis is None:
        return
    with Heartbeat(running) as heartbeat:
        outcome = guarded(analysis, lambda: _work(analysis, heartbeat))
    published = outcome and running.update(finished_at=timezone.now(), **outcome)
    if not (published and outcome["status"] == Status.DONE):
        files.delete_folder(analysis.attempt_folder)


def _work(analysis: Analysis, heartbeat: Heartbeat) -> dict[str, Any]:
    result = analysis.declared.analyse(_dataset(analysis), analysis.params, heartbeat.report)
    heartbeat.report(1.0)
    return stored_outcome(analysis, result)


def _dataset(analysis: Analysis) -> Dataset | None:
    if analysis.observation_set is None:
        return None
    return load_dataset(
        analysis.observation_set,
        [SensorSpec.checked(values) for values in analysis.sensors],
        Origin.checked(analysis.origin) if analysis.origin else None,
    )
