import importlib
import os
import sys

# One thread each for Crossfix and its peers, as in a worker. This must precede importing NumPy.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = [
    "track",
    "triangulation",
    "association",
    "filtering",
    "experiment",
    "cloud",
    "correlation",
    "reading",
    "asterix",
    "pages",
]


def main() -> None:
    chosen = sys.argv[1:] or SUITES
    if unknown := set(chosen) - set(SUITES):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(SUITES)}")
    missed = False
    for suite in chosen:
        for measured in importlib.import_module(f"benchmarks.{suite}").run():
            print(f"{suite}: {measured}", flush=True)
            missed |= not measured.met
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
