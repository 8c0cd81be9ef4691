"""The island model's parameters, and what users ask of it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, overload

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.model import model_fields
from theory._core.parameters import Domain, whole
from theory._distributions.base import Discrete, Distribution, N
from theory._numerics.errors import RefusalError
from theory._numerics.precision import (
    Precise,
    check_dps,
    from_log,
    to_mp,
)
from theory._numerics.types import Context, Number
from theory.community._alike import Alike, Births, Method, guarded, output
from theory.island import _boundaries, _neutral, _solutions
from theory.island._kummer import among
from theory.island._rates import Parameters, Rates

if TYPE_CHECKING:
    # SymPy loads with the first formula; a sweep's workers start sooner without it.
    from theory._symbolic.derivation import Derivation

Root: TypeAlias = Precise | mpmath.mpc


class TurnoverRatios(NamedTuple, Generic[N]):
    """How slowly species turn over, as ``Island.turnover_ratios`` returns it.

    T(a -> b) is the mean time that a species takes from the abundance a to b, and T(a -> a) the
    mean time from one arrival at a to the next. With ``log=True`` both ratios are logarithms.

    Attributes
    ----------
    extinction : float or mpmath.mpf
        T(x -> 0)/T(x -> x): how many times a dominant species returns to x, roughly, in the time
        that it takes to die out.
    invasion : float or mpmath.mpf
        T(0 -> x)/T(0 -> 0): how many failed invasions there are, roughly, for each one that
        reaches x.
    abundance : int
        The dominant abundance x.
    """

    extinction: N
    invasion: N
    abundance: int


def _complex(z: Any, dps: int | None) -> complex | Root:
    return complex(z) if dps is None else mpmath.mp.make_mpc(z._mpc_)


@model_fields
class Island(Parameters, Alike):
    r"""S species that immigrate, breed and compete, one individual at a time.

    An island receives immigrants from a mainland. The model asks how many species live there, and
    how common each is, as competition goes from separate niches (``rho=0``) to the neutral case
    (``rho=1``), where an individual competes equally with all others.

    Parameters
    ----------
    S : int
        The number of species on the mainland, 1 or more.
    K : float
        The carrying capacity: about the abundance that a species reaches alone. Positive.
    mu : float
        The immigration rate of each species. Positive.
    rho : float or (S, S) array_like
        Competition between species relative to that within one, from 0 to 1. In a matrix,
        ``rho[j, i]`` is the effect of species j on species i, and the diagonal is all 1, or all 0
        to mean the same. Only ``sim`` takes a matrix whose other entries differ.
    r_plus : float, default 2
        The birth rate per individual. It must exceed `r_minus`.
    r_minus : float, default 1
        The death rate per individual without competition, 0 or more.

    Raises
    ------
    ValueError
        If a parameter is outside its range.

    Notes
    -----
    A species of abundance :math:`n`, among :math:`J` individuals in all, gains and loses one
    individual at the rates (Eq. 1)

    .. math::

        q^+ = r^+ n + \mu, \qquad
        q^- = n \left(r^- + r\,\frac{(1 - \rho)\,n + \rho J}{K}\right),

    where :math:`r = r^+ - r^-`. In the methods, "Eq." and "SI" number the equations of the
    preprint and of its supplement.

    References
    ----------
    N. Leibovich, J. Rothschild, S. Goyal and A. Zilman (2022), "Phenomenology and dynamics of
    competitive ecosystems beyond the niche-neutral regimes".

    Examples
    --------
    With rare immigration and strong competition, most species are absent. One or two hold the
    island, and each case gives the law of abundance a peak.

    >>> import theory
    >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
    >>> round(m.mean_richness(), 2)
    1.66
    >>> m.sad().modes()
    [0, 56, 87]
    >>> print(m.regime())
    IVb
    """

    _name = "island"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.r_plus <= self.r_minus:
            raise ValueError(
                f"r_plus={self.r_plus:g} is not allowed: it must exceed r_minus={self.r_minus:g}"
            )
        if np.ndim(self.rho):
            if self.rho.shape != (self.S, self.S):
                raise ValueError(f"rho has shape {self.rho.shape}: it must be ({self.S}, {self.S})")
            if set(np.diag(self.rho)) not in ({0}, {1}):
                raise ValueError(
                    "rho's diagonal must be all 1, or all 0 to mean the same: "
                    "competition within a species is the unit"
                )

    @property
    def _species(self) -> int:
        return self.S

    def _total_variance(self, method: str) -> float:
        return _solutions.total_variance(self._uniform(), method)

    def _births(self, method: Method, ctx: Context | None) -> Births:
        return Rates.of(self._uniform(), ctx).birth

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the rates.

        The formulas are in symbols, so they belong to the class and need no parameter values.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Each shows the steps that lead to it, and can be evaluated,
            differentiated or exported.

        Examples
        --------
        >>> import theory
        >>> f = theory.Island.formulas()["fixed_point"]
        >>> f.compact
        K*(sqrt(1 + 4*h*mu/(K*r)) + 1)/(2*h)
        >>> round(f.evaluate(S=30, K=100, mu=0.001, rho=0.7), 3)
        4.696
        """
        from theory.island._formulas import derive

        return dict(derive(Island))

    @overload
    def sad(self, method: str = "product", dps: None = None) -> Discrete[float]: ...
    @overload
    def sad(self, method: str = "product", dps: int = ...) -> Discrete[Precise]: ...
    def sad(self, method: str = "product", dps: int | None = None) -> Discrete[float | Precise]:
        r"""Return the species abundance distribution (SAD): the law of one species' abundance.

        It gives the chance, in the long run, that a species has n individuals, zero included.
        Competition ties the species together, so most methods use a *closure*: an assumption that
        turns the equations of S species into one for a single species.

        Parameters
        ----------
        method : {"product", "mean-field", "convolution", "mean-total", "exact"}, default "product"
            - "product" takes the death rate per individual as a function of the species' abundance
              times a function of the total. It is the most accurate closure, and is exact at
              ``rho=0`` and ``rho=1``. It is not in the paper.
            - "mean-field" holds the other species at their mean: the paper's closure I, Eq. 7.
            - "convolution" averages over the total of independent species: closure II, SI 22-26.
            - "mean-total" holds the total at its mean: closure III, SI 28 and 29.
            - "exact" assumes nothing. It works at ``rho=0``, at ``rho=1`` (SI 55), and for small
              communities: up to about ``K=300`` at ``S=2``, or ``K=20`` at ``S=3``.
        dps : int, optional
            The number of correct digits; without it, float64. "mean-field" and "mean-total" take
            it at any ``rho``, "product" and "exact" at 0 and 1, and "convolution" at 0.

        Returns
        -------
        Discrete
            The law on 0, 1, 2, ..., with ``pmf``, ``cdf``, ``mean``, ``modes`` and so on.

        Raises
        ------
        RefusalError
            If the method would not finish, or has no closed form for `dps`, or if ``rho`` is a
            matrix that differs from pair to pair.

        Notes
        -----
        Closure I gives

        .. math::

            P(n) = \frac{(a)_n\, c^n}{n!\,(b + 1)_n\; {}_1F_1(a; b + 1; c)},

        with :math:`a = \mu/r^+`, :math:`b = r^- K/r + \rho (S - 1) \langle n \rangle` and
        :math:`c = r^+ K/r`. Here :math:`(a)_n` is the rising factorial, :math:`{}_1F_1` is Kummer's
        function, and :math:`\langle n \rangle` is the mean of this same law.

        Examples
        --------
        A species is nearly always absent here. The default finds two peaks above zero, which the
        paper's closure cannot show.

        >>> import theory
        >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
        >>> round(m.sad().pmf(0), 3)
        0.945
        >>> m.sad().modes(), m.sad("mean-field").modes()
        ([0, 56, 87], [0, 38])
        """
        return _solutions.sad(self._uniform(), str(method), None if dps is None else check_dps(dps))

    @overload
    def richness(self, method: str = "product", dps: None = None) -> Discrete[float]: ...
    @overload
    def richness(self, method: str = "product", dps: int = ...) -> Discrete[Precise]: ...
    def richness(
        self, method: str = "product", dps: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the law of the richness: the number of species present.

        Parameters
        ----------
        method : {"product", "mean-field", "convolution", "mean-total", "exact"}, default "product"
            The closure, as in ``sad``. "product" and "exact" allow for the dependence between
            species, and at ``rho=1`` give SI 59. The paper's three closures treat species as
            independent, so give a binomial law (SI 47), which is too wide.
        dps : int, optional
            The number of correct digits; without it, float64. The limits are those of ``sad``.

        Returns
        -------
        Discrete
            The law on 0, 1, ..., S.

        Raises
        ------
        RefusalError
            If the method would not finish, or has no closed form for `dps`.

        Examples
        --------
        >>> import theory
        >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
        >>> m.richness().pmf([1, 2, 3]).round(2)
        array([0.41, 0.51, 0.07])
        >>> round(m.richness().var(), 2), round(m.richness("mean-field").var(), 2)
        (0.39, 2.04)
        """
        return _solutions.richness(self._uniform(), str(method), dps)

    @overload
    def joint_pmf(
        self, abundances: Sequence[int], dps: None = None, *, log: bool = False
    ) -> float: ...
    @overload
    def joint_pmf(self, abundances: Sequence[int], dps: int, *, log: bool = False) -> Precise: ...
    def joint_pmf(
        self, abundances: Sequence[int], dps: int | None = None, *, log: bool = False
    ) -> float | Precise:
        """Return the exact probability of one state of the whole community.

        It has a closed form at ``rho=0``, where species are independent, and at ``rho=1`` (SI 55).

        Parameters
        ----------
        abundances : sequence of int
            The abundance of each of the S species, 0 or more.
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        log : bool, default False
            Return the natural logarithm, for a probability too small for float64.

        Returns
        -------
        float or mpmath.mpf
            The stationary probability, or its logarithm.

        Raises
        ------
        RefusalError
            If ``rho`` lies between 0 and 1, and there is more than one species.

        Examples
        --------
        Of two neutral species, one usually excludes the other.

        >>> import theory
        >>> pair = theory.Island(S=2, K=20, mu=0.1, rho=1)
        >>> round(pair.joint_pmf([20, 0]), 4), round(pair.joint_pmf([10, 10]), 4)
        (0.0231, 0.0003)
        """
        if np.shape(abundances) != (self.S,):
            raise ValueError(f"abundances must list S={self.S} whole numbers")
        counts = [whole(0).check("abundance", n) for n in abundances]
        ctx, model = guarded(dps), self._uniform()
        rates = Rates.of(model, ctx)
        if model.rho == 1:
            value = _neutral.log_joint(ctx, rates, counts)
        elif model.rho == 0 or model.S == 1:
            law = among(rates, 0).precise(ctx, ctx.dps)
            value = ctx.fsum(law._log_pmf(n) for n in counts)
        else:
            raise RefusalError(
                f"the joint law has a closed form only at rho=0 and rho=1, not rho={model.rho:g}"
            )
        return output(value if log else ctx.exp(value), dps)

    @overload
    def fixed_point(self, dps: None = None, *, richness: Number | None = None) -> float: ...
    @overload
    def fixed_point(self, dps: int, *, richness: Number | None = None) -> Precise: ...
    def fixed_point(
        self, dps: int | None = None, *, richness: Number | None = None
    ) -> float | Precise:
        r"""Return the abundance at which a species' gains and losses balance, Eq. 5.

        It is where every species would settle if births and deaths were not random.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        richness : float, optional
            The number of species that share the island, from 1 to S; it need not be whole. By
            default all S do.

        Returns
        -------
        float or mpmath.mpf
            The abundance of each species.

        Notes
        -----
        With :math:`h = 1 + \rho (S - 1)`, or the same with `richness` for :math:`S`,

        .. math::

            \tilde{x} = \frac{K}{2 h} \left(1 + \sqrt{1 + \frac{4 \mu h}{r K}}\right).

        Examples
        --------
        >>> import theory
        >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
        >>> round(m.fixed_point(), 1), round(m.fixed_point(richness=2), 1)
        (4.7, 58.8)
        """
        ctx = guarded(dps)
        rates = Rates.of(self._uniform(), ctx)
        if richness is None:
            return output(rates.scale(), dps)
        return output(rates.scale(to_mp(ctx, Domain(1, self.S).check("richness", richness))), dps)

    @overload
    def peak_roots(
        self, dps: None = None, *, richness: Number | None = None
    ) -> tuple[complex, complex]: ...
    @overload
    def peak_roots(self, dps: int, *, richness: Number | None = None) -> tuple[Root, Root]: ...
    def peak_roots(
        self, dps: int | None = None, *, richness: Number | None = None
    ) -> tuple[complex | Root, complex | Root]:
        """Return the two roots of Eq. 9, which locate the trough and the peak of the SAD.

        Eq. 9 is the quadratic ``P(n) = P(n - 1)`` for the law ``sad("mean-field")``. Where its
        roots are positive, that law has its trough at the floor of the smaller, and its peak at
        the floor of the larger.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        richness : float, optional
            The number of species present, from 1 to S. With it, that many species sit at the peak
            itself, as in SI 66. By default the competitors are at their mean abundance.

        Returns
        -------
        tuple of two numbers
            The roots, the smaller first. Where they are complex, the SAD falls all the way from
            zero.

        Examples
        --------
        >>> import theory
        >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
        >>> [round(root, 2) for root in m.peak_roots()]
        [5.14, 38.88]
        >>> m.sad("mean-field").modes()
        [0, 38]
        """
        ctx = guarded(dps)
        rates = Rates.of(self._uniform(), ctx)
        if richness is None:
            mean = to_mp(ctx, self.sad("mean-field", (dps or 17) + 15).mean())
            chain = among(rates, (self.S - 1) * mean)
        else:
            present = to_mp(ctx, Domain(1, self.S).check("richness", richness))
            chain = among(rates, 0)
            chain = dataclasses.replace(chain, slope=chain.slope * (1 + rates.rho * (present - 1)))
        growth = 1 - chain.base
        root = ctx.sqrt(chain.discriminant())
        if ctx.im(root):
            pair = (growth - root) / (2 * chain.slope), (growth + root) / (2 * chain.slope)
            low, high = (_complex(z, dps) for z in pair)
            return low, high
        # The product of the roots gives the one that would cancel.
        far = (growth + (root if growth >= 0 else -root)) / (2 * chain.slope)
        low, high = sorted((far, (1 - chain.a) / (chain.slope * far) if far else far))
        return output(low, dps), output(high, dps)

    def _dominant(self, method: Method) -> int:
        """Return the fixed point at the mean richness, as a whole number."""
        present = min(max(self.mean_richness(method), 1), self.S)
        return max(round(self.fixed_point(richness=present)), 1)

    @overload
    def turnover_ratios(
        self, method: Method = "product", dps: None = None, *, log: bool = False
    ) -> TurnoverRatios[float]: ...
    @overload
    def turnover_ratios(
        self, method: Method = "product", dps: int = ..., *, log: bool = False
    ) -> TurnoverRatios[Precise]: ...
    def turnover_ratios(
        self, method: Method = "product", dps: int | None = None, *, log: bool = False
    ) -> TurnoverRatios[float | Precise]:
        """Return two ratios of times that tell how slowly species turn over: the paper's Fig. 4.

        Let x be the dominant abundance: the fixed point at the mean richness, to the nearest whole
        number. The first ratio is large where a dominant species keeps its place for long. The
        second is large where most invasions fail.

        Parameters
        ----------
        method : str or Discrete, default "product"
            A closure's name, as in ``sad``; or any SAD, such as a simulated one.
        dps : int, optional
            The number of correct digits; without it, float64. It needs a `method` that ``sad``
            takes with `dps`.
        log : bool, default False
            Return the ratios' natural logarithms, for a ratio too large for float64.

        Returns
        -------
        TurnoverRatios
            With ``extinction``, T(x -> 0)/T(x -> x); ``invasion``, T(0 -> x)/T(0 -> 0); and the
            ``abundance`` x. T is the mean time that ``passage_time`` gives.

        Examples
        --------
        >>> import theory
        >>> ratios = theory.Island(S=30, K=100, mu=0.001, rho=0.7).turnover_ratios()
        >>> ratios.abundance, round(ratios.extinction, 1), round(ratios.invasion, 1)
        (68, 87.4, 8.7)
        """
        x, ctx = self._dominant(method), guarded(dps)
        digits = None if dps is None else dps + 15

        def ratio(start: int, end: int) -> float | Precise:
            times = (self.passage_time(start, n, method, digits, log=True) for n in (end, start))
            value = to_mp(ctx, next(times)) - to_mp(ctx, next(times))
            if log or dps is not None:
                return output(value if log else ctx.exp(value), dps)
            return from_log(float(value), "a ratio of times")

        return TurnoverRatios(ratio(x, 0), ratio(0, x), x)

    @overload
    def neutral_sad(
        self, law: str, dps: None = None, *, J: int | None = None
    ) -> Distribution[float]: ...
    @overload
    def neutral_sad(self, law: str, dps: int, *, J: int | None = None) -> Distribution[Precise]: ...
    def neutral_sad(
        self, law: str, dps: int | None = None, *, J: int | None = None
    ) -> Distribution[float | Precise]:
        """Return a classical neutral SAD, matched to this model as in SI 36-38.

        Classical neutral theory holds the number of individuals fixed, while the island lets it
        vary. Set this law beside ``sad()`` at ``rho=1`` to see how much that matters.

        Parameters
        ----------
        law : {"mckane", "baxter"}
            "mckane" is Hubbell's local community as solved by McKane, Alonso and Sole (SI 36).
            "baxter" is the diffusion of many alleles, by Baxter, Blythe and McKane (SI 37, 38).
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        J : int, optional
            The fixed number of individuals, 2 or more. By default it is S times the fixed point,
            rounded.

        Returns
        -------
        Discrete or Continuous
            The law of one species' abundance, from 0 to `J`: discrete for "mckane", and a density
            for "baxter".

        Raises
        ------
        ValueError
            If the model has only one species.

        Examples
        --------
        >>> import theory
        >>> neutral = theory.Island(S=5, K=20, mu=0.1, rho=1)
        >>> round(neutral.neutral_sad("mckane").pmf(0), 2), round(neutral.sad().pmf(0), 2)
        (0.74, 0.69)
        """
        from theory.island import _classical

        return _classical.sad(self._uniform(), law, J, dps)

    def boundary(
        self,
        name: str,
        along: Mapping[str, ArrayLike],
        within: Mapping[str, tuple[float, float]],
        *,
        method: str | None = None,
    ) -> Curve:
        """Trace a boundary between regimes in the plane of two parameters.

        For each value of one parameter, it finds the values of the other at which the regime
        changes. The remaining parameters keep this model's values.

        Parameters
        ----------
        name : str
            Which boundary:

            - "immigration": P(0) = P(1), so the peak at zero appears (Eq. 11).
            - "discriminant": the two roots of Eq. 9 meet (Eq. 12).
            - "zero-root": one of those roots is zero (Eq. 13, corrected).
            - "rare-biosphere": the edge of regime III, where the SAD falls all the way from zero.
            - "multimodal": the edge of regime IV, where it has two or more peaks above zero.
            - "full-coexistence": the mean richness is S - 1/2.
            - "exclusion": the mean richness is 3/2.
        along : mapping
            One parameter and its values, such as ``{"mu": [0.01, 0.1, 1]}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"rho": (0.01, 1)}``. It cannot
            be ``S``.
        method : str, optional
            The closure, as in ``sad``; by default "product". "discriminant" and "zero-root" belong
            to "mean-field", and take no other.

        Returns
        -------
        Curve
            The points found, as ``x`` (the parameter in `along`) and ``y`` (that in `within`), and
            piece by piece as ``branches``.

        Notes
        -----
        The range is scanned at 17 points, so two crossings between neighbouring points are missed.

        Examples
        --------
        Stronger competition takes more immigration to keep all five species present.

        >>> import theory
        >>> small = theory.Island(S=5, K=20, mu=0.1, rho=0.5)
        >>> curve = small.boundary(
        ...     "full-coexistence", {"rho": [0.2, 0.5]}, {"mu": (0.01, 10)}, method="mean-field"
        ... )
        >>> curve.y.round(2)
        array([0.65, 1.37])
        """
        return self._uniform()._trace(
            name, lambda model: _boundaries.margin(model, name, method), along, within
        )
