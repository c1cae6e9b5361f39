from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

PASSWORD = "a phrase for the tests"


def expect_drawn(page, beside=".headline"):
    expect(page.locator(beside).first).to_be_visible()
    page.wait_for_load_state()
    expect(page.locator(".js-plotly-plot")).to_have_count(page.locator("figure").count())
    expect(page.locator(".scatterlayer .trace").first).to_be_attached()


def create_account(page, name):
    page.get_by_label("Username").fill(name)
    page.get_by_label("Password", exact=True).fill(PASSWORD)
    page.get_by_label("Password confirmation").fill(PASSWORD)
    page.get_by_role("button", name="Create account").click()


def new_scenario(page, name):
    page.get_by_role("link", name="New scenario").click()
    page.get_by_label("Name").fill(name)
    page.get_by_role("button", name="Create scenario").click()


def serious_faults(page):
    """Outside the thousands of shapes that make up a figure."""
    found = Axe().run(page, {"exclude": [[".main-svg"]]}).response["violations"]
    return [
        (each["id"], each["nodes"][0]["html"][:200])
        for each in found
        if each["impact"] in ("serious", "critical")
    ]
