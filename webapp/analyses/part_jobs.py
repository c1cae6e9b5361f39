"""One attempt at one part of a split analysis. As with a whole job, every change is a conditional update."""

import io
from collections.abc import Iterator
from typing import Any
from uuid import UUID

import numpy as np
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from webapp import __version__
from webapp.analyses import parts, queueing
from webapp.analyses.attempts import Heartbeat, claim, guarded, stored_outcome
from webapp.analyses.models import Analysis, Part, Status
from webapp.common import files
from webapp.kinds.base import Totals
from webapp.tables.messages import InputError


def run(analysis_id: UUID, attempt: int, index: int) -> None:
    running = claim(Part.objects.filter(analysis=analysis_id, index=index, attempt=attempt))
    part = running.select_related("analysis").first() if running is not None else None
    if running is None or part is None:
        return
    analysis, whole = part.analysis, Analysis.objects.filter(pk=analysis_id)
    whole.filter(status=Status.QUEUED).update(
        status=Status.RUNNING, started_at=timezone.now(), version=__version__
    )
    queueing.advance(analysis_id)
    analysis.refresh_from_db(fields=["version"])
    # Two attempts at gathering must not write to one folder.
    analysis.attempt = attempt
    with Heartbeat(running) as heartbeat:
        outcome = guarded(analysis, lambda: _work(analysis, part, heartbeat))
    if _publish(running, whole, outcome):
        queueing.advance(analysis_id)
    else:
        files.delete_folder(analysis.attempt_folder if part.gathers else part.folder)


def _work(analysis: Analysis, part: Part, heartbeat: Heartbeat) -> dict[str, Any]:
    if analysis.version != __version__:
        raise InputError("Crossfix was upgraded while this ran, and its parts would not match; run it again")
    kind = analysis.declared
    params = kind.params.checked(analysis.params)
    pieces = kind.parts(analysis.document, params)
    if part.gathers:
        result = kind.result_of(pieces.gather(_outputs(analysis, heartbeat)), params)
        return stored_outcome(analysis, result) | {"attempt": analysis.attempt}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **pieces.run(part.index, heartbeat.report))
    files.write_bytes(f"{part.folder}/totals.npz", content.getvalue())
    return {"status": Status.RUNNING}


def _outputs(analysis: Analysis, heartbeat: Heartbeat) -> Iterator[Totals]:
    for part in list(analysis.parts.filter(gathers=False)):
        try:
            content = files.read_bytes(f"{part.folder}/totals.npz")
        except FileNotFoundError:
            heartbeat.confirm()
            raise
        heartbeat.report(0)
        yield dict(np.load(io.BytesIO(content), allow_pickle=False))


@transaction.atomic
def _publish(running: QuerySet[Part], whole: QuerySet[Analysis], outcome: dict[str, Any]) -> bool:
    """Whether what this attempt wrote is to be kept."""
    if not outcome or not running.update(status=Status.DONE):
        return False
    if outcome["status"] != Status.RUNNING:
        return bool(parts.end(whole, **outcome)) and outcome["status"] == Status.DONE
    own = Part.objects.filter(analysis__in=whole)
    share = own.filter(status=Status.DONE).count() / own.count()
    whole.filter(progress__lt=share).update(progress=share)
    return True
