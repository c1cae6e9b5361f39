"""The built-in scenarios. Everything in them is simulated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimation.files.messages import quoted
from estimation.simulation.document import ScenarioDocument

Values = dict[str, Any]


def _scenario(
    name: str, description: str, sensors: list[Values], targets: list[Values], **more: Any
) -> ScenarioDocument:
    return ScenarioDocument(name=name, description=description, sensors=sensors, targets=targets, **more)


def _turning(duration: float, turn_rate: float) -> list[Values]:
    """Legs that turn for the middle fifth of the time."""
    straight = {"duration": 0.4 * duration}
    return (
        [straight, {"duration": 0.2 * duration, "turn_rate": turn_rate}, straight]
        if turn_rate
        else [{"duration": duration}]
    )


def overflight() -> ScenarioDocument:
    radar = {"sigma_range": 20, "sigma_azimuth": 1.5, "sigma_site": 25, "scan_period": 5, "last_scan": 90}
    return _scenario(
        "Simulated overflight",
        "A patrol aircraft passes a ship and measures it by radar.",
        [{"name": "aircraft", "east": -2200, "north": 0, "speed": 55, "heading": 90, **radar}],
        [{"name": "Ship", "east": 0, "north": 900, "speed": 9, "heading": 40, "legs": [{"duration": 180}]}],
    )


def rocket_flight() -> ScenarioDocument:
    theodolite = {
        "sigma_azimuth": 0.15,
        "sigma_elevation": 0.15,
        "corr_azimuth_elevation": 0.5,
        "scan_period": 1,
    }
    coast = {"duration": 40, "climb_rate": 200, "climb_acceleration": -9.8}
    launch = {
        "east": 0,
        "north": 0,
        "up": 200,
        "speed": np.hypot(50, 25),
        "heading": np.degrees(np.arctan2(50, 25)),
    }
    return _scenario(
        "Simulated rocket flight",
        "A rocket coasts almost over one of three theodolites. Another now and then sights something else.",
        [
            {"name": "West", "east": -1500, "north": -900, "up": 10, **theodolite},
            {"name": "Range", "east": 1000, "north": 502, "up": 0, **theodolite},
            {"name": "South", "east": 2200, "north": -1900, "up": 35, "wild_probability": 0.03, **theodolite},
        ],
        [{"name": "Rocket", **launch, "legs": [coast]}],
    )


def fireball() -> ScenarioDocument:
    def camera(name: str, lat: float, lon: float, height: float, **timing: float) -> Values:
        errors = {"sigma_azimuth": 0.03, "sigma_elevation": 0.03}
        return {"name": name, "lat": lat, "lon": lon, "height": height, **errors, **timing}

    fall = {"duration": 7, "acceleration": -1040, "climb_rate": -10_200, "climb_acceleration": 780}
    return _scenario(
        "Simulated fireball",
        "A fireball is filmed by three cameras that are not in step. One clock is 20 s slow.",
        [
            camera("North", 47.9, 2.1, 120, scan_period=0.08, last_scan=5),
            camera("East", 47.2, 3.4, 260, scan_period=0.1, first_scan=0.33, last_scan=6, bias_time=0.4),
            camera("South", 46.5, 1.9, 310, scan_period=0.12, first_scan=1.51, last_scan=6, bias_time=-20),
        ],
        [
            {
                "name": "Fireball",
                "lat": 47.13,
                "lon": 1.84,
                "height": 85e3,
                "speed": 13_600,
                "heading": 72,
                "legs": [fall],
            }
        ],
    )


def crowded_sea() -> ScenarioDocument:
    places = np.random.default_rng(2).uniform(0, [16_000, 8000], (36, 2)).round()
    one_look = {"scan_period": 600, "detection_probability": 0.9, "labelled": False}
    return _scenario(
        "Simulated crowded sea",
        "A coastal radar and a satellite each report the vessels once, without names, and each misses some.",
        [
            {
                "name": "radar",
                "east": 6000,
                "north": -7000,
                "sigma_range": 60,
                "sigma_azimuth": 0.7,
                **one_look,
            },
            {"name": "satellite", "sigma": 110, **one_look},
        ],
        [
            {"name": f"Vessel {number}", "east": east, "north": north, "legs": [{"duration": 60}]}
            for number, (east, north) in enumerate(places, 1)
        ],
    )


def _radar(name: str, lat: float, lon: float, period: float, **more: float) -> Values:
    errors = {"sigma_range": 30, "sigma_azimuth": 0.06, "sigma_up": 15}
    return {"name": name, "lat": lat, "lon": lon, "height": 0, **errors, "scan_period": period, **more}


def _flight(name: str, lat: float, lon: float, heading: float, legs: list[Values], **more: float) -> Values:
    return {
        "name": name,
        "lat": lat,
        "lon": lon,
        "height": 9000,
        "speed": 210,
        "heading": heading,
        "legs": legs,
        **more,
    }


def radar_calibration() -> ScenarioDocument:
    starts = np.random.default_rng(7).uniform([51.4, 3.7, 0], [52.6, 6.3, 360], (12, 3)).round(2)
    return _scenario(
        "Simulated radar calibration",
        "Three radars watch a dozen flights. One points 0.3° off, and another reads 80 m long.",
        [
            _radar("Coast", 52.3, 4.0, 4),
            _radar("Heath", 52.2, 6.1, 5, first_scan=1.3, bias_azimuth=0.3),
            _radar("Hill", 51.2, 5.2, 4.6, first_scan=2.9, bias_range=80),
        ],
        [
            _flight(
                f"Flight {index + 1}",
                lat,
                lon,
                heading,
                _turning(300, 1.5 * (index % 3 - 1)),
                start_time=60 * index,
            )
            for index, (lat, lon, heading) in enumerate(starts)
        ],
    )


def harbour_trial(reference: str = "AIS") -> ScenarioDocument:
    starts = np.random.default_rng(3).uniform([-2500, 800, 0, 4], [2500, 4000, 360, 9], (12, 4)).round()
    errors = {"sigma_range": 8, "sigma_azimuth": 0.3, "correlated_share": 0.7, "correlation_time": 20}
    faults = {"bias_time": 1.5, "bias_azimuth": 0.4, "detection_probability": 0.9, "wild_probability": 0.01}
    return _scenario(
        "Simulated harbour trial",
        "A radar and AIS follow a dozen boats. The radar is 1.5 s late, points 0.4° off, and misses one look "
        "in ten. Its errors wander.",
        [
            {"name": "Radar", "east": 0, "north": 0, "scan_period": 3, "first_scan": 0.7, **errors, **faults},
            {"name": reference, "sigma": 2, "scan_period": 4},
        ],
        [
            {
                "name": f"Boat {index + 1}",
                "east": east,
                "north": north,
                "heading": heading,
                "speed": speed,
                "start_time": 40 * index,
                "legs": _turning(240, 1.5 * (index % 3 - 1)),
            }
            for index, (east, north, heading, speed) in enumerate(starts)
        ],
    )


def turning_aircraft() -> ScenarioDocument:
    return _scenario(
        "Simulated turning aircraft",
        "One aircraft turns at 2°/s between two sound radars.",
        [_radar("West", 52.2, 4.2, 4), _radar("South", 51.4, 5.3, 5, first_scan=1.7)],
        [_flight("Aircraft", 52.04, 4.64, 80, _turning(400, 2))],
    )


def two_radars() -> ScenarioDocument:
    radar = {"north": 0, "sigma_range": 60, "sigma_azimuth": 0.1, "scan_period": 5}
    legs = [{"duration": 200}, {"duration": 30, "turn_rate": 3}, {"duration": 170}]
    return _scenario(
        "Simulated pair of radars",
        "Two like radars scan in turn, and watch an aircraft make a standard-rate turn through a "
        "right angle.",
        [{"name": "A", "east": -30e3, **radar}, {"name": "B", "east": 30e3, "first_scan": 2.5, **radar}],
        [{"name": "Aircraft", "east": -30e3, "north": 40e3, "speed": 200, "heading": 45, "legs": legs}],
    )


def thesis_cloud() -> ScenarioDocument:
    release = {
        "acceleration": [-10],
        "position": [2e5],
        "velocity": [3e3],
        "spread": [100],
        "distribution": "even",
    }
    looks = {"seen_as": "scan", "first_look": 200, "period": 3, "looks": 60, "gate": 100}
    description = (
        "The example of Gordon's thesis: a cloud thrown straight up from a radar, and seen in 100 m "
        "range gates."
    )
    return _scenario(
        "Simulated radar cloud", description, [], [], cloud={"members": 30_000, **release, **looks}
    )


def orbit_release() -> ScenarioDocument:
    release = {"dynamics": "kepler", "position": [6.9e6, 0, 0], "velocity": [0, 4720, 5960], "spread": [1]}
    looks = {"first_look": 300, "period": 100, "looks": 48, "sigma": 10}
    description = "Members leave a satellite at about 1 m/s, and are followed for most of an orbit."
    return _scenario(
        "Simulated release in orbit", description, [], [], cloud={"members": 100, **release, **looks}
    )


def drifting_buoys() -> ScenarioDocument:
    release = {"position": [0, 0], "velocity": [0.4, 0.1], "spread": [0.05]}
    looks = {"first_look": 600, "period": 600, "looks": 10, "sigma": 3}
    return _scenario("Simulated buoys", "", [], [], cloud={"members": 6, **release, **looks})


EXAMPLES: dict[str, Callable[[], ScenarioDocument]] = {
    build.__name__: build
    for build in (
        two_radars,
        overflight,
        rocket_flight,
        fireball,
        crowded_sea,
        radar_calibration,
        harbour_trial,
        turning_aircraft,
        thesis_cloud,
        orbit_release,
    )
}


def example_named(name: str) -> ScenarioDocument:
    if name not in EXAMPLES:
        raise ValueError(f"{quoted(name)} is no built-in scenario; choose from {', '.join(EXAMPLES)}")
    return EXAMPLES[name]()
