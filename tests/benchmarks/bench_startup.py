"""Importing, compiling, and the command's first run."""

import tempfile
from functools import partial

from tests.benchmarks.harness import Figure, seconds
from tests.processes import output

DEPENDENCIES = "import mpmath, numpy, scipy, sympy"
CHECK = "import sys, validate.cli; sys.exit(validate.cli.main(['check']))"
HELP = "import validate.cli; validate.cli.main(['--help'])"
COMPILED = """
import numba.core.event, validate.cli
with numba.core.event.install_recorder("numba:compile") as compiled:
    validate.cli.main(["check"])
print(len(compiled.buffer) // 2)
"""


def measure():
    codes = DEPENDENCIES, "import theory", "from theory import *", HELP
    with tempfile.TemporaryDirectory() as bytecode:
        # Both sides get cached bytecode, as after an install; taking turns evens out other load.
        env = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        rounds = [[seconds(partial(output, code, env=env), 1) for code in codes] for _ in range(12)]
    base, bare, loaded, helped = map(min, zip(*rounds, strict=True))
    yield Figure(
        "import theory, over its dependencies", bare / base, at_most=1.3, detail=f"{base:.2f} s"
    )
    yield Figure("the same, with every model loaded", loaded / base, at_most=1.3)
    yield Figure("nichelab --help, over those dependencies", helped / base)
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache}
        yield Figure(
            "nichelab check, compiling", seconds(lambda: output(CHECK, env=env), 1), "s", at_most=30
        )
        yield Figure("nichelab check, again", seconds(lambda: output(CHECK, env=env), 1), "s")
        count = int(output(COMPILED, env=env).splitlines()[-1])
        yield Figure("functions that a second process compiles", count, "", at_most=0)
