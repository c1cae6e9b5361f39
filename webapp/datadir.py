"""The folder that holds a site's database, files and secret key."""

import fcntl
import os
import secrets
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from platformdirs import user_data_path


def prepared_data_dir() -> Path:
    folder = Path(os.environ.get("CROSSFIX_DATA_DIR") or user_data_path("crossfix")).expanduser().resolve()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "lock").open("a").close()
    except OSError as error:
        sys.exit(f"crossfix: cannot use {folder} for data ({error.strerror}); set CROSSFIX_DATA_DIR")
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep two processes that start together from setting the folder up at once."""
    with (folder / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def secret_key(folder: Path) -> str:
    path = folder / "secret_key"
    if not (path.exists() and path.stat().st_size):
        with locked(folder):
            path.touch(mode=0o600)
            if not path.stat().st_size:
                path.write_text(secrets.token_urlsafe(50))
    return path.read_text().strip()


def use_write_ahead_log(database: Path) -> None:
    """Let readers and a writer work at once. The mode is kept in the file."""
    with closing(sqlite3.connect(database, timeout=30)) as connection:
        connection.execute("PRAGMA journal_mode=WAL")
