"""A data folder that a release made from simulated data, with what that release answered about it."""

import hashlib
import json
import tarfile
from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path.name.removesuffix(".tar.xz") for path in FOLDER.glob("*.tar.xz"))
_OF_AN_ANALYSIS = (
    "kind",
    "status",
    "params",
    "summary",
    "warnings",
    "sensors",
    "origin",
    "version",
    "created_at",
)


def unpack(release, folder):
    """Gives the folder's token, and the `contents` as they were."""
    with tarfile.open(FOLDER / f"{release}.tar.xz") as archive:
        # Python has no filters before 3.11.4.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    kept = json.loads((folder / "expected.json").read_text())
    return kept["token"], kept["contents"]


def contents(server):
    """Only what every release answers, so that any two can be compared."""

    def digest(path):
        answer = server.http.get(f"{server.url}/api/v1/{path}")
        assert answer.ok, (path, answer.text)
        return hashlib.sha256(answer.content).hexdigest()

    found = {}
    for each in server.api("GET", "observation-sets/")["results"]:
        found[each["id"]] = [
            each["name"],
            each["row_count"],
            each["start"],
            digest(f"observation-sets/{each['id']}/file/"),
        ]
    for each in server.api("GET", "analyses/")["results"]:
        tables = {name: digest(f"analyses/{each['id']}/tables/{name}/?format=csv") for name in each["tables"]}
        found[each["id"]] = {name: each[name] for name in _OF_AN_ANALYSIS} | {"tables": tables}
    return found
