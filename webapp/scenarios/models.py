from typing import Any

from django.db import models, transaction
from django.db.models.signals import post_delete
from django.dispatch import receiver
from django.urls import reverse

from estimation.files.limits import MAX_LABEL
from estimation.files.sensors import Origin, SensorSpec
from estimation.files.times.clock import Clock
from estimation.files.truth import KnownBias
from webapp.common import files
from webapp.teams.models import Team, TeamOwned, User


class Scenario(TeamOwned):
    """One setting: an origin, sensors, and what they observed."""

    TEAM = "team"

    team = models.ForeignKey(Team, models.CASCADE, related_name="scenarios")
    name = models.CharField(max_length=200, help_text="A place, trial or campaign.")
    description = models.TextField(blank=True, max_length=10_000, help_text="For your teammates. Optional.")
    origin_lat = models.FloatField(
        "origin latitude (°)", null=True, blank=True, help_text="WGS 84, north positive."
    )
    origin_lon = models.FloatField(
        "origin longitude (°)", null=True, blank=True, help_text="WGS 84, east positive."
    )
    origin_height = models.FloatField("origin height (m)", null=True, blank=True, help_text="0 if blank.")
    cloud = models.JSONField(
        null=True, blank=True, help_text="A cloud to simulate: the fields of CloudSpec that are set."
    )

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("scenario", args=[self.pk])

    @property
    def declared(self) -> dict[str, Any]:
        """What a user may change."""
        names = ("team_id", "name", "description", "origin_lat", "origin_lon", "origin_height", "cloud")
        return {name: getattr(self, name) for name in names}

    @property
    def origin(self) -> Origin | None:
        """Raises InputError when the three fields do not make a place."""
        given = {
            name: value
            for name in Origin.model_fields
            if (value := getattr(self, f"origin_{name}")) is not None
        }
        return Origin.checked(given) if given else None


class Sensor(TeamOwned):
    """`values` holds the fields of SensorSpec that are set, and `scanning` those of Scanning."""

    TEAM = "scenario__team"

    scenario = models.ForeignKey(Scenario, models.CASCADE, related_name="sensors")
    name = models.CharField(max_length=MAX_LABEL)
    values = models.JSONField(default=dict)
    scanning = models.JSONField(default=dict)

    class Meta:
        # The order of creation gives each sensor its colour.
        ordering = ["created_at", "name"]
        constraints = [models.UniqueConstraint(fields=["scenario", "name"], name="one_sensor_per_name")]

    def __str__(self) -> str:
        return self.name

    @property
    def spec(self) -> SensorSpec:
        return SensorSpec.model_construct(name=self.name, **self.values)

    @property
    def declared(self) -> dict[str, Any]:
        return {"name": self.name, **self.values, **self.scanning}


class Target(TeamOwned):
    """A target to simulate. `values` holds the fields of TargetSpec that are set."""

    TEAM = "scenario__team"

    scenario = models.ForeignKey(Scenario, models.CASCADE, related_name="targets")
    name = models.CharField(max_length=MAX_LABEL)
    values = models.JSONField(default=dict)

    class Meta:
        ordering = ["created_at", "name"]
        constraints = [models.UniqueConstraint(fields=["scenario", "name"], name="one_target_per_name")]

    def __str__(self) -> str:
        return self.name

    @property
    def declared(self) -> dict[str, Any]:
        return {"name": self.name, **self.values}


class RememberedMapping(models.Model):
    scenario = models.ForeignKey(Scenario, models.CASCADE, related_name="mappings")
    signature = models.CharField(max_length=64, help_text="Of the headers that it is for.")
    mapping = models.JSONField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["scenario", "signature"], name="one_mapping_per_header")
        ]

    def __str__(self) -> str:
        return f"mapping {self.signature[:8]} of {self.scenario}"


class ObservationSet(TeamOwned):
    """An uploaded or simulated file, its canonical rows and any truth. None of them ever changes."""

    TEAM = "scenario__team"

    scenario = models.ForeignKey(Scenario, models.CASCADE, related_name="observation_sets")
    created_by = models.ForeignKey(User, models.SET_NULL, null=True, related_name="+")
    name = models.CharField(max_length=255)
    filename = models.CharField(max_length=255)
    sha256 = models.CharField(max_length=64)
    row_count = models.PositiveIntegerField()
    left_out_count = models.PositiveIntegerField()
    epoch = models.BigIntegerField(null=True)
    first_time = models.FloatField()
    last_time = models.FloatField()
    headers = models.JSONField()
    mapping = models.JSONField(default=dict, help_text="How its file was read, where a user said.")
    files = models.JSONField(
        default=list, help_text="If there were several: each one's name, and what is added to its lines."
    )
    file_format = models.CharField(
        max_length=255, blank=True, help_text="If it was recognised as a known one."
    )
    recorded_sensors = models.JSONField(default=list, help_text="What the file itself says of its sensors.")
    warnings = models.JSONField()
    source = models.JSONField(
        null=True, help_text="The analysis, its kind and the table that it was made from."
    )
    has_truth = models.BooleanField(default=False)
    seed = models.BigIntegerField(null=True, help_text="Set if it was simulated.")
    known_biases = models.JSONField(
        default=list,
        help_text="The sensor, term and value of each: all there are if it was simulated, else those added.",
    )
    copied_from = models.ForeignKey(
        "self", models.SET_NULL, null=True, related_name="+", help_text="The set to which a bias was added."
    )
    format_version = models.PositiveSmallIntegerField(default=1)

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("observation-set", args=[self.pk])

    @property
    def folder(self) -> str:
        return f"observations/{self.pk}"

    @property
    def clock(self) -> Clock:
        return Clock(self.epoch)

    @property
    def recorded(self) -> list[SensorSpec]:
        return [SensorSpec(**each) for each in self.recorded_sensors]

    @property
    def biases(self) -> list[KnownBias]:
        return [KnownBias(**each) for each in self.known_biases]

    @property
    def start(self) -> float | str:
        return self.clock.show(self.first_time)

    @property
    def end(self) -> float | str:
        return self.clock.show(self.last_time)


@receiver(post_delete, sender=ObservationSet)
def _delete_files(instance: ObservationSet, **_: Any) -> None:
    folder = instance.folder
    transaction.on_commit(lambda: files.delete_folder(folder))
