"""Importing, compiling, and the command's first run."""

import tempfile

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
    base = seconds(lambda: output(DEPENDENCIES), 7)
    for name, code in (
        ("import theory", "import theory"),
        ("the same, with every model loaded", "from theory import *"),
    ):
        ratio = seconds(lambda code=code: output(code), 7) / base
        yield Figure(f"{name}, over its dependencies", ratio, at_most=1.3, detail=f"{base:.2f} s")
    yield Figure(
        "nichelab --help, over those dependencies", seconds(lambda: output(HELP), 7) / base
    )
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache}
        yield Figure(
            "nichelab check, compiling", seconds(lambda: output(CHECK, env=env), 1), "s", at_most=30
        )
        yield Figure("nichelab check, again", seconds(lambda: output(CHECK, env=env), 1), "s")
        count = int(output(COMPILED, env=env).splitlines()[-1])
        yield Figure("functions that a second process compiles", count, "", at_most=0)
