"""`crossfix analyse`: one analysis from files, with no server or database."""

import argparse
import hashlib
import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import crossfix
from estimation.files.export.tabular import to_csv
from estimation.files.messages import InputError, listing, quoted
from estimation.kinds.library.arguments import dataset_of, mapping_of, origin_of, scenario_of
from estimation.kinds.library.sources import Source, file_bytes
from estimation.kinds.registry import KINDS, kind_named
from estimation.kinds.shared.kind import Dataset, Example, Kind, Result
from estimation.kinds.tools.template_files import template_file
from estimation.simulation.document import ScenarioDocument


class _Number(float):
    """A number that remembers how it was typed, so that the label 4068e1 does not become 40680.0."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


def _parser() -> argparse.ArgumentParser:
    kinds = [
        f"{kind.name}: {kind.question}\n"
        + "".join(
            f"  {name:18}{field.title}. {field.description}\n"
            for name, field in kind.params.model_fields.items()
        )
        for kind in KINDS.values()
    ]
    parser = argparse.ArgumentParser(
        prog="crossfix analyse",
        description="Run one analysis and print the result as JSON.",
        epilog="kinds and their parameters:\n\n" + "\n".join(kinds),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("kind", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="*",
        type=Path,
        help="the observations, or one file for each sensor; or an experiment's scenario",
    )
    parser.add_argument("--sensors", metavar="FILE", type=Path, help="sites and default errors")
    parser.add_argument(
        "--mapping", metavar="JSON", help="how to read FILE: a JSON object, or a file that holds one"
    )
    parser.add_argument("--sensors-mapping", metavar="JSON", help="the same for the sensors file")
    parser.add_argument(
        "--truth",
        metavar="FILE",
        type=Path,
        action="append",
        help="where the targets really were; repeat it for several files",
    )
    parser.add_argument(
        "-p",
        dest="params",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="a parameter: JSON, or else text",
    )
    parser.add_argument("--origin", metavar="LAT,LON[,HEIGHT]", help="where east, north and up are zero")
    parser.add_argument(
        "--example", action="store_true", help="use the kind's simulated example in place of FILE"
    )
    parser.add_argument("--template", action="store_true", help="print a file to start from, and run nothing")
    parser.add_argument(
        "--other-example",
        metavar="NAME",
        help="the same for a kind that has more, as cloud has orbit_release",
    )
    parser.add_argument("--tables", metavar="A,B", help="the tables to print (default: all)")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="also write every table as CSV, and report.html"
    )
    return parser


def analyse(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    options.example |= bool(options.other_example)
    options.file = next(iter(options.files), None)
    try:
        kind = kind_named(options.kind)
        if options.template:
            sys.stdout.buffer.write(template_file(kind.name))
            return 0
        params = dict(map(_parameter, options.params))
        tables = _table_names(kind, options.tables)
        options.mapping = mapping_of(options.mapping, "--mapping")
        dataset, defaults = _inputs(kind, options)
        if kind.split and options.file and params.get("example"):
            raise InputError("give either a FILE or an example, not both")
        result = crossfix.analyse(kind.name, dataset, defaults | params)
        if options.out:
            _write(options, kind, result, dataset)
    except InputError as error:
        print(f"crossfix: {error}", file=sys.stderr)
        return 2
    try:
        shown = result.tables if tables is None else [name for name in tables if name in result.tables]
        print(
            json.dumps(result.as_json(shown), allow_nan=False, indent=2 if sys.stdout.isatty() else None),
            flush=True,
        )
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parameter(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"-p {quoted(text)} needs the form NAME=VALUE")
    try:
        return name.strip(), json.loads(value, parse_float=_Number, parse_constant=str)
    except (ValueError, RecursionError):
        return name.strip(), value


def _table_names(kind: Kind, text: str | None) -> list[str] | None:
    if text is None:
        return None
    names = [name.strip() for name in text.split(",") if name.strip()]
    for name in names:
        if name not in kind.layouts:
            raise InputError(
                f"there is no table {quoted(name)}; choose from {', '.join(kind.layouts)}", field="--tables"
            )
    return names


def _inputs(
    kind: Kind, options: argparse.Namespace
) -> tuple[Dataset | ScenarioDocument | None, dict[str, Any]]:
    if options.example and options.file:
        raise InputError("give either a FILE or --example")
    example = kind.example_named(options.other_example) if options.example else Example({})
    if kind.split or not (options.file or example.scenario):
        if options.sensors or options.origin or options.truth or options.mapping:
            raise InputError("--sensors, --truth, --mapping and --origin go with a FILE of observations")
        if len(options.files) > 1:
            raise InputError(f"{kind.name} takes one FILE, a scenario")
        return scenario_of(options.file or example.scenario), example.params
    data = replace(example.dataset, origin=None) if options.example else options.files
    sensors = options.sensors and Source.of(
        options.sensors, "--sensors", mapping_of(options.sensors_mapping, "--sensors-mapping")
    )
    origin = None if options.origin is None else origin_of(options.origin.split(",", 2), "--origin")
    return dataset_of(data, sensors, options.truth, options.mapping, origin), example.params


def _write(
    options: argparse.Namespace, kind: Kind, result: Result, source: Dataset | ScenarioDocument | None
) -> None:
    from webapp.report import Provenance, report_beside_tables

    folder, unnamed = options.out, result.summary.get("scenario", "typed values")
    named = listing(path.name for path in options.files) or (
        kind.example_title if options.example else unnamed
    )
    provenance = Provenance(
        f"{kind.title} of {named}",
        result.params,
        # A pipe cannot be read twice.
        [
            (path.name, hashlib.sha256(file_bytes(path)).hexdigest())
            for path in options.files
            if path.is_file()
        ],
        simulated=bool(kind.split) or (options.example and source is not None),
        mapping=options.mapping.given if options.mapping else {},
        sensors=[each.declared for each in source.sensors] if source else [],
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in result.tables.items():
            (folder / f"{name}.csv").write_bytes(to_csv(table))
        (folder / "report.html").write_text(report_beside_tables(kind, result, provenance), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}", field="--out") from None
