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
    """T(x -> 0)/T(x -> x) and T(0 -> x)/T(0 -> 0), at the dominant `abundance` x."""

    extinction: N
    invasion: N
    abundance: int


def _complex(z: Any, dps: int | None) -> complex | Root:
    return complex(z) if dps is None else mpmath.mp.make_mpc(z._mpc_)


@model_fields
class Island(Parameters, Alike):
    """S species that immigrate, breed and compete, one individual at a time.

    Parameters
    ----------
    S : int
        The number of species on the mainland.
    K : float
        The carrying capacity.
    mu : float
        The immigration rate of each species.
    rho : float or (S, S) array_like
        Competition between species relative to that within one, from 0 to 1. In a matrix,
        ``rho[j, i]`` is the effect of species j on species i; only `sim` takes one.
    r_plus, r_minus : float
        The birth rate and the bare death rate per individual.

    Notes
    -----
    A species of abundance n, among J individuals, gains one at the rate ``r_plus n + mu`` and
    loses one at the rate ``n (r_minus + r ((1 - rho) n + rho J)/K)``, ``r = r_plus - r_minus``.

    References
    ----------
    N. Leibovich, J. Rothschild, S. Goyal and A. Zilman (2022), "Phenomenology and dynamics of
    competitive ecosystems beyond the niche-neutral regimes".

    Examples
    --------
    >>> m = Island(S=30, K=100, mu=0.001, rho=0.7)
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
        """Return every closed form by name, each derived from the rates."""
        from theory.island._formulas import derive

        return dict(derive(Island))

    @overload
    def sad(self, method: str = "product", dps: None = None) -> Discrete[float]: ...
    @overload
    def sad(self, method: str = "product", dps: int = ...) -> Discrete[Precise]: ...
    def sad(self, method: str = "product", dps: int | None = None) -> Discrete[float | Precise]:
        """Return the species abundance distribution: the law of one species, zero included.

        Parameters
        ----------
        method : {"product", "mean-field", "convolution", "mean-total", "exact"}
            The product closure; the paper's closures I, II and III; or the exact law, which
            exists at rho = 0, at rho = 1, and for small communities.
        dps : int, optional
            The number of correct digits. Closures I and III take it everywhere; "product" and
            "exact" at rho = 0 and rho = 1.

        Raises
        ------
        RefusalError
            If the method would not finish, or has no closed form for `dps`.
        """
        return _solutions.sad(self._uniform(), str(method), None if dps is None else check_dps(dps))

    @overload
    def richness(self, method: str = "product", dps: None = None) -> Discrete[float]: ...
    @overload
    def richness(self, method: str = "product", dps: int = ...) -> Discrete[Precise]: ...
    def richness(
        self, method: str = "product", dps: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the law of the number of species present.

        The paper's closures treat species as independent, so give a binomial law. `method` and
        `dps` are as in `sad`.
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
        """Return the exact probability of these S abundances, at rho = 0 or rho = 1 (SI 55)."""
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
        """Return the deterministic abundance, Eq. 5, of `richness` species (by default S)."""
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
        """Return both roots of closure I's mode equation, Eq. 9, the smaller first.

        The SAD's peak is at the floor of the larger root, and its trough at the floor of the
        smaller. The roots are complex where the SAD falls all the way. With `richness`, the
        competitors are that many species at the peak itself, as in SI 66.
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
        """Return the two ratios of times in the paper's Fig. 4.

        They are ``extinction``, T(x -> 0)/T(x -> x), and ``invasion``, T(0 -> x)/T(0 -> 0).
        ``abundance`` is x: the fixed point at the mean richness, to the nearest whole number.
        The arguments are as in `passage_time`.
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

        Parameters
        ----------
        law : {"mckane", "baxter"}
            Hubbell's local community as solved by McKane, Alonso and Sole (discrete), or the
            multi-allelic diffusion of Baxter, Blythe and McKane (a density in n).
        dps : int, optional
            The number of correct digits.
        J : int, optional
            Their fixed community size; by default S times the fixed point, rounded.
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

        Parameters
        ----------
        name : str
            "immigration" (P(0) = P(1), Eq. 11), "discriminant" (the roots of Eq. 9 meet,
            Eq. 12), "zero-root" (a root is zero, Eq. 13 corrected), "rare-biosphere" (the edge
            of regime III), "multimodal" (the edge of regime IV), "full-coexistence" (mean
            richness S - 1/2) or "exclusion" (3/2).
        along : mapping
            One parameter and its values, such as ``{"mu": mus}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"rho": (0.01, 1)}``.
        method : str, optional
            As in `sad`: "product" by default, and "mean-field" for Eq. 12 and 13.

        Returns
        -------
        Curve
            With ``x``, ``y`` and ``branches``. The range is scanned at 17 points, so two
            crossings between neighbouring points are missed.
        """
        return self._uniform()._trace(
            name, lambda model: _boundaries.margin(model, name, method), along, within
        )
