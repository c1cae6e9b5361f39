"""The result page of a million-row analysis, against that of a thousand-row one."""

import json
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import django
import numpy as np
import polars as pl

from benchmarks.measure import Measured, best_time

SIZES, TARGETS, TURNS = (1000, 1_000_000), 10, 25


def _reports(count: int) -> bytes:
    rng, row = np.random.default_rng(0), np.arange(count)
    time, target = row // TARGETS / 10, row % TARGETS
    place = np.outer(time, [3, 1]) + 1000 * target[:, None] + rng.normal(0, 5, (count, 2))
    return (
        pl.DataFrame({"time": time, "target": target, "east": place[:, 0], "north": place[:, 1], "sigma": 5})
        .write_csv()
        .encode()
    )


def _finished(user: Any, count: int) -> Any:
    from django.core.files.base import ContentFile

    from estimation.kinds.registry import KINDS
    from webapp.analyses import jobs, services
    from webapp.scenarios.observation_sets import add_observations

    scenario = user.teams.get().scenarios.create(name="Simulated")
    analysis = services.submit(
        user,
        KINDS["track"],
        {},
        add_observations(scenario, user, ContentFile(_reports(count), "reports.csv")),
    )
    jobs.run(*analysis.message)
    analysis.refresh_from_db()
    return analysis


def run() -> Iterator[Measured]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(
            CROSSFIX_DATA_DIR=folder,
            DJANGO_SETTINGS_MODULE="webapp.settings",
            DATABASE_URL="",
            CELERY_BROKER_URL="",
        )
        django.setup()
        from django.test import Client

        from webapp.analyses import results
        from webapp.common.database import migrate_quietly
        from webapp.teams.services import user_named

        migrate_quietly()
        browser, user = Client(SERVER_NAME="localhost"), user_named("bench", create=True)
        browser.force_login(user)
        analyses = [_finished(user, count) for count in SIZES]
        pages = [partial(browser.get, each.get_absolute_url()) for each in analyses]
        if not all(b'class="headline"' in page().content for page in pages):
            raise AssertionError("a result page has no result")
        small, large = np.min([[best_time(page, 1) for page in pages] for _ in range(TURNS)], axis=0)
        yield Measured(
            "the page of a million rows, against a thousand",
            large / small,
            "×",
            at_most=2,
            detail=f"{1000 * large:.0f} ms",
        )
        yield Measured(
            "its figure data", len(json.dumps(results.figures(analyses[-1]))) / 1e6, " MB", at_most=2
        )
