"""The preview's form: each column's role and unit, the other parts of a mapping, and new sensors."""

import json
from typing import Any

from django import forms
from django.http import QueryDict

from estimation.core.measurements.registry import EXTRA_NAMES
from estimation.files.columns import CHECKS, TIME_PARTS, Column, title_of
from estimation.files.mapping import Mapping
from estimation.files.messages import InputError, quoted
from estimation.files.observations import sensor_of
from estimation.files.sensors import SensorSpec
from estimation.files.units import units_of, usual_units
from webapp.uploads.preview import Preview

_GROUPS = {
    "Time and labels": ("time", "date", "sensor", "target", "type"),
    "Position": ("lat", "lon", "height", "lat_lon", "lon_lat", "east", "north", "up", "down", "epsg"),
    "From the sensor": ("range", "azimuth", "elevation", "relative_azimuth", *EXTRA_NAMES),
    "Other angles": (
        "zenith",
        "ra",
        "dec",
        "equinox",
        "declination",
        "azimuth_reference",
        "heading_reference",
    ),
}
_GROUPS_BY_START = {
    "A moving sensor": ("sensor_",),
    "Known biases": ("offset_", "sigma_offset_", "removed_"),
    "Errors": ("sigma", "cov", "corr", "semi", "orient", "height_", "accuracy"),
    "Parts of a time": TIME_PARTS,
    "Checks": tuple(CHECKS),
    "Clouds": ("",),
}
_ASSUMED = {
    "length": "m (assumed)",
    "area": "m² (assumed)",
    "angle": "deg (assumed)",
    "speed": "m/s (assumed)",
    "duration": "s (assumed)",
    "time": "as it looks",
    "power": "linear",
}
_UNIT_NAMES = {
    "nm": "nautical miles",
    "fl": "flight level",
    "excel": "spreadsheet days",
    "us": "µs",
    "gpst": "GPS time",
    "e7": "10⁻⁷ deg",
    "e6": "10⁻⁶ deg",
    "e5": "10⁻⁵ deg",
    "db": "dB",
}
_SENSOR_INPUTS = {
    "lat": "Latitude (°)",
    "lon": "Longitude (°)",
    "height": "Height (m)",
    "east": "East (m)",
    "north": "North (m)",
    "sigma": "Position σ (m)",
    "sigma_range": "Range σ (m)",
    "sigma_azimuth": "Azimuth σ (°)",
    "sigma_elevation": "Elevation σ (°)",
    "sigma_ra": "RA σ (°)",
    "sigma_dec": "Dec σ (°)",
    **{f"sigma_{name}": title_of(name).replace(" (", " σ (") for name in EXTRA_NAMES},
}


def _as_typed(header: str | list[str | None]) -> str:
    return header if isinstance(header, str) else ", ".join(name or "" for name in header)


class OptionsForm(forms.Form):
    """Mapping does the checking."""

    date_order = forms.CharField(
        widget=forms.Select(
            choices=[
                ("", "As the dates show"),
                ("dmy", "Day, month, year"),
                ("mdy", "Month, day, year"),
                ("ymd", "Year, month, day"),
            ]
        )
    )
    time_zone = forms.CharField()
    date = forms.CharField()
    decimal = forms.CharField(
        widget=forms.Select(
            choices=[("", "As the numbers show"), (".", "Point: 1,234.5"), (",", "Comma: 1.234,5")]
        )
    )
    encoding = forms.CharField()
    sheet = forms.CharField()
    header = forms.CharField()
    crs = forms.CharField()
    north = forms.CharField(
        widget=forms.Select(
            choices=[
                ("", "As the file says, or true"),
                ("true", "True"),
                ("grid", "Grid"),
                ("magnetic", "Magnetic"),
            ]
        )
    )
    declination = forms.CharField()
    equinox = forms.CharField(
        widget=forms.Select(
            choices=[("", "As the file says"), ("J2000", "J2000 (ICRS)"), ("date", "Of date")]
        )
    )
    position_of = forms.CharField(
        widget=forms.Select(choices=[("", "The target"), ("sensor", "The sensor, or observer")])
    )

    def __init__(self, values: dict[str, Any]) -> None:
        super().__init__(initial=values | {"header": _as_typed(values.get("header", []))}, label_suffix="")
        for name, field in self.fields.items():
            declared = Mapping.model_fields[name]
            field.label, field.help_text, field.required = declared.title, declared.description or "", False


def role_groups(known: dict[str, Column]) -> dict[str, list[str]]:
    groups = {title: [name for name in names if name in known] for title, names in _GROUPS.items()}
    for title, starts in _GROUPS_BY_START.items():
        taken = {name for names in groups.values() for name in names}
        groups[title] = [name for name in known if name.startswith(starts) and name not in taken]
    return {title: names for title, names in groups.items() if names}


