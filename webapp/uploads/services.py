"""Keeping an upload, changing how it is to be read, and starting its import."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from django.core.files.base import File
from django.db import transaction
from django.db.models import F

from webapp.analyses import queueing
from webapp.analyses.models import Status
from webapp.common import files
from webapp.scenarios.arrivals import Arrival
from webapp.scenarios.models import Scenario
from webapp.tables.formats import is_small
from webapp.tables.mapping import Mapping
from webapp.tables.messages import ConflictError
from webapp.teams.models import User
from webapp.uploads import jobs
from webapp.uploads.models import DRAFT, EDITABLE, Holds, Upload


def receive(
    scenario: Scenario,
    user: User,
    file: Sequence[File],
    *,
    holds: str = Holds.OBSERVATIONS,
    name: str = "",
    mapping: Mapping | None = None,
    **companions: File | None,
) -> Upload:
    """A draft. `companions` are its `sensors` and `truth` files."""
    upload = Upload(scenario=scenario, created_by=user, holds=holds, name=name)
    main = Arrival.of(file, "file").as_mapped(scenario, upload.known, mapping)
    others = {role: Arrival.of(each, role) for role, each in companions.items() if each}
    upload.filename, upload.mapping, upload.warnings = (
        main.filename,
        main.mapping.given,
        list(map(asdict, main.notices)),
    )
    upload.companions = {role: each.filename for role, each in others.items()}
    upload.small = all(is_small(each.content) for each in (main, *others.values()))
    with files.removed_on_failure(upload.folder):
        for role, each in {"file": main, **others}.items():
            files.write_bytes(f"{upload.folder}/{role}", each.content)
        upload.save()
    return upload


def _change(upload: Upload, **changes: Any) -> None:
    if not Upload.objects.filter(pk=upload.pk, status__in=EDITABLE).update(**changes):
        raise ConflictError("This upload is being imported, or has been.")
    upload.refresh_from_db()


def revise(upload: Upload, mapping: Mapping, name: str | None = None, without: str = "") -> None:
    """`without` names a companion to leave out."""
    _change(
        upload,
        status=DRAFT,
        error="",
        fault="",
        name=upload.name if name is None else name,
        mapping=mapping.given,
        warnings=upload.warnings if mapping.given == upload.mapping else [],
        companions={role: filename for role, filename in upload.companions.items() if role != without},
    )


def start(upload: Upload) -> None:
    """A small file is imported at once, so that it need not wait behind a long analysis."""
    _change(
        upload,
        status=Status.QUEUED,
        attempt=F("attempt") + 1,
        lost_attempts=0,
        progress=0,
        sent_at=None,
        error="",
        fault="",
    )
    if upload.small:
        jobs.run(*upload.message)
        upload.refresh_from_db()
    else:
        transaction.on_commit(lambda: queueing.send(upload))
