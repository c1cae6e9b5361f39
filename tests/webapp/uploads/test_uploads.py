import json
from datetime import timedelta

import pytest
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import SimpleUploadedFile
from django.utils import timezone

from tests import asterix
from tests.estimation.files.test_layouts import LOGS, log
from webapp.jobs import queueing
from webapp.scenarios import observation_sets
from webapp.scenarios.models import ObservationSet
from webapp.uploads import jobs, services
from webapp.uploads.models import Upload

ODD = b"When,Dist,Brg\n0,1.5,40\n1,1.6,41\n"
MAPPING = {"columns": {"When": "time", "Dist": "range_km", "Brg": "azimuth"}}


@pytest.fixture
def post(owner, scenario):
    def posted(route, *contents, **fields):
        files = [
            SimpleUploadedFile(f"{name}.csv", each)
            for name, each in zip(("north", "south"), contents, strict=False)
        ]
        fields = {
            name: json.dumps(value) if isinstance(value, dict) else value for name, value in fields.items()
        }
        return owner.api.post(
            f"/api/v1/{route}/", {"scenario": scenario.pk, "file": files, **fields}, format="multipart"
        )

    return posted


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(services, "is_small", lambda content: False)


def ranges(owner, stored):
    return owner.api.get(f"/api/v1/observation-sets/{stored['id']}/contents/").data["extent"]["range"]


def test_a_mapping_is_remembered_for_the_same_headers_and_can_be_overruled(owner, post):
    assert "no time column" in post("observation-sets", ODD).data["fields"]["file"][0]
    first = post("observation-sets", ODD, mapping=MAPPING).data
    assert (first["mapping"], ranges(owner, first), first["warnings"]) == (MAPPING, [1500, 1600], [])
    second = post("observation-sets", b"Brg,When,Dist\n40,0,2\n").data
    assert (ranges(owner, second), [each["code"] for each in second["warnings"]]) == (
        [2000] * 2,
        ["mapping_remembered"],
    )
    assert post("observation-sets", b"Brg,When,Dist,More\n40,0,2,1\n").status_code == 400
    third = post("observation-sets", ODD, mapping={"columns": MAPPING["columns"] | {"Dist": "range"}}).data
    assert ranges(owner, third) == [1.5, 1.6]


def test_a_remembered_mapping_never_touches_what_crossfix_wrote(owner, post):
    content = b"time,sensor,range,azimuth\n0,a,1,40\n"
    first = post("observation-sets", content, mapping={"columns": {"range": "range_km"}}).data
    bias = {"sensor": "a", "term": "range", "value": 5}
    copy = owner.api.post(f"/api/v1/observation-sets/{first['id']}/add-bias/", bias).data
    assert ranges(owner, copy) == [1005] * 2
    assert ranges(owner, post("observation-sets", content).data) == [1000] * 2


def test_several_files_make_one_set_whose_results_name_each_rows_file(owner, post, work):
    rows = "".join(f"{t},{t},{t % 2},1\n" for t in range(9))
    stored = post(
        "observation-sets", *[f"time,east,north,sigma\n{extra}{rows}".encode() for extra in ("", ",1,1,1\n")]
    ).data
    route = f"/api/v1/observation-sets/{stored['id']}"
    contents = owner.api.get(f"{route}/contents/").data
    assert (contents["sensors"], "fusion" in contents["kinds"], "triangulation" in contents["kinds"]) == (
        ["north", "south"],
        True,
        False,
    )
    assert owner.api.get(f"{route}/left-out/").text.splitlines()[1] == "12,no time,south.csv,2"
    assert post("observation-sets", owner.api.get(f"{route}/file/").content).data["row_count"] == 18
    analysis = owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": stored["id"]}).data
    work()
    assert "south.csv" in owner.browser.get(f"/analyses/{analysis['id']}/tables/left_out/").text


def test_a_sensors_file_takes_a_mapping_of_its_own(post, scenario):
    sensors = SimpleUploadedFile("s.csv", b"Who,Noise\npier,9\n")
    mapping = {"columns": {"Who": "sensor", "Noise": "sigma_range_m2"}}
    assert (
        post("observation-sets", b"time,range\n0,1\n", sensors=sensors, sensors_mapping=mapping).status_code
        == 201
    )
    assert post("uploads", b"Who,Noise\nmole,4\n", holds="sensors").data["status"] == "done"
    assert [each.declared for each in scenario.sensors.all()] == [
        {"name": "pier", "sigma_range": 3},
        {"name": "mole", "sigma_range": 2},
    ]


