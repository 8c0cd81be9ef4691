"""Noticing a user's own ``sim.py`` or ``theory.py``, which Python imports in place of ours."""

import importlib.util
import sys
from pathlib import Path


def check_not_hidden(package: str) -> None:
    """Name the file that hides one of nichelab's packages, without running that file."""
    if package in sys.modules:
        found = getattr(sys.modules[package], "__file__", None)
    else:
        found = getattr(importlib.util.find_spec(package), "origin", None)
    ours = Path(__file__).parents[1] / package / "__init__.py"
    if found and ours.is_file() and Path(found).resolve() != ours.resolve():
        culprit = Path(found).parent if Path(found).name == "__init__.py" else found
        raise ImportError(f"{culprit} hides nichelab's package {package!r}: rename it")
