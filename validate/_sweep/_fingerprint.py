"""Telling one user function from another, so that a store never mixes their results."""

import functools
import hashlib
import inspect
import numbers
from collections.abc import Sequence

import numpy as np

from theory._core.model import Model


def fingerprint(value: object, depth: int = 0) -> str:
    """Identify a `measure` by its code and by the plain values that it is given or reads."""
    if isinstance(value, functools.partial):
        parts: Sequence[object] = [value.func, *value.args, *sorted(value.keywords.items())]
    elif inspect.isfunction(value) and depth < 4:
        code, scope = value.__code__, inspect.getclosurevars(value)
        try:
            # Source outlives a change of Python version, which bytecode does not.
            text = inspect.getsource(value)
        except OSError:
            text = code.co_code.hex()
        read = sorted({**scope.globals, **scope.nonlocals}.items())
        own: list[object] = [
            text,
            code.co_names,
            [c for c in code.co_consts if not inspect.iscode(c)],
            value.__defaults__,
            value.__kwdefaults__,
        ]
        parts = own + [
            v
            for _, v in read
            if isinstance(v, numbers.Number | str | tuple | np.ndarray | Model)
            or (inspect.isfunction(v) and v.__module__ == value.__module__)
        ]
    elif isinstance(value, list | tuple | dict | np.ndarray):
        parts = (
            list(value.items())
            if isinstance(value, dict)
            else value.tolist()
            if isinstance(value, np.ndarray)
            else value
        )
        parts = parts if isinstance(parts, list | tuple) else [parts]
    elif value is None or isinstance(value, numbers.Number | str | Model):
        return repr(value)
    else:
        return str(getattr(value, "__qualname__", type(value).__qualname__))
    joined = ",".join(fingerprint(part, depth + inspect.isfunction(value)) for part in parts)
    return hashlib.sha256(joined.encode()).hexdigest()[:16]
