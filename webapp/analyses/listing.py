"""Finding saved analyses, on the page and over REST."""

from estimation.kinds.registry import KINDS
from webapp.common.filtering import by_choice, by_day, by_id, by_text, filters, ordering
from webapp.jobs.models import Status

FILTERS = filters(
    "scenario",
    "observation_set",
    q="name notes tags__text kind summary__headline observation_set__name scenario__name "
    "created_by__username",
    team=by_id("scenario__team"),
    kind=by_choice("kind", list(KINDS)),
    status=by_choice("status", Status.values),
    tag=by_text("tags__text", "Only those with this tag."),
    created_by=by_text("created_by__username", "Only this user's."),
    since=by_day("created_at__date__gte", "From this day, in UTC."),
    until=by_day("created_at__date__lte", "Up to this day, in UTC."),
    ordering=ordering("created_at", "name", "kind", "status"),
)
