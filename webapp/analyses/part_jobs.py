"""One attempt at one part of a split analysis. As with a whole job, every change is a conditional update."""

import io
from collections.abc import Iterator
from functools import partial
from uuid import UUID

import numpy as np
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from estimation.files.messages import InputError
from estimation.kinds.shared.kind import Totals
from webapp import __version__
from webapp.analyses import parts, results
from webapp.analyses.models import Analysis, Part
from webapp.common import files
from webapp.jobs import attempts
from webapp.jobs.attempts import Outcome
from webapp.jobs.heartbeat import Heartbeat
from webapp.jobs.models import Status


def run(analysis_id: UUID, attempt: int, index: int) -> None:
    this_attempt = Part.objects.filter(analysis=analysis_id, index=index, attempt=attempt)
    if claimed := attempts.claim(this_attempt.select_related("analysis")):
        part, running = claimed
        # Two attempts at gathering must not write to one folder.
        part.analysis.attempt = attempt
        attempts.attempt(part, running, partial(_work, part), partial(_publish, part, running))


def _work(part: Part, heartbeat: Heartbeat) -> Outcome:
    analysis, whole = part.analysis, Analysis.objects.filter(pk=part.analysis_id)
    whole.filter(status=Status.QUEUED).update(
        status=Status.RUNNING, started_at=timezone.now(), version=__version__
    )
    parts.advance(analysis.pk)
    heartbeat.confirm()
    analysis.refresh_from_db(fields=["version"])
    if analysis.version != __version__:
        raise InputError("Crossfix was upgraded while this ran, and its parts would not match; run it again")
    kind = analysis.declared
    params = kind.params.checked(analysis.params)
    pieces = kind.parts(analysis.document, params)
    if part.gathers:
        result = kind.result_of(pieces.gather(_outputs(analysis, heartbeat)), params)
        return results.stored_outcome(analysis, result) | {"attempt": analysis.attempt}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **pieces.run(part.index, heartbeat.report))
    files.write_bytes(f"{part.folder}/totals.npz", content.getvalue())
    return {"status": Status.DONE}


def _outputs(analysis: Analysis, heartbeat: Heartbeat) -> Iterator[Totals]:
    for part in list(analysis.parts.filter(gathers=False)):
        try:
            content = files.read_bytes(f"{part.folder}/totals.npz")
        except FileNotFoundError:
            heartbeat.confirm()
            raise
        heartbeat.report(0)
        yield dict(np.load(io.BytesIO(content), allow_pickle=False))


def _publish(part: Part, running: QuerySet[Part], outcome: Outcome) -> bool:
    recorded = bool(outcome) and _record(part, running, outcome)
    if part.gathers:
        results.drop_unless_published(part.analysis)
    elif not Part.objects.filter(pk=part.pk, attempt=part.attempt, status=Status.DONE).exists():
        files.delete_folder(part.folder)
    parts.advance(part.analysis_id)
    return recorded


@transaction.atomic
def _record(part: Part, running: QuerySet[Part], outcome: Outcome) -> bool:
    whole = Analysis.objects.filter(pk=part.analysis_id)
    # The analysis is locked before its parts, as in cancelling it, so that the two cannot deadlock.
    if not whole.select_for_update().values_list("pk") or not running.update(status=Status.DONE):
        return False
    if part.gathers or outcome["status"] != Status.DONE:
        whole.end(**outcome)
    else:
        own = Part.objects.filter(analysis=part.analysis_id)
        share = own.filter(status=Status.DONE).count() / own.count()
        whole.filter(progress__lt=share).update(progress=share)
    return True
