"""Backups of sites that are older, or hold what PostgreSQL refuses, or are damaged."""

import contextlib
import json
import sqlite3
import subprocess
import zipfile
from pathlib import Path

import polars as pl
import psycopg
import pytest

from tests.services import PostgreSQL
from tests.stored.contents import contents, unpack
from tests.system.server import Server


@pytest.fixture
def postgres():
    if reason := PostgreSQL.missing():
        pytest.skip(reason)
    with PostgreSQL() as database:
        yield database


def site_in(folder, database=None, token=""):
    folder.mkdir(exist_ok=True)
    site = Server(folder, **({"DATABASE_URL": database.url} if database else {}))
    site.http.headers["Authorization"] = f"Bearer {token}"
    return site


@contextlib.contextmanager
def rows_of(site):
    with contextlib.closing(sqlite3.connect(site.folder / "data/crossfix.sqlite3")) as rows, rows:
        yield rows


def files_of(site):
    paths = filter(Path.is_file, (site.folder / "data").rglob("*"))
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def dump(database):
    line = [Path(database.program).resolve().with_name("pg_dump"), database.url]
    # Some versions mark each dump with a random key.
    return [each for each in subprocess.check_output(line).splitlines() if b"restrict " not in each]


def move_to(database, site):
    """As 0.1.0 would have written them there."""
    apps = ("teams", "scenarios", "analyses")
    for app in apps:
        with rows_of(site) as rows:
            (last,) = rows.execute("SELECT max(name) FROM django_migrations WHERE app = ?", [app]).fetchone()
        assert site.run("migrate", app, last).returncode == 0
    with rows_of(site) as rows, psycopg.connect(database.url) as target:
        tables = [name for (name,) in rows.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        for table in (name for name in tables if name.startswith(apps)):
            found = rows.execute(f"SELECT * FROM {table}")
            columns = ", ".join(f'"{each[0]}"' for each in found.description)
            with target.cursor().copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
                for row in found:
                    copy.write_row(row)
    (site.folder / "data/crossfix.sqlite3").unlink()


@pytest.mark.parametrize("on_postgres", [False, True], ids=["sqlite", "postgres"])
def test_backing_up_an_older_site_changes_nothing_and_it_restores(tmp_path, request, on_postgres):
    database = request.getfixturevalue("postgres") if on_postgres else None
    token, expected = unpack("0.1.0", tmp_path / "old/data")
    old, new = site_in(tmp_path / "old", database), site_in(tmp_path / "new", token=token)
    assert old.run("check").returncode == 0
    if database:
        move_to(database, old)
    before = files_of(old), database and dump(database)
    assert old.run("backup", tmp_path / "site.zip").stderr == ""
    assert (files_of(old), database and dump(database)) == before
    # So the release that wrote the rows can read them again.
    with zipfile.ZipFile(tmp_path / "site.zip") as archive:
        assert b"uploads_upload" not in archive.read("crossfix.sqlite3")
    assert new.run("restore", tmp_path / "site.zip").stderr == ""
    new.arguments = ["web"]
    with new:
        assert contents(new) == expected


def test_backing_up_the_wrong_folder_makes_no_database(tmp_path):
    assert "no accounts" in site_in(tmp_path).run("backup", "site.zip").stderr
    assert not list(tmp_path.rglob("*.sqlite3"))


def test_what_only_sqlite_can_hold_is_restored_to_postgres(tmp_path, postgres):
    """The labels are put in afterwards, as an earlier release let them in."""
    sigmas = {"zero": 1, "mark": 2, "long-a": 3, "long-b": 4}
    labels = {"zero": "a\0", "mark": "a␀", "long-a": "x" * 120 + "a", "long-b": "x" * 120 + "b"}
    file = "time,sensor,target,east,north\n" + "".join(
        f"{4 * step + turn},{name},boat,{4 * step + turn},{step % 2}\n"
        for step in range(5)
        for turn, name in enumerate(sigmas)
    )
    sensors = "sensor,sigma\n" + "".join(f"{name},{sigma}\n" for name, sigma in sigmas.items())
    with site_in(tmp_path / "old") as old:
        old.authorise()
        stored = old.upload(file.encode(), sensors.encode())
        (track,) = old.table(analysis := old.submit(stored, sensors=list(sigmas)), "tracks")
    labels["boat"] = "b\0at"
    for path in (old.folder / "data/files").rglob("*.parquet"):
        pl.read_parquet(path).with_columns(pl.col(pl.String).replace(labels)).write_parquet(path)
    with rows_of(old) as rows:
        for name, label in labels.items():
            rows.execute("UPDATE scenarios_sensor SET name = ? WHERE name = ?", [label, name])
            for column in ("sensors", "params"):
                change = f"UPDATE analyses_analysis SET {column} = replace({column}, ?, ?)"
                rows.execute(change, [json.dumps(name), json.dumps(label)])
        rows.execute("PRAGMA ignore_check_constraints = ON")
        summary = r'{"k\u0000": ["\ud800", "\ud801", NaN, 1e999], "k␀": "\\u0000"}'
        rows.execute("UPDATE analyses_analysis SET summary = ?, notes = ?", [summary, "n\0te"])
    assert old.run("backup", tmp_path / "site.zip").stderr == ""

    new = site_in(tmp_path / "new", postgres)
    restored = new.run("restore", tmp_path / "site.zip")
    assert (restored.returncode, restored.stderr) == (0, "")
    for told in ("U+0000", "U+D800", "name of 3 sensors", "notes of 1 analysis", "rows.parquet", "null"):
        assert told in restored.stdout
    new.http.headers = old.http.headers
    with new:
        names = {each["sigma"]: each["name"] for each in new.api("GET", "sensors/")["results"]}
        assert (names[1], names[2], len(names[3]), len(set(names.values()))) == ("a�", "a␀", 100, 4)
        summary = new.api("GET", f"analyses/{analysis}/")["summary"]
        assert (summary["k␀"], len(set(summary["k�"])), summary["k�"][2:]) == ("\\u0000", 3, [None, None])
        again = new.api("POST", f"analyses/{analysis}/rerun/")["id"]
        for each in (analysis, again, new.submit(stored)):
            assert new.table(each, "tracks") == [track | {"target": "b�at"}]
        assert new.http.get(f"{new.url}/api/v1/observation-sets/{stored}/file/").text == file


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE scenarios_observationset SET row_count = 1e12",
        "UPDATE scenarios_sensor SET id = 'no id' WHERE rowid = 1",
        "DELETE FROM teams_team",
        "DROP TABLE analyses_tag",
    ],
)
def test_damaged_rows_are_refused_plainly_and_leave_nothing(tmp_path, postgres, damage):
    unpack("0.2.0", tmp_path / "old/data")
    old, new = site_in(tmp_path / "old"), site_in(tmp_path / "new", postgres)
    with rows_of(old) as rows:
        rows.execute(damage)
    assert old.run("backup", tmp_path / "site.zip").returncode == 0
    ended = new.run("restore", tmp_path / "site.zip")
    assert (ended.returncode, "nothing was restored" in ended.stderr) == (2, True), ended.stderr
    assert not (new.folder / "data/files").exists()
    with psycopg.connect(postgres.url) as database:
        assert database.execute("SELECT count(*) FROM teams_user").fetchone() == (0,)
