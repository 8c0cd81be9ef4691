"""Interval arithmetic, and the compiled functions that it must bound."""

import ctypes

import numpy as np
import pytest
import sympy as sp

from sim._compile.expressions import compiled
from sim._compile.intervals import Interval, bounds
from sim.community._grid import Expressions
from sim.community._tiles import bounded, tabulated
from tests.sim.community.references import MODELS, J, community, n
from theory._symbolic.expressions import FUNCTIONS, expression, vectorised

x = (n - J) / 10
EXPRESSIONS = [
    *(f(x) for f in FUNCTIONS if f not in (sp.Max, sp.Min, sp.Piecewise)),
    *(x**power for power in (2, 3, -1, -2, sp.S.Half, n / 7)),
    sp.Max(x, 1 - x) * sp.Min(x, J),
    (-1) ** n,
    sp.floor(sp.exp(n * J / 70)),
    sp.floor(n / 10 + J * sp.Rational(7, 10)),
    sp.Piecewise((n, (x > 1) | sp.Eq(n, 7)), (-J, (x <= 0) & sp.Ne(J, 20)), (x, True)),
    sp.Piecewise((1, ~((J >= 30) & (n < 20))), (0, True)),
]


@pytest.mark.parametrize("expr", EXPRESSIONS, ids=str)
def test_bounds_hold_in_every_box_and_are_tight_at_a_point(expr):
    rng, expr = np.random.default_rng(1), expression("rate", expr)
    low, width = rng.integers(0, 40, (2, 300)) + 0.0, rng.choice([0, 1, 4, 30], (2, 300))
    points = low[:, None] + rng.integers(0, width[:, None] + 1, (2, 50, 300))
    values = vectorised(expr, n, J)(*points)
    found = bounds(expr, {s: Interval(low[k], low[k] + width[k]) for k, s in enumerate((n, J))})
    values[~np.isfinite(values)] = np.nan
    slack = 1e-12 * (1 + np.abs(values))
    assert not (values > found.high + slack).any()
    assert not (values < found.low - slack).any()
    point = (width == 0).all(axis=0) & (low[0] > low[1]) & (values[0] > 0)
    np.testing.assert_allclose(found.high[point], values[0, point], rtol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_a_tiles_bounds_cover_its_table(name):
    expressions = Expressions(community(*MODELS[name]))
    table, tile = (make(expressions, 256, 512) for make in (tabulated, bounded))
    highest = np.maximum.reduceat(table.rates[:, 1:].max(axis=0), tile.edges[:-1], axis=1).T
    assert (highest <= tile.peaks[..., 0]).all()
    assert (tile.peaks[1:, 1, 0] < 3 * highest[1:, 1]).all()


def test_a_compiled_negative_power_of_zero_is_infinite():
    function = compiled(3 + 1 / (1 + (J - n) ** -2), n, J).ctypes
    assert [function(k, (ctypes.c_double * 1)(2)) for k in (2, 1)] == [3, 3.5]
