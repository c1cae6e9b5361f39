"""What casts doubt on the time that was read: another beside it, or its own header."""

from estimation.files.grid import Grid, Reading
from estimation.files.headers import Rank, Role, words_of
from estimation.files.messages import Notice, quoted
from estimation.files.times.candidates import (
    IN_UTC,
    ROWS,
    candidates,
    contradiction,
    is_of_the_position,
    unclaimed_times,
)
from estimation.files.times.parts import is_local, names_its_zone
from estimation.files.units import GPS_SECONDS


def other_times(grid: Grid, roles: dict[int, Role], reading: Reading) -> list[str]:
    """A sentence for each unread time that could change the answer."""
    time = next((index for index, role in roles.items() if role.name == "time"), None)
    if time is None or roles[time].rank == Rank.MAPPED or is_of_the_position(grid.headers[time]):
        return []
    if not (unread := unclaimed_times(grid, roles, reading)):
        return []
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
    header, first = grid.headers[index], str(next(iter(grid.column(index).head(ROWS).drop_nulls()), ""))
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
