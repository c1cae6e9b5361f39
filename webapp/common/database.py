import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from django.conf import settings
from django.core.management import call_command
from django.db import DEFAULT_DB_ALIAS, Error, InterfaceError, OperationalError, connection, connections
from django.db.migrations.exceptions import MigrationSchemaMissing
from django.db.migrations.loader import MigrationLoader
from django.db.models import Model

from webapp.datadir import locked

logger = logging.getLogger(__name__)

Answer = TypeVar("Answer")

OUTAGES = (OperationalError, InterfaceError)
_PATIENCE_SECONDS = 60


def is_from_a_later_release(alias: str = DEFAULT_DB_ALIAS) -> bool:
    loader = MigrationLoader(connections[alias])
    return bool(set(loader.applied_migrations) - set(loader.disk_migrations))


@contextmanager
def usable_database() -> Iterator[None]:
    """End a command with the reason if this release cannot work with the database."""
    try:
        if is_from_a_later_release():
            sys.exit("crossfix: a later release has written to this database; upgrade Crossfix")
        yield
    except (Error, MigrationSchemaMissing) as error:
        sys.exit(f"crossfix: cannot use the database ({str(error).strip()}); check DATABASE_URL")


def migrate_quietly() -> None:
    with locked(settings.DATA_DIR), usable_database():
        call_command("migrate", verbosity=0, interactive=False, skip_checks=True)


def has_table(model: type[Model], alias: str = DEFAULT_DB_ALIAS) -> bool:
    """A database that has not been migrated may not."""
    return model._meta.db_table in connections[alias].introspection.table_names()


def persistently(step: Callable[[], Answer]) -> Answer:
    """Try again while the database restarts.

    A step may have taken effect unheard, so it must be safe to repeat.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return step()
        except OUTAGES as error:
            if time.monotonic() > deadline:
                raise
            logger.warning("waiting for the database: %s", error)
            connection.close()
            time.sleep(1)
