"""A site as one zip: its rows in a SQLite file, whatever database it runs on, with its files and secret key.

So a backup is restored to either database, and an old one is brought up to date by the usual migrations.
"""

import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from django.apps import apps
from django.conf import settings
from django.core.management import call_command
from django.core.management.color import no_style
from django.db import DEFAULT_DB_ALIAS, connection, connections, transaction
from django.db.models import F

from webapp import __version__
from webapp.analyses.models import Analysis, Part, Status
from webapp.common.database import is_from_a_later_release
from webapp.operations import cleaning
from webapp.tables.messages import InputError
from webapp.teams.models import SetupLink, User
from webapp.uploads.models import Upload

FORMAT, _TRIES = 1, 5
_COPY, _MANIFEST, _ROWS, _KEY = "backup", "manifest.json", "crossfix.sqlite3", "secret_key"


def _models() -> list[Any]:
    return [
        model
        for model in apps.get_models()
        if model.__module__.startswith("webapp.") and model is not SetupLink
    ]


@contextmanager
def _opened(path: Path) -> Iterator[None]:
    """The file as a second database, migrated to this release."""
    given: Any = {DEFAULT_DB_ALIAS: {"ENGINE": "django.db.backends.sqlite3", "NAME": path}}
    connections.settings[_COPY] = connections.configure_settings(given)[DEFAULT_DB_ALIAS]
    try:
        if is_from_a_later_release(_COPY):
            raise InputError("a later release made this backup; upgrade Crossfix")
        call_command("migrate", database=_COPY, verbosity=0, skip_checks=True)
        yield
    finally:
        connections[_COPY].close()
        del connections[_COPY], connections.settings[_COPY]


def _copy_rows(source: str, target: str) -> None:
    for model in _models():
        for row in model._base_manager.using(source).iterator():
            # A raw save keeps the dates that a usual one would set to now.
            row.save_base(using=target, raw=True, force_insert=True)


def _snapshot(path: Path) -> set[str]:
    """The rows at one instant, without stopping anyone. Gives the folders that they refer to."""
    if connection.vendor == "sqlite":
        connection.ensure_connection()
        with closing(sqlite3.connect(path)) as copy:
            connection.connection.backup(copy)
    with _opened(path):
        if connection.vendor != "sqlite":
            with transaction.atomic(), transaction.atomic(_COPY), connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                _copy_rows(DEFAULT_DB_ALIAS, _COPY)
        return cleaning.folders_in_use(_COPY)[0]


def _write(target: Path, scratch: Path) -> set[str] | None:
    """The folders that were already missing. None if something was deleted meanwhile, which spoils it."""
    wanted, root, missing = _snapshot(scratch / _ROWS), Path(settings.MEDIA_ROOT), set()
    with zipfile.ZipFile(
        target, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "crossfix": __version__}))
        archive.write(scratch / _ROWS, _ROWS)
        archive.writestr(_KEY, settings.SECRET_KEY)
        for folder in sorted(wanted):
            try:
                for path in list((root / folder).iterdir()):
                    archive.write(path, f"files/{folder}/{path.name}")
            except FileNotFoundError:
                missing.add(folder)
    return None if wanted - cleaning.folders_in_use()[0] else missing


def back_up(target: Path) -> set[str]:
    """The site may be running. Nothing is at `target` until it is whole."""
    for _ in range(_TRIES):
        with tempfile.TemporaryDirectory(dir=target.parent) as name:
            scratch = Path(name)
            (draft := scratch / "backup.zip").touch(0o600)
            if (missing := _write(draft, scratch)) is not None:
                with draft.open("rb") as written:
                    os.fsync(written.fileno())
                draft.replace(target)
                return missing
    raise InputError("things were deleted or imported during each try; stop the server, or try again later")


def _unpack(source: Path, scratch: Path) -> None:
    try:
        with zipfile.ZipFile(source) as archive:
            if json.loads(archive.read(_MANIFEST))["format"] > FORMAT:
                raise InputError("a later release made this backup; upgrade Crossfix")
            archive.getinfo(_ROWS), archive.getinfo(_KEY)
            archive.extractall(scratch)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"this is no Crossfix backup, or it is damaged ({error})") from None


def _restart_jobs() -> None:
    """What they had written is not in a backup."""
    fresh = {"attempt": F("attempt") + 1, "progress": 0, "sent_at": None}
    Part.objects.update(status=Part.WAITING, **fresh)
    for model in (Analysis, Upload):
        model.objects.filter(status__in=[Status.QUEUED, Status.RUNNING]).update(status=Status.QUEUED, **fresh)


def restore(source: Path) -> None:
    """Into a database that holds nothing. On any fault it still holds nothing."""
    if User.objects.exists():
        raise InputError("this site already has accounts; restore to a new data folder or database")
    with tempfile.TemporaryDirectory(dir=settings.DATA_DIR) as name:
        _unpack(source, scratch := Path(name))
        with _opened(scratch / _ROWS), transaction.atomic(), connection.cursor() as cursor:
            _copy_rows(_COPY, DEFAULT_DB_ALIAS)
            for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
                cursor.execute(statement)
            _restart_jobs()
            if (scratch / "files").exists():
                shutil.copytree(
                    scratch / "files", settings.MEDIA_ROOT, copy_function=shutil.move, dirs_exist_ok=True
                )
            (settings.DATA_DIR / _KEY).write_bytes((scratch / _KEY).read_bytes())
            cleaning.adopt_files()
