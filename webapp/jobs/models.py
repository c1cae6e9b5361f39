"""The abstract rows of jobs. The queue finds each model that inherits from them."""

from typing import Any, ClassVar

from django.db import models
from django.utils import timezone


class Status(models.TextChoices):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (Status.QUEUED, Status.RUNNING)


class Fault(models.TextChoices):
    """Whose fault a failure is: the user's input, our own bug, workers that kept dying, or the
    server's size."""

    INPUT = "input"
    INTERNAL = "internal"
    LOST = "lost"
    LIMIT = "limit"


class Job(models.Model):
    """A row that a worker claims. It, not the broker, is the truth about the work. Each has a `status`."""

    TASK: ClassVar[str]

    progress = models.FloatField(default=0)
    attempt = models.PositiveIntegerField(default=1)
    lost_attempts = models.PositiveIntegerField(default=0)
    worker = models.CharField(max_length=100, blank=True)
    sent_at = models.DateTimeField(null=True)
    heartbeat_at = models.DateTimeField(null=True)

    class Meta:
        abstract = True

    @property
    def message(self) -> list[Any]:
        return [str(self.pk), self.attempt]

    @property
    def label(self) -> str:
        return f"{self._meta.model_name} {self.pk}"

    @classmethod
    def claimable(cls) -> models.QuerySet[Any]:
        """The rows that are sent to workers, in the order in which to send them again."""
        return cls._default_manager.all()

    @classmethod
    def release_waiting(cls) -> None:
        """Queue any rows that were held back and need wait no longer. The reaper calls this."""

    @classmethod
    def give_up(cls, rows: models.QuerySet[Any], **failure: Any) -> None:
        """Record the failure of rows that have lost too many workers."""
        rows.update(finished_at=timezone.now(), **failure)


class WholeJob(Job):
    """One with an outcome of its own."""

    finished_at = models.DateTimeField(null=True)
    error = models.TextField(blank=True)
    fault = models.CharField(max_length=10, choices=Fault, blank=True)

    class Meta:
        abstract = True
