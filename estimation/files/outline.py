"""How a file's columns would be read, for a user to check. It is wanted most where the reading fails."""

import contextlib
from dataclasses import dataclass

from estimation.files.formats import Part
from estimation.files.headers import Rank, Role, claims
from estimation.files.messages import InputError
from estimation.files.plausibility.physics import read_by_values
from estimation.files.table import roles_of


@dataclass(frozen=True)
class OutlinedColumn:
    header: str
    role: str | None
    unit: str | None
    guessed: bool
    samples: list[str]


def _roles(part: Part) -> dict[int, Role]:
    try:
        return roles_of(part.grid, part.reading)
    except InputError:
        found = {}
        for index, header in enumerate(part.grid.headers):
            with contextlib.suppress(InputError):
                if (
                    role := claims([header], part.reading.known, part.reading.mapping).get(0)
                ) and role.rank < Rank.GUESSED:
                    found[index] = role
        return found


def _settled(part: Part) -> dict[int, Role]:
    """The roles, with a target or a fix's quality that only the values show."""
    named = roles_of(part.grid, part.reading)
    dates = {index: role for index, role in named.items() if role.name == "date"}
    return dates | read_by_values(part.grid, named, part.reading).roles


def outline(parts: list[Part]) -> list[OutlinedColumn]:
    """Describe each column. A header that several files share is listed once."""
    found: dict[str, OutlinedColumn] = {}
    for part in parts:
        roles = _roles(part)
        if "target" in part.reading.known and "sensor" in part.reading.known:
            with contextlib.suppress(InputError):
                roles = _settled(part)
        for index, header in enumerate(part.grid.headers):
            role, cells = roles.get(index), part.grid.column(index).drop_nulls().head(3)
            samples = [f"{cell:.13g}" if isinstance(cell, float) else str(cell)[:40] for cell in cells]
            name, unit = (role.name, role.unit) if role else (None, None)
            guessed = role is not None and role.rank == Rank.GUESSED
            found.setdefault(header, OutlinedColumn(header, name, unit, guessed, samples))
    return list(found.values())


def files_with_no_sensor(parts: list[Part]) -> list[str]:
    return [
        part.name
        for part in parts
        if not any("name" in each for each in part.grid.sensors)
        and not any(
            role.name == "sensor" and part.grid.column(index).count() for index, role in _roles(part).items()
        )
    ]
