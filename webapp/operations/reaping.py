"""The loop that recovers lost jobs and keeps house."""

import logging
import threading
import time
from collections.abc import Callable

from django.conf import settings
from django.core.management import call_command
from django.db import connection

from webapp.common.database import OUTAGES
from webapp.jobs import broker, pulses, queueing
from webapp.operations import cleaning

logger = logging.getLogger(__name__)

_CLEAN_EVERY_SECONDS = 3600


def reap_until(over: threading.Event, each_round: Callable[[], None] = lambda: None) -> None:
    next_cleaning, reachable = 0.0, True
    while True:
        try:
            pulses.touch("reaper")
            each_round()
            connection.ensure_connection()
            # No heartbeat is written in an outage, so live jobs get one round to show themselves.
            if reachable:
                queueing.reap()
            reachable = True
            broker.prune()
            if time.monotonic() >= next_cleaning:
                next_cleaning = time.monotonic() + _CLEAN_EVERY_SECONDS
                cleaning.clean()
                call_command("clearsessions")
        except OUTAGES as error:
            logger.warning("the reaper is waiting for the database: %s", error)
            reachable = False
        except Exception:
            logger.exception("the reaper failed, and will try again")
        finally:
            connection.close()
        if over.wait(settings.JOB_STALE_SECONDS / 6):
            return
