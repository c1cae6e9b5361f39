"""A whole site in real processes, on either stack, with the means to break each part of it."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import time

import psutil
import psycopg
import pytest

from tests.services import PostgreSQL, RabbitMQ, Redis
from tests.system.server import Server, alive, wait_for

STALE_SECONDS = "3"
QUICK = b"time,east,north,sigma\n0,0,0,1\n1,3,4,1\n2,6,8,1\n"
BROKERS = {"embedded": None, "redis": Redis} | (
    {"rabbitmq": RabbitMQ} if os.environ.get("CROSSFIX_TEST_RABBITMQ") else {}
)


class Embedded(Server):
    """`crossfix serve` on SQLite and the embedded broker."""

    def __init__(self, folder, **settings):
        super().__init__(
            folder,
            workers=2,
            **{"CROSSFIX_STALE_SECONDS": STALE_SECONDS, "CROSSFIX_API_RATE": "0", **settings},
        )

    @property
    def broker_url(self):
        return (
            self.environment.get("CELERY_BROKER_URL") or f"sqla+sqlite:///{self.folder}/data/broker.sqlite3"
        )

    def worker(self):
        (found,) = wait_for(lambda: alive(psutil.Process(self.process.pid).children()), "a worker")
        return found

    def pool(self):
        return wait_for(lambda: alive(self.worker().children()), "a pool")

    def kill_worker(self):
        """`serve` starts another."""
        worker = self.worker()
        worker.kill()
        wait_for(lambda: not alive([worker]), "the worker to end")

    def kill_and_restart(self):
        started = self.descendants()
        self.stop(signal.SIGKILL)
        wait_for(lambda: not alive(started), "the worker to end with its server", seconds=10)
        self.__enter__()

    def _file(self, name):
        return contextlib.closing(
            sqlite3.connect(self.folder / "data" / name, timeout=30, isolation_level=None)
        )

    def query(self, statement):
        with self._file("crossfix.sqlite3") as database:
            return database.execute(statement).fetchall()

    @contextlib.contextmanager
    def broker_down(self):
        """It has no process to stop, so it is made to refuse every message."""
        with self._file("broker.sqlite3") as broker:
            broker.execute(
                "CREATE TRIGGER down BEFORE INSERT ON kombu_message BEGIN SELECT RAISE(FAIL, 'down'); END"
            )
            yield
            broker.execute("DROP TRIGGER down")

    def empty_broker(self):
        with self._file("broker.sqlite3") as broker:
            return broker.execute("DELETE FROM kombu_message WHERE visible").rowcount

    @contextlib.contextmanager
    def database_down(self):
        """SQLite has no process either, and its outage is a long lock."""
        with self._file("crossfix.sqlite3") as database:
            database.execute("BEGIN EXCLUSIVE")
            yield

    @contextlib.contextmanager
    def paused(self):
        worker = self.worker()
        worker.suspend()
        try:
            yield
        finally:
            worker.resume()


class Separate(Embedded):
    """`web`, `worker` and `reaper` on PostgreSQL and a broker of the given sort."""

    def __init__(self, folder, broker, **settings):
        for reason in filter(None, (PostgreSQL.missing(), broker.missing())):
            pytest.skip(reason)
        self.services, self.others = contextlib.ExitStack(), {}
        with self.services:
            self.database, self.broker = (
                self.services.enter_context(each()) for each in (PostgreSQL, broker)
            )
            self.services = self.services.pop_all()
        super().__init__(
            folder, DATABASE_URL=self.database.url, CELERY_BROKER_URL=self.broker.url, **settings
        )
        self.arguments = ["web"]

    def _start(self, *arguments):
        with self.log.open("a") as log:
            self.others[arguments[0]] = subprocess.Popen(
                [*self.command, *arguments],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def _kill(self, name):
        process = self.others.pop(name)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def __enter__(self):
        self._start("worker", "--workers=2")
        self._start("reaper")
        try:
            return super().__enter__()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        with self.services:
            for name in list(self.others):
                self._kill(name)
            super().__exit__()

    def worker(self):
        return psutil.Process(self.others["worker"].pid)

    def kill_worker(self):
        """Here, a service manager would start another."""
        self._kill("worker")
        self._start("worker", "--workers=2")

    def kill_and_restart(self):
        for name in list(self.others):
            self._kill(name)
        self.stop(signal.SIGKILL)
        self.broker.stop()
        self.database.process.send_signal(signal.SIGQUIT)
        self.database.process.wait()
        self.database.start()
        self.broker.start()
        self.__enter__()

    def query(self, statement):
        with psycopg.connect(self.database.url) as database:
            return database.execute(statement).fetchall()

    @contextlib.contextmanager
    def _stopped(self, service):
        service.stop()
        try:
            yield
        finally:
            service.start()

    def broker_down(self):
        return self._stopped(self.broker)

    def database_down(self):
        return self._stopped(self.database)

    def empty_broker(self):
        time.sleep(0.2)
        return self.broker.empty()