def test_a_draft_is_previewed_corrected_and_started(owner, post):
    route = f"/api/v1/uploads/{post('uploads', ODD, draft=True).data['id']}"
    before = owner.api.post(f"{route}/preview/").data
    assert "no time column" in before["error"]
    assert before["columns"][1] == {
        "header": "Dist",
        "role": None,
        "unit": None,
        "guessed": False,
        "samples": ["1.5", "1.6"],
    }
    after = owner.api.post(f"{route}/preview/", {"mapping": MAPPING}).data
    assert (after["error"], after["row_count"], after["columns"][1]["unit"]) == ("", 2, "km")
    assert not ObservationSet.objects.exists()
    assert owner.api.post(f"{route}/start/").data["observation_set"] == ObservationSet.objects.get().pk
    assert [owner.api.post(f"{route}/{step}/").status_code for step in ("start", "preview")] == [409, 409]
    assert not default_storage.exists(Upload.objects.get().folder)


def test_a_large_upload_that_fails_keeps_its_file_for_another_try(owner, post, large, work):
    route = f"/api/v1/uploads/{post('uploads', ODD).data['id']}"
    assert owner.api.get(f"{route}/").data["status"] == "queued"
    work()
    assert "no time column" in owner.api.get(f"{route}/").data["error"]
    assert owner.api.post(f"{route}/start/", {"mapping": MAPPING}).data["status"] == "queued"
    work()
    assert (owner.api.get(f"{route}/").data["progress"], ObservationSet.objects.get().row_count) == (1, 2)


def test_an_import_whose_worker_is_lost_or_that_is_delivered_twice_happens_once(post, large, sent, work):
    post("uploads", ODD, mapping=MAPPING)
    Upload.objects.update(status="running", heartbeat_at=timezone.now() - timedelta(hours=1))
    queueing.reap()
    sent += sent
    work()
    assert (Upload.objects.get().status, ObservationSet.objects.count()) == ("done", 1)


def test_an_import_that_keeps_killing_its_worker_fails_with_the_reason(post, large):
    post("uploads", ODD, mapping=MAPPING)
    for _ in range(queueing.MOST_ATTEMPTS):
        Upload.objects.update(status="running", heartbeat_at=timezone.now() - timedelta(hours=1))
        queueing.reap()
    assert Upload.objects.values_list("status", "fault").get() == ("failed", "lost")


def test_an_upload_discarded_while_it_is_read_adds_nothing(post, large, sent, scenario, monkeypatch):
    read = observation_sets.read_observations
    monkeypatch.setattr(
        observation_sets,
        "read_observations",
        lambda *given, **_: (Upload.objects.all().delete(), read(*given))[1],
    )
    post("uploads", ODD, mapping=MAPPING)
    jobs.run(*sent.pop())
    assert (ObservationSet.objects.count(), scenario.mappings.count()) == (0, 0)


def test_the_page_offers_to_go_on_without_a_faulty_sensors_file(owner, scenario):
    files = {
        "file": SimpleUploadedFile("a.csv", b"time,east\n0,1\n"),
        "sensors": SimpleUploadedFile("s.csv", b"sensor,sigma\na,x\n"),
    }
    url = owner.browser.post(f"/scenarios/{scenario.pk}/uploads/", files).url
    page = owner.browser.get(url)
    assert "The sensors file cannot be read: line 2" in page.text
    form = {"shown": page.context["shown"]}
    assert owner.browser.post(url, form | {"save": ""}).status_code == 200
    owner.browser.post(url, form | {"without": "sensors"})
    assert (
        "Sensor “sensor”: sigma"
        in owner.browser.post(
            url, {"shown": owner.browser.get(url).context["shown"], "save": "", "sigma_0": "-1"}
        ).text
    )
    assert owner.browser.post(url, form | {"save": ""}).url == ObservationSet.objects.get().get_absolute_url()


