"""Record, or compare with a record of, the tables of every example and of the real files.

    python -m tests.baseline record FOLDER [WORD…]    in a checkout of one release
    python -m tests.baseline compare FOLDER [WORD…]   in another

Only the cases whose names hold one of the words are run. It uses the command line alone, so it can be copied
into any release.
"""

import contextlib
import io
import json
import lzma
import os
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from webapp.cli import main

DATA = Path(os.environ.get("CROSSFIX_TEST_DATA", Path.cwd().parent / "shared" / "data"))
KEEP = ["-p", "outliers=keep"]
FITS = ("track", "triangulation", "trajectory", "bias", "fusion", "cloud")


def example_cases():
    cases = {f"example {kind}": [kind, "--example"] for kind in (*FITS, "association", "resolution")}
    cases |= {f"example {kind}, unscreened": [kind, "--example", *KEEP] for kind in FITS}
    return cases | {
        "example experiment": ["experiment", "--example"],
        "example cloud in orbit": ["cloud", "--other-example", "orbit_release"],
        "example bias, recursive": ["bias", "--example", "-p", "method=recursive", *KEEP],
        "example fusion, smoothed": ["fusion", "--example", "-p", "smooth=true", *KEEP],
    }


def real_cases(scratch):
    def files(folder, name, **added):
        sensors = pl.read_csv(DATA / folder / "sensors.csv", infer_schema=False)
        path = scratch / f"{folder}{len(added)}.csv"
        sensors.with_columns(**{key: pl.lit(value) for key, value in added.items()}).write_csv(path)
        return [DATA / folder / name, "--sensors", path]

    angles = {"sigma_azimuth": 0.03, "sigma_elevation": 0.03}
    clocks, terms = ["-p", "clock_reference=GBWL01"], ["-p", 'terms=["azimuth","range"]']
    stated = {}
    for label, site in (("", {}), (" with site errors", {"sigma_site": 3})):
        ferry = files("ferry_radar_lidar", "s22_detections.csv", **site)
        spain, dfn = (
            files("spain_radars", "plots.csv", **site),
            files("fireball_dfn", "observations.csv", **angles, **site),
        )
        winchcombe = files("fireball_winchcombe", "observations.csv", **angles, **site)
        own = {f"ferry {kind}": [kind, *ferry] for kind in ("track", "trajectory", "fusion", "association")}
        own |= {
            "ferry bias": ["bias", *ferry, "-p", 'terms=["time"]', "-p", "reference=lidar"],
            "ferry trajectory, clocks": ["trajectory", *ferry, "-p", "clock_reference=lidar"],
            "Spain track": ["track", *spain],
            "Spain bias": ["bias", *spain, *terms],
            "Spain bias, recursive": ["bias", *spain, *terms, "-p", "method=recursive"],
            "Spain fusion": ["fusion", *spain],
            "two aircraft fusion": ["fusion", *files("spain_radars", "two_aircraft.csv", **site)],
            "DFN triangulation": ["triangulation", *dfn],
            "DFN trajectory": ["trajectory", *dfn],
            "Winchcombe triangulation": ["triangulation", *winchcombe],
            "Winchcombe trajectory": ["trajectory", *winchcombe, *clocks],
        }
        stated |= {name + label: line for name, line in own.items()}
    cases = {f"{name}, unscreened": [*line, *KEEP] for name, line in stated.items()}
    cases |= {f"{name}, screened": line for name, line in stated.items() if "site" not in name}
    return cases | {
        "DFN triangulation, unstated": ["triangulation", *files("fireball_dfn", "observations.csv")],
        "Winchcombe trajectory, unstated": [
            "trajectory",
            *files("fireball_winchcombe", "observations.csv"),
            *clocks,
        ],
        "Solent track, unstated": ["track", DATA / "ais_solent/SolentAIS_20160112_130211.csv"],
        "drone fusion, unstated": ["fusion", DATA / "uav_gps/UAV_Rot.csv"],
        "drifters cloud, unstated": ["cloud", DATA / "baltic_drifters/cloud_fixes.csv"],
    }


def result_of(line):
    printed, before, sys.argv = io.StringIO(), sys.argv, ["crossfix", "analyse", *map(str, line)]
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main()
    sys.argv = before
    return json.loads(printed.getvalue() or '{"tables": {}, "warnings": [{"code": "refused"}]}')


def _gap(name, old, new):
    """The largest difference in a column, as a share of its spread, or of its size if it has none."""
    if all(isinstance(each, str) and each.endswith("Z") for each in old + new):
        old, new = ([datetime.fromisoformat(each).timestamp() for each in own] for own in (old, new))
    numbers = all(each is None or type(each) in (int, float) for each in old + new)
    if not numbers:
        return float(np.mean([one != other for one, other in zip(old, new, strict=True)]))
    old, new = np.array(old, dtype=float), np.array(new, dtype=float)
    if (np.isnan(old) != np.isnan(new)).any():
        return np.inf
    if np.isnan(old).all():
        return 0.0
    gaps = np.abs(old - new)
    if "orientation" in name:
        return float(np.nanmax(np.abs((gaps + 90) % 180 - 90)) / 180)
    size = 1.0 if "p_value" in name else max(np.nanmax(old) - np.nanmin(old), 0) or np.nanmax(np.abs(old))
    return float(np.nanmax(gaps) / max(size, 1e-6 * np.nanmax(np.abs(old)), 1e-300))


def differences(old, new, tolerance=1e-5):
    """What differs, in words. Tables, columns and warnings that are new do not count."""
    codes = [{each["code"] for each in result["warnings"]} for result in (old, new)]
    found = [f"warnings {sorted(codes[0] ^ codes[1])}"] if codes[0] != codes[1] else []
    for table, rows in old["tables"].items():
        others = new["tables"].get(table, [])
        if len(rows) != len(others):
            found.append(f"{table}: {len(rows)} rows became {len(others)}")
        elif rows:
            gaps = {
                name: _gap(name, [row[name] for row in rows], [row.get(name, "absent") for row in others])
                for name in rows[0]
            }
            if large := sorted((name for name in gaps if gaps[name] > tolerance), key=gaps.get)[::-1]:
                found.append(f"{table}: " + ", ".join(f"{name} {gaps[name]:.1e}" for name in large[:5]))
    return found


if __name__ == "__main__":
    action, folder, words = sys.argv[1], Path(sys.argv[2]), sys.argv[3:]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for case, arguments in (example_cases() | real_cases(Path(scratch))).items():
            if words and not any(word in case for word in words):
                continue
            kept, result = folder / f"{case}.json.xz", result_of(arguments)
            if action == "record":
                kept.write_bytes(lzma.compress(json.dumps(result).encode(), preset=0))
                print(case, [each["code"] for each in result["warnings"]], flush=True)
            else:
                said = differences(json.loads(lzma.decompress(kept.read_bytes())), result)
                print(case, *(said or ["the same"]), sep="\n    " if said else ": ", flush=True)
