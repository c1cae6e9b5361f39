import gzip
import io
import threading
import zipfile

import psutil

from tests.system.server import Server

ROWS = 3_000_000
MEGABYTES_ALLOWED = 120


def test_no_request_on_millions_of_rows_swells_the_web_process(tmp_path):
    rows = b"time,target,east,north,sigma\n" + b"".join(b"%d,a,%d,0,1\n" % (t, t % 7) for t in range(ROWS))
    with Server(tmp_path) as server:
        server.authorise()
        server.table(server.submit(server.upload(rows[:200].rpartition(b"\n")[0])), "tracks")
        web, over = psutil.Process(server.process.pid), threading.Event()
        sizes = [web.memory_info().rss]

        def watch():
            while not over.wait(0.02):
                sizes.append(web.memory_info().rss)

        threading.Thread(target=watch, daemon=True).start()
        try:
            scenario = server.api("POST", "scenarios/", json={"name": "Large"})["id"]
            packed = {"file": ("rows.csv.gz", gzip.compress(rows, 1))}
            draft = server.api("POST", "uploads/", data={"scenario": scenario, "draft": True}, files=packed)
            assert server.api("POST", f"uploads/{draft['id']}/preview/")["row_count"] == 20_000
            stored = server.upload(rows)
            assert server.http.get(f"{server.url}/api/v1/observation-sets/{stored}/file/").content == rows
            assert server.http.get(f"{server.url}/observation-sets/{stored}/").ok
            analysis = server.submit(stored, end=299_999, outliers="keep")
            assert len(server.table(analysis, "tracks")) == 1
            route = f"{server.url}/api/v1/analyses/{analysis}/tables/residuals/?format="
            assert server.http.get(f"{route}csv").content.count(b"\n") == 300_001
            book = server.http.get(f"{route}xlsx")
            # With no length, it was sent before it was whole.
            assert "Content-Length" not in book.headers
            with zipfile.ZipFile(io.BytesIO(book.content)) as archive:
                assert archive.read("xl/worksheets/sheet1.xml").count(b"<row>") == 300_001
        finally:
            over.set()
        assert max(sizes) - sizes[0] < MEGABYTES_ALLOWED * 1e6
    assert "Traceback" not in server.output
