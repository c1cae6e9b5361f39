"""What a recording says of its own sensors, such as their sites and types. A user's word outranks it."""

from typing import Any

import polars as pl

from estimation.files.columns import PLACE
from estimation.files.limits import MAX_SENSORS
from estimation.files.messages import InputError, quoted
from estimation.files.sensors import UNNAMED_SENSOR, SensorSpec


def recorded_sensors(given: list[dict[str, Any]], rows: pl.DataFrame) -> list[SensorSpec]:
    """From a Grid's `sensors`: one for each label in `rows`, or one alone where they have none."""
    if not given:
        return []
    named = {each["name"]: each for each in given if "name" in each}
    common = next((each for each in given if "name" not in each), {})
    labels = rows["sensor"].drop_nulls().unique().sort().to_list() if "sensor" in rows.columns else []
    found = []
    for name in labels[:MAX_SENSORS] or list(named)[:1] or [UNNAMED_SENSOR]:
        try:
            if values := common | named.get(name, {}):
                found.append(SensorSpec.checked(values | {"name": name}))
        except InputError as error:
            raise InputError(f"in what the file says of sensor {quoted(name)}, {error}") from None
    return found


def lone_name(recorded: list[SensorSpec]) -> str | None:
    return recorded[0].name if len(recorded) == 1 and recorded[0].name != UNNAMED_SENSOR else None


def sited(recorded: list[SensorSpec]) -> set[str]:
    return {each.name for each in recorded if each.lat is not None or each.east is not None}


def filled_in(sensors: list[SensorSpec], recorded: list[SensorSpec]) -> list[SensorSpec]:
    """Give each sensor the recorded values that it lacks. A site is taken whole, or not at all."""
    by_name = {each.name: each.values for each in recorded}
    if len(sensors) == 1 and UNNAMED_SENSOR in by_name:
        by_name.setdefault(sensors[0].name, by_name[UNNAMED_SENSOR])

    def filled(sensor: SensorSpec) -> SensorSpec:
        own = sensor.values
        closed = own.keys() | (PLACE.keys() if own.keys() & {"lat", "east"} else set())
        return sensor.model_copy(
            update={name: value for name, value in by_name[sensor.name].items() if name not in closed}
        )

    return [filled(each) if each.name in by_name else each for each in sensors]
