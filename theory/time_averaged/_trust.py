"""Where the closure has been found to hold, and how well."""

from typing import Any


def doubts(model: Any, method: str, d: float) -> tuple[str, ...]:
    return ()


def beta_accuracy(model: Any, beta: float) -> float:
    return 0.05
