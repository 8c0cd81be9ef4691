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
    """The process ``dx = drift dt + sqrt(variance) dW``, with a drift and variance of your own.

    Parameters
    ----------
    drift, variance : sympy.Expr
        Both per unit time.
    x : sympy.Symbol
        The variable.
    support : (low, high), optional
        Its range; no flux crosses an end. By default it is the stretch between zeros of the
        variance that lies right of zero, and starts at zero if `x` is declared positive.
    calculus : {"ito", "stratonovich"}
        How to read the noise term.
    mean : sympy.Symbol, optional
        A symbol in the drift or variance that stands for the process's own stationary mean.
    absorbing : position or tuple of positions, optional
        Finite ends of the support that keep whatever reaches them, where they would otherwise
        reflect. An end that the rates themselves make absorbing need not be named.

    Examples
    --------
    >>> import sympy as sp
    >>> x, u, v = sp.symbols("x u v", positive=True)
    >>> alleles = Diffusion(u * (1 - x) - v * x, x * (1 - x), x)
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
            If a symbol has no value, a rate is negative, a state absorbs, or the law cannot be
            normalised.
        """
        dps = _checked(dps)
        return self._law_at(self._solved_mean(solution, dps), dps)

    def ends(self) -> "tuple[End, End]":
        """Classify the ends of the support, from the scale and speed densities.

        An exit absorbs. A regular end absorbs if `absorbing` names it, or if the drift and the
        variance both vanish there and the process has no stationary law; otherwise it reflects.

        Returns
        -------
        (End, End)
            The lower end and the upper, each with its ``position``, its ``kind`` in Feller's sense
            ("regular", "exit", "entrance" or "natural"), and whether it ``absorbs``.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x", positive=True)
        >>> Diffusion(x * (1 - x), x, x).ends()[0]
        End(position=0.0, kind='exit', absorbs=True)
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

        Parameters
        ----------
        start : float
            The position at the time zero.
        end : float or (float, float)
            The position to reach, or a pair (low, high) of which either will do. It may be an end
            of the support, even an infinite one.
        dps : int, optional
            The number of correct digits.
        log : bool
            Whether to return the natural logarithm.

        Returns
        -------
        float or mpmath.mpf
            The chance. It is zero for an end that paths only approach.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> round(Diffusion(0, x * (1 - x), x).reach_probability(0.2, 1), 12)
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
        """Return the mean time from `start` to `end`.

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
            The mean time. Unless `conditional`, it is infinite where arrival is not certain.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> round(Diffusion(0, 1, x).passage_time(1, (0, 3)), 12)
        2.0
        """
        dps = _checked(dps)
        return self._passage(self._solved_mean(solution, dps), start, end, dps, conditional, log)

    def passage_law(
        self, start: float, end: Target, dps: None = None, *, conditional: bool = False
    ) -> "PassageLaw":
        """Return the law of the time from `start` to `end`.

        Parameters
        ----------
        start, end, conditional
            As in `passage_time`, but `start` may not be an end.
        dps : None
            This law is computed in float64 only.

        Returns
        -------
        distribution
            A continuous law, which also has ``logcdf`` and ``logsf``.

        Raises
        ------
        ValueError
            If arrival is not certain, unless `conditional`.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> round(Diffusion(0, 1, x).passage_law(0, 1).cdf(1), 8)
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

        Parameters
        ----------
        dps : int, optional
            The number of correct digits.

        Returns
        -------
        distribution
            A continuous law, with no mass at an end.

        Raises
        ------
        ValueError
            If no end absorbs, or if the survivors grow or spread for ever.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> round(Diffusion(0, x * (1 - x), x).quasi_stationary().cdf(0.3), 10)
        0.3
        """
        return self._in_time("quasi_stationary").quasi_stationary(_checked(dps))

    @overload
    def relaxation_time(self, dps: None = None, *, log: bool = False) -> float: ...
    @overload
    def relaxation_time(self, dps: int, *, log: bool = False) -> Precise: ...
    def relaxation_time(self, dps: int | None = None, *, log: bool = False) -> Real:
        """Return the time in which the slowest mode decays by a factor e.

        Parameters
        ----------
        dps, log
            As in `reach_probability`.

        Returns
        -------
        float or mpmath.mpf
            With an absorbing end, the mean lifetime from the quasi-stationary law; otherwise one
            over the spectral gap. It is ``inf`` if the spectrum has no gap.

        Raises
        ------
        RefusalError
            If paths can drift away for ever, or it is not known whether there is a gap.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x")
        >>> round(Diffusion(-x / 2, 1, x).relaxation_time(), 10)
        2.0
        """
        return self._in_time("relaxation_time").relaxation_time(_checked(dps), log)

    def at(self, t: Number, start: "Number | Law", dps: None = None) -> "LawInTime":
        """Return the law at the time `t`.

        Parameters
        ----------
        t : float
            The time since the start.
        start : float or distribution
            The position at the time zero, or its law: a distribution of this package or of SciPy.
        dps : None
            This law is computed in float64 only.

        Returns
        -------
        distribution
            A continuous law. Its ``atoms`` are the masses that absorbing ends hold, by position;
            ``pdf`` is the rest, and the other methods include them. Its ``accuracy`` bounds the
            error of ``cdf``.

        Raises
        ------
        RefusalError
            If the process can explode.

        Examples
        --------
        >>> import sympy as sp
        >>> x = sp.Symbol("x", positive=True)
        >>> round(Diffusion(0, 2 * x, x).at(1, start=1).atoms[0], 8)
        0.36787944
        """
        _refuse(dps, "at", "formulas() has the law with dps where the rates are linear")
        return self._in_time("at").at(float(non_negative().check("t", t)), start)

    def formulas(self) -> dict[str, Derivation]:
        """Derive the stationary density and what follows from it, and what can be said in time.

        Returns
        -------
        dict of Derivation
            With a stationary law: "sad", "normalisation", "mean", "variance", "mode_equation",
            "passage_time" (from the symbol ``start`` to ``end``) and, without an upper end, "tail".
            With an absorbing end, in the symbol ``start``: "extinction_time" if it is the lower
            alone, "absorption_time" otherwise, and "fixation_probability" if there are two.
            Where they close, in ``start`` and ``t``: "mean_in_time", "variance_in_time" and, for
            linear rates, "law_in_time", the density of what no end has absorbed.
        """
        from theory.diffusion._routes import formulas

        return formulas(self)
