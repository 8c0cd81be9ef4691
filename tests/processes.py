"""Running code in a fresh interpreter."""

import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
STARTUP = ROOT / "tests" / "startup"


def launch(*words, env=None, **options):
    path = os.pathsep.join([str(ROOT), str(STARTUP)])
    environment = os.environ | {"PYTHONPATH": path} | (env or {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, words)], env=environment, **pipes | options)


def output(code, **options):
    process = launch("-c", code, **options)
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    return out


def capped(limit, amount):
    """Return Python source that caps one of its own process's resources, as ulimit does."""
    # Under a cap on file size, Python would leave truncated bytecode that breaks later imports.
    return (
        "import resource, sys; sys.dont_write_bytecode = True\n"
        f"resource.setrlimit(resource.RLIMIT_{limit}, ({amount}, {amount}))\n"
    )


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)
