import io
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.http import HttpRequest, HttpResponse
from django.middleware.common import CommonMiddleware

Handler = Callable[[HttpRequest], HttpResponse]

# Plotly writes inline styles, and saves a figure through data: and blob: images.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:{tiles}; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def _tile_origin() -> str:
    address = urlsplit(settings.MAP_TILES)
    return f" {address.scheme}://{address.netloc}" if address.netloc else ""


def map_tiles(request: HttpRequest) -> dict[str, str]:
    return {"map_tiles": settings.MAP_TILES, "map_credit": settings.MAP_CREDIT}


def content_security_policy(get_response: Handler) -> Handler:
    """Have the browser refuse anything from outside but map tiles, and any script in a user's text."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.headers.setdefault("Content-Security-Policy", _POLICY.format(tiles=_tile_origin()))
        return response

    return middleware


class LostBody(io.BytesIO):
    """What the web server gives for a request's body that it could not keep."""

    def __init__(self, error: OSError) -> None:
        self.reason = error.args


def whole_bodies_only(get_response: Handler) -> Handler:
    """An error from reading the body would not do: the check of a form's token takes it for a forgery."""

    def middleware(request: HttpRequest) -> HttpResponse:
        if isinstance(body := request.META.get("wsgi.input"), LostBody):
            raise OSError(*body.reason)
        return get_response(request)

    return middleware


class KnownHostsOnly(CommonMiddleware):
    """But for the health check: a load balancer asks by address, and the answer makes no use of the host."""

    def process_request(self, request: HttpRequest) -> Any:
        return None if request.path == "/health/" else super().process_request(request)


class SignInRequired(LoginRequiredMiddleware):
    """Django's own looks the user up even for an open route, which then fails whenever the database does."""

    def process_view(self, request: HttpRequest, view_func: Any, view_args: Any, view_kwargs: Any) -> Any:
        is_open = not getattr(view_func, "login_required", True)
        return None if is_open else super().process_view(request, view_func, view_args, view_kwargs)