def test_an_asterix_recording_gives_its_radars_site_to_analyses(owner, post, work, scenario):
    plots = [asterix.cat048(time, east, north, address=1) for time, east, north, _ in asterix.flights(1, 9)]
    content = asterix.block(34, asterix.cat034(36_000, 50, 8, 100)) + asterix.block(48, *plots)
    draft = post("uploads", content, draft=True).data["id"]
    assert owner.api.post(f"/api/v1/uploads/{draft}/preview/").data["file_format"].startswith("ASTERIX")
    stored = post("observation-sets", content).data
    analysis = owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": stored["id"]}).data
    work()
    done = owner.api.get(f"/api/v1/analyses/{analysis['id']}/").data
    assert done["summary"]["origin"]["lat"] == pytest.approx(50, abs=0.6)


def test_a_recognised_layout_is_named_and_gives_its_type_to_analyses(owner, post, work, scenario):
    content = log(*LOGS[-1][1:]).encode()
    draft = post("uploads", content, draft=True).data["id"]
    assert owner.api.post(f"/api/v1/uploads/{draft}/preview/").data["file_format"] == "AIS export"
    assert "AIS export" in owner.browser.get(Upload.objects.get().get_absolute_url()).text
    stored = post("observation-sets", content).data
    assert stored["recorded_sensors"] == [{"name": "sensor", "type": "ais"}]
    analysis = owner.api.post("/api/v1/analyses/", {"kind": "track", "observation_set": stored["id"]}).data
    work()
    warnings = owner.api.get(f"/api/v1/analyses/{analysis['id']}/").data["warnings"]
    assert "errors_assumed" in [each["code"] for each in warnings]
    assert not scenario.sensors.exists()


def test_the_preview_asks_for_the_names_of_a_file_with_no_header(owner, post):
    post("uploads", b"5,x,40\n6,x,41\n", draft=True)
    url = Upload.objects.get().get_absolute_url()
    page = owner.browser.get(url)
    assert page.context["preview"].asks == "header"
    typed = {"header": "time, , azimuth", "date": "2021-05-05"}
    page = owner.browser.post(url, typed | {"shown": page.context["shown"]})
    owner.browser.post(url, typed | {"shown": page.context["shown"], "role_2": "range", "save": ""})
    stored = ObservationSet.objects.get()
    assert (stored.start, stored.headers[2]) == ("2021-05-05T00:00:05Z", ["azimuth", "range"])


def test_the_preview_asks_for_the_equinox_and_the_stored_sky_is_triangulated(owner, post, work):
    sensors = SimpleUploadedFile(
        "s.csv", b"sensor,x,y,z,epsg\nA,439000,5216000,450,32632\nB,522000,5272000,620,32632\n"
    )
    content = b"time,sensor,ra,dec\n2025-08-12T22:10:05Z,A,337.0,56.3\n2025-08-12T22:10:05Z,B,272.0,22.0\n"
    post("uploads", content, draft=True, sensors=sensors)
    url = Upload.objects.get().get_absolute_url()
    page = owner.browser.get(url)
    assert (page.context["preview"].asks, page.context["asked"]) == ("equinox", "equinox")
    page = owner.browser.post(url, {"equinox": "date", "shown": page.context["shown"]})
    assert page.context["preview"].figures
    owner.browser.post(url, {"equinox": "date", "shown": page.context["shown"], "save": ""})
    stored = ObservationSet.objects.get()
    assert "triangulation" in owner.api.get(f"/api/v1/observation-sets/{stored.pk}/contents/").data["kinds"]
    analysis = owner.api.post(
        "/api/v1/analyses/", {"kind": "triangulation", "observation_set": stored.pk}
    ).data
    work()
    assert "EPSG:32632" in owner.browser.get(f"/analyses/{analysis['id']}/").text
    chained = owner.api.post(f"/api/v1/analyses/{analysis['id']}/use-as-observations/").data
    assert (
        46
        < owner.api.get(f"/api/v1/observation-sets/{chained['id']}/contents/").data["extent"]["lat"][0]
        < 48
    )
    assert "32632" in owner.browser.get(stored.scenario.get_absolute_url()).text


def test_the_columns_of_a_file_with_no_header_can_be_given_roles_one_by_one(owner, post):
    post("uploads", b"5,a,40\n6,a,41\n", draft=True)
    url = Upload.objects.get().get_absolute_url()
    page = owner.browser.post(url, {"shown": owner.browser.get(url).context["shown"], "role_0": "time"})
    owner.browser.post(url, {"shown": page.context["shown"], "role_2": "azimuth", "save": ""})
    assert [role for _, role in ObservationSet.objects.get().headers] == ["time", None, "azimuth"]
