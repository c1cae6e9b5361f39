"""The Celery app, and the embedded broker that it uses when no other is set."""

import sqlite3
from contextlib import closing
from functools import partial
from typing import Any

from celery import Celery
from django.conf import settings
from kombu.transport import TRANSPORT_ALIASES, sqlalchemy

from webapp.datadir import locked, use_write_ahead_log

_QUEUE = "crossfix"
_FILE = settings.DATA_DIR / "broker.sqlite3"
_EMBEDDED = not settings.BROKER_URL
# A request must not wait on a broker that is down or silent. The last two are for Redis alone.
_IMPATIENT = {"max_retries": 0, "socket_connect_timeout": 2, "socket_timeout": 5}
# The path is kept out of the URL, where Celery, kombu and SQLAlchemy each give some characters a meaning.
_connect = partial(sqlite3.connect, _FILE, timeout=30, check_same_thread=False)


class EmbeddedTransport(sqlalchemy.Transport):
    # As a transport option, this would be passed on to SQLAlchemy, which refuses it.
    polling_interval = 0.1

    def drain_events(self, connection: Any, timeout: Any = None, **options: Any) -> None:
        # Celery acknowledges, and listens again, only between waits. Its own wait is 2 s.
        listening = any(each._consumers and each.qos.can_consume() for each in self.channels)
        super().drain_events(connection, timeout=0.2 if listening else 0.01)


TRANSPORT_ALIASES["embedded"] = f"{__name__}:EmbeddedTransport"

app = Celery("crossfix", broker=settings.BROKER_URL or f"embedded+sqlite:///{_FILE.name}")
app.autodiscover_tasks(settings.INSTALLED_APPS)
app.conf.update(
    broker_transport_options={"creator": _connect} if _EMBEDDED else _IMPATIENT,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    task_default_queue=_QUEUE,
    task_ignore_result=True,
    # The reaper sends again, so a request need not wait for a broker that is down.
    task_publish_retry=False,
    worker_lost_wait=1,
    # It would undo the count that the worker's consumer sets.
    worker_enable_prefetch_count_reduction=False,
    worker_enable_remote_control=False,
    worker_hijack_root_logger=False,
    # In KiB. A child that a large job has swollen is replaced afterwards.
    worker_max_memory_per_child=int(min(1_000_000, 500 * settings.JOB_MEGABYTES)),
    worker_cancel_long_running_tasks_on_connection_loss=False,
)


def prepare() -> None:
    """Create the embedded broker's tables and queue. Two processes that did so at once would collide."""
    if _EMBEDDED:
        with locked(settings.DATA_DIR), app.connection_for_write() as connection:
            use_write_ahead_log(_FILE)
            app.amqp.queues[_QUEUE](connection.default_channel).declare()


def probe() -> None:
    """Raise unless the broker answers."""
    with app.connection_for_write(connect_timeout=2) as connection:
        connection.ensure_connection(max_retries=0)
        app.amqp.queues[_QUEUE](connection.default_channel).queue_declare()


def prune() -> None:
    """Delete delivered messages, which the embedded broker would keep for ever."""
    if _EMBEDDED:
        with closing(_connect()) as connection, connection:
            connection.execute("DELETE FROM kombu_message WHERE NOT visible")
