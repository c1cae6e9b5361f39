from typing import Any

from django import forms
from django.contrib.auth import forms as auth_forms

from webapp.teams import accounts, members
from webapp.teams.models import Role, Team, User

_PASSWORD_RULE = "At least 8 characters, and not a common password."


class _PlainHelp(forms.BaseForm):
    """In place of Django's list of rules."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.label_suffix = ""
        for name, field in self.fields.items():
            if name.endswith(("password1", "password2")):
                field.help_text = _PASSWORD_RULE if name.endswith("1") else "The same again."


class AccountForm(_PlainHelp, auth_forms.UserCreationForm):
    class Meta:
        model = User
        fields = ["username"]
        help_texts = {"username": "Letters, digits and @ . + - _"}


class PasswordChangeForm(_PlainHelp, auth_forms.PasswordChangeForm):
    revoke_tokens = forms.BooleanField(
        label="Your API tokens",
        required=False,
        widget=forms.Select(choices=[("", "Keep them working"), ("true", "Revoke them all")]),
        help_text="Revoke them if someone else may have known your password.",
    )

    def save(self, commit: bool = True) -> Any:
        given = self.cleaned_data
        accounts.set_password(self.user, given["new_password1"], revoke_tokens=given["revoke_tokens"])
        return self.user


class PasswordResetForm(_PlainHelp, auth_forms.SetPasswordForm):
    def save(self, commit: bool = True) -> Any:
        accounts.set_password(self.user, self.cleaned_data["new_password1"], revoke_tokens=True)
        return self.user


class TeamForm(_PlainHelp, forms.ModelForm):
    class Meta:
        model = Team
        fields = ["name"]


def days_field(initial: int | None, most: int = 3650) -> forms.IntegerField:
    return forms.IntegerField(
        label="Expires after (days)",
        label_suffix="",
        initial=initial,
        min_value=1,
        max_value=most,
        required=most < 3650,
        help_text=f"At most {most}." if most < 3650 else "Blank for never.",
    )


class InvitationForm(_PlainHelp, forms.Form):
    role = forms.ChoiceField(choices=Role.choices, initial=Role.EDITOR, label="Invite as")
    days = days_field(members.USUAL_DAYS, members.MOST_DAYS)


class TokenForm(_PlainHelp, forms.Form):
    name = forms.CharField(max_length=100, required=False, help_text="What it is for.")
    read_only = forms.ChoiceField(
        choices=[("", "Read and change"), ("yes", "Read only")],
        required=False,
        label="It may",
    )
    days = days_field(None)
