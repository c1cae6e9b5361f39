import re
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from webapp.kinds.registry import KINDS


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("code", blocks("python.md", "python"), ids=lambda code: code.splitlines()[1])
def test_the_python_examples_run(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


def test_the_rest_walkthrough_runs(server):
    example = KINDS["track"].example()
    (server.folder / "detections.csv").write_bytes(example.observations)
    (server.folder / "sensors.csv").write_bytes(example.sensors)
    settings = {
        "URL": server.url,
        "TOKEN": server.run("token", "reader", "--create").stdout.strip(),
        "no_proxy": "*",
    }
    (script,) = blocks("rest.md", "sh")
    printed = subprocess.check_output(
        ["bash", "-ec", script], cwd=server.folder, env=server.environment | settings, timeout=120
    )
    assert printed.decode().splitlines()[1].startswith("Ship,19,")
    (script,) = blocks("rest.md", "python")
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=server.folder, env=server.environment | settings, timeout=120
    )
    target, speed, low, high = printed.decode().split()
    assert (target, float(low) < float(speed) < float(high)) == ("Ship", True)
