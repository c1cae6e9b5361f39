"""PostgreSQL, Redis and RabbitMQ, each started on a free loopback port with a folder of its own."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import kombu
import psycopg


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _program(name, debian):
    return next(map(str, sorted(Path("/").glob(debian), reverse=True)), None) or shutil.which(name)


class Service:
    program, stop_signal = None, signal.SIGTERM

    @classmethod
    def missing(cls):
        return None if cls.program else f"{cls.__name__} is not installed"

    def __enter__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="crossfix-service-")), free_port()
        # PostgreSQL refuses to run as root.
        self.as_user = {"user": "nobody"} if os.geteuid() == 0 else {}
        if self.as_user:
            shutil.chown(self.folder, "nobody")
        self.prepare()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def prepare(self):
        pass

    def launch(self, *line, **settings):
        with (self.folder / "log").open("a") as log:
            environment = os.environ | {"HOME": str(self.folder), **settings}
            return subprocess.Popen(
                line, cwd=self.folder, env=environment, stdout=log, stderr=log, **self.as_user
            )

    def start(self):
        self.process, deadline = self.run(), time.monotonic() + 90
        while True:
            try:
                return self.probe()
            except Exception as error:
                if self.process.poll() is not None or time.monotonic() > deadline:
                    self.stop()
                    raise RuntimeError((self.folder / "log").read_text()) from error
                time.sleep(0.05)

    def stop(self):
        self.process.send_signal(self.stop_signal)
        self.process.wait(60)


class PostgreSQL(Service):
    program = _program("postgres", "usr/lib/postgresql/*/bin/postgres")
    # This one does not wait for its clients.
    stop_signal = signal.SIGINT

    @property
    def url(self):
        return f"postgres://crossfix@127.0.0.1:{self.port}/postgres"

    def prepare(self):
        initdb = Path(self.program).resolve().with_name("initdb")
        self.launch(
            initdb,
            "-D",
            "data",
            "-U",
            "crossfix",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C",
            "--no-sync",
        ).wait()

    def run(self):
        return self.launch(
            self.program, "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"
        )

    def probe(self):
        psycopg.connect(self.url).close()


class Broker(Service):
    def probe(self):
        with kombu.Connection(
            self.url, connect_timeout=1, transport_options={"max_retries": 0}
        ) as connection:
            connection.connect()

    def empty(self):
        with kombu.Connection(self.url) as connection:
            return connection.default_channel.queue_purge("crossfix")


class Redis(Broker):
    program = shutil.which("redis-server")

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"

    def run(self):
        return self.launch(self.program, "--bind", "127.0.0.1", "--port", str(self.port), "--save", "")


class RabbitMQ(Broker):
    program = _program("rabbitmq-server", "usr/lib/rabbitmq/bin/rabbitmq-server")

    @property
    def url(self):
        return f"amqp://guest:guest@127.0.0.1:{self.port}//"

    def prepare(self):
        # Erlang would otherwise start a port mapper that outlives the test.
        self.mapper_port = str(free_port())
        self.mapper = self.launch("epmd", "-address", "127.0.0.1", "-port", self.mapper_port)

    def run(self):
        folders = {
            f"RABBITMQ_{name}": str(self.folder / name)
            for name in ("MNESIA_BASE", "LOG_BASE", "ENABLED_PLUGINS_FILE")
        }
        return self.launch(
            self.program,
            ERL_EPMD_PORT=self.mapper_port,
            RABBITMQ_NODENAME="crossfix@localhost",
            RABBITMQ_NODE_IP_ADDRESS="127.0.0.1",
            RABBITMQ_NODE_PORT=str(self.port),
            RABBITMQ_DIST_PORT=str(free_port()),
            RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="-kernel inet_dist_use_interface {127,0,0,1}",
            **folders,
        )

    def __exit__(self, *_):
        super().__exit__()
        self.mapper.terminate()
        self.mapper.wait()
