"""Getting queued analyses to a worker, and back from one that was lost."""

import logging
from datetime import timedelta

from django.conf import settings
from django.db.models import F, QuerySet
from django.utils import timezone

from webapp.analyses import broker
from webapp.analyses.models import Analysis, Fault, Status

logger = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
_LONGEST_RESEND_WAIT = timedelta(minutes=10)


def send(analysis: Analysis) -> None:
    """Tell the workers. If the broker is down the row stays unsent, and the reaper tries again."""
    try:
        broker.app.send_task(broker.TASK, args=[str(analysis.pk), analysis.attempt])
    except Exception as error:
        logger.warning("analysis %s could not be sent to the broker: %s", analysis.pk, error)
    else:
        Analysis.objects.filter(pk=analysis.pk, attempt=analysis.attempt).update(sent_at=timezone.now())


def _requeue(running: QuerySet[Analysis], *, lost: bool) -> None:
    running.update(
        status=Status.QUEUED,
        attempt=F("attempt") + 1,
        lost_attempts=F("lost_attempts") + int(lost),
        progress=0,
        sent_at=None,
    )


def hand_back(worker: str) -> None:
    """Requeue the jobs of a worker that was stopped on purpose. That is not held against them."""
    _requeue(Analysis.objects.filter(status=Status.RUNNING, worker=worker), lost=False)


def resend_all() -> None:
    """Have the next reaping send every queued row, since a worker that ended may have held its message."""
    Analysis.objects.filter(status=Status.QUEUED).update(sent_at=None)


def reap() -> None:
    """Requeue rows whose heartbeat has stopped, and send again those that have waited too long."""
    now, patience = timezone.now(), timedelta(seconds=settings.JOB_STALE_SECONDS)
    stale = Analysis.objects.filter(status=Status.RUNNING, heartbeat_at__lt=now - patience)
    stale.filter(lost_attempts__gte=MOST_ATTEMPTS - 1).update(
        status=Status.FAILED,
        fault=Fault.LOST,
        finished_at=now,
        error=(
            f"The worker died {MOST_ATTEMPTS} times while running this. It may need more memory than "
            "there is."
        ),
    )
    _requeue(stale, lost=True)
    for analysis in (
        Analysis.objects.filter(status=Status.QUEUED).only("attempt", "sent_at", "created_at").reverse()
    ):
        if analysis.sent_at:
            # A long queue is not a lost message: waiting costs no attempt, and each wait is twice the last.
            wait = min(max(patience, analysis.sent_at - analysis.created_at), _LONGEST_RESEND_WAIT)
            if now - analysis.sent_at < wait:
                continue
        send(analysis)
