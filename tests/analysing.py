"""Running a kind from columns, through the same reader as a user's file."""

import json
from dataclasses import asdict

import numpy as np
import polars as pl

from estimation.files.export.tabular import to_rows
from estimation.files.observations import read_observations
from estimation.files.sensors import read_sensors
from estimation.kinds.registry import KINDS
from estimation.kinds.shared.kind import Dataset


def as_csv(table):
    if isinstance(table, bytes | str):
        return table.encode() if isinstance(table, str) else table
    if hasattr(table, "read_bytes"):
        return table.read_bytes()
    return pl.DataFrame(table, infer_schema_length=None).fill_nan(None).write_csv().encode()


def analyse(kind, observations=None, sensors_file=None, origin=None, *, draw=True, **params):
    """Every result must also serialise, draw and show, so that is checked for all of them here."""
    sensors = read_sensors(as_csv(sensors_file))[0] if sensors_file is not None else []
    dataset = (
        None if observations is None else Dataset(read_observations(as_csv(observations)), sensors, origin)
    )
    result = KINDS[kind].analyse(dataset, params)
    if draw:
        figures = [asdict(figure) for figure in KINDS[kind].figures(result)]
        json.dumps([result.as_json(result.tables), figures], allow_nan=False)
        for name, table in result.tables.items():
            KINDS[kind].layouts[name].show(table.head(5))
    return result


def rows(result, table):
    return to_rows(result.tables[table])


def columns(result, table, *names):
    return result.tables[table].select(names).to_numpy().astype(float)


def codes(result):
    return {warning.code for warning in result.warnings}


def covariance_of(row, axes="en"):
    return np.array([[row.get(f"cov_{a}{b}", row.get(f"cov_{b}{a}")) for b in axes] for a in axes])
