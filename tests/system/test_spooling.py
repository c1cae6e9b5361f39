"""Requests and responses that are too large for memory, when the temporary folder has no room."""

import psutil
import pytest

from tests.system.server import Server
from webapp.common.files import DISK_FULL

LARGE = b"time,east\n" + b"".join(b"%d,%.9f\n" % (row, row / 7) for row in range(400_000))


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A limit on the size of a file makes a write fail part-way, as a full disk does."""
    server = Server(tmp_path_factory.mktemp("site"))
    server.arguments = ["web"]
    with server:
        server.authorise()
        server.stored = server.upload(LARGE)
        assert server.http.get(f"{server.url}/api/v1/observation-sets/{server.stored}/file/").content == LARGE
        server.limit = lambda size: psutil.Process(server.process.pid).rlimit(
            psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY)
        )
        yield server


@pytest.mark.parametrize("room", [200_000, 2_000_000])
def test_an_upload_that_cannot_be_spooled_gets_507(full, room):
    full.limit(room)
    for body in ({"files": {"file": LARGE}}, {"data": iter([LARGE[:100], LARGE[100:]])}):
        answer = full.http.post(f"{full.url}/api/v1/uploads/", **body)
        assert answer.status_code == 507
        assert answer.json() == {"code": "disk_full", "detail": DISK_FULL, "fields": {}}
    page = full.http.post(f"{full.url}/tokens/", files={"file": LARGE})
    assert (page.status_code, "disk is full" in page.text, "<h1>" in page.text) == (507, True, True)
    assert full.api("GET", "uploads/")["count"] == 0


def test_a_download_needs_no_room(full):
    full.limit(200_000)
    assert full.http.get(f"{full.url}/api/v1/observation-sets/{full.stored}/file/").content == LARGE
