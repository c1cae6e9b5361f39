import uuid

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("teams", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Scenario",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("name", models.CharField(help_text="A place, trial or campaign.", max_length=200)),
                (
                    "description",
                    models.TextField(blank=True, help_text="For your teammates. Optional.", max_length=10000),
                ),
                (
                    "origin_lat",
                    models.FloatField(
                        blank=True,
                        help_text="WGS 84, north positive.",
                        null=True,
                        verbose_name="origin latitude (°)",
                    ),
                ),
                (
                    "origin_lon",
                    models.FloatField(
                        blank=True,
                        help_text="WGS 84, east positive.",
                        null=True,
                        verbose_name="origin longitude (°)",
                    ),
                ),
                (
                    "origin_height",
                    models.FloatField(
                        blank=True, help_text="0 if blank.", null=True, verbose_name="origin height (m)"
                    ),
                ),
                (
                    "team",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="scenarios", to="teams.team"
                    ),
                ),
            ],
            options={
                "ordering": ["-created_at"],
            },
        ),
        migrations.CreateModel(
            name="ObservationSet",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("name", models.CharField(max_length=255)),
                ("filename", models.CharField(max_length=255)),
                ("sha256", models.CharField(max_length=64)),
                ("row_count", models.PositiveIntegerField()),
                ("left_out_count", models.PositiveIntegerField()),
                ("epoch", models.BigIntegerField(null=True)),
                ("first_time", models.FloatField()),
                ("last_time", models.FloatField()),
                ("headers", models.JSONField()),
                ("warnings", models.JSONField()),
                ("format_version", models.PositiveSmallIntegerField(default=1)),
                (
                    "created_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "scenario",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="observation_sets",
                        to="scenarios.scenario",
                    ),
                ),
            ],
            options={
                "ordering": ["-created_at"],
            },
        ),
        migrations.CreateModel(
            name="Sensor",
            fields=[
                (
                    "id",
                    models.UUIDField(default=uuid.uuid4, editable=False, primary_key=True, serialize=False),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("name", models.CharField(max_length=100)),
                ("values", models.JSONField(default=dict)),
                (
                    "scenario",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="sensors",
                        to="scenarios.scenario",
                    ),
                ),
            ],
            options={
                "ordering": ["created_at", "name"],
                "constraints": [
                    models.UniqueConstraint(fields=("scenario", "name"), name="one_sensor_per_name")
                ],
            },
        ),
    ]