def _unit_choices(role: str, chosen: str | None, dimension: str) -> list[tuple[str, str]]:
    units = list(dict.fromkeys([*usual_units(role, dimension), *filter(None, [chosen])]))
    variance = " (a variance)" * role.startswith("sigma")
    named = [
        (unit, f"{unit[:-1]}²{variance}" if unit.endswith("2") else _UNIT_NAMES.get(unit, unit))
        for unit in units
    ]
    return named if chosen or dimension not in _ASSUMED else [("", _ASSUMED[dimension]), *named]


def form_context(
    found: Preview, known: dict[str, Column], mapping: dict[str, Any], posted: QueryDict
) -> dict[str, Any]:
    """`posted` gives back what was typed for new sensors, which no mapping holds."""
    roles = {column.role for column in found.columns}
    roles |= {"elevation"} if "zenith" in roles else set()
    polar = [name for name in ("range", "azimuth", "elevation", "ra", "dec", *EXTRA_NAMES) if name in roles]
    wanted = {f"sigma_{name}" for name in polar} | (
        {"sigma"} if roles & {"lat", "lat_lon", "lon_lat", "east"} else set()
    )
    if polar and not roles & {"sensor_lat", "sensor_east"}:
        wanted |= {"lat", "lon", "height", "east", "north"}
    inputs = {name: title for name, title in _SENSOR_INPUTS.items() if name in wanted}
    shown = {
        "columns": [[each.header, each.role, each.unit] for each in found.columns],
        "files": found.files_with_no_sensor,
        "sensors": found.new_sensors,
        "header": [None] * (found.asks == "header" and bool(found.columns)),
    }
    return {
        "shown": json.dumps(shown),
        "columns": [
            (each, _unit_choices(each.role, each.unit, known[each.role].dimension) if each.role else [])
            for each in found.columns
        ],
        "role_groups": role_groups(known),
        "owners": [
            (name, mapping.get("sensors", {}).get(name, sensor_of(name)))
            for name in found.files_with_no_sensor
        ],
        "options": OptionsForm(mapping),
        "asked": "" if shown["header"] else found.asks,
        "unnamed": bool(shown["header"]),
        "options_open": any(name in mapping for name in OptionsForm.base_fields),
        "sensor_inputs": inputs,
        "new_sensors": [
            (name, [(key, title, posted.get(f"{key}_{index}", "")) for key, title in inputs.items()])
            for index, name in enumerate(found.new_sensors)
        ]
        * bool(inputs),
    }


def _shown(posted: QueryDict, part: str) -> list[Any]:
    try:
        return list(json.loads(posted.get("shown", ""))[part])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError("the form came incomplete; load the page again") from None


def posted_mapping(posted: QueryDict, known: dict[str, Column], earlier: dict[str, Any]) -> Mapping:
    """Only a choice that differs from what was shown is mapped, so the others can still give way to it."""
    options: dict[str, Any] = {name: posted.get(name, "").strip() or None for name in OptionsForm.base_fields}
    renamed = (options["header"] or "") != _as_typed(earlier.get("header", [])).strip()
    typed = [name.strip() for name in options["header"].split(",")] if options["header"] else []
    options["header"] = typed if renamed else earlier.get("header") or _shown(posted, "header")
    if renamed or any(options[name] != earlier.get(name) for name in ("sheet", "encoding")):
        # The headers may be others now.
        return Mapping.checked(options)
    columns = dict(earlier.get("columns", {}))
    for index, (header, role, unit) in enumerate(_shown(posted, "columns")):
        new_role = posted.get(f"role_{index}", role) or None
        new_unit = posted.get(f"unit_{index}", unit) or None
        if (new_role, new_unit) != (role, unit):
            fits = new_role in known and new_unit in units_of(new_role, known[new_role].dimension)
            columns[header] = f"{new_role}_{new_unit}" if fits else new_role
    owners = {
        name: posted.get(f"owner_{index}", "").strip() for index, name in enumerate(_shown(posted, "files"))
    }
    sensors = {name: owner for name, owner in owners.items() if owner and owner != sensor_of(name)}
    return Mapping.checked({"columns": columns, "sensors": sensors, **options})


def posted_sensors(posted: QueryDict) -> list[SensorSpec]:
    """Those for which anything was typed."""
    specs = []
    for index, name in enumerate(_shown(posted, "sensors")):
        if values := {
            key: value for key in _SENSOR_INPUTS if (value := posted.get(f"{key}_{index}", "").strip())
        }:
            try:
                specs.append(SensorSpec.checked({"name": name, **values}))
            except InputError as error:
                raise InputError(f"sensor {quoted(name)}: {error}") from None
    return specs
