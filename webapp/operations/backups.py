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
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from django.apps import apps
from django.apps.registry import Apps
from django.conf import settings
from django.core.management import call_command
from django.core.management.color import no_style
from django.db import DEFAULT_DB_ALIAS, connection, connections, transaction
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.db.models import F

from estimation.files.messages import InputError
from webapp import __version__
from webapp.analyses.models import Analysis, Part
from webapp.common.database import has_table, is_from_a_later_release, usable_database
from webapp.jobs.models import Status
from webapp.operations import cleaning
from webapp.operations.mending import Mender
from webapp.teams.models import SetupLink, User
from webapp.uploads.models import Upload

FORMAT, _TRIES = 1, 5
_COPY, _MANIFEST, _ROWS, _KEY = "backup", "manifest.json", "crossfix.sqlite3", "secret_key"


def _models(registry: Apps = apps) -> list[Any]:
    ours = {each.label for each in apps.get_app_configs() if each.name.startswith("webapp.")}
    return [
        model
        for model in registry.get_models()
        if model._meta.app_label in ours and model._meta.label != SetupLink._meta.label
    ]


@contextmanager
def _opened(path: Path) -> Iterator[None]:
    """The file as a second database."""
    given: Any = {DEFAULT_DB_ALIAS: {"ENGINE": "django.db.backends.sqlite3", "NAME": path}}
    connections.settings[_COPY] = connections.configure_settings(given)[DEFAULT_DB_ALIAS]
    try:
        yield
    finally:
        connections[_COPY].close()
        del connections[_COPY], connections.settings[_COPY]


def _rows(model: Any, alias: str) -> Generator[list[tuple[Any, Any]], None, None]:
    """Each as its fields and their values."""
    fields = model._meta.concrete_fields
    for row in model._base_manager.using(alias).order_by("pk").values_list().iterator():
        yield list(zip(fields, row, strict=True))


def _copy_rows(models: list[Any], source: str, target: str, mender: Mender | None = None) -> None:
    """In SQL, since saving is slow and `bulk_create` would set the dates of creation to now."""
    database = connections[target]
    quote, mend = database.ops.quote_name, mender.mend if mender else lambda _, value: value
    for model in models:
        columns = [quote(field.column) for field in model._meta.concrete_fields]
        into = f"{quote(model._meta.db_table)} ({', '.join(columns)})"
        with database.cursor() as cursor, closing(_rows(model, source)) as rows:
            ready: Any = (
                [field.get_db_prep_save(mend(field, value), database) for field, value in row] for row in rows
            )
            if database.vendor == "sqlite":
                cursor.executemany(f"INSERT INTO {into} VALUES ({', '.join(['%s'] * len(columns))})", ready)
            else:
                with cursor.copy(f"COPY {into} FROM STDIN") as copy:
                    for row in ready:
                        copy.write_row(row)


def _migrate_like_the_site() -> Apps:
    """Give the copy the site's tables, which may be an older release's. Gives the models for those."""
    applied, executor = MigrationLoader(connection).applied_migrations, MigrationExecutor(connections[_COPY])
    latest = executor.loader.graph.leaf_nodes()
    plan = [step for step in executor.migration_plan(latest) if (step[0].app_label, step[0].name) in applied]
    return executor.migrate(latest, plan).apps


def _snapshot(path: Path) -> set[str]:
    """The rows at one instant, without stopping anyone. Gives the folders that they refer to."""
    with _opened(path):
        if connection.vendor == "sqlite":
            with closing(sqlite3.connect(path)) as copy:
                connection.connection.backup(copy)
        else:
            with transaction.atomic(), connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
                models = _models(_migrate_like_the_site())
                with transaction.atomic(_COPY):
                    _copy_rows(models, DEFAULT_DB_ALIAS, _COPY)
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
    """The site may be running, and is only read. Nothing is at `target` until it is whole."""
    # Otherwise a wrong setting would put an empty backup in the place of a good one.
    empty = InputError("this site has no accounts; check CROSSFIX_DATA_DIR and DATABASE_URL")
    if connection.vendor == "sqlite":
        # Connecting would make the file, and set its journal mode.
        if not Path(connection.settings_dict["NAME"]).exists():
            raise empty
        connection.settings_dict["OPTIONS"]["init_command"] = "PRAGMA query_only=ON"
    with usable_database():
        if not (has_table(User) and User.objects.exists()):
            raise empty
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


def _load_rows(stored: Path) -> list[str]:
    """Gives what had to change, in them or in the `stored` files."""
    if is_from_a_later_release(_COPY):
        raise InputError("a later release made this backup; upgrade Crossfix")
    call_command("migrate", database=_COPY, verbosity=0, skip_checks=True)
    mender = None
    if connection.vendor != "sqlite":
        mender = Mender((cell for model in _models() for row in _rows(model, _COPY) for cell in row), stored)
        mender.mend_tables()
    _copy_rows(_models(), _COPY, DEFAULT_DB_ALIAS, mender)
    # The commit would find a fault only after the files had been moved in.
    connection.check_constraints()
    return mender.report() if mender else []


def restore(source: Path) -> list[str]:
    """Into a database that holds nothing. On any fault it still holds nothing. Gives what had to change."""
    if User.objects.exists():
        raise InputError("this site already has accounts; restore to a new data folder or database")
    with tempfile.TemporaryDirectory(dir=settings.DATA_DIR) as name:
        _unpack(source, scratch := Path(name))
        with _opened(scratch / _ROWS), transaction.atomic(), connection.cursor() as cursor:
            changes = _load_rows(scratch / "files")
            for statement in connection.ops.sequence_reset_sql(no_style(), _models()):
                cursor.execute(statement)
            _restart_jobs()
            if (scratch / "files").exists():
                shutil.copytree(
                    scratch / "files", settings.MEDIA_ROOT, copy_function=shutil.move, dirs_exist_ok=True
                )
            (settings.DATA_DIR / _KEY).write_bytes((scratch / _KEY).read_bytes())
            cleaning.adopt_files()
    return changes
