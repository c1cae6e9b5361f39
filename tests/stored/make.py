"""Makes this release's data folder: python -m tests.stored.make. Never make a released one again."""

import json
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from estimation.kinds.registry import KINDS
from estimation.kinds.tools.template_files import template_file
from tests.stored.contents import FOLDER, contents
from tests.system.server import MANAGE, Server


def fill(server):
    for kind in (each["name"] for each in server.api("GET", "kinds/")["results"]):
        body = {"kind": kind, "params": KINDS[kind].example().params}
        if KINDS[kind].reads_files:
            rows = b"".join(template_file(kind).splitlines(keepends=True)[3:64])
            body = {"kind": kind, "observation_set": server.upload(rows, b"sensor,sigma\nspare,2\n")}
        elif KINDS[kind].split:
            body["params"] = {"example": "two_radars", "runs": 5}
        state = server.wait(server.api("POST", "analyses/", json=body)["id"])
        assert state["status"] == "done", state
    if server.http.get(f"{server.url}/api/v1/uploads/").ok:
        fill_teamwork(server, state["id"])


def fill_teamwork(server, analysis):
    scenario = server.api("POST", "scenarios/import/", json={"example": "overflight"})
    simulated = server.api("POST", f"scenarios/{scenario['id']}/simulate/", json={})
    server.wait(server.submit(simulated["id"]))
    server.api(
        "PATCH",
        f"analyses/{analysis}/",
        json={"name": "Simulated buoys", "tags": ["kept"], "notes": "A note"},
    )
    server.api("POST", "share-links/", json={"analysis": analysis})
    server.api("POST", "invitations/", json={"team": scenario["team"]})
    for draft in (False, True):
        fields = {"scenario": scenario["id"], "draft": draft, "mapping": '{"columns": {"E": "east_km"}}'}
        server.api("POST", "uploads/", data=fields, files={"file": ("simulated.csv", b"time,E\n0,1\n")})


def main(command):
    with tempfile.TemporaryDirectory() as name:
        with Server(Path(name), command) as server:
            server.http.headers["Authorization"] = (
                "Bearer " + server.run("token", "script", "--create").stdout.strip()
            )
            fill(server)
            kept = {"token": server.http.headers["Authorization"].split()[1], "contents": contents(server)}
        data = Path(name, "data")
        (data / "expected.json").write_text(json.dumps(kept))
        with closing(sqlite3.connect(data / "crossfix.sqlite3")) as database:
            database.execute("VACUUM")
        with tarfile.open(FOLDER / f"{server.run('--version').stdout.strip()}.tar.xz", "w:xz") as archive:
            for part in ("crossfix.sqlite3", "files", "expected.json"):
                archive.add(data / part, part)


if __name__ == "__main__":
    main(sys.argv[1:] or MANAGE)
