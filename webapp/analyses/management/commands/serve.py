import os
import signal
import socket
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.core.wsgi import get_wsgi_application
from django.urls import reverse
from waitress import create_server

from webapp.analyses.supervisor import Supervisor
from webapp.common.database import migrate_quietly
from webapp.tables.limits import MAX_BYTES
from webapp.teams.services import issue_setup_secret

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _stop(*_: Any) -> None:
    # A second Ctrl-C must not interrupt the clean-up that the first began.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise SystemExit(0)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise CommandError(f"cannot listen on {host}, port {port}: {error}", returncode=2) from None


def _address(host: str, port: int) -> str:
    """The address to print. The names that reach it become allowed hosts."""
    if host in ("0.0.0.0", "::"):
        if not os.environ.get("CROSSFIX_ALLOWED_HOSTS"):
            settings.ALLOWED_HOSTS.append("*")
        host = "localhost"
    host = f"[{host}]" if ":" in host else host
    settings.ALLOWED_HOSTS.append(host)
    return f"http://{host}:{port}"


class Command(BaseCommand):
    help = "Migrate, then run the web server and a worker until Ctrl-C."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--host", default="127.0.0.1", help="the address to listen on (default: loopback)"
        )
        parser.add_argument("--port", type=int, default=8000, help="0 picks a free one (default: 8000)")
        parser.add_argument(
            "--workers", type=int, default=2, metavar="N", help="jobs to run at once (default: 2)"
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if options["workers"] < 1:
            raise CommandError("--workers must be at least 1", returncode=2)
        for number in _STOP_SIGNALS:
            signal.signal(number, _stop)
        with _listen(options["host"], options["port"]) as listener:
            address = _address(options["host"], listener.getsockname()[1])
            migrate_quietly()
            server = create_server(
                get_wsgi_application(), sockets=[listener], threads=8, max_request_body_size=2 * MAX_BYTES
            )
            with Supervisor(options["workers"]):
                lines = [f"Crossfix is running at {address}/ with its data in {settings.DATA_DIR}"]
                if secret := issue_setup_secret():
                    lines.append(
                        "Create the first account with this one-time link: "
                        f"{address}{reverse('setup', args=[secret])}"
                    )
                self.stdout.write("\n".join([*lines, "Press Ctrl-C to stop."]))
                self.stdout.flush()
                server.run()
