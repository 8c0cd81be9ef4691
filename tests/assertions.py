"""Comparisons that many tests share."""

import mpmath
import numpy as np


def assert_digits(value, expected, digits):
    with mpmath.workdps(digits + 20):
        error = abs(mpmath.mpf(value) / mpmath.mpf(expected) - 1)
        assert error < mpmath.mpf(10) ** -digits, f"{value} against {expected}"


def worst_z(simulated, expected, floor=1e-3):
    """The largest deviation of a run's probabilities, in its own standard errors."""
    expected = np.asarray(expected)
    n = np.flatnonzero(expected > floor)
    return np.max(np.abs(simulated.pmf(n) - expected[n]) / simulated.error(n))


def z(estimate, expected):
    return abs(estimate - expected) / estimate.error


def exported(formula):
    """The function that a formula's Python source defines."""
    exec(formula.python(), scope := {})
    return scope[formula.name]
