"""Print every speed and memory figure: `python -m tests.benchmarks [NAME ...]`."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path


def main():
    # The targets are per core, so the NumPy baselines get one core too.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [m.name.removeprefix("bench_") for m in modules if m.name.startswith("bench_")]
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}: choose {', '.join(known)}")
    missed = 0
    for name in names:
        print(f"\n{name}", flush=True)
        for figure in importlib.import_module(f"tests.benchmarks.bench_{name}").measure():
            print(" ", figure, flush=True)
            missed += not figure.met
    print(f"\n{missed} target(s) missed")


if __name__ == "__main__":
    main()
