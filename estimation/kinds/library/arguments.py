"""The arguments of `crossfix.analyse`, as the values that a kind takes."""

import datetime
import os
from collections import abc
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.files.mapping import Mapping
from estimation.files.messages import InputError
from estimation.files.sensors import Origin
from estimation.files.truth import Truth
from estimation.kinds.library.sources import Source, blaming, file_bytes
from estimation.kinds.shared.kind import Dataset
from estimation.simulation.document import ScenarioDocument, read_document


def as_json(value: Any) -> Any:
    """Turn NumPy, polars and pandas values, times and durations into what JSON would have given."""
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return float(
            value / np.timedelta64(1, "s") if isinstance(value, np.generic) else value.total_seconds()
        )
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.generic):
        # Through text, a single-precision 0.95 stays 0.95.
        return float(str(value)) if isinstance(value, np.floating) else value.item()
    if isinstance(value, abc.Mapping):
        return {str(name): as_json(item) for name, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return as_json(list(array) if array.ndim else array[()])
    if isinstance(value, list | tuple | range | abc.Set):
        return [as_json(item) for item in value]
    return value


def params_of(given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, abc.Mapping):
        raise InputError(f"must be a dict of names and values, not {type(given).__name__}", field="params")
    return as_json(given or {})


def mapping_of(given: Any, field: str = "mapping") -> Mapping | None:
    """From a dict, JSON text, or a file that holds that."""
    if given is None or isinstance(given, Mapping):
        return given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and not given.lstrip().startswith("{")):
        given = file_bytes(given)
    return Mapping.parsed(as_json(given), field)


def origin_of(given: Any, field: str = "origin") -> Origin | None:
    if given is None or isinstance(given, Origin):
        return given
    values = as_json(given)
    if isinstance(values, list) and len(values) <= 3:
        values = dict(zip(("lat", "lon", "height"), values, strict=False))
    if not isinstance(values, dict):
        raise InputError("must be (lat, lon), (lat, lon, height) or a dict of those", field=field)
    try:
        return Origin.checked(values)
    except InputError as error:
        raise InputError(str(error), field=field) from None


def scenario_of(given: Any) -> ScenarioDocument | None:
    if given is None or isinstance(given, ScenarioDocument):
        return given
    if isinstance(given, abc.Mapping):
        with blaming("data"):
            return ScenarioDocument.checked(as_json(given))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"must be a scenario's path or dict, not {type(given).__name__}", field="data")
    content = file_bytes(given)
    with blaming(given):
        return read_document(content)


def dataset_of(
    data: Any, sensors: Any, truth: Any, mapping: Mapping | None, origin: Origin | None
) -> Dataset:
    """`data` may be a Dataset already, whose parts the others replace where they are given."""
    dataset = data if isinstance(data, Dataset) else Dataset(Source.of(data, "data", mapping).observations)
    observations = dataset.observations
    if sensors is not None:
        listed, warnings = Source.of(sensors, "sensors").sensors
        observations = replace(observations, warnings=[*observations.warnings, *warnings])
        dataset = replace(dataset, observations=observations, sensors=listed)
    if truth is not None:
        dataset = replace(dataset, truth=Truth(Source.of(truth, "truth").truth(observations.clock)))
    return replace(dataset, origin=origin or dataset.origin)
