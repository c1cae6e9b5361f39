from playwright.sync_api import expect


def test_the_thresholds_page_follows_what_is_typed(signed_up):
    page, headline = signed_up, signed_up.locator(".headline")
    page.get_by_role("link", name="Thresholds", exact=True).click()
    expect(headline).to_contain_text("x ≥ 1.6449")
    expect(page.get_by_label("Trials")).to_be_hidden()

    page.get_by_label("Distribution").select_option("Binomial")
    expect(page.get_by_label("Standard deviation")).to_be_hidden()
    page.get_by_label("Trials").fill("20")
    page.get_by_label("Probability", exact=True).fill("1.5")
    expect(page.locator(".notice.error")).to_contain_text("Probability: Input should be less than 1")
    expect(page.locator("figure")).to_have_count(0)

    page.get_by_label("Probability", exact=True).fill("0.5")
    expect(headline).to_contain_text("the count is 15 to 20; the size attained is 0.0207")
    expect(page.locator("#figure-distributions .barlayer .point").first).to_be_attached()
    expect(page.locator("#figure-power .scatterlayer .trace").first).to_be_attached()
    expect(page.get_by_label("Probability", exact=True)).to_be_focused()

    page.set_viewport_size({"width": 375, "height": 740})
    page.reload()
    expect(headline).to_contain_text("the count is 15 to 20")
    expect(page.locator(".js-plotly-plot")).to_have_count(2)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
