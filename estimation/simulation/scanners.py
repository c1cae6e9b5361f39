"""Declared sensors and targets in the simulator's terms, or the reason why they cannot be simulated."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from estimation.core.arrays import FloatArray
from estimation.core.flaws import Flaws
from estimation.core.geometry import geodesy
from estimation.core.geometry.angles import TURN
from estimation.core.geometry.frames import FLAT, EarthFrame, Frame
from estimation.core.measurements.registry import EXTRA_NAMES, EXTRA_TYPES, Type
from estimation.files.covariances import position_covariances
from estimation.files.messages import InputError, quoted
from estimation.simulation.declared import SimulatedSensor, TargetSpec
from estimation.simulation.document import ScenarioDocument
from estimation.simulation.paths import Leg, Path
from estimation.simulation.sensing import Bias, Coverage, Growth, Scanner

POLAR = ("range", "azimuth", "elevation")
_NEEDS_SITE = ("min_range", "max_range", "sector_start", "min_elevation", "max_elevation", "growth_range")


def frame_for(document: ScenarioDocument) -> Frame:
    """The Earth if anything is placed by latitude, as in an analysis."""
    things: list[SimulatedSensor | TargetSpec] = [*document.sensors, *document.targets]
    if projected := [each for each in document.sensors if each.epsg and each.east is not None]:
        raise InputError(
            f"to simulate {quoted(projected[0].name)}, give its site by lat and lon, and not in a projection"
        )
    geodetic = [each for each in things if each.lat is not None]
    if not geodetic:
        return FLAT
    if origin := document.origin:
        return EarthFrame(np.array([*np.radians([origin.lat, origin.lon]), origin.height]))
    if local := [each for each in things if each.east is not None]:
        raise InputError(
            f"{quoted(local[0].name)} is placed by east and north, and {quoted(geodetic[0].name)} by "
            "latitude and longitude, so the scenario needs an origin"
        )
    return EarthFrame(np.radians(np.array([geodetic[0].lat, geodetic[0].lon, 0], dtype=float)))


def _start(thing: SimulatedSensor | TargetSpec, frame: Frame) -> FloatArray:
    if thing.lat is not None:
        level = (thing.up or 0.0) if thing.height is None else thing.height
        return np.array([*np.radians(np.array([thing.lat, thing.lon], dtype=float)), level])
    level = (thing.height or 0.0) if thing.up is None else thing.up
    local = np.array([thing.east or 0.0, thing.north or 0.0, level])
    if not isinstance(frame, EarthFrame):
        return local
    place = geodesy.from_local(local, frame.origin)
    return place if thing.height is None else np.append(place[:2], thing.height)


def path_of(thing: SimulatedSensor | TargetSpec, frame: Frame) -> Path:
    legs = tuple(Leg(**(leg.model_dump() | {"turn_rate": np.radians(leg.turn_rate)})) for leg in thing.legs)
    start_time = thing.start_time if isinstance(thing, TargetSpec) else 0.0
    return Path(_start(thing, frame), thing.speed, np.radians(thing.heading), legs, start_time, frame)


def bias_of(terms: dict[str, float]) -> Bias:
    return Bias(**{term: np.radians(size) if term in POLAR[1:] else size for term, size in terms.items()})


def _position_covariance(sensor: SimulatedSensor) -> FloatArray:
    return position_covariances(pl.DataFrame([sensor.spec.model_dump(exclude_none=True)]))[0]


def measures_of(sensor: SimulatedSensor) -> frozenset[str]:
    if sensor.measures:
        return frozenset(sensor.measures)
    found = {name for name in POLAR if getattr(sensor, f"sigma_{name}") is not None}
    if not found and (sensor.sigma or sensor.sigma_east or sensor.cov_ee):
        found = {"position"}
    if found and "elevation" not in found and (sensor.sigma_up or sensor.cov_uu):
        found.add("height")
    return frozenset(found | {name for name in EXTRA_NAMES if getattr(sensor, f"sigma_{name}") is not None})


def ranges_are_slant(sensors: Sequence[SimulatedSensor]) -> bool:
    """As an analysis takes them where nothing else places a target, and the sites have heights."""
    alone = not any(measures_of(each) & {"azimuth", "position"} for each in sensors)
    return alone and any(each.up is not None or each.height is not None for each in sensors)


def _fault(sensor: SimulatedSensor, measures: frozenset[str], position: FloatArray) -> str | None:
    polar = [name for name in POLAR if name in measures]
    if not measures:
        return "states no errors, so its noise is unknown; give sigma_range and sigma_azimuth, or sigma"
    if "position" in measures and polar:
        return f"measures both position and {polar[0]}; choose one"
    if "elevation" in measures and "azimuth" not in measures:
        return "measures elevation, which needs azimuth too"
    if measures == {"height"}:
        return "measures only height; add position, or range and azimuth"
    if {"elevation", "height"} <= measures:
        return "measures both elevation and height, of which an analysis would use one; choose it here"
    polar += [name for name in EXTRA_NAMES if name in measures]
    lacking = [f"sigma_{name}" for name in polar if getattr(sensor, f"sigma_{name}") is None]
    if "position" in measures and np.isnan(position[:2, :2]).any():
        lacking.append("sigma")
    if "height" in measures and np.isnan(position[2, 2]):
        lacking.append("sigma_up")
    if lacking:
        return f"needs {' and '.join(lacking)} for the noise of what it measures"
    limited = any(getattr(sensor, name) is not None for name in _NEEDS_SITE)
    if (polar or limited or sensor.speed or sensor.legs) and sensor.east is None and sensor.lat is None:
        return "has no site; give its east and north, or lat and lon"
    if sensor.correlated_share and sensor.correlation_time is None:
        return "has a correlated_share, and needs a correlation_time too to be simulated"
    if sensor.correlation_time and sensor.correlated_share is None:
        return "has a correlation_time, and needs a correlated_share too to be simulated"
    for term, size in sensor.biases.items():
        if size and not can_have(term, measures):
            return f"has a bias of {term}, but does not measure {term.removesuffix('_gain')}"
    return None


def can_have(term: str, measures: frozenset[str]) -> bool:
    return term == "time" or term.removesuffix("_gain") in measures


def _coverage(sensor: SimulatedSensor) -> Coverage:
    start, end = sensor.sector_start or 0.0, sensor.sector_end or 0.0
    low, high = (
        limit if given is None else np.radians(given)
        for given, limit in ((sensor.min_elevation, -np.inf), (sensor.max_elevation, np.inf))
    )
    return Coverage(
        (sensor.min_range or 0.0, sensor.max_range or np.inf),
        (low, high),
        np.radians(start),
        np.radians((end - start) % 360) or TURN,
    )


def _sigma(sensor: SimulatedSensor, sort: Type) -> float:
    sigma = getattr(sensor, f"sigma_{sort.name}")
    return float(np.radians(sigma) if sort.angular else sigma)


def _flaws(sensor: SimulatedSensor) -> Flaws:
    return Flaws(
        share=sensor.correlated_share or 0.0,
        correlation_time=sensor.correlation_time or 1.0,
        jitter=sensor.time_jitter,
        time_step=sensor.round_time or 0.0,
        position_step=sensor.round_position or 0.0,
        range_step=sensor.round_range or 0.0,
        angle_step=np.radians(sensor.round_angle or 0.0),
    )


def scanner_of(sensor: SimulatedSensor, frame: Frame, *, slant: bool = False) -> Scanner:
    measures, position = measures_of(sensor), _position_covariance(sensor)
    if fault := _fault(sensor, measures, position):
        raise InputError(f"sensor {quoted(sensor.name)} {fault}")
    sigmas = np.array(
        [sensor.sigma_range or 0, *np.radians([sensor.sigma_azimuth or 0, sensor.sigma_elevation or 0])]
    )
    correlation = np.eye(3)
    correlation[1, 2] = correlation[2, 1] = sensor.corr_azimuth_elevation or 0.0
    return Scanner(
        path_of(sensor, frame),
        measures,
        sensor.scan_period,
        correlation * np.outer(sigmas, sigmas),
        np.nan_to_num(position),
        sensor.site_covariance,
        sensor.first_scan,
        np.inf if sensor.last_scan is None else sensor.last_scan,
        _coverage(sensor),
        sensor.detection_probability,
        sensor.wild_probability,
        bias_of(sensor.biases),
        {sort: _sigma(sensor, sort) for sort in EXTRA_TYPES if sort.name in measures},
        # With nothing said of height, a range is along the ground.
        level=not slant and not measures & {"elevation", "height"} and not measures <= set(EXTRA_NAMES),
        flaws=_flaws(sensor),
        growth=Growth(sensor.growth_range or np.inf, sensor.growth_power, sensor.growth_power_angles),
    )
