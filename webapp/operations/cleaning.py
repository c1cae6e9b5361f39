"""Removing stored files that no row refers to, such as a killed process leaves."""

import logging
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from django.conf import settings
from django.db import DEFAULT_DB_ALIAS
from django.db.migrations.recorder import MigrationRecorder

from webapp.analyses.models import Analysis
from webapp.common.database import has_table
from webapp.jobs.models import Status
from webapp.scenarios.models import ObservationSet
from webapp.uploads.models import Upload

logger = logging.getLogger(__name__)

# Files are written before their row, so a young folder may be about to get one.
LEAST_AGE_SECONDS = 86_400


def folders_in_use(alias: str = DEFAULT_DB_ALIAS) -> tuple[set[str], set[str]]:
    """Those that must exist, and those of jobs that are still writing.

    A backup asks this of an older database too, so it must read no column that 0.1.0 lacks.
    """
    uploads = Upload.objects.using(alias) if has_table(Upload, alias) else Upload.objects.none()
    analyses = list(Analysis.objects.using(alias).only("attempt", "status"))
    kept = {
        *(each.folder for each in ObservationSet.objects.using(alias).only("pk")),
        *(each.folder for each in uploads.exclude(status=Status.DONE).only("pk")),
        *(each.attempt_folder for each in analyses if each.status == Status.DONE),
    }
    return kept, {each.folder for each in analyses if not each.finished}


def _database_birth() -> float:
    return MigrationRecorder.Migration.objects.earliest("applied").applied.timestamp()


def _marker() -> Path:
    return Path(settings.MEDIA_ROOT, "database")


def adopt_files() -> None:
    """Record that the stored files are this database's."""
    _marker().parent.mkdir(exist_ok=True)
    _marker().write_text(repr(_database_birth()))


def _candidates(root: Path) -> Iterator[Path]:
    for pattern in ("observations/*", "uploads/*", "results/*/*", "results/*"):
        yield from filter(Path.is_dir, list(root.glob(pattern)))


def clean() -> int:
    """A database that is set by mistake refers to none of the files, so it must never get to remove them."""
    if not _marker().exists():
        adopt_files()
    root, born = Path(settings.MEDIA_ROOT), _database_birth()
    if _marker().read_text() != repr(born):
        logger.warning("the stored files belong to another database, so none are cleaned up")
        return 0
    before, (kept, busy), removed = time.time() - LEAST_AGE_SECONDS, folders_in_use(), 0
    wanted = kept | busy | {name.rpartition("/")[0] for name in kept}
    for folder in _candidates(root):
        name = folder.relative_to(root).as_posix()
        if (
            name not in wanted
            and name.rpartition("/")[0] not in busy
            and folder.exists()
            and born < folder.stat().st_mtime < before
        ):
            shutil.rmtree(folder, ignore_errors=True)
            logger.info("removed %s, which nothing refers to", name)
            removed += 1
    return removed
