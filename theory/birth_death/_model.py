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
from theory._symbolic.tree import symbols_in
from theory.birth_death._decimals import answer, working
from theory.birth_death._ends import absorbing_ends, births_end, earliest, factors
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
    r"""A population that gains or loses one individual at a time, at rates of your own.

    This is a birth-death chain, and its state is the number of individuals. You write its two rates
    in SymPy. `formulas` derives what follows from them, and the other methods give numbers once
    `subs` has given each parameter a value. ``sim.simulate`` and ``validate.compare`` take the
    chain as they take a published model.

    Parameters
    ----------
    birth, death : sympy.Expr or number
        The total rates of n -> n + 1 and of n -> n - 1, not the rates per individual. Births
        include immigration. No death happens at n = 0.
    n : sympy.Symbol
        The abundance. Any other symbol in the rates, but for `mean`, is a parameter.
    top : int or sympy.Expr, optional
        The largest state, 1 or more; by default there is none. A chain also ends where its birth
        rate reaches zero.
    mean : sympy.Symbol, optional
        A symbol in the rates that stands for the chain's own stationary mean, which is then solved
        for: see `means`. Such a chain has no `reach_probability`, `passage_law`,
        `quasi_stationary`, `relaxation_time` or `at`.

    See Also
    --------
    theory.Diffusion : One continuous variable.
    theory.Community : Many species that interact.

    Notes
    -----
    With the birth rate :math:`q^+` and the death rate :math:`q^-`, the chance :math:`P(n)` of each
    state obeys the master equation

    .. math::

        \frac{dP(n)}{dt} = q^+(n-1) P(n-1) + q^-(n+1) P(n+1) - [q^+(n) + q^-(n)] P(n).

    The *stationary* law is the one that does not change in time:

    .. math::

        P(n) = P(0) \prod_{k=1}^{n} \frac{q^+(k-1)}{q^-(k)}.

    A state where both rates are zero is *absorbing*: the chain stays there for ever, as an extinct
    population does without immigration. `sad` refuses such a chain. Ask instead for `passage_time`,
    `quasi_stationary` or `at`.

    The rates may use arithmetic, ``exp``, ``log``, the usual circular and hyperbolic functions,
    ``gamma``, ``erf``, ``Abs``, ``sign``, ``floor``, ``ceiling``, ``Max``, ``Min`` and
    ``Piecewise``. They must be expressions or numbers, not text.

    Examples
    --------
    Immigrants arrive at the rate ``mu``, and each individual dies at the rate 1. That gives
    Poisson's law:

    >>> import sympy as sp
    >>> import theory
    >>> n, mu = sp.symbols("n mu")
    >>> chain = theory.BirthDeath(mu, n, n)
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
        """Return the stationary distribution: the law of the abundance after a long time.

        It is also the share of time that the chain spends in each state. For many independent
        species with these rates it is the species abundance distribution (SAD), hence the name.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats.
        solution : int, optional
            For a model built with ``mean=``: which of `means` to use, counted from 0. It is
            needed only where there are several.

        Returns
        -------
        Discrete
            The law of the abundance, zero included.

        Raises
        ------
        ValueError
            If a symbol has no value, a rate is negative, or the law cannot be normalised, as when
            the population grows for ever. If a state absorbs there is no such law either: see
            `quasi_stationary` and `at`.
        RefusalError
            If the law is too wide to compute, or there are several means and no `solution`.

        Examples
        --------
        A logistic population with rare immigration is either absent or near its capacity:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(0.1 + 2 * n, n * (1 + n / 20), n).sad()
        >>> law.modes(), round(law.pmf(0), 4)
        ([0, 17], 0.0538)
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
        """Return the mean time that the chain takes to get from `start` to `end`.

        This is the mean first-passage time. With ``end=0`` it is the mean time to extinction. If
        `start` and `end` are equal, it is the time between two arrivals at that state.

        Parameters
        ----------
        start : int
            The state at the time zero, 0 or more.
        end : int or (int, int)
            The state to reach, or a pair ``(low, high)`` for the first arrival at either.
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        conditional : bool, default False
            Whether to count only the paths that arrive.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.
        solution : int, optional
            For a model built with ``mean=``: which of `means` to use, counted from 0. It is
            needed only where there are several.

        Returns
        -------
        float or mpmath.mpf
            The mean time, in the rates' unit of time. Unless `conditional`, it is infinite where
            arrival is not certain. It is zero from an absorbing state to itself, and from either
            state of a pair.

        Examples
        --------
        Two individuals that each die at the rate 1 last for 1/2 + 1:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> theory.BirthDeath(0, n, n).passage_time(2, 0)
        1.5

        A growing population may never die out. Those that do, die early:

        >>> growing = theory.BirthDeath(2 * n, n, n)
        >>> growing.passage_time(1, 0), round(growing.passage_time(1, 0, conditional=True), 4)
        (inf, 0.6931)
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
        """Return the diffusion approximation, which treats the abundance as continuous.

        Its drift is ``birth - death``, and its variance is ``birth + death``. It often has simpler
        formulas than the chain. It suits large abundances, and can be far off for rare events, such
        as the extinction of a large population.

        Returns
        -------
        Diffusion
            The process from zero to the chain's largest state, read in Ito's sense. It keeps the
            variable's name, the parameters' values and the symbol `mean`. Its upper end follows
            `subs`. If no formula gives that end, the parameters that may move it become numbers.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> theory.BirthDeath(3, n, n).diffusion()
        Diffusion(drift=3 - n, variance=n + 3, x=n, support=(0, oo))
        """
        x = sp.Symbol(self.n.name, positive=True)
        birth, death = (rate.xreplace({self.n: x}) for rate in (self.birth, self.death))
        # The end stays a formula, so that it follows a later change of the parameters.
        end = top = earliest(infer_support(birth, x)[1], births_end(birth, x))
        if self.mean is not None and end.has(self.mean):
            raise RefusalError(f"the chain's end depends on {self.mean}, as a diffusion's cannot")
        if self.top != sp.oo:
            top = self.top if end == self.top else earliest(self.top, sp.ceiling(end))
        if len(self.params) == len(self._parameters()):
            state = self._rates(1.0).living()[1]
            last = sp.oo if state == math.inf else sp.Integer(int(state))
            fitting = [e for e in (top, sp.ceiling(top)) if self._filled(e) == last]
            if not fitting:
                # No formula gives this end, so the values that may move it are put in for good.
                moving = symbols_in(self.top, *(f for f in factors(birth, x) if f.has(x)))
                values = {s: self._filled(s) for s in moving}
                birth, death = birth.xreplace(values), death.xreplace(values)
            top = fitting[0] if fitting else last
        model = Diffusion(birth - death, birth + death, x, support=(0, top), mean=self.mean)
        return model.subs(**{k: v for k, v in self.params.items() if k in model._parameters()})

    def formulas(self) -> dict[str, Derivation]:
        """Derive the stationary law and what follows from it, and what has a closed form in time.

        SymPy starts from your rates. A parameter without a value stays a symbol. A sum or a product
        that has no closed form stays as it is, and still evaluates to a number.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Which ones there are depends on the chain: see the notes.

        Raises
        ------
        ValueError
            If the chain grows for ever and has no formula in time, or if it has both `mean` and an
            absorbing state.

        Notes
        -----
        With a stationary law:

        - ``"sad"``, ``"mean"``, ``"variance"``: that law and its moments.
        - ``"normalisation"``: the sum of the law's weights, which is ``1/P(0)``.
        - ``"mode_equation"``: the condition ``P(n) = P(n - 1)``, for a peak or a trough.
        - ``"passage_time"``: the mean time from the symbol ``start`` to ``end``.
        - ``"tail"``: the law at large n, if the chain has no upper end.

        With an absorbing state, in the symbol ``start``:

        - ``"extinction_time"``: the mean time to the lowest state, if it alone absorbs.
        - ``"absorption_time"``: otherwise, the mean time until the chain is absorbed.
        - ``"fixation_probability"``: if both ends absorb, the chance of ending at the upper.

        Where the equations close, in ``start`` and the time ``t``:

        - ``"mean_in_time"``, ``"variance_in_time"``: the moments at that time.
        - ``"law_in_time"``: the law at that time, for linear rates.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu = sp.symbols("n mu")
        >>> formulas = theory.BirthDeath(mu, n, n).formulas()
        >>> formulas["sad"].expr
        mu**n*exp(-mu)/factorial(n)
        >>> formulas["mean_in_time"].expr
        mu + (-mu + start)*exp(-t)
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
