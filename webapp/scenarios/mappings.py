"""A scenario remembers how a file was read, for the next one with the same headers."""

from collections.abc import Iterable

from estimation.files.columns import Column
from estimation.files.mapping import Mapping, signature
from estimation.files.messages import Notice, listing, quoted
from webapp.scenarios.models import Scenario

# The rest of a mapping is about one file, not about its sort.
_KEPT = {
    "columns",
    "date_order",
    "time_zone",
    "decimal",
    "encoding",
    "crs",
    "north",
    "equinox",
    "position_of",
}
REMEMBERED = "mapping_remembered"


def remember(scenario: Scenario, headers: Iterable[str], known: dict[str, Column], mapping: Mapping) -> None:
    key = signature(headers, known)
    if kept := {name: value for name, value in mapping.given.items() if name in _KEPT}:
        scenario.mappings.update_or_create(signature=key, defaults={"mapping": kept})
    else:
        scenario.mappings.filter(signature=key).delete()


def recall(
    scenario: Scenario, headers: Iterable[str], known: dict[str, Column], given: Mapping
) -> tuple[Mapping, list[Notice]]:
    """The mapping to use. What is `given`, even as empty, outranks what is remembered."""
    found = scenario.mappings.filter(signature=signature(headers, known)).first()
    kept = (
        {name: value for name, value in found.mapping.items() if name not in given.model_fields_set}
        if found
        else {}
    )
    if not kept:
        return given, []
    choices = [f"{quoted(header)} as {role or 'nothing'}" for header, role in kept.get("columns", {}).items()]
    choices += [
        f"{name.replace('_', ' ')} {quoted(value)}" for name, value in kept.items() if name != "columns"
    ]
    warning = Notice(REMEMBERED, f"Read like the last file with these headers: {listing(choices, 12)}.")
    return given.model_copy(update=kept), [warning]
