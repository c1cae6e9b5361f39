"""Adding a file of sensors to a scenario. It is read first, so that the transaction only saves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from django.db import transaction

from estimation.files.columns import OFFSETS, POSITION_ERRORS, SENSOR_COLUMNS, SITE_ERRORS
from estimation.files.formats import parts_of
from estimation.files.grid import Reading
from estimation.files.limits import MAX_SENSORS
from estimation.files.mapping import Mapping
from estimation.files.messages import InputError, Notice, listing, quoted
from estimation.files.sensors import SensorSpec, sensors_of
from estimation.files.table import only_grid
from webapp.scenarios import mappings
from webapp.scenarios.arrivals import Arrival, blaming
from webapp.scenarios.models import Scenario, Sensor

# Values that make sense only together: a file that gives any of a group replaces all of it. No check spans
# two groups, so what is merged from sound values is sound.
_GROUPS = [{"east", "north", "up", "lat", "lon", "height", "epsg"}, set(POSITION_ERRORS), set(SITE_ERRORS)]
_ROWS_IN_A_QUERY = 2000

SensorValues = dict[str, dict[str, Any]]


def by_name(specs: Sequence[SensorSpec]) -> SensorValues:
    return {spec.name: spec.values for spec in specs}


@dataclass(frozen=True)
class SensorsFile:
    """`mapping` is None where the scenario is not to remember it."""

    sensors: SensorValues
    warnings: list[Notice]
    headers: list[str]
    mapping: Mapping | None

    @classmethod
    def read(cls, given: Arrival) -> Self:
        reading = Reading(SENSOR_COLUMNS, given.mapping)
        with blaming("sensors"):
            grid = only_grid(parts_of(given.read(), reading))
            specs, warnings = sensors_of(grid, reading)
        mapping = given.mapping if given.remembers else None
        return cls(by_name(specs), [*given.warnings, *warnings], grid.headers, mapping)

    @transaction.atomic
    def save(self, scenario: Scenario) -> list[Notice]:
        with blaming("sensors"):
            changes = merge_sensors(scenario, self.sensors)
        if self.mapping is not None:
            mappings.remember(scenario, self.headers, SENSOR_COLUMNS, self.mapping)
        return [*self.warnings, *changes]


def stored_sensors(scenario: Scenario, names: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for start in range(0, len(names), _ROWS_IN_A_QUERY):
        some = scenario.sensors.filter(name__in=names[start : start + _ROWS_IN_A_QUERY])
        found.update(some.order_by().values_list("name", "values"))
    return found


@transaction.atomic
def save_sensors(scenario: Scenario, sensors: SensorValues) -> None:
    """Give these sensors exactly these values, adding any that are new."""
    scenario = scenario.locked()
    stored = stored_sensors(scenario, list(sensors))
    if (new := len(sensors) - len(stored)) and (total := scenario.sensors.count() + new) > MAX_SENSORS:
        raise InputError(f"the scenario would have {total:,} sensors, and the limit is {MAX_SENSORS:,}")
    Sensor.objects.bulk_create(
        [
            Sensor(scenario_id=scenario.pk, name=name, values=values)
            for name, values in sensors.items()
            if values != stored.get(name)
        ],
        _ROWS_IN_A_QUERY,
        update_conflicts=True,
        update_fields=["values"],
        unique_fields=["scenario", "name"],
    )


@transaction.atomic
def merge_sensors(scenario: Scenario, sensors: SensorValues) -> list[Notice]:
    """Add new sensors and update known ones, keeping what the file is silent on. Say what was overwritten."""
    scenario = scenario.locked()
    stored, changes, merged = stored_sensors(scenario, list(sensors)), [], {}
    for name, given in sensors.items():
        earlier = stored.get(name, {})
        replaced = set().union(*(group for group in _GROUPS if not group.isdisjoint(given)))
        # An offset's error is that of one estimate of it.
        replaced |= {f"sigma_{key}" for key in OFFSETS if key in given and given[key] != earlier.get(key)}
        merged[name] = values = {key: value for key, value in earlier.items() if key not in replaced} | given
        changes += [
            f"{key} of {quoted(name)} (was {quoted(value) if isinstance(value, str) else f'{value:.12g}'})"
            for key, value in earlier.items()
            if values.get(key) != (value if isinstance(value, str) else float(value))
        ]
    save_sensors(scenario, merged)
    if not changes:
        return []
    return [Notice("sensors_changed", f"The sensors file replaced {listing(changes, 20)}.")]
