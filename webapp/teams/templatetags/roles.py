from typing import Any

from django import template

from webapp.teams.models import Role, TeamOwned

register = template.Library()


@register.filter
def editable_by(thing: TeamOwned, user: Any) -> bool:
    return thing.is_held_by(user, Role.EDITOR)
