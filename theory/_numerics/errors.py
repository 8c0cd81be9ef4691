"""The two failures beyond plain bad input, and the check of a named option."""

from collections.abc import Collection
from typing import Any


class RefusalError(ValueError):
    """A valid request that this method cannot answer: too large, or without a formula.

    The message names the limit and the method that would serve.
    """


class ConvergenceError(RuntimeError):
    """A computation that did not reach its stated accuracy, so gives no answer."""


def choose(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise list them in an error."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown: choose {', '.join(map(repr, choices))}")
    return value
