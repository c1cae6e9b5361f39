"""The same on a PostgreSQL server, which the first process starts and its xdist workers share."""

import atexit
import os

import dj_database_url

from tests.services import PostgreSQL
from tests.settings import *  # noqa: F403

ON_POSTGRES = True
if not PostgreSQL.missing():
    if "PYTEST_XDIST_WORKER" not in os.environ:
        _server = PostgreSQL().__enter__()
        atexit.register(_server.__exit__)
        os.environ["CROSSFIX_TEST_POSTGRES"] = _server.url
    DATABASES = {
        "default": dj_database_url.parse(os.environ["CROSSFIX_TEST_POSTGRES"]) | {"TEST": {"NAME": "tests"}}
    }
