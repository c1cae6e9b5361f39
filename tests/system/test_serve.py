import json
import signal
import subprocess

import pytest

from tests.system.server import MANAGE, Server, alive, clean_environment, slow_file, wait_for


def start_slow_job(server):
    server.authorise()
    observation_set = server.upload(slow_file(600))
    analysis = server.submit(observation_set)
    state = server.wait(analysis, lambda state: state["progress"] > 0)
    assert state["status"] == "running"
    return observation_set, analysis


def test_real_radar_over_rest_matches_gnss_and_the_command_line(ferry, server):
    detections, sensors, legs = ferry
    server.authorise()
    observation_set = server.upload(detections.read_bytes(), sensors.read_bytes())
    for leg in legs:
        params = {
            "targets": [leg["target"]],
            "sensors": ["radar"],
            "start": leg["t_start"],
            "end": leg["t_end"],
        }
        (track,) = server.table(server.submit(observation_set, **params), "tracks")
        assert track["speed"] == pytest.approx(leg["true_speed_mps"], abs=0.2)
        assert track["heading"] == pytest.approx(leg["true_course_deg"], abs=2)
        options = [f"-p{name}={json.dumps(value)}" for name, value in params.items()]
        printed = server.run("analyse", "track", detections, "--sensors", sensors, *options)
        assert json.loads(printed.stdout)["tables"]["tracks"] == [track]


def test_stopping_mid_job_leaves_no_process_and_the_job_resumes(tmp_path):
    with Server(tmp_path, CROSSFIX_STALE_SECONDS="5") as server:
        _, analysis = start_slow_job(server)
        started, key = server.descendants(), (tmp_path / "data/secret_key").read_text()
        assert len(started) >= 2
        assert (server.stop(signal.SIGINT), "Traceback" in server.output) == (0, False), server.output
        wait_for(lambda: not alive(started), "the worker to end", seconds=10)
    with server:
        assert server.wait(analysis)["summary"]["tracks"] == 600
        assert (tmp_path / "data/secret_key").read_text() == key


def test_cancelling_frees_the_worker_for_the_next_job(server):
    observation_set, analysis = start_slow_job(server)
    server.api("POST", f"analyses/{analysis}/cancel/")
    assert len(server.table(server.submit(observation_set, targets=["7"]), "tracks")) == 1
    state = server.wait(analysis)
    assert (state["status"], state["tables"]) == ("cancelled", [])


def test_the_data_folder_may_have_any_name(tmp_path):
    (folder := tmp_path / "a%20b c?mode=memory#d@e;f:g+[h]*ø").mkdir()
    with Server(folder) as server:
        server.authorise()
        assert len(server.table(server.submit(server.upload(slow_file(2))), "tracks")) == 2
    assert list(tmp_path.iterdir()) == [folder]
    assert sorted(path.name for path in folder.iterdir()) == ["data", "serve.log"]


def test_commands_refuse_plainly(server):
    busy, nobody = server.run("serve", "--port", server.url.rsplit(":", 1)[1]), server.run("token", "nobody")
    assert (busy.returncode, nobody.returncode, nobody.stdout) == (2, 2, "")
    assert "cannot listen" in busy.stderr
    assert "--create" in nobody.stderr
    assert "Traceback" not in busy.stderr + nobody.stderr


def test_analyse_makes_no_data_folder(tmp_path):
    environment = clean_environment(CROSSFIX_DATA_DIR=str(tmp_path / "data"))
    subprocess.run(
        [*MANAGE, "analyse", "track", "--example", "--out", tmp_path / "out"], env=environment, check=True
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
