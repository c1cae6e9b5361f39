"""One attempt at importing an upload. What it adds and its being done are one transaction."""

from dataclasses import asdict
from functools import partial
from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from webapp.analyses import attempts
from webapp.analyses.attempts import Outcome
from webapp.analyses.heartbeat import Heartbeat
from webapp.analyses.models import Status
from webapp.common import files
from webapp.scenarios import services as scenarios
from webapp.scenarios.arrivals import Arrival
from webapp.tables.columns import SENSOR_COLUMNS
from webapp.tables.mapping import Mapping
from webapp.tables.messages import Notice, StoppedError
from webapp.uploads.models import Holds, Upload


def run(upload_id: str, attempt: int) -> None:
    if claimed := attempts.claim(Upload.objects.filter(pk=upload_id, attempt=attempt)):
        upload, running = claimed
        attempts.attempt(
            upload, running, partial(_import, upload, running), partial(_record_failure, upload, running)
        )


def _record_failure(upload: Upload, running: QuerySet[Upload], outcome: Outcome) -> bool:
    if outcome.get("status") == Status.FAILED:
        running.update(finished_at=timezone.now(), **outcome)
    return attempts.stands(upload, outcome)


def companion(upload: Upload, role: str) -> Arrival | None:
    if role not in upload.companions:
        return None
    found = Arrival(upload.companions[role], files.read_bytes(f"{upload.folder}/{role}"))
    return found.as_mapped(upload.scenario, SENSOR_COLUMNS, None) if role == "sensors" else found


def _import(upload: Upload, running: QuerySet[Upload], heartbeat: Heartbeat) -> Outcome:
    def finish(**outcome: Any) -> None:
        if not running.update(status=Status.DONE, progress=1, finished_at=timezone.now(), **outcome):
            raise StoppedError

    content, notices = files.read_bytes(f"{upload.folder}/file"), [Notice(**each) for each in upload.warnings]
    main = Arrival(upload.filename, content, Mapping.checked(upload.mapping), notices, True, heartbeat.report)
    if upload.holds == Holds.SENSORS:
        with transaction.atomic():
            finish(warnings=list(map(asdict, scenarios.import_sensors(upload.scenario, main))))
    else:
        scenarios.add_observations(
            upload.scenario,
            upload.created_by,
            main,
            companion(upload, "sensors"),
            upload.name,
            truth=companion(upload, "truth"),
            on_save=lambda stored: finish(observation_set=stored, warnings=stored.warnings),
        )
    files.delete_folder(upload.folder)
    return {"status": Status.DONE}
