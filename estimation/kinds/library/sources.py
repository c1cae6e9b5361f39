"""Files or a frame, to be read as observations, sensors or a truth."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from estimation.files import frames
from estimation.files.columns import OBSERVATION_COLUMNS
from estimation.files.formats import parts_of
from estimation.files.formats.archives import packed
from estimation.files.grid import Reading
from estimation.files.joining import with_files
from estimation.files.limits import read_bounded
from estimation.files.mapping import AS_IT_COMES, Mapping
from estimation.files.messages import InputError, Notice, counted, listing, quoted
from estimation.files.observations import Observations, read_observations
from estimation.files.sensors import SensorSpec, read_sensors
from estimation.files.table import role_names, roles_of
from estimation.files.times.clock import Clock
from estimation.files.truth import joined_truth, read_truth
from estimation.kinds.shared import chaining


@contextmanager
def blaming(name: object, *, by_row: bool = False) -> Iterator[None]:
    """Put the name of the file or argument, if there is one, in front of any refusal."""
    try:
        yield
    except InputError as error:
        message = frames.by_row(str(error)) if by_row else str(error)
        error.args = (f"{name}: {message}" if name else message,)
        raise


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with blaming(path), open(os.path.expanduser(path), "rb") as file:
            return read_bounded(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{quoted(path)} is no path") from None


@dataclass(frozen=True, repr=False, eq=False)
class Source:
    """What `read` returns. Give it to `analyse` as the `data`, the `sensors` or the `truth`.

    Attributes
    ----------
    rows : polars.DataFrame
        What was read, under Crossfix's column names, in metres and degrees. `line` is a row's line in
        its file, or its place in a frame, counted from 1.
    left_out : polars.DataFrame
        The `line` and `reason` of each row that cannot be used.
    warnings : list of Notice
        What may have been misread. Each has a `code` and a `message`.
    format : str
        The known format or layout that was recognised, or else empty.
    """

    # Each file's path and bytes; or a frame's, under the name of its argument.
    contents: list[tuple[str, bytes]]
    mapping: Mapping = AS_IT_COMES
    is_frame: bool = False
    inherited: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, given: Any, argument: str, mapping: Mapping | None = None) -> "Source":
        if isinstance(given, Source):
            return given if mapping is None else replace(given, mapping=mapping)
        mapping = mapping or AS_IT_COMES
        if frames.is_frame(given):
            with blaming(argument):
                table, inherited = chaining.passed_on(frames.as_polars(given), given)
                return cls([(argument, frames.frame_bytes(table))], mapping, True, inherited)
        paths = given if isinstance(given, list | tuple) else [given]
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(
                "must be a path, a list of paths, a polars or pandas frame, or what crossfix.read "
                f"returned, not {quoted(repr(given))}",
                field=argument,
            )
        return cls([(str(Path(path)), file_bytes(path)) for path in paths], mapping)

    @cached_property
    def observations(self) -> Observations:
        if len(self.contents) == 1:
            name, content = self.contents[0]
        else:
            # The files' names become their sensors', so folders are kept only to tell them apart.
            names = [Path(path).name for path, _ in self.contents]
            short = zip(names, (content for _, content in self.contents), strict=True)
            name, content = "", packed(short if len(set(names)) == len(names) else self.contents)
        with blaming(name, by_row=self.is_frame):
            found = read_observations(content, self.mapping)
        return replace(found, warnings=[*self.inherited, *found.warnings])

    @cached_property
    def sensors(self) -> tuple[list[SensorSpec], list[Notice]]:
        sensors: dict[str, SensorSpec] = {}
        warnings = []
        for name, content in self.contents:
            with blaming(name, by_row=self.is_frame):
                found, own = read_sensors(content, self.mapping)
                warnings += own
                for sensor in found:
                    if sensors.setdefault(sensor.name, sensor) != sensor:
                        raise InputError(f"sensor {quoted(sensor.name)} has other values in an earlier file")
        return list(sensors.values()), warnings

    def truth(self, clock: Clock) -> pl.DataFrame:
        parts = []
        for name, content in self.contents:
            with blaming(name, by_row=self.is_frame):
                parts.append(read_truth(content, clock, self.mapping))
        with blaming("truth"):
            return joined_truth(parts)

    @cached_property
    def _has_times(self) -> bool:
        name, content = self.contents[0]
        with blaming(name, by_row=self.is_frame):
            first = next(parts_of(content, Reading(OBSERVATION_COLUMNS, self.mapping, most_rows=100)))
            return "time" in role_names(roles_of(first.grid, first.reading))

    @cached_property
    def rows(self) -> pl.DataFrame:
        if self._has_times:
            found = self.observations
            rows = found.rows.with_columns(found.clock.series(found.rows["time"].to_numpy()))
            return with_files(rows, found.files)
        try:
            sensors = [{"sensor": each.name, **each.values} for each in self.sensors[0]]
        except InputError as error:
            raise InputError(
                f"{error}. With no time column, it was read as a list of sensors; if these are observations, "
                "name a column time, or map one to it"
            ) from None
        return pl.DataFrame(sensors, infer_schema_length=None)

    @property
    def left_out(self) -> pl.DataFrame:
        if self._has_times:
            return with_files(self.observations.left_out, self.observations.files)
        return pl.DataFrame(schema={"line": pl.Int64, "reason": pl.String})

    @property
    def warnings(self) -> list[Notice]:
        return self.observations.warnings if self._has_times else self.sensors[1]

    @property
    def format(self) -> str:
        return self.observations.format if self._has_times else ""

    def __repr__(self) -> str:
        origin = "a frame" if self.is_frame else listing(name for name, _ in self.contents)
        lines = [
            f"<crossfix.Source: {counted(self.rows.height, 'row' if self._has_times else 'sensor')} of "
            f"{origin}, {self.left_out.height:,} left out>",
            *([f"format: {self.format}"] if self.format else []),
            f"columns: {', '.join(self.rows.columns)}",
            *map(str, self.warnings),
        ]
        return "\n".join(lines)
