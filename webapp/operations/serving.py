"""What the commands that run until they are stopped have in common."""

import os
import signal
import socket
import sys
import tempfile
from contextlib import AbstractContextManager, suppress
from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.core.wsgi import get_wsgi_application
from django.urls import reverse
from waitress import create_server

from estimation.files.limits import MAX_BYTES
from webapp.common.database import migrate_quietly
from webapp.operations import spooling
from webapp.teams.services import issue_setup_secret

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _stop(*_: Any) -> None:
    # A second Ctrl-C must not interrupt the clean-up that the first began.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise SystemExit(0)


def stop_on_signals() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise CommandError(f"cannot listen on {host}, port {port}: {error}", returncode=2) from None


def _address(host: str, port: int) -> str:
    """The address to print. The names that reach it become allowed hosts."""
    if host in ("0.0.0.0", "::"):
        if not (os.environ.get("CROSSFIX_ALLOWED_HOSTS") or settings.PUBLIC_URL):
            settings.ALLOWED_HOSTS.append("*")
        host = "localhost"
    host = f"[{host}]" if ":" in host else host
    settings.ALLOWED_HOSTS.append(host)
    return f"http://{host}:{port}"


class WebCommand(BaseCommand):
    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--host", default="127.0.0.1", help="the address to listen on (default: loopback)"
        )
        parser.add_argument("--port", type=int, default=8000, help="0 picks a free one (default: 8000)")

    def serve(self, host: str, port: int, beside: AbstractContextManager[Any]) -> None:
        stop_on_signals()
        # waitress drops these headers unless they come from the proxy.
        proxy = {
            "trusted_proxy": settings.TRUSTED_PROXY,
            "trusted_proxy_headers": {"x-forwarded-for", "x-forwarded-proto"},
        }
        with _listen(host, port) as listener:
            address = _address(host, listener.getsockname()[1])
            migrate_quietly()
            server = create_server(
                get_wsgi_application(),
                sockets=[listener],
                threads=8,
                max_request_body_size=2 * MAX_BYTES,
                outbuf_overflow=sys.maxsize,
                **(proxy if settings.PUBLIC_URL else {}),
            )
            server.channel_class = spooling.Channel
            # Python chooses the folder once, by writing to it. Later, a full one would seem to be missing.
            with suppress(OSError):
                tempfile.gettempdir()
            with beside:
                lines = [f"Crossfix is running at {address}/ with its data in {settings.DATA_DIR}"]
                if secret := issue_setup_secret():
                    link = (settings.PUBLIC_URL or address) + reverse("setup", args=[secret])
                    lines.append(f"Create the first account with this one-time link: {link}")
                self.stdout.write("\n".join([*lines, "Press Ctrl-C to stop."]))
                self.stdout.flush()
                server.run()
