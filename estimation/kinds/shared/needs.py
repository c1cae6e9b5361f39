"""What a kind needs of a file, as far as its columns and labels can tell."""

from collections.abc import Set
from dataclasses import dataclass

POSITIONS = (
    {"east", "north"},
    {"lat", "lon"},
    {"range", "azimuth"},
    {"range", "relative_azimuth"},
    {"range", "ra"},
)
DIRECTIONS = ({"azimuth", "elevation"}, {"relative_azimuth", "elevation"}, {"ra", "dec"})
ANY_AXIS = ({"east"}, {"north"}, {"up"}, {"lat"}, {"height"})


@dataclass(frozen=True)
class Needs:
    """Any one of the groups in `columns`, from at least `sensors` sensors."""

    words: str
    columns: tuple[Set[str], ...]
    sensors: int = 1

    def met_by(self, columns: Set[str], sensors: int) -> bool:
        return max(sensors, 1) >= self.sensors and any(group <= columns for group in self.columns)
