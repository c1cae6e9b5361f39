from functools import cache
from typing import Any

from django import template

from estimation.figures.display import parameter_text
from estimation.files.messages import listing
from estimation.simulation.cloud_spec import CloudSpec
from estimation.simulation.declared import SimulatedSensor, TargetSpec

register = template.Library()


@cache
def units() -> dict[str, str]:
    """Of each value of a sensor, a target or a cloud."""
    fields = (
        SimulatedSensor.model_json_schema()["properties"]
        | TargetSpec.model_json_schema()["properties"]
        | CloudSpec.model_json_schema()["properties"]
    )
    return {name: field.get("unit", "") for name, field in fields.items() if name != "name"}


def _text(name: str, value: Any) -> str:
    if name == "legs":
        return f"{len(value)}, of {sum(leg['duration'] for leg in value):.12g} s in all"
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = f"{value:.12g}" if isinstance(value, float) else parameter_text(value)
    return f"{text} {units()[name]}".replace(" °", "°").strip()


@register.filter
def briefly(value: Any, name: str) -> str:
    """One of a sensor's values, to the digits that a person compares."""
    return "–" if value is None else _text(name, float(f"{value:.4g}") if isinstance(value, float) else value)


@register.filter
def with_units(values: dict[str, Any]) -> list[tuple[str, str]]:
    """A sensor's, target's or origin's values as text."""
    return [(name, _text(name, values[name])) for name in units() if name in values]


@register.filter
def in_words(recorded: list[dict[str, Any]]) -> list[str]:
    """What a file says of its sensors: their types, and each site."""
    types = dict.fromkeys(each["type"] for each in recorded if each.get("type"))
    sites = [
        f"{each['name']} stands at {each['lat']:.5f}°, {each['lon']:.5f}°"
        + (f", {each['height']:.0f} m" if "height" in each else "")
        for each in recorded
        if "lat" in each
    ]
    return [f"Of type {listing(types)}"] * bool(types) + sites[:20]
