import os
from pathlib import Path

import numpy as np
import pytest
from django.conf import settings as django_settings
from hypothesis import settings

from tests.services import PostgreSQL

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


def skip_or_fail(reason):
    """A developer's machine may lack something that CI must have."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture
def rng():
    return np.random.default_rng(20261220)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("CROSSFIX_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        skip_or_fail(f"the real measurements are not at {folder}")
    return folder


def _on_postgres():
    return getattr(django_settings, "ON_POSTGRES", False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    long = set((ROOT / "tests/long.txt").read_text().splitlines())
    for item in items:
        if item.name in long or (_on_postgres() and item.path.name == "test_schema.py"):
            item.add_marker("long")
    if _on_postgres():
        items[:] = [item for item in items if {"db", "transactional_db"} & set(item.fixturenames)]


def pytest_runtest_setup():
    if _on_postgres() and (reason := PostgreSQL.missing()):
        skip_or_fail(reason)
