"""The formulas of a user's chain, each in the shortest form that its rates allow."""

from collections.abc import Callable

import sympy as sp

from theory._numerics.fixed_points import Unbounded
from theory._symbolic.deadline import within
from theory._symbolic.moments import Moments, closed_moments
from theory._symbolic.named import Namer
from theory._symbolic.own import Result
from theory._symbolic.statement import Step, equation
from theory._symbolic.tree import as_expr, symbols_in
from theory.birth_death._conditions import ChainConditions, always_diverges
from theory.birth_death._derivation import BIRTH, DEATH, ChainLaw, P, derive_chain
from theory.birth_death._named import recognised


def _moments(
    law: ChainLaw, own: bool, birth: sp.Expr, death: sp.Expr, *names: sp.Symbol
) -> Moments | None:
    """Solve the moment equations of the chain's `own` rates, or of rates with the same ratio."""
    n, steps = law.n, law.steps[:1]
    if not own:
        if (parameters := law.ending_itself()) is None:
            return None
        birth = law.z * sp.Mul(*(n + p for p in parameters[0]))
        death = n * sp.Mul(*(n - 1 + p for p in parameters[1]))
        if birth.could_extract_minus_sign() and death.subs(n, 1).could_extract_minus_sign():
            birth, death = -birth, -death
        text = (
            "These rates have the same ratio, so the same law, and they vanish at the chain's ends."
        )
        rates = equation(BIRTH(n), birth), equation(DEATH(n), death)
        steps = (*law.steps[:3], Step(text, sp.Tuple(*rates)))
    elif death.subs(n, 0) != 0:
        return None
    found = within(lambda: closed_moments(birth - death, birth + death, n, *names))
    return found and found.after(steps)


def results(
    birth: sp.Expr, death: sp.Expr, n: sp.Symbol, top: sp.Expr, fresh: Callable[..., sp.Symbol]
) -> dict[str, Result]:
    """Derive the stationary law, and what follows from it; ``fresh(name)`` makes a new symbol."""
    full = derive_chain(birth, death, n, top)
    if always_diverges(full, 0):
        raise Unbounded("the law cannot be normalised, whatever the values: births are too many")
    taken = {symbol.name for symbol in symbols_in(birth, death, top, n)}
    holds, law = ChainConditions(full, birth, death, top), full.abbreviated(Namer(taken))
    mean, variance = fresh("mean"), fresh("variance")
    start, end = (fresh(name, integer=True, nonnegative=True) for name in ("start", "end"))

    found = {
        "sad": Result(law.sad_steps(), law.where, holds.state()),
        "normalisation": Result(law.sad_steps()[:-1], law.where, holds.law()),
        "mean": Result(law.mean_steps(mean), law.where, holds.moment(1)),
    }
    if named := within(lambda: recognised(full, Namer(taken))):
        pmf, where = named.form.compact, named.form.where
        last = Step(f"Normalised, this is {named.name}.", equation(P(n), pmf))
        found["sad"] = Result((*full.steps, last), where, holds.state())
        if law.normalisation.has(sp.Sum):
            at_zero = as_expr(pmf.args[0].args[0] if pmf.is_Piecewise else pmf).subs(n, 0)
            total = Step("So the weights add up to", equation(1 / P(0), 1 / at_zero))
            found["normalisation"] = Result((*full.steps, last, total), where, holds.law())

    text = "The mean of n (n - 1) gives the variance."
    spread = Step(text, equation(variance, law.factorial_moment(2) + mean - mean**2))
    centre = {mean: law.factorial_moment(1), **law.where}
    found["variance"] = Result((*law.mean_steps(mean), spread), centre, holds.moment(2))
    # The better source comes last. The chain's own rates hold whichever way it ends by itself.
    for own in (False, True)[: 1 + (top == sp.oo or birth.subs(n, top) == 0)]:
        moments = _moments(full, own, birth, death, mean, variance)
        if moments and moments.to_mean:
            found["mean"] = Result(moments.to_mean, {}, holds.moment(1, any_end=own))
            if moments.to_variance:
                found["variance"] = Result(moments.to_variance, {}, holds.moment(2, any_end=own))
        elif moments and found["variance"].where:
            steps = (*law.mean_steps(mean), *moments.to_variance[1 if own else 3 :])
            found["variance"] = Result(steps, centre, holds.moment(2))
    for order, name in enumerate(("mean", "variance"), 1):
        if always_diverges(full, order):
            found[name] = found[name].infinite(sp.oo)

    modes = full.mode_steps()
    turning = modes[-1].expr.xreplace({n: sp.Symbol(n.name)})
    found["mode_equation"] = Result(modes, {}, holds.law(any_end=True), turning)
    steps, where = law.passage_steps(start, end)
    found["passage_time"] = Result(steps, where, holds.passage(start, end))
    if top == sp.oo:
        found["tail"] = Result(law.tail_steps(), law.where, holds.tail())
    return found
