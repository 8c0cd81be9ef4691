"""The user's diffusion, and what can be asked of it."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, overload

import sympy as sp

from theory._core.parameters import choose, non_negative
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps
from theory._numerics.types import Number, Real
from theory._symbolic.derivation import Derivation
from theory._symbolic.expressions import expression, from_tree
from theory.diffusion._equation import Equation, Target

if TYPE_CHECKING:
    from theory.diffusion._ends import End
    from theory.diffusion._law_in_time import LawInTime
    from theory.diffusion._passage_law import PassageLaw
    from theory.diffusion._start import Law


def _checked(dps: int | None) -> int | None:
    return None if dps is None else check_dps(dps)


def _refuse(dps: int | None, method: str, instead: str) -> None:
    if _checked(dps) is not None:
        raise RefusalError(f"{method} works in float64 only: leave dps out; {instead}")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diffusion(Equation):
    r"""A continuous variable that moves with a drift and a noise of your own.

    Use it for a biomass, a large population or an allele's frequency. You write the drift and the
    variance in SymPy. `formulas` derives what follows from them, and the other methods give numbers
    once `subs` has given each parameter a value. ``sim.simulate`` and ``validate.compare`` take the
    process as they take a published model.

    Parameters
    ----------
    drift, variance : sympy.Expr or number
        The mean and the variance of the change in `x`, both per unit time. They may use the same
        functions as the rates of a `BirthDeath`.
    x : sympy.Symbol
        The variable. Any other symbol, but for `mean`, is a parameter.
    support : (low, high), optional
        The range of `x`, as numbers or expressions, which may be infinite. No path crosses an end.
        By default it runs from the variance's last zero at or below 0 to its first zero above 0,
        and on to infinity on a side that has none. It starts at 0 if `x` is declared positive.
    calculus : {"ito", "stratonovich"}, default "ito"
        How to read the noise term: with its strength taken at the start of each small step (Ito),
        or at its middle (Stratonovich). They differ only if the variance depends on `x`.
    mean : sympy.Symbol, optional
        A symbol in the drift or variance that stands for the process's own stationary mean, which
        is then solved for: see `means`. Such a process has no `reach_probability`, `passage_law`,
        `quasi_stationary`, `relaxation_time` or `at`.
    absorbing : number, sympy.Expr or tuple of them, optional
        Finite ends of the support that keep whatever reaches them, where they would otherwise
        reflect. An end that the rates themselves make absorbing need not be named: see `ends`.

    See Also
    --------
    theory.BirthDeath : A population of whole individuals.

    Notes
    -----
    With the drift :math:`A`, the variance :math:`B` and Brownian motion :math:`W`, the process is

    .. math::

        dx = A(x)\,dt + \sqrt{B(x)}\,dW.

    In Ito's sense its *stationary* density, the one that does not change in time, is

    .. math::

        P(x) \propto \frac{1}{B(x)} \exp \int^x \frac{2 A(y)}{B(y)}\,dy.

    In Stratonovich's sense, :math:`A + B'/4` takes the place of :math:`A`.

    Examples
    --------
    An allele's frequency, under mutation both ways and genetic drift, has a beta law:

    >>> import sympy as sp
    >>> import theory
    >>> x, u, v = sp.symbols("x u v", positive=True)
    >>> alleles = theory.Diffusion(u * (1 - x) - v * x, x * (1 - x), x)
    >>> alleles.formulas()["sad"].expr
    x**(2*u - 1)*(1 - x)**(2*v - 1)/beta(2*u, 2*v)
    >>> round(alleles.subs(u=0.3, v=0.9).sad().mean(), 12)
    0.25
    """

    _name = "diffusion"
    _shown = ("drift", "variance", "x", "support", "calculus", "mean")

    drift: Any
    variance: Any
    x: sp.Symbol
    _: dataclasses.KW_ONLY
    support: Any = None
    calculus: str = "ito"
    mean: sp.Symbol | None = None
    absorbing: Any = None
    _values: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("drift", "variance"):
            object.__setattr__(self, name, expression(name, getattr(self, name)))
        choose("calculus", self.calculus, ("ito", "stratonovich"))
        if self.support is not None:
            if not isinstance(self.support, tuple | list | sp.Tuple) or len(self.support) != 2:
                raise ValueError(f"support={self.support!r} is not allowed: it must be (low, high)")
            ends = (expression("support", end, infinite=True) for end in self.support)
            object.__setattr__(self, "support", sp.Tuple(*ends))
        self._check_symbols()
        if self.support is not None:
            low, high = map(self._filled, self.support)
            if sp.Tuple(*self.support).has(self.x, self.mean or self.x) or (low < high) == sp.false:
                raise ValueError(f"support=({low}, {high}) is not allowed: it needs low < high")
        if self.absorbing is not None:
            self._check_absorbing()

    def _check_absorbing(self) -> None:
        """Keep `absorbing` as a tuple of expressions, or as None if it names no end."""
        given = self.absorbing
        listed = given if isinstance(given, tuple | list | sp.Tuple) else (given,)
        places = {expression("absorbing", place) for place in listed}
        object.__setattr__(self, "absorbing", None)
        known = set(self._parameters().values())
        for place in places:
            if not place.free_symbols <= known:
                raise ValueError(f"absorbing={place} is not allowed: it is no end of the support")
        object.__setattr__(self, "absorbing", sp.Tuple(*sp.ordered(places)) if places else None)
        self._walls()

    def _parts(self) -> dict[str, Any]:
        # Left out when unused, so that such a model is stored as it was before the field existed.
        return super()._parts() | ({} if self.absorbing is None else {"absorbing": self.absorbing})

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Self:
        model, stored = super()._from_record(record), record["the model"].get("absorbing")
        if stored is None:
            return model
        return dataclasses.replace(model, absorbing=tuple(map(from_tree, stored["each"])))

    def _absorbing(self) -> tuple[float, ...]:
        """Return the ends that absorb, rising; an infinite one is an explosion."""
        return tuple(end.position for end in self.ends() if end.absorbs)

    @overload
    def sad(self, dps: None = None, *, solution: int | None = None) -> Continuous[float]: ...
    @overload
    def sad(self, dps: int, *, solution: int | None = None) -> Continuous[Precise]: ...
    def sad(
        self, dps: int | None = None, *, solution: int | None = None
    ) -> Continuous[float | Precise]:
        """Return the stationary distribution: the law of the variable after a long time.

        It is also the share of time that a path spends near each value. For many independent
        species with these rates it is the species abundance distribution (SAD), hence the name.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats, which is much faster.
        solution : int, optional
            For a model built with ``mean=``: which of `means` to use, counted from 0. It is
            needed only where there are several.

        Returns
        -------
        Continuous
            The law on the support.

        Raises
        ------
        ValueError
            If a symbol has no value, the variance is negative, an end absorbs, or the law cannot
            be normalised. For an absorbing end, see `quasi_stationary` and `at`.
        RefusalError
            If `dps` is given for rates with a kink or a jump, or there are several means and no
            `solution`.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
        >>> round(law.mean(), 6), [round(mode, 6) for mode in law.modes()]
        (2.0, [1.0])
        """
        dps = _checked(dps)
        return self._law_at(self._solved_mean(solution, dps), dps)

    def ends(self) -> "tuple[End, End]":
        """Tell what happens at each end of the support: whether paths reach it, and stay.

        Use it to learn whether a population can die out. Each end gets one of Feller's four
        classes, which `End` defines, from the scale and speed densities: two functions of the drift
        and the variance, which say where paths tend to go and how long they linger.

        Returns
        -------
        (End, End)
            The lower end and the upper, each with its ``position``, its ``kind`` ("regular",
            "exit", "entrance" or "natural"), and whether it ``absorbs``.

        Notes
        -----
        An exit absorbs. A regular end absorbs if `absorbing` names it, or if the drift and the
        variance both vanish there and the process has no stationary law; otherwise it reflects.

        Examples
        --------
        A logistic population with demographic noise can die out, but cannot grow to infinity:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> low, high = theory.Diffusion(x * (1 - x), x, x).ends()
        >>> low
        End(position=0.0, kind='exit', absorbs=True)
        >>> high
        End(position=inf, kind='entrance', absorbs=False)
        """
        mean = self._solved_mean(None, None)
        return (self._process if mean is None else self._process_at(mean)).ends()

    @overload
    def reach_probability(
        self, start: float, end: Target, dps: None = None, *, log: bool = False
    ) -> float: ...
    @overload
    def reach_probability(
        self, start: float, end: Target, dps: int, *, log: bool = False
    ) -> Precise: ...
    def reach_probability(
        self, start: float, end: Target, dps: int | None = None, *, log: bool = False
    ) -> Real:
        """Return the chance of getting from `start` to `end` in a finite time.

        For a population, ``end=0`` gives the chance of extinction. For an allele's frequency,
        ``end=1`` gives the chance of fixation, that is, of taking over.

        Parameters
        ----------
        start : float
            The position at the time zero, within the support.
        end : float or (float, float)
            The position to reach, or a pair ``(low, high)`` for the first arrival at either. It
            may be an end of the support, even an infinite one.
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.

        Returns
        -------
        float or mpmath.mpf
            The chance. It is zero for an end that paths only approach.

        Examples
        --------
        A neutral allele's chance of fixation is its frequency:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> round(theory.Diffusion(0, x * (1 - x), x).reach_probability(0.2, 1), 12)
        0.2
        """
        process = self._in_time("reach_probability")
        return process.reach_probability(start, end, _checked(dps), log)

    @overload
    def passage_time(
        self,
        start: float,
        end: Target,
        dps: None = None,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> float: ...
    @overload
    def passage_time(
        self,
        start: float,
        end: Target,
        dps: int,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> Precise: ...
    def passage_time(
        self,
        start: float,
        end: Target,
        dps: int | None = None,
        *,
        conditional: bool = False,
        log: bool = False,
        solution: int | None = None,
    ) -> Real:
        """Return the mean time that a path takes to get from `start` to `end`.

        This is the mean first-passage time. For a population, ``end=0`` gives the mean time to
        extinction.

        Parameters
        ----------
        start : float
            The position at the time zero, within the support.
        end : float or (float, float)
            The position to reach, or a pair ``(low, high)`` for the first arrival at either. It
            may be an end of the support, even an infinite one.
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
            arrival is not certain. It is zero if `start` is `end`.

        Examples
        --------
        A neutral allele at the frequency 1/2 is lost or fixed after a mean time of 2 ln 2:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> round(theory.Diffusion(0, x * (1 - x), x).passage_time(0.5, (0, 1)), 6)
        1.386294
        """
        dps = _checked(dps)
        return self._passage(self._solved_mean(solution, dps), start, end, dps, conditional, log)

    def passage_law(
        self, start: float, end: Target, dps: None = None, *, conditional: bool = False
    ) -> "PassageLaw":
        """Return the law of the time that a path takes to get from `start` to `end`.

        `passage_time` gives only the mean, which can hide a wide spread. This law also gives the
        median, or the chance of extinction by some date.

        Parameters
        ----------
        start : float
            The position at the time zero. It may not be `end`, or one of the pair.
        end : float or (float, float)
            The position to reach, or a pair ``(low, high)`` for the first arrival at either.
        dps : None
            Leave it out: this law is computed in floats only.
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
        RefusalError
            If `dps` is given.

        Examples
        --------
        The chance that Brownian motion has risen by 1 at some moment before the time 1:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x")
        >>> round(theory.Diffusion(0, 1, x).passage_law(0, 1).cdf(1), 8)
        0.31731051
        """
        _refuse(dps, "passage_law", "passage_time gives its mean with dps")
        return self._in_time("passage_law").passage_law(start, end, conditional)

    @overload
    def quasi_stationary(self, dps: None = None) -> Continuous[float]: ...
    @overload
    def quasi_stationary(self, dps: int) -> Continuous[Precise]: ...
    def quasi_stationary(self, dps: int | None = None) -> Continuous[float | Precise]:
        """Return the law after a long time, given that the process has not been absorbed.

        A population without immigration may be sure to die out, yet last very long. This
        *quasi-stationary* law describes it in the meantime.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats.

        Returns
        -------
        Continuous
            The law of the survivors, with no mass at an end.

        Raises
        ------
        ValueError
            If no end absorbs, or if the survivors grow or spread for ever.

        Examples
        --------
        A neutral allele that is neither lost nor fixed is equally likely to have any frequency:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(0, x * (1 - x), x).quasi_stationary()
        >>> law.pdf([0.1, 0.5, 0.9]).round(6).tolist()
        [1.0, 1.0, 1.0]
        """
        return self._in_time("quasi_stationary").quasi_stationary(_checked(dps))

    @overload
    def relaxation_time(self, dps: None = None, *, log: bool = False) -> float: ...
    @overload
    def relaxation_time(self, dps: int, *, log: bool = False) -> Precise: ...
    def relaxation_time(self, dps: int | None = None, *, log: bool = False) -> Real:
        """Return the time in which the slowest mode decays by a factor e.

        The law approaches its final form as a sum of terms, or modes, that each decay
        exponentially. The slowest sets how long the process remembers its start or, if it can be
        absorbed, how long a settled population lasts.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.

        Returns
        -------
        float or mpmath.mpf
            With an absorbing end, the mean lifetime from the quasi-stationary law. Otherwise, one
            over the spectral gap, which is the slowest rate of decay. It is infinite if there is
            no gap, so that the decay is slower than any exponential.

        Raises
        ------
        RefusalError
            If paths can drift away for ever, or it is not known whether there is a gap.

        Examples
        --------
        A variable that is pulled back to zero at the rate 1/2:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x")
        >>> round(theory.Diffusion(-x / 2, 1, x).relaxation_time(), 10)
        2.0
        """
        return self._in_time("relaxation_time").relaxation_time(_checked(dps), log)

    def at(self, t: Number, start: "Number | Law", dps: None = None) -> "LawInTime":
        """Return the law of the variable at the time `t`.

        This solves the Fokker-Planck equation, which says how the density changes in time, from a
        given start.

        Parameters
        ----------
        t : float
            The time since the start, 0 or more.
        start : float or distribution
            The position at the time zero, or its law: a distribution of this package or of SciPy,
            within the support.
        dps : None
            Leave it out: this law is computed in floats only.

        Returns
        -------
        LawInTime
            A continuous law. Its ``atoms`` are the masses that absorbing ends hold, by position.
            ``pdf`` is the density of the rest, and the other methods include the atoms. Its
            ``accuracy`` bounds the error of ``cdf``.

        Raises
        ------
        RefusalError
            If the process can explode, that is, reach infinity in a finite time; if the law has
            moved too far to follow; or if `dps` is given.

        Examples
        --------
        A population that neither grows nor shrinks on average may still have died out:

        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(0, 2 * x, x).at(1, start=1)
        >>> round(law.mean(), 6), round(law.atoms[0], 6)
        (1.0, 0.367879)
        """
        _refuse(dps, "at", "formulas() has the law with dps where the rates are linear")
        return self._in_time("at").at(float(non_negative().check("t", t)), start)

    def formulas(self) -> dict[str, Derivation]:
        """Derive the stationary density and what follows from it, and what can be said in time.

        SymPy starts from your drift and variance. A parameter without a value stays a symbol. An
        integral that has no closed form stays as it is, and still evaluates to a number.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Which ones there are depends on the process: see the notes.

        Notes
        -----
        With a stationary law:

        - ``"sad"``, ``"mean"``, ``"variance"``: its density and its moments.
        - ``"normalisation"``: the integral by which the density is divided to make its total 1.
        - ``"mode_equation"``: the condition that the density is level, at a peak or a trough.
        - ``"passage_time"``: the mean time from the symbol ``start`` to ``end``.
        - ``"tail"``: the density at large x, if the support has no upper end.

        With an absorbing end, in the symbol ``start``:

        - ``"extinction_time"``: the mean time to the lower end, if it alone absorbs.
        - ``"absorption_time"``: otherwise, the mean time until a path is absorbed.
        - ``"fixation_probability"``: if both ends absorb, the chance of ending at the upper.

        Where the equations close, in ``start`` and the time ``t``:

        - ``"mean_in_time"``, ``"variance_in_time"``: the moments at that time.
        - ``"law_in_time"``: the density of what no end has absorbed, for linear rates or geometric
          Brownian motion.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x, mu = sp.symbols("x mu", positive=True)
        >>> formulas = theory.Diffusion(mu - x, 2 * x, x).formulas()
        >>> formulas["sad"].expr, formulas["mean"].expr
        (x**(mu - 1)*exp(-x)/gamma(mu), mu)
        """
        from theory.diffusion._routes import formulas

        return formulas(self)
