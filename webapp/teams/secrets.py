"""Tokens and links: each is shown once, may expire, and is found again by its digest."""

import hashlib
import secrets
from datetime import datetime, timedelta
from typing import Any, TypeVar

from django.db.models import QuerySet
from django.utils import timezone

from estimation.files.messages import InputError
from webapp.teams.models import Secret

Kept = TypeVar("Kept", bound=Secret)


def digest(secret: str) -> str:
    # These secrets are 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def in_days(days: int | None) -> datetime | None:
    return timezone.now() + timedelta(days=days) if days else None


def issue(model: type[Kept], expires_at: datetime | None, mark: str = "", **fields: Any) -> tuple[Kept, str]:
    secret = mark + secrets.token_urlsafe(32)
    kept = model(digest=digest(secret), prefix=secret[: len(mark) + 6], expires_at=expires_at, **fields)
    if kept.expired:
        raise InputError("is in the past", field="expires_at")
    kept.save()
    return kept, secret


def find(among: QuerySet[Kept], secret: str) -> Kept | None:
    found = among.filter(digest=digest(secret)).first()
    return None if found is None or found.expired else found
