"""Handing a split analysis's parts to the workers.

Only one part of an analysis waits in the broker at a time, and claiming it releases the next to the back of
the queue. So every idle worker gets one, while another job never waits behind more than one.
"""

from functools import partial
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from webapp.analyses.models import UNFINISHED, Analysis, Part, Status
from webapp.common import files


def create(analysis: Analysis, count: int) -> None:
    """The last is the one that gathers the others."""
    Part.objects.bulk_create(
        Part(analysis=analysis, index=index, gathers=index == count) for index in range(count + 1)
    )


def release_next(analysis_id: UUID) -> Part | None:
    with transaction.atomic():
        own = Part.objects.filter(analysis=analysis_id)
        following = own.filter(status=Part.WAITING).first()
        if following is None or own.filter(status=Status.QUEUED).exists():
            return None
        if following.gathers and own.filter(status__in=UNFINISHED).exists():
            return None
        released = own.filter(pk=following.pk, status=Part.WAITING).update(
            status=Status.QUEUED, created_at=timezone.now()
        )
        return following if released else None


def end(analyses: QuerySet[Analysis], **outcome: Any) -> int:
    """End those that are unfinished, and withdraw their parts. A running part sees that and stops."""
    ended = 0
    for analysis in analyses.filter(status__in=UNFINISHED).only("pk"):
        with transaction.atomic():
            ended += Analysis.objects.filter(pk=analysis.pk, status__in=UNFINISHED).update(
                finished_at=timezone.now(), **outcome
            )
            if Part.objects.filter(analysis=analysis).delete()[0]:
                transaction.on_commit(partial(files.delete_folder, analysis.parts_folder))
    return ended
