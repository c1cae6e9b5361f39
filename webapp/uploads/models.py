from typing import Any

from django.db import models, transaction
from django.db.models.signals import post_delete
from django.dispatch import receiver
from django.urls import reverse

from estimation.files.columns import OBSERVATION_COLUMNS, SENSOR_COLUMNS, Column
from webapp.common import files
from webapp.jobs.models import UNFINISHED, Status, WholeJob
from webapp.scenarios.models import ObservationSet, Scenario
from webapp.teams.models import TeamOwned, User

DRAFT = "draft"
EDITABLE = (DRAFT, Status.FAILED)


class Holds(models.TextChoices):
    OBSERVATIONS = "observations"
    SENSORS = "sensors"


class Upload(TeamOwned, WholeJob):
    """A file that is kept until it has been imported or discarded.

    One that failed can be corrected and retried.
    """

    TEAM = "scenario__team"
    TASK = "crossfix.import_upload"

    scenario = models.ForeignKey(Scenario, models.CASCADE, related_name="uploads")
    created_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    holds = models.CharField(max_length=12, choices=Holds, default=Holds.OBSERVATIONS)
    name = models.CharField(max_length=255, blank=True)
    filename = models.CharField(max_length=255)
    companions = models.JSONField(default=dict, help_text="The names of its sensors and truth files.")
    small = models.BooleanField(help_text="Whether a page can read all of it while the user waits.")
    mapping = models.JSONField(default=dict)
    warnings = models.JSONField(default=list)
    status = models.CharField(
        max_length=10, choices=[(DRAFT, "Draft"), *Status.choices], default=DRAFT, db_index=True
    )
    observation_set = models.ForeignKey(ObservationSet, models.CASCADE, null=True, related_name="+")

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return self.name or self.filename

    def get_absolute_url(self) -> str:
        return reverse("upload", args=[self.pk])

    @property
    def folder(self) -> str:
        return f"uploads/{self.pk}"

    @property
    def known(self) -> dict[str, Column]:
        return SENSOR_COLUMNS if self.holds == Holds.SENSORS else OBSERVATION_COLUMNS

    @property
    def importing(self) -> bool:
        return self.status in UNFINISHED


@receiver(post_delete, sender=Upload)
def _delete_files(instance: Upload, **_: Any) -> None:
    folder = instance.folder
    transaction.on_commit(lambda: files.delete_folder(folder))
