from typing import Any

from django import forms

from webapp.scenarios.models import Scenario
from webapp.teams.models import Team, User


class ScenarioForm(forms.ModelForm):
    class Meta:
        model = Scenario
        fields = ["name", "team", "description", "origin_lat", "origin_lon", "origin_height"]
        widgets = {"description": forms.Textarea(attrs={"rows": 2})}

    def __init__(self, user: User, data: Any, instance: Scenario) -> None:
        super().__init__(data, instance=instance, label_suffix="")
        teams = Team.objects.visible_to(user)
        if teams.count() > 1:
            self.fields["team"] = forms.ModelChoiceField(
                teams, empty_label=None, help_text="Its members see it."
            )
        else:
            del self.fields["team"]


class SensorsUploadForm(forms.Form):
    sensors = forms.FileField(
        label="Sensors file", help_text="CSV with a row for each sensor: its site and errors."
    )


class UploadForm(forms.Form):
    file = forms.FileField(
        label="Observations",
        help_text="CSV with a time, and east and north, lat and lon, or range and azimuth.",
    )
    sensors = forms.FileField(
        label="Sensors (optional)",
        required=False,
        help_text="CSV with a row for each sensor: its site and errors.",
    )
