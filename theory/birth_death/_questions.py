"""The questions of extinction, fixation and time that a chain answers from its rates."""

import dataclasses
from typing import TypeAlias, overload

from theory._core.parameters import non_negative
from theory._distributions.base import Continuous, Discrete
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps
from theory._numerics.types import Number, Real
from theory._symbolic.frame import Frame
from theory.birth_death._decimals import INFINITY, answer, working
from theory.birth_death._in_time import law_at, passage_law
from theory.birth_death._passage import STATE, chance, targets
from theory.birth_death._rates import Rates
from theory.birth_death._slowest import Slowest
from theory.birth_death._start import Origin, starting

# A state, or a pair of which either will do.
End: TypeAlias = int | tuple[int, int]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ChainInTime(Frame):
    """The methods of `BirthDeath` that need no stationary law."""

    def _rates(self, mean: Real | None = None) -> Rates:
        """Return the rates with every value put in, and the mean's symbol held at `mean`."""
        raise NotImplementedError

    def _in_time(self, method: str, dps: int | None) -> tuple[Rates, int | None]:
        """Return the rates for a question of time, and the checked `dps`."""
        if self._mean is not None:
            raise RefusalError(
                f"{method} is not available with mean={self._mean}, which is known only at "
                "stationarity: put a number in its place"
            )
        self._require_values()
        return self._rates(), None if dps is None else check_dps(dps)

    @overload
    def reach_probability(
        self, start: int, end: End, dps: None = None, *, log: bool = False
    ) -> float: ...
    @overload
    def reach_probability(
        self, start: int, end: End, dps: int, *, log: bool = False
    ) -> Precise: ...
    def reach_probability(
        self, start: int, end: End, dps: int | None = None, *, log: bool = False
    ) -> Real:
        """Return the chance of ever getting from `start` to `end`.

        With ``end=0`` it is the chance of extinction. Where a mutant takes over at the state N,
        ``end=N`` gives its chance of fixation.

        Parameters
        ----------
        start : int
            The state at the time zero, 0 or more.
        end : int or (int, int)
            The state to reach, or a pair ``(low, high)`` for the first arrival at either.
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.

        Returns
        -------
        float or mpmath.mpf
            The chance, which is 1 if `start` is `end`, or one of the pair.

        Examples
        --------
        If births are twice as fast as deaths, each of three founders' lines dies out with the
        chance 1/2:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> theory.BirthDeath(2 * n, n, n).reach_probability(3, 0)
        0.125
        """
        rates, dps = self._in_time("reach_probability", dps)
        start, ends = STATE.check("start", start), targets(end)
        with working(dps):
            return answer(chance(rates, start, ends, dps, log), dps, "the chance")

    @overload
    def passage_law(
        self, start: int, end: End, dps: None = None, *, conditional: bool = False
    ) -> Continuous[float]: ...
    @overload
    def passage_law(
        self, start: int, end: End, dps: int, *, conditional: bool = False
    ) -> Continuous[Precise]: ...
    def passage_law(
        self, start: int, end: End, dps: int | None = None, *, conditional: bool = False
    ) -> Continuous[float | Precise]:
        """Return the law of the time that the chain takes to get from `start` to `end`.

        `passage_time` gives only the mean, which can hide a wide spread. This law also gives the
        median, or the chance of extinction by some date.

        Parameters
        ----------
        start : int
            The state at the time zero, 0 or more. It may not be `end`, or one of the pair.
        end : int or (int, int)
            The state to reach, or a pair ``(low, high)`` for the first arrival at either.
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats.
        conditional : bool, default False
            Whether to count only the paths that arrive.

        Returns
        -------
        Continuous
            The law of the time. It also has ``logcdf(x)`` and ``logsf(x)``, the natural logarithms
            of ``cdf`` and ``sf``.

        Raises
        ------
        ValueError
            If arrival is not certain, unless `conditional`.

        Examples
        --------
        If births and deaths balance, three in four founders' lines are extinct by the time 3:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> round(theory.BirthDeath(n, n, n).passage_law(1, 0).cdf(3), 10)
        0.75
        """
        rates, dps = self._in_time("passage_law", dps)
        return passage_law(rates, STATE.check("start", start), targets(end), dps, conditional)

    @overload
    def quasi_stationary(
        self, dps: None = None, *, start: int | None = None
    ) -> Discrete[float]: ...
    @overload
    def quasi_stationary(self, dps: int, *, start: int | None = None) -> Discrete[Precise]: ...
    def quasi_stationary(
        self, dps: int | None = None, *, start: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the law after a long time, given that the chain has not been absorbed.

        A population without immigration may be sure to die out, yet last very long. This
        *quasi-stationary* law describes its abundance in the meantime.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats.
        start : int, optional
            Count only the states that this one leads to, which matters if a rate is zero inside
            the chain. By default they run from the first state that does not absorb, up to where
            births end.

        Returns
        -------
        Discrete
            The law of the survivors, with no mass at an absorbing state.

        Raises
        ------
        ValueError
            If no state absorbs, or if the survivors grow or spread for ever.

        Examples
        --------
        If deaths are twice as fast as births, the survivors have n individuals with the chance
        ``1/2**n``:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> theory.BirthDeath(n, 2 * n, n).quasi_stationary().pmf([0, 1, 2, 3]).round(10).tolist()
        [0.0, 0.5, 0.25, 0.125]
        """
        rates, dps = self._in_time("quasi_stationary", dps)
        with working(dps):
            return Slowest(rates, None if start is None else STATE.check("start", start)).law(dps)

    @overload
    def relaxation_time(
        self, dps: None = None, *, start: int | None = None, log: bool = False
    ) -> float: ...
    @overload
    def relaxation_time(
        self, dps: int, *, start: int | None = None, log: bool = False
    ) -> Precise: ...
    def relaxation_time(
        self, dps: int | None = None, *, start: int | None = None, log: bool = False
    ) -> Real:
        """Return the time in which the slowest mode decays by a factor e.

        The law approaches its final form as a sum of terms, or modes, that each decay
        exponentially. The slowest sets how long the chain remembers its start or, if it can be
        absorbed, how long a settled population lasts.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        start : int, optional
            Count only the states that this one leads to, as in `quasi_stationary`.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.

        Returns
        -------
        float or mpmath.mpf
            With an absorbing state, the mean lifetime from the quasi-stationary law. Otherwise, one
            over the spectral gap, which is the slowest rate of decay. It is infinite where the
            decay is slower than any exponential.

        Raises
        ------
        ValueError
            If the chain may grow without bound.

        Examples
        --------
        With constant immigration, it is the mean life of one individual:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> round(theory.BirthDeath(3, n / 2, n).relaxation_time(), 10)
        2.0
        """
        rates, dps = self._in_time("relaxation_time", dps)
        with working(dps):
            rate = Slowest(rates, None if start is None else STATE.check("start", start)).rate(dps)
            time = 1 / rate if rate else INFINITY
            what = "the relaxation time"
            return answer(time.ln() if log else time, dps, what, "log=True, or dps=")

    @overload
    def at(self, t: Number, start: Origin, dps: None = None) -> Discrete[float]: ...
    @overload
    def at(self, t: Number, start: Origin, dps: int) -> Discrete[Precise]: ...
    def at(self, t: Number, start: Origin, dps: int | None = None) -> Discrete[float | Precise]:
        """Return the law of the abundance at the time `t`.

        This solves the master equation from a given start, whether the chain settles, dies out or
        grows for ever.

        Parameters
        ----------
        t : float
            The time since the start, 0 or more.
        start : int, Discrete, dict or list
            The state at the time zero, or its law: a discrete distribution of this package or of
            SciPy, a dict ``{state: probability}``, or the probabilities of 0, 1, 2, ...
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats. A distribution given as `start` must have as many digits itself.

        Returns
        -------
        Discrete
            The law at that time, which includes the absorbing states.

        Raises
        ------
        RefusalError
            If the chain can explode, that is, reach infinity in a finite time, or if it spreads
            over too many states.

        Examples
        --------
        If births and deaths balance, the mean stays as it was while most lines die out:

        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(n, n, n).at(3, start=1)
        >>> round(law.mean(), 10), round(law.pmf(0), 10)
        (1.0, 0.75)
        """
        rates, dps = self._in_time("at", dps)
        return law_at(rates, non_negative().check("t", t), starting(start, dps), dps)
