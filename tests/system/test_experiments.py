import psutil
from playwright.sync_api import expect

from tests.system.browsing import expect_drawn, new_scenario
from tests.system.server import Server

SWEEP = {"example": "two_radars", "runs": 14_000, "sweep": {"sensor": "B", "values": [0, 0.05, 0.2]}}


def start(server, **params):
    return server.api("POST", "analyses/", json={"kind": "experiment", "params": params})["id"]


def test_one_worker_and_two_give_identical_tables_though_one_is_killed(tmp_path):
    tables = []
    for workers in (1, 2):
        (folder := tmp_path / str(workers)).mkdir()
        with Server(folder, workers=workers, CROSSFIX_STALE_SECONDS="4") as server:
            server.authorise()
            analysis = start(server, **SWEEP)
            if workers == 2:
                server.wait(analysis, lambda state: state["progress"] > 0)
                (worker,) = psutil.Process(server.process.pid).children()
                for child in worker.children():
                    child.kill()
            tables.append([server.table(analysis, name) for name in ("ensemble", "power", "along")])
    assert tables[0] == tables[1]


def test_a_large_experiment_lets_a_quick_fit_past_and_stops_at_one_cancel(server):
    server.authorise()
    data = server.upload(b"time,east,north,sigma\n0,0,0,1\n1,3,4,1\n2,6,8,1\n")
    large = start(server, **SWEEP | {"runs": 1_000_000})
    server.wait(large, lambda state: state["progress"] > 0)
    assert server.table(server.submit(data), "tracks")[0]["n"] == 3
    cancelled = server.api("POST", f"analyses/{large}/cancel/")
    assert (cancelled["status"], cancelled["progress"] < 0.2) == ("cancelled", True)
    assert server.table(server.submit(data), "tracks")[0]["n"] == 3


def test_a_scenario_is_built_previewed_simulated_and_tried_in_the_browser(signed_up):
    page = signed_up
    new_scenario(page, "Plan")
    page.get_by_role("link", name="Simulate", exact=True).click()
    page.get_by_role("link", name="Add a sensor").click()
    for name, value in {
        "name": "R",
        "east": "0",
        "north": "0",
        "sigma_range": "20",
        "sigma_azimuth": "0.1",
        "scan_period": "2",
    }.items():
        page.fill(f"#id_{name}", value)
    page.get_by_role("button", name="Save sensor").click()
    expect(page.locator(".notice")).to_contain_text("no targets")
    page.get_by_role("link", name="Add a target").click()
    for name, value in {"name": "T", "east": "0", "north": "9000", "speed": "80"}.items():
        page.fill(f"#id_{name}", value)
    for leg in range(1, 5):
        page.get_by_label(f"Duration of leg {leg}").fill("25")
    page.get_by_role("button", name="Save target").click()
    expect(page.locator("#figure-plan .legend")).to_contain_text("Seen by R")
    preview = page.url
    page.get_by_role("button", name="Generate").click()
    page.get_by_role("link", name="Track", exact=True).click()
    page.get_by_role("button", name="Run analysis").click()
    expect(page.locator("#figure-plan .legend")).to_contain_text("Truth")
    expect(page.locator("main > dl")).to_contain_text("of 51 positions")
    page.goto(preview)
    page.get_by_role("link", name="Set up an experiment").click()
    page.get_by_label("Objective").fill("Is <b>one</b> radar enough?")
    page.get_by_role("button", name="Run experiment").click()
    expect_drawn(page)
    expect(page.locator("main > dl")).to_contain_text("Is <b>one</b> radar enough?")
