"""Which skips CI lets pass, tried in a clone that holds one test."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

ON_REAL_DATA = "def test_it(real_data):\n    assert real_data.is_dir()"
SKIPPED = "import pytest\ndef test_it():\n    pytest.skip('lacks a tool')"


@pytest.mark.parametrize(
    ("beside", "test", "status", "said"),
    [
        ("nothing", ON_REAL_DATA, 0, "the real measurements are not at"),
        ("nothing", SKIPPED, 1, "lacks a tool"),
        ("shared", ON_REAL_DATA, 1, "the real measurements are not at"),
        ("shared/data", SKIPPED, 1, "lacks a tool"),
    ],
    ids=["no folder", "no folder and no tool", "an empty folder", "no tool"],
)
def test_only_the_lack_of_a_shared_folder_excuses_a_skip(tmp_path, beside, test, status, said):
    (tmp_path / beside).mkdir(parents=True)
    (tests := tmp_path / "clone/tests").mkdir(parents=True)
    for name in ("__init__.py", "conftest.py", "long.txt", "services.py"):
        shutil.copy(ROOT / "tests" / name, tests)
    (tests / "test_one.py").write_text(test)
    ran = subprocess.run(
        [sys.executable, "-m", "pytest", "-ra"],
        cwd=tests.parent,
        env={
            "CI": "true",
            "PATH": os.environ["PATH"],
            "DJANGO_SETTINGS_MODULE": "django.conf.global_settings",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        },
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, said in ran.stdout) == (status, True), ran.stdout + ran.stderr
