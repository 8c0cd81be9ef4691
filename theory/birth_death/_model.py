"""The user's chain, and what can be asked of it."""

import contextlib
import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import sympy as sp

from theory._distributions.base import Discrete
from theory._distributions.chain import passage_time
from theory._distributions.precise_tables import PreciseDiscrete
from theory._numerics.errors import RefusalError
from theory._numerics.fixed_points import Unbounded
from theory._numerics.precision import Precise, check_dps, context, to_mp
from theory._numerics.types import Real
from theory._symbolic.derivation import Derivation
from theory._symbolic.expressions import expression, rational
from theory._symbolic.setting import Given
from theory.birth_death._decimals import answer, working
from theory.birth_death._ends import absorbing_ends
from theory.birth_death._law import Chain
from theory.birth_death._passage import STATE, mean_time, targets
from theory.birth_death._questions import ChainInTime, End
from theory.birth_death._rates import Rates, rates_of
from theory.diffusion import Diffusion
from theory.diffusion._rates import infer_support

if TYPE_CHECKING:
    from theory._symbolic.own import Pending


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BirthDeath(ChainInTime):
    """A population that gains or loses one individual at a time, at rates of your own.

    Parameters
    ----------
    birth, death : sympy.Expr
        The total rates of n -> n + 1 and of n -> n - 1. No death happens at n = 0.
    n : sympy.Symbol
        The abundance.
    top : int or sympy.Expr, optional
        The largest state. A chain also ends where its birth rate reaches zero.
    mean : sympy.Symbol, optional
        A symbol in the rates that stands for the chain's own stationary mean.

    Examples
    --------
    >>> import sympy as sp
    >>> n, mu = sp.symbols("n mu")
    >>> chain = BirthDeath(mu, n, n)
    >>> chain.formulas()["sad"].expr
    mu**n*exp(-mu)/factorial(n)
    >>> round(chain.subs(mu=3).sad().mean(), 12)
    3.0
    """

    _name = "birth_death"
    _shown = ("birth", "death", "n", "top", "mean")

    birth: Any
    death: Any
    n: sp.Symbol
    _: dataclasses.KW_ONLY
    top: Any = sp.oo
    mean: sp.Symbol | None = None
    _values: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("birth", "death", "top"):
            checked = expression(name, getattr(self, name), infinite=name == "top")
            object.__setattr__(self, name, checked)
        self._check_symbols()
        top = self._filled(self.top)
        whole = top == sp.oo or (top.is_Integer and top > 0)
        if top.has(self.n, self.mean or self.n) or (top.is_number and not whole):
            raise ValueError(f"top={top} is not allowed: it must be a whole number >= 1")

    def _chain(self, mean: Real | None) -> Chain:
        birth, death, top = map(self._filled, (self.birth, self.death, self.top))
        return Chain(birth, death, self.n, math.inf if top == sp.oo else int(top), self._held(mean))

    def _rates(self, mean: Real | None = None) -> Rates:
        held = {symbol: rational(value) for symbol, value in self._held(mean).items()}
        birth, death, top = (
            self._filled(e).xreplace(held) for e in (self.birth, self.death, self.top)
        )
        return rates_of(birth, death, self.n, math.inf if top == sp.oo else int(top))

    def _absorbing(self) -> tuple[int, ...]:
        """Return the absorbing states that the chain can enter, rising."""
        self._require_values()
        return self._rates(1.0).absorbing

    def _law_at(self, mean: Real | None, dps: int | None) -> Any:
        chain = self._chain(mean)
        return chain.law(dps, chain.peak())

    def _trial_means(self) -> np.ndarray:
        return np.append(np.geomspace(1e-30, 1e-7, 12), np.geomspace(1e-6, 1e7, 79))

    def _mean_at(self, mean: float) -> float:
        chain = self._chain(mean)
        peak = chain.peak()
        # Far from a solution only the sign counts, so a long table is not worth building.
        return peak if peak > 1e5 and not 0.2 < peak / mean < 5 else chain.law(None, peak).mean()

    def _passage(
        self, mean: Real | None, start: int, end: int, dps: int | None, log: bool = False
    ) -> Real:
        chain = self._chain(mean)
        law = chain.law(dps, chain.peak())
        if not isinstance(law, PreciseDiscrete):
            return passage_time(law, functools.partial(chain.floats, "birth"), start, end, log)
        return passage_time(law, functools.partial(chain.rate, law._ctx, "birth"), start, end, log)

    @overload
    def sad(self, dps: None = None, *, solution: int | None = None) -> Discrete[float]: ...
    @overload
    def sad(self, dps: int, *, solution: int | None = None) -> Discrete[Precise]: ...
    def sad(
        self, dps: int | None = None, *, solution: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the stationary distribution.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits.
        solution : int, optional
            Which of `means`, where there are several.

        Raises
        ------
        ValueError
            If a symbol has no value, a rate is negative, or the law cannot be normalised. If a
            state absorbs there is no such law either: see `quasi_stationary` and `at`.
        """
        dps = None if dps is None else check_dps(dps)
        return self._law_at(self._solved_mean(solution, dps), dps)

    @overload
    def passage_time(
        self,
        start: int,
        end: End,
        dps: None = None,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> float: ...
    @overload
    def passage_time(
        self,
        start: int,
        end: End,
        dps: int,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> Precise: ...
    def passage_time(
        self,
        start: int,
        end: End,
        dps: int | None = None,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> Real:
        """Return the mean time from `start` to `end`; if they are equal, between two arrivals.

        Parameters
        ----------
        start, end, dps, log
            As in `reach_probability`. With a pair, the time is that of the first arrival at either.
        conditional : bool
            Whether to take the mean over only the paths that arrive.
        solution : int, optional
            As in `sad`.

        Returns
        -------
        float or mpmath.mpf
            The mean time. Unless `conditional`, it is infinite where arrival is not certain. It is
            zero from an absorbing state to itself, and from either state of a pair.

        Examples
        --------
        >>> import sympy as sp
        >>> n = sp.Symbol("n")
        >>> BirthDeath(0, n, n).passage_time(2, 0)
        1.5
        """
        dps = None if dps is None else check_dps(dps)
        mean = self._solved_mean(solution, dps)
        start, ends = STATE.check("start", start), targets(end)
        rates = self._rates(mean)
        if len(ends) == 1 and rates.recurs_through(max(start, *ends)):
            # A stationary law gives the time at once, and in longer chains.
            with contextlib.suppress(RefusalError, Unbounded):
                return self._passage(mean, start, ends[0], dps, log)
        with working(dps):
            time = mean_time(rates, start, ends, dps, conditional)
            what = f"the time from {start} to {end}"
            return answer(time.ln() if log else time, dps, what, "log=True, or dps=")

    def diffusion(self) -> Diffusion:
        """Return the diffusion approximation: drift birth - death, variance birth + death."""
        x = sp.Symbol(self.n.name, positive=True)
        birth, death = (rate.xreplace({self.n: x}) for rate in (self.birth, self.death))
        top = self.top
        if top == sp.oo and len(self.params) == len(self._parameters()):
            chain = self._chain(1.0)
            chain._survey()
            top = chain.top
        elif top == sp.oo:
            top = infer_support(birth, x)[1]
        model = Diffusion(birth - death, birth + death, x, support=(0, top), mean=self.mean)
        return model.subs(**{k: v for k, v in self.params.items() if k in model._parameters()})

    def formulas(self) -> dict[str, Derivation]:
        """Derive the stationary law and what follows from it, and what has a closed form in time.

        Returns
        -------
        dict of Derivation
            With a stationary law: "sad", "normalisation", "mean", "variance", "mode_equation",
            "passage_time" (from the symbol ``start`` to ``end``) and, without an upper end, "tail".
            With an absorbing state, in the symbol ``start``: "extinction_time" if it is the lowest
            alone, "absorption_time" otherwise, and "fixation_probability" if there are two.
            Where they close, in ``start`` and ``t``: "mean_in_time", "variance_in_time" and, for
            linear rates, "law_in_time".
        """
        from theory._symbolic.own import derivations_in_time
        from theory.birth_death._formulas_in_time import routes_in_time

        birth, death, top = map(self._filled, (self.birth, self.death, self.top))
        absorbs = birth.subs(self.n, 0) == 0 or absorbing_ends(birth, death, self.n, top)[1]
        if self.mean is not None:
            if absorbs:
                raise ValueError(
                    f"a state is absorbing, so there is no stationary law to give {self.mean}: "
                    "add immigration, or put a number in its place"
                )
            return self._stationary_formulas(birth, death, top)
        start = self._fresh("start").name
        routes = routes_in_time(BirthDeath._rates, BirthDeath._results_in_time, start)
        in_time = derivations_in_time(self, self._results_in_time(), routes)
        if absorbs:
            return in_time
        try:
            return self._stationary_formulas(birth, death, top) | in_time
        except Unbounded:
            if not in_time:
                raise
            return in_time

    def _results_in_time(self) -> dict[str, "Pending"]:
        from theory._symbolic.in_time import Clock
        from theory.birth_death._formulas_in_time import results_in_time

        clock = Clock.of(self, integer=True, nonnegative=True)
        return results_in_time(*map(self._filled, (self.birth, self.death, self.top)), clock)

    def _stationary_formulas(
        self, birth: sp.Expr, death: sp.Expr, top: sp.Expr
    ) -> dict[str, Derivation]:
        from theory._symbolic.own import asking, derivations
        from theory.birth_death._formulas import results

        if death == 0:
            raise Unbounded("the law cannot be normalised: the death rate is zero")
        if top == sp.oo and not (birth.free_symbols | death.free_symbols) - {self.n}:
            chain = Chain(birth, death, self.n, math.inf, {})
            chain.peak()
            top = sp.oo if chain.top == math.inf else sp.Integer(chain.top)
        start, end = (self._fresh(name).name for name in ("start", "end"))

        def total(model: BirthDeath, mean: Real | None, dps: int | None, values: Given) -> Real:
            ctx = context((dps or 17) + 15)
            return ctx.exp(-to_mp(ctx, model._law_at(mean, dps and dps + 10).logpmf(0)))

        def passage(model: BirthDeath, mean: Real | None, dps: int | None, values: Given) -> Real:
            return model._passage(mean, values[start], values[end], dps)

        routes = {
            "sad": asking("pmf", self.n.name),
            "normalisation": total,
            "mean": asking("mean"),
            "variance": asking("var"),
            "passage_time": passage,
        }
        return derivations(self, results(birth, death, self.n, top, self._fresh), routes)
