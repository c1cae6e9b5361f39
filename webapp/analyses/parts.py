"""Handing a split analysis's parts to the workers.

Only one part of an analysis waits in the broker at a time, and claiming it releases the next to the back of
the queue. So every idle worker gets one, while another job never waits behind more than one.
"""

from uuid import UUID

from webapp.analyses.models import Analysis, Part
from webapp.jobs import queueing


def create(analysis: Analysis, count: int) -> None:
    """The last is the one that gathers the others."""
    Part.objects.bulk_create(
        Part(analysis=analysis, index=index, gathers=index == count) for index in range(count + 1)
    )


def advance(analysis_id: UUID) -> None:
    """Send a split analysis's next part, if it is time to."""
    if part := Part.release_next(analysis_id):
        queueing.send(part)
