import logging
from collections.abc import Callable

from django.contrib.auth.decorators import login_not_required
from django.http import HttpRequest, JsonResponse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe

from webapp.jobs import broker, pulses
from webapp.teams.models import Team

logger = logging.getLogger(__name__)


def _answers(what: str, probe: Callable[[], object]) -> bool:
    try:
        probe()
    except Exception as error:
        logger.warning("the %s does not answer: %s", what, error)
        return False
    return True


@login_not_required
@never_cache
@require_safe
def health(request: HttpRequest) -> JsonResponse:
    """Anyone may ask, so the reasons go to the log."""
    checks = {
        "database": _answers("database", Team.objects.exists),
        "broker": _answers("broker", broker.probe),
        "worker": pulses.is_alive("worker"),
        "reaper": pulses.is_alive("reaper"),
    }
    return JsonResponse(
        {"healthy": all(checks.values()), **checks}, status=200 if all(checks.values()) else 503
    )
