"""One attempt at importing an upload. What it adds and its being done are one transaction."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from estimation.files.columns import SENSOR_COLUMNS
from estimation.files.mapping import Mapping
from estimation.files.messages import Notice, StoppedError
from webapp.common import files
from webapp.jobs import attempts
from webapp.jobs.attempts import Outcome
from webapp.jobs.heartbeat import Heartbeat
from webapp.jobs.models import Status
from webapp.scenarios import observation_sets
from webapp.scenarios.arrivals import Arrival
from webapp.scenarios.sensor_files import SensorsFile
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


def main_file(upload: Upload) -> Arrival:
    warnings = [Notice(**each) for each in upload.warnings]
    path = files.path_of(f"{upload.folder}/file")
    return Arrival(upload.filename, path, Mapping.checked(upload.mapping), warnings, remembers=True)


def companion(upload: Upload, role: str) -> Arrival | None:
    if role not in upload.companions:
        return None
    found = Arrival(upload.companions[role], files.path_of(f"{upload.folder}/{role}"))
    return found.as_mapped(upload.scenario, SENSOR_COLUMNS, None) if role == "sensors" else found


def _import(upload: Upload, running: QuerySet[Upload], heartbeat: Heartbeat) -> Outcome:
    def finish(**outcome: Any) -> None:
        if not running.update(status=Status.DONE, progress=1, finished_at=timezone.now(), **outcome):
            raise StoppedError

    main = replace(main_file(upload), progress=heartbeat.report)
    if upload.holds == Holds.SENSORS:
        sensors = SensorsFile.read(main)
        with transaction.atomic():
            finish(warnings=list(map(asdict, sensors.save(upload.scenario))))
    else:
        delivery = observation_sets.Delivery(
            main, companion(upload, "sensors"), companion(upload, "truth"), upload.name
        )
        observation_sets.store(
            upload.scenario,
            upload.created_by,
            lambda: delivery,
            lambda stored: finish(observation_set=stored, warnings=stored.warnings),
        )
    files.delete_folder(upload.folder)
    return {"status": Status.DONE}
