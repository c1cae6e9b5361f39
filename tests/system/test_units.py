"""The systemd units in the deployment page."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

PAGE = (ROOT / "docs/deployment.md").read_text()


def test_the_units_are_sound(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    for name, text in re.findall(r"```ini\n# /etc/systemd/system/(\S+)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text.replace("/opt/crossfix/bin", str(Path(sys.executable).parent)))
    commands = set(re.findall(r"crossfix@(\w+)", PAGE))
    assert commands == {"web", "worker", "reaper", "serve"}
    units = [tmp_path / f"crossfix@{command}.service" for command in commands]
    checked = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    # A setting that it does not know is only a warning.
    assert (checked.returncode, "crossfix" in checked.stderr) == (0, False), checked.stderr
