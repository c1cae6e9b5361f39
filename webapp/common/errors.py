"""One shape for every REST error: a `code`, a sentence in `detail`, and the messages of any `fields`."""

import logging
import sys
from typing import Any

from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import ObjectDoesNotExist, SuspiciousOperation
from django.db import DataError, IntegrityError
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.utils.deprecation import MiddlewareMixin
from django.views import defaults
from django.views.decorators.csrf import csrf_exempt
from rest_framework import exceptions
from rest_framework.response import Response
from rest_framework.views import exception_handler

from estimation.files.messages import ConflictError, InputError
from webapp.common.database import OUTAGES
from webapp.common.files import DISK_FULL, is_disk_full, is_gone
from webapp.common.job_limits import LimitError

logger = logging.getLogger(__name__)

UNSTORABLE = "A value holds what the database cannot store, such as a zero byte in a name."
_NOT_FOUND = "There is no such thing, or it belongs to another team."
_DELETED = "Someone has just deleted this, so nothing was saved."


def _body(code: str, detail: str, fields: dict[str, list[str]] | None = None) -> dict[str, Any]:
    return {"code": code, "detail": detail, "fields": fields or {}}


def _trouble(error: BaseException | None) -> tuple[int, str, str] | None:
    """The status, code and sentence for what is no bug of ours."""
    if isinstance(error, ConflictError):
        return 409, "conflict", str(error)
    if isinstance(error, LimitError):
        return 400, "limit", str(error)
    if isinstance(error, ObjectDoesNotExist):
        return 404, "not_found", _DELETED
    if error and is_gone(error):
        logger.warning("a stored file is missing, unless it has just been deleted: %s", error)
        return 404, "not_found", "Its stored files are gone. Someone may have just deleted it."
    if isinstance(error, IntegrityError):
        logger.warning("two changes collided: %s", error)
        return (
            409,
            "conflict",
            "Someone else changed this at the same moment, so nothing was saved. Try again.",
        )
    if isinstance(error, OUTAGES):
        logger.warning("a request found no database: %s", error)
        return 503, "unavailable", "The database does not answer. Try again in a moment."
    if isinstance(error, DataError):
        return 400, "invalid", UNSTORABLE
    return (507, "disk_full", DISK_FULL) if error and is_disk_full(error) else None


def api_error(error: Exception, context: dict[str, Any]) -> Response | None:
    if trouble := _trouble(error):
        return Response(_body(*trouble[1:]), trouble[0])
    if isinstance(error, InputError):
        return Response(_body("invalid", str(error), error.fields), 400)
    if isinstance(error, SuspiciousOperation):
        return Response(_body("invalid", "The request is too large, or has too many fields."), 400)
    response = exception_handler(error, context)
    if response is None:
        return None
    if isinstance(error, exceptions.ValidationError):
        given = error.detail if isinstance(error.detail, dict) else {"non_field_errors": error.detail}
        fields = {
            str(name): [str(each) for each in (text if isinstance(text, list) else [text])]
            for name, text in given.items()
        }
        general = fields.pop("non_field_errors", [])
        detail = "; ".join([*general, *(f"{name}: {' '.join(texts)}" for name, texts in fields.items())])
        response.data = _body("invalid", detail, fields)
    elif isinstance(error, Http404):
        response.data = _body("not_found", _NOT_FOUND)
    else:
        response.data = _body(response.data["detail"].code, str(response.data["detail"]))
    return response


@csrf_exempt
@login_not_required
def no_such_route(request: HttpRequest) -> HttpResponse:
    return JsonResponse(
        _body("not_found", "No such route. Routes end in a slash; see /api/v1/docs/."), status=404
    )


def _trouble_page(request: HttpRequest, error: BaseException | None) -> HttpResponse | None:
    if request.path.startswith("/api/") or not (trouble := _trouble(error)):
        return None
    return HttpResponse(render_to_string("500.html", {"trouble": trouble[2]}), status=trouble[0])


class TroublePages(MiddlewareMixin):
    """Answers what is no bug of ours before Django can log it as one."""

    process_exception = staticmethod(_trouble_page)


def server_error(request: HttpRequest) -> HttpResponse:
    if not request.path.startswith("/api/"):
        return _trouble_page(request, sys.exception()) or defaults.server_error(request)
    ours = 500, "internal", "Crossfix failed, through no fault of the request."
    status, code, detail = _trouble(sys.exception()) or ours
    return JsonResponse(_body(code, detail), status=status)
