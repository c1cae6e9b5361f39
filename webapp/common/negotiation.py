from collections.abc import Iterable
from typing import Any

from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.renderers import BaseRenderer
from rest_framework.request import Request
from rest_framework.settings import APISettings


class AlwaysJson(DefaultContentNegotiation):
    """Answer in JSON whatever is asked for, so that an error has one shape even on a CSV route."""

    def select_renderer(
        self, request: Request, renderers: Iterable[BaseRenderer], format_suffix: str | None = None
    ) -> Any:
        renderer = next(iter(renderers))
        return renderer, renderer.media_type


class FormatFromQuery(DefaultContentNegotiation):
    """The usual `?format=`, which is off elsewhere because tables give it their own meaning."""

    settings: Any = APISettings({"URL_FORMAT_OVERRIDE": "format"})
