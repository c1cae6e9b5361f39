"""Limits on a job, a TLS proxy, and backups."""

import subprocess
import zipfile

import numpy as np
import pytest

from tests.analysing import as_csv
from tests.services import PostgreSQL
from tests.stored.contents import contents, unpack
from tests.system.server import MANAGE, Server, clean_environment, slow_file

PUBLIC = {"CROSSFIX_PUBLIC_URL": "https://crossfix.example.org"}


def test_a_job_past_a_limit_ends_with_the_reason_and_spares_the_others(tmp_path):
    hungry = as_csv({"time": np.arange(1_500_000), "east": 0, "north": 0, "sigma": 1})
    with Server(tmp_path, workers=2, CROSSFIX_JOB_SECONDS="8", CROSSFIX_JOB_MEGABYTES="550") as server:
        server.authorise()
        sets = [server.upload(each) for each in (slow_file(20_000), hungry, slow_file(20))]
        slow, large, modest = map(server.wait, list(map(server.submit, sets)))
        assert [(each["status"], each["fault"]) for each in (slow, large, modest)] == [
            ("failed", "limit")
        ] * 2 + [("done", None)]
        assert ("limit of 8 s" in slow["error"], "limit of 550 MB" in large["error"]) == (True, True)


def test_behind_a_tls_proxy(tmp_path):
    server = Server(tmp_path, **PUBLIC)
    server.arguments = ["web"]
    with server:
        checked = server.run("check", "--deploy", "--fail-level", "WARNING")
        assert (checked.returncode, "no issues (2 silenced)" in checked.stdout) == (0, True), checked.stderr
        proxied = {
            "Host": "crossfix.example.org",
            "X-Forwarded-Proto": "https",
            "X-Forwarded-For": "192.0.2.7",
        }
        plain, secure = (
            server.http.get(f"{server.url}/login/", headers=each, allow_redirects=False)
            for each in ({}, proxied)
        )
        assert plain.headers["Location"] == "https://crossfix.example.org/login/"
        assert (
            secure.status_code,
            "Secure" in secure.headers["Set-Cookie"],
            secure.headers["Strict-Transport-Security"],
        ) == (200, True, "max-age=2592000")
        assert secure.headers["Content-Security-Policy"].startswith("default-src 'self'")
        assert "https://crossfix.example.org/setup/" in server.output
        assert server.http.get(f"{server.url}/health/", allow_redirects=False).json()["database"]
        by_address = {"headers": {"Host": "192.0.2.9:8000"}, "allow_redirects": False}
        probe = server.http.get(f"{server.url}/health/", **by_address)
        assert (probe.status_code, '"database": true' in probe.text) == (503, True)
        by_address["headers"]["X-Forwarded-Proto"] = "https"
        assert server.http.get(f"{server.url}/login/", **by_address).status_code == 400


def test_a_backup_carries_a_site_from_sqlite_to_postgres_and_back(tmp_path):
    if reason := PostgreSQL.missing():
        pytest.skip(reason)
    folders = [tmp_path / name for name in ("first", "second", "third")]
    for folder in folders:
        folder.mkdir()
    token, _ = unpack("0.2.0", folders[0] / "data")
    with PostgreSQL() as database:
        sites = [
            Server(folder, **settings)
            for folder, settings in zip(folders, [{}, {"DATABASE_URL": database.url}, {}], strict=True)
        ]
        found = []
        for site in sites:
            if found:
                assert site.run("restore", tmp_path / "site.zip").stderr == ""
            site.arguments, site.http.headers["Authorization"] = ["web"], f"Bearer {token}"
            with site:
                found.append(
                    contents(site)
                    | {
                        name: site.api("GET", f"{name}/")["results"]
                        for name in ("analyses", "memberships", "sensors", "uploads")
                    }
                )
                site.api("POST", "tokens/")
                assert site.run("backup", tmp_path / "site.zip").stderr == ""
    assert found[0] == found[1] == found[2]
    assert len({(folder / "data/secret_key").read_text() for folder in folders}) == 1
    assert "already has accounts" in sites[2].run("restore", tmp_path / "site.zip").stderr
    assert (tmp_path / "site.zip").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        (["restore", "other.zip"], {}, "no Crossfix backup"),
        (["backup", "site.zip"], {}, "no accounts"),
        (["web"], {"CROSSFIX_JOB_SECONDS": "soon"}, "CROSSFIX_JOB_SECONDS must be a number"),
    ],
)
def test_an_operators_slip_is_refused_plainly(tmp_path, arguments, settings, message):
    zipfile.ZipFile(tmp_path / "other.zip", "w").close()
    environment = clean_environment(CROSSFIX_DATA_DIR=str(tmp_path / "data"), **settings)
    ended = subprocess.run(
        [*MANAGE, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (ended.returncode > 0, message in ended.stderr, "Traceback" in ended.stderr) == (
        True,
        True,
        False,
    ), ended.stderr
