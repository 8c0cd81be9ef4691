import gc
import os
import runpy
from pathlib import Path

# Tests run in parallel already; BLAS threads on top would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests derive the same formulas again and again, which SymPy's default cache forgets.
os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")
os.environ.setdefault("MPLBACKEND", "Agg")
# glibc would hand each large temporary array back to the system, and fault it in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))
# Dozens of fresh interpreters import the packages, and each would compile them again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, Phase, settings

STARTUP = Path(__file__).parent / "startup"
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(STARTUP), os.getenv("PYTHONPATH")]))
runpy.run_path(str(STARTUP / "sitecustomize.py"))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    # Shrinking a numerical failure can take minutes, and the strategies draw short decimals anyway.
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), max_examples=1000, derandomize=False
)
settings.load_profile("seeded")


def pytest_sessionfinish():
    # pytest collects garbage several times before it leaves.
    gc.freeze()


@pytest.fixture
def shared_data():
    """The folder of other people's abundance tables, which the project does not ship."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real abundance tables are not beside this checkout")
    return folder


@pytest.fixture
def command(capsys):
    """Run `nichelab` in this process; return its status, output and error text."""
    from validate.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run
