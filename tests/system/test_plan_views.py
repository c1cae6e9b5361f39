"""The graticule, scale bar and tiles that the browser draws, against PROJ."""

import base64
import math
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect
from pyproj import Proj

from estimation.figures import plots
from tests.system.browsing import expect_drawn
from tests.system.server import Server
from webapp import paths

# One blue pixel.
TILE = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNkYPj/HwADBwIAMCbHYQAAAABJRU5ErkJggg=="
)


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.end_headers()
        self.wfile.write(TILE)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        threading.Thread(target=tiles.serve_forever, daemon=True).start()
        settings = {
            "CROSSFIX_MAP_TILES": f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.png",
            "CROSSFIX_MAP_CREDIT": "Test tiles",
        }
        with Server(tmp_path, CROSSFIX_OPEN_SIGN_UP="1", **settings) as running:
            yield running
        tiles.shutdown()


def chart(centre):
    return Proj(proj="aeqd", lat_0=centre["lat"], lon_0=centre["lon"], ellps="WGS84")


def test_the_browsers_map_is_the_servers_to_a_metre_within_400_km(page, rng):
    page.add_script_tag(path=paths.STATIC / "plan.js")
    for lat, lon in [(0, 0), (63.4, 10.4), (-33.9, 179.9), (89, -40)]:
        centre, points = {"lat": lat, "lon": lon}, rng.uniform(-280e3, 280e3, (20, 2))
        places = page.evaluate(
            "([centre, points]) => points.map((each) => chartAbout(centre).unproject(...each))",
            [centre, points.tolist()],
        )
        assert np.column_stack(chart(centre)(*np.array(places).T[::-1])) == pytest.approx(points, abs=1)


def test_labels_the_scale_and_tiles_stand_where_they_belong_also_after_a_zoom(signed_up):
    signed_up.get_by_role("button", name="simulated fireball").click()
    expect_drawn(signed_up)
    plot = signed_up.locator("#figure-plan")
    expect(plot).to_contain_text("Test tiles")
    for _ in range(2):
        layout = plot.evaluate("(plot) => plot.layout")
        project, (west, east), (_, north) = (
            chart(layout["meta"]),
            layout["xaxis"]["range"],
            layout["yaxis"]["range"],
        )
        labels = [each for each in layout["annotations"] if "°" in each["text"]]
        assert {each["text"][-1] for each in labels} == {"N", "E"}
        for each in labels:
            meridian = each["text"].endswith("E")
            place = project(*((each["x"], north) if meridian else (east, each["y"])), inverse=True)
            assert place[not meridian] == pytest.approx(float(each["text"][:-2]), abs=1e-4)
        (length,) = (
            float(each["text"][:-3]) for each in layout["annotations"] if each["text"].endswith(" km")
        )
        (bar,) = (each for each in layout["shapes"] if each["type"] == "line")
        assert (bar["x1"] - bar["x0"]) * (east - west) == pytest.approx(1000 * length)
        for image in layout["images"]:
            zoom, x, y = map(int, re.findall(r"/(\d+)", image["source"])[-3:])
            middle = project(
                360 * (x + 0.5) / 2**zoom - 180,
                math.degrees(math.atan(math.sinh(math.pi * (1 - (2 * y + 1) / 2**zoom)))),
            )
            assert (image["x"] + image["sizex"] / 2, image["y"] - image["sizey"] / 2) == pytest.approx(
                middle, abs=image["sizex"] / 100
            )
        plot.hover()
        plot.locator("[data-title='Zoom in']").click()
        expect(plot.locator(".imagelayer image").first).to_be_attached()
        signed_up.wait_for_function(
            "(was) => document.getElementById('figure-plan').layout.images[0].source != was",
            arg=layout["images"][0]["source"],
        )


@pytest.fixture
def plan(page):
    """A plan with a slider that moves the view, and a far point that its legend hides."""
    moved = [{}, {"xaxis.range": [5e4, 5.1e4], "yaxis.range": [0, 1e3]}]
    data = [{"x": [0, 900], "y": [0, 900]}, {"x": [9e4], "y": [0], "name": "Far", "visible": "legendonly"}]
    steps = [{"method": "skip", "label": "here"}, {"method": "update", "label": "there", "args": moved}]
    layout = plots.Plan(pl.DataFrame({"lat": [50.0], "lon": [1.0]})).layout() | {
        "sliders": [{"steps": steps}]
    }
    page.set_content('<div id="plot"></div>')
    page.add_style_tag(path=paths.STATIC / "crossfix.css")
    for script in (paths.plotly_script(), paths.STATIC / "plan.js"):
        page.add_script_tag(path=script)
    page.evaluate("(figure) => Plotly.newPlot('plot', ...figure).then(furnishPlan)", [data, layout])
    return page.locator("#plot")


def test_the_graticule_follows_the_legend_and_a_slider_and_leaves_no_old_lines(plan):
    def meridians(pattern):
        expect(plan.locator(".annotation", has_text=re.compile(pattern)).first).to_be_attached(timeout=5000)

    meridians(r"^1\.00\d°E")
    plan.locator(".legendtoggle").last.click()
    meridians(r"^2\.0°E")
    plan.locator(".slider-rail-touch-rect").click(position={"x": 900, "y": 8})
    meridians(r"^1\.70\d°E")
    counts = [
        plan.evaluate(
            """async (plot, reach) => {
              await Plotly.relayout(plot, { "xaxis.range": [0, reach], "yaxis.range": [0, reach / 3] });
              return [plot.layout.shapes.length, plot.querySelectorAll(".shapelayer path").length];
            }""",
            reach,
        )
        for reach in (4000, 4500, 6000, 9000, 11000)
    ]
    asked, drawn = np.array(counts).T
    assert (np.diff(asked).min() < 0, drawn.tolist()) == (True, asked.tolist())
