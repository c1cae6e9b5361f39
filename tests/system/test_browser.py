import re

import pytest
from playwright.sync_api import expect

from estimation.kinds.registry import KINDS
from tests.system.browsing import PASSWORD, expect_drawn, new_scenario, serious_faults
from webapp.analyse import analyse


def test_from_sign_in_through_a_real_upload_to_a_drawn_result(ferry, signed_up):
    page, (detections, sensors, legs) = signed_up, ferry
    page.get_by_text(page.username, exact=True).click()
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Username").fill(page.username)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    new_scenario(page, "Trondheim")
    page.get_by_label("Observations").set_input_files(detections)
    page.get_by_label("Sensors (optional)").set_input_files(sensors)
    page.get_by_role("button", name="Upload").click()
    expect_drawn(page, "#figure-points")
    page.get_by_role("button", name="Save observations").click()
    for leg in legs:
        page.get_by_role("link", name="Track", exact=True).click()
        page.get_by_label(leg["target"]).check()
        page.get_by_label("radar").check()
        page.get_by_label("Start").fill(str(leg["t_start"]))
        page.get_by_label("End").fill(str(leg["t_end"]))
        page.get_by_role("button", name="Run analysis").click()
        expect_drawn(page)
        speed, heading = re.search(
            r"at ([\d.]+) m/s.*heading ([\d.]+)°", page.inner_text(".headline")
        ).groups()
        assert float(speed) == pytest.approx(leg["true_speed_mps"], abs=0.2)
        assert float(heading) == pytest.approx(leg["true_course_deg"], abs=2)
        page.get_by_role("link", name=detections.name, exact=True).click()


def test_each_example_is_one_click_from_home_and_is_drawn_with_no_serious_fault(signed_up):
    for index, kind in enumerate(KINDS.values()):
        signed_up.emulate_media(color_scheme=["light", "dark"][index % 2])
        signed_up.get_by_role("button", name=kind.example_title).click()
        expect_drawn(signed_up)
        assert serious_faults(signed_up) == [], kind.name
        signed_up.get_by_role("link", name="Home").click()


def test_markup_in_labels_stays_text(signed_up, tmp_path):
    page, label = signed_up, "<img src=x onerror=alert(1)><b>%{x}</script>"
    file = tmp_path / "odd.csv"
    file.write_text(
        "time,sensor,target,east,north,sigma\n" + "".join(f"{t},{label},{label},{t},0,1\n" for t in range(9))
    )
    new_scenario(page, label)
    page.get_by_label("Observations").set_input_files(file)
    page.get_by_role("button", name="Upload").click()
    expect_drawn(page, "#figure-points")
    page.get_by_role("button", name="Save observations").click()
    page.get_by_role("link", name="Track", exact=True).click()
    page.get_by_role("button", name="Run analysis").click()
    expect_drawn(page)
    expect(page.locator(".headline")).to_contain_text(label)
    expect(page.locator("#figure-plan .legend")).to_contain_text(f"Seen by {label}")


def test_a_file_is_corrected_in_its_preview_and_the_next_is_read_alike(signed_up, tmp_path):
    page, file = signed_up, tmp_path / "log.txt"
    file.write_text(
        "When;Unit;Dist;Brg\n"
        + "".join(f"05/06/2021 10:00:{t:02};pier;{1 + t / 100};{40 + t / 9}\n" for t in range(20))
    )
    new_scenario(page, "Pier")
    page.get_by_label("Observations").set_input_files(file)
    page.get_by_role("button", name="Upload").click()
    page.wait_for_load_state()
    for label, choice in [
        ("Role of When", "time"),
        ("Role of Unit", "sensor"),
        ("Role of Brg", "azimuth"),
        ("Role of Dist", "range"),
        ("Unit of Dist", "km"),
    ]:
        with page.expect_response("**/uploads/*/"):
            page.get_by_label(label).select_option(choice)
        expect(page.locator(".htmx-request, .htmx-settling")).to_have_count(0)
    expect(page.locator(".notice.error")).to_contain_text("day first or month first")
    page.get_by_label("Order of dates").select_option("dmy")
    expect_drawn(page, "#figure-points")
    for label, value in [("East (m)", "0"), ("North (m)", "0"), ("Range σ (m)", "5")]:
        page.get_by_label(f"{label} of pier").fill(value)
    page.get_by_role("button", name="Save observations").click()
    expect(page.locator("main")).to_contain_text("1000 to 1190")
    page.get_by_role("link", name="Pier", exact=True).click()
    expect(page.get_by_role("link", name="pier", exact=True)).to_be_visible()
    page.get_by_label("Observations").set_input_files(file)
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("main")).to_contain_text("2021-06-05T10:00:19Z")
    expect(page.get_by_label("Unit of Dist")).to_have_value("km")


def test_a_large_file_is_imported_by_a_worker(signed_up, tmp_path):
    page, file = signed_up, tmp_path / "long.csv"
    file.write_text("time,east,north\n" + "".join(f"{t},{t / 7},{t % 11}\n" for t in range(200_000)))
    new_scenario(page, "Long")
    page.get_by_label("Observations").set_input_files(file)
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("heading", name="Contents of its start")).to_be_visible()
    page.get_by_role("button", name="Save observations").click()
    expect(page.get_by_text("200,000", exact=True)).to_be_visible(timeout=60_000)


def test_the_rest_reference_draws(server, page):
    page.goto(f"{server.url}/api/v1/docs/")
    expect(page.get_by_text("/api/v1/observation-sets/").first).to_be_visible()


def test_a_report_opens_offline(page, tmp_path):
    assert analyse(["track", "--example", "--out", str(tmp_path)]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    expect_drawn(page)


def test_a_plan_redraws_as_it_is_typed_and_is_then_saved(signed_up):
    page = signed_up
    page.get_by_role("link", name="Plan your sensors").click()
    expect(page.locator(".headline")).to_contain_text("1.316 nautical miles")
    page.get_by_label("Density").fill("0.0016")
    expect(page.locator(".headline")).to_contain_text("0.6582 nautical miles")
    expect_drawn(page)
    drawn = page.evaluate("document.getElementById('figure-required').data.at(-1).y[0]")
    assert drawn == pytest.approx(1.31637 / 2, abs=1e-5)
    page.get_by_role("button", name="Save this plan").click()
    expect(page.get_by_role("link", name="Edit and rerun")).to_be_visible()
    expect(page.locator(".headline")).to_contain_text("0.6582 nautical miles")


def test_a_triangulation_is_chained_into_a_trajectory(signed_up):
    page = signed_up
    page.get_by_role("button", name="rocket flight").click()
    page.get_by_role("button", name="Use as observations").click(timeout=60_000)
    page.get_by_role("link", name="Trajectory", exact=True).click()
    page.get_by_role("button", name="Run analysis").click()
    expect(page.locator(".headline")).to_contain_text("Rocket follows a polynomial of degree 1, 1 and 2")
