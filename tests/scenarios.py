"""Small scenarios to simulate."""

from estimation.simulation.document import ScenarioDocument

RADAR = {"east": 0, "north": 0, "sigma_range": 30, "sigma_azimuth": 0.1}
FLIGHT = {"east": -10e3, "north": 30e3, "speed": 200, "heading": 80, "legs": [{"duration": 200}]}


def values(*sensors, targets=(FLIGHT,), **more):
    """Sensors are named A, B and so on, and targets T0, T1."""
    return {
        "sensors": [{"name": "ABCDE"[index], **sensor} for index, sensor in enumerate(sensors)],
        "targets": [{"name": f"T{index}", **target} for index, target in enumerate(targets)],
        **more,
    }


def document(*sensors, **more):
    return ScenarioDocument.checked(values(*sensors, **more))
