"""Every route to a number of a user's model gives the same one.

`pytest tests/theory/routes --hypothesis-profile=thorough` runs hundreds of new examples of each.
"""

import contextlib
import ctypes
import inspect
import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given, settings

from sim._compile.expressions import compiled
from tests.assertions import exported
from tests.theory.routes import direct
from tests.theory.routes.generated import chains, diffusions, n, x
from theory._symbolic.expressions import vectorised


def close(expected, tolerance):
    return pytest.approx(float(expected), rel=tolerance, abs=tolerance * 1e-3)


def by_source(formula, values):
    """Return what `python()` gives, or None where it says that its form does not reach."""
    try:
        source = exported(formula)
        return float(source(**{k: values[k] for k in inspect.signature(source).parameters}))
    except ValueError as error:
        if "derive again" in str(error):
            return None
        raise


def named(case):
    return {symbol.name: value for symbol, value in case.values.items()}


def check_no_law(case):
    values = named(case)
    with pytest.raises(ValueError, match="."):
        case.model.subs(**values).sad()
    try:
        formula = case.model.formulas()["normalisation"]
    except (ValueError, KeyError):
        return
    with pytest.raises(ValueError, match="."):
        formula.evaluate(**values)
    source = exported(formula)
    with pytest.raises(ValueError, match="."):
        source(**{k: values[k] for k in inspect.signature(source).parameters})
    # The readable conditions fail too, or leave it open by one about a sum or about every state.
    verdicts = [condition.subs(case.values).doit(deep=False) for condition in formula.conditions]
    assert not all(verdict == sp.true for verdict in verdicts), formula.conditions


def check_chain(case):
    expected, values = direct.chain_law(*case.exact), named(case)
    assume(expected is not NotImplemented)
    if expected is None:
        return check_no_law(case)
    law, formulas = case.model.subs(**values).sad(), case.model.formulas()
    last = min(len(expected.p) - 1, 8)
    after = expected.p[last + 1] if last + 1 < len(expected.p) else 0
    assert (law.pmf(1), law.mean()) == (close(expected.p[1], 1e-10), close(expected.mean, 1e-10))
    assert law.var() == close(expected.variance, 1e-10)
    for name, where, value in [
        ("sad", {"n": last}, expected.p[last]),
        ("sad", {"n": last + 1}, after),
        ("normalisation", {}, 1 / expected.p[0]),
        ("mean", {}, expected.mean),
        ("variance", {}, expected.variance),
        *(
            ("passage_time", {"start": start, "end": end}, expected.passage(start, end))
            for start, end in ((0, last), (1, 0), (last, last))
        ),
    ]:
        formula, point = formulas[name], values | where
        takes = {k: v for k, v in point.items() if k in formula._domains()}
        assert formula.evaluate(**takes) == close(value, 1e-10), (name, where)
        if (found := by_source(formula, point)) is not None:
            assert found == close(value, 1e-11), (name, where)
            plain = direct.substituted(formula.expr, point)
            # Past the chain's end the source needs no formula, which may be singular.
            assert plain == close(value, 1e-11) or (not value and np.isnan(plain)), (name, where)


def check_diffusion(case):
    expected, values = direct.diffusion_law(*case.exact), named(case)
    if expected is None:
        return check_no_law(case)
    law, formulas = case.model.subs(**values).sad(), case.model.formulas()
    (near, low), (far, high) = expected.pdf.items()
    sad = formulas["sad"]
    assert law.pdf([float(near), float(far)]) == pytest.approx([low, high], rel=1e-7)
    assert sad.evaluate(x=near, **values) == close(low, 1e-7)
    if (found := by_source(sad, values | {"x": near})) is None:
        return
    assert found == close(law.pdf(float(near)), 1e-10)
    weight = sad.expr * formulas["normalisation"].expr
    ends = [direct.substituted(weight, values | {"x": at}) for at in (near, far)]
    assert ends[0] == close(abs(ends[1]) * low / high, 1e-7)
    assert formulas["normalisation"].evaluate(**values) == close(abs(ends[0]) / low, 1e-7)
    for name, method in (("mean", law.mean), ("variance", law.var)):
        formula, value = formulas[name], getattr(expected, name)
        if math.isnan(value):
            for route in (method, lambda formula=formula: by_source(formula, values)):
                with pytest.raises(ValueError, match="no mean|singular"):
                    route()
            continue
        approximately = pytest.approx(value, rel=1e-7, abs=1e-8)
        assert (method(), formula.evaluate(**values)) == (approximately,) * 2, name
        # An integral inside an integral takes seconds, and the density has shown that route.
        if not formulas["sad"].steps[3].expr.has(sp.Integral):
            assert by_source(formula, values) in (
                None,
                pytest.approx(method(), rel=1e-9, abs=1e-12),
            )
        if math.isfinite(value) and not formula.expr.has(sp.Integral):
            assert direct.substituted(formula.expr, values) == approximately, name


def check_compiled(case, variable, rates, points):
    symbols, values = list(case.values), [float(value) for value in case.values.values()]
    array = (ctypes.c_double * (len(values) + 1))(*values)
    for rate, exact in zip(rates, case.exact, strict=False):
        kernel = compiled(rate, variable, *symbols).ctypes
        arrays = vectorised(rate, variable, *symbols)(np.array(points, dtype=float), *values)
        for point, fast in zip(points, arrays, strict=True):
            with contextlib.suppress(TypeError):
                expected = float(exact.xreplace({variable: sp.S(point)}))
                if math.isfinite(expected):
                    tolerance = pytest.approx(expected, rel=1e-9, abs=1e-9 * (not expected))
                    assert (kernel(float(point), array), fast) == (tolerance,) * 2, point


@settings(max_examples=settings().max_examples // 2)
@given(chains)
def test_chains(case):
    check_chain(case)


@settings(max_examples=settings().max_examples // 4)
@given(diffusions)
def test_diffusions(case):
    check_diffusion(case)


@given(chains)
def test_compiled_chains(case):
    check_compiled(case, n, (case.model.birth, case.model.death), [*range(1, 50), 97, 146, 400])


@given(diffusions)
def test_compiled_diffusions(case):
    points = [sp.Rational(k, 12) for k in range(-30, 30)]
    check_compiled(case, x, (case.model.drift, case.model.variance), points)
