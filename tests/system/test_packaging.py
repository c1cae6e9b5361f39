"""The installed product, run from another folder. It borrows its dependencies from this environment."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from estimation.kinds.registry import KINDS
from tests.conftest import ROOT
from tests.system.server import Server, clean_environment

OPTIONS = ["--no-deps", "--no-index", "--no-build-isolation"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments)], check=True, env=clean_environment())


def install(home, *requirement):
    venv.create(home)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip("--python", home / "bin/python", "install", "--ignore-installed", *OPTIONS, *requirement)
    return packages


def test_an_editable_install_gives_crossfix(tmp_path):
    install(tmp_path, "--editable", ROOT)
    command = [tmp_path / "bin/python", "-I", "-c", "import crossfix; print(crossfix.__file__)"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == str(ROOT / "crossfix.py")


@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_an_install_serves_pages_and_runs_jobs(source, tmp_path):
    if source == "wheel":
        pip("wheel", *OPTIONS, "--wheel-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    home = tmp_path / "venv"
    packages = install(home, requirement)
    code = "import crossfix, webapp; print(crossfix.__file__); print(webapp.__file__)"
    places = subprocess.check_output([home / "bin/python", "-I", "-c", code], cwd=tmp_path, text=True)
    assert [place.startswith(str(packages)) for place in places.splitlines()] == [True, True]

    with Server(tmp_path, [str(home / "bin/crossfix")]) as server:
        assert "Create the first account" in server.http.get(server.setup_link).text
        for asset in ("crossfix.css", "plotly/plotly.min.js", "django_htmx/htmx-2.min.js"):
            assert server.http.get(f"{server.url}/static/{asset}").ok
        server.authorise()
        example = KINDS["track"].example()
        assert (
            server.table(server.submit(server.upload(example.observations, example.sensors)), "tracks")[0][
                "n"
            ]
            == 19
        )
