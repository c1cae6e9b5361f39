"""Crossfix from Python: a file or a data frame in, tables and figures out, with no server."""

from collections.abc import Callable, Mapping
from typing import Any

from estimation.files.frames import is_frame
from estimation.files.grid import unwatched
from estimation.files.messages import InputError
from estimation.kinds.library import arguments
from estimation.kinds.library.result import Result
from estimation.kinds.library.sources import Source, blaming
from estimation.kinds.registry import kind_named
from estimation.kinds.shared import chaining
from estimation.simulation.document import ScenarioDocument

__all__ = ["InputError", "Result", "Source", "analyse", "read"]


def analyse(
    kind: str,
    data: Any = None,
    params: Mapping[str, Any] | None = None,
    *,
    sensors: Any = None,
    truth: Any = None,
    mapping: Any = None,
    origin: Any = None,
    progress: Callable[[float], None] = unwatched,
) -> Result:
    """Run one analysis, as the command line and the server's workers do.

    Parameters
    ----------
    kind : str
        Such as "track", "triangulation" or "bias".
    data : path, list of paths, polars or pandas frame, or Source, optional
        The observations, which may be a table of an earlier result. Several files are joined, and one
        with no sensor column gives its name to its sensor. For "experiment", a scenario's path or dict.
        Leave it out where the parameters need no file.
    params : dict, optional
        The kind's parameters. They may hold NumPy numbers, arrays, and datetimes, which are in UTC
        unless they name a zone.
    sensors : path, list of paths, polars or pandas frame, or Source, optional
        Each sensor's site and default errors.
    truth : path, list of paths, polars or pandas frame, or Source, optional
        True positions, to set the result beside.
    mapping : dict or path, optional
        How to read `data`, as in `{"columns": {"Dist": "range_km"}}`. To map the sensors or the truth,
        `read` them first.
    origin : tuple or dict, optional
        `(lat, lon)` or `(lat, lon, height)`, in degrees and metres, at which east, north and up are zero.
    progress : callable, optional
        Called now and then with the fraction done. An exception that it raises ends the analysis.

    Returns
    -------
    Result
        Its `tables`, `figures`, `summary` and `warnings`.

    Raises
    ------
    InputError
        If the input is at fault. The message names the argument, row or column.

    Examples
    --------
    >>> result = crossfix.analyse("track", "plots.csv", {"predict": [180]}, sensors="sensors.csv")
    >>> result.tables["tracks"]
    >>> result.figures["plan"].show()
    """
    declared, values = kind_named(str(kind)), arguments.params_of(params)
    # A mistake in the parameters should not wait for a large file to be read.
    checked = declared.params.checked(values)
    if data is None or declared.split:
        declared.check_source(checked, has_file=False)
        if any(each is not None for each in (sensors, truth, mapping, origin)):
            raise InputError("sensors, truth, mapping and origin go with observations, and none are read")
        if values.get("example") and not isinstance(data, ScenarioDocument | None):
            raise InputError("give either a scenario or an example, not both")
        source: Any = arguments.scenario_of(data)
    else:
        declared.check_source(checked, has_file=True)
        source = arguments.dataset_of(
            data, sensors, truth, arguments.mapping_of(mapping), arguments.origin_of(origin)
        )
    with blaming("", by_row=data.is_frame if isinstance(data, Source) else is_frame(data)):
        found = declared.analyse(source, values, progress)
    chaining.remember(
        [table for name, table in found.tables.items() if name in declared.chainable], found.warnings
    )
    return Result(**vars(found))


def read(source: Any, mapping: Any = None) -> Source:
    """Read a table once, to see what Crossfix makes of it or to use it in several analyses.

    Parameters
    ----------
    source : path, list of paths, or polars or pandas frame
        Observations or a truth; or, if it has no time column, sensors.
    mapping : dict or path, optional
        How to read it, as in `{"columns": {"Dist": "range_km"}, "time_zone": "Europe/Oslo"}`.

    Returns
    -------
    Source
        Its `rows`, `left_out` and `warnings`. `analyse` takes it as `data`, `sensors` or `truth`.

    Raises
    ------
    InputError
        If it cannot be read. The message names the row or column.
    """
    found = Source.of(source, "source", arguments.mapping_of(mapping))
    _ = found.rows  # A fault is raised now, and not at its first use.
    return found
