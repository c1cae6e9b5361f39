"""What casts doubt on the time that was read: another beside it, or its own header."""

import re

from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, words_of
from estimation.files.messages import InputError, Notice, quoted
from estimation.files.times.calendar import ZONES
from estimation.files.times.candidates import (
    IN_UTC,
    ROWS,
    candidates,
    contradiction,
    first_cell,
    is_of_the_position,
    unclaimed_times,
)
from estimation.files.times.parts import is_local, names_its_zone
from estimation.files.units import GPS_SECONDS

_PACKED = r"^[0-2]\d[0-5]\d[0-5]\d(\.\d*)?$"
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([-+−])(\d\d?):?([03][05]|45)?(?!\d)")


def offset_in_header(grid: Grid, index: int) -> int:
    """In seconds, as in "Date Time, GMT-07:00". A zone's name leaves its summer time in doubt."""
    header, first = grid.headers[index], first_cell(grid, index)
    if ":" not in first or names_its_zone(first):
        return 0
    if found := _OFFSET.search(header):
        return (1 if found[1] == "+" else -1) * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
    if set(words_of(header)) & ({*ZONES, "cst", "ist", "bst", "aest", "lmt"} - {"west"}):
        raise InputError(
            f"column {quoted(header)}: a header cannot set the zone; give the time zone", field="time_zone"
        )
    return 0


def other_times(grid: Grid, roles: dict[int, Role], reading: Reading) -> list[str]:
    """A sentence for each unread time that could change the answer."""
    time = next((index for index, role in roles.items() if role.name == "time"), None)
    if time is None or roles[time].rank == Rank.MAPPED or is_of_the_position(grid.headers[time]):
        return []
    if not (unread := unclaimed_times(grid, roles, reading)):
        return []
    # A clock with no colons cannot be compared.
    unread = {
        index: role
        for index, role in unread.items()
        if not grid.text(index).head(ROWS).str.contains(_PACKED).all()
    }
    found = candidates(grid, {time: roles[time]} | unread, roles, reading)
    if not found or found[0].index != time:
        return []
    return [
        f"{quoted(header := grid.headers[each.index])} has other times, {how}. If they are the right ones, "
        f"map {quoted(header)} to time."
        for each in found[1:]
        if (each.dated or each.of_day or each.role.unit or found[0].dated)
        and (how := contradiction(found[0], each))
    ][:3]


def doubtful_scale(grid: Grid, index: int, role: Role) -> list[Notice]:
    """Warn of a header that says local or GPS time, whose cells were read as UTC."""
    header, first = grid.headers[index], first_cell(grid, index)
    if names_its_zone(first) or IN_UTC.search("_".join(words_of(header))):
        return []
    if is_local(header) and ":" in first:
        message = f"{quoted(header)} was read as UTC. If it is local time, give the mapping's time_zone."
        return [Notice("no_zone", message)]
    if "gps" in words_of(header) and role.unit != GPS_SECONDS:
        message = (
            f"{quoted(header)} was read as UTC. If it is GPS time, which is 18 s ahead and counts from 1980, "
            f"map it to time_{GPS_SECONDS}; mapping it to time ends this warning."
        )
        return [Notice("maybe_gps_time", message)]
    return []
