"""Limits on guessing passwords, and on the rate of REST requests."""

from datetime import timedelta
from typing import Any

from django.conf import settings
from django.contrib.auth.signals import user_logged_in, user_login_failed
from django.dispatch import receiver
from django.http import HttpRequest
from django.utils import timezone
from rest_framework.request import Request
from rest_framework.throttling import SimpleRateThrottle

from webapp.teams.models import FailedSignIn, User
from webapp.teams.secrets import digest

WINDOW = timedelta(minutes=15)
TOO_MANY = "Too many wrong passwords. Try again in 15 minutes."
# The last two are high, so that one careless colleague or one stranger cannot lock others out at once.
_MOST_FOR_BOTH, _MOST_FOR_A_NAME, _MOST_FOR_AN_ADDRESS = 5, 50, 100


def _who(request: HttpRequest | Request, username: str) -> dict[str, str]:
    return {
        "name": digest(User.normalize_username(username).strip()),
        "address": request.META.get("REMOTE_ADDR", "")[:64],
    }


def is_locked(request: HttpRequest | Request, username: str) -> bool:
    who, recent = _who(request, username), FailedSignIn.objects.filter(at__gt=timezone.now() - WINDOW)
    return (
        recent.filter(**who).count() >= _MOST_FOR_BOTH
        or recent.filter(name=who["name"]).count() >= _MOST_FOR_A_NAME
        or recent.filter(address=who["address"]).count() >= _MOST_FOR_AN_ADDRESS
    )


def count_failure(request: HttpRequest | Request, username: str) -> None:
    FailedSignIn.objects.filter(at__lt=timezone.now() - WINDOW).delete()
    FailedSignIn.objects.create(**_who(request, username))


def forgive(user: User) -> None:
    FailedSignIn.objects.filter(name=digest(user.username)).delete()


@receiver(user_login_failed)
def _failed(request: HttpRequest | None, credentials: dict[str, Any], **_: Any) -> None:
    if request:
        count_failure(request, credentials.get("username", ""))


@receiver(user_logged_in)
def _succeeded(request: HttpRequest, user: User, **_: Any) -> None:
    FailedSignIn.objects.filter(**_who(request, user.username)).delete()


class TokenRate(SimpleRateThrottle):
    """Counted in each web process's own memory."""

    def get_rate(self) -> str | None:
        return f"{settings.API_RATE}/minute" if settings.API_RATE else None

    def get_cache_key(self, request: Request, view: Any) -> str | None:
        token: Any = request.auth
        return f"rate-{token.digest}" if token else None
