"""The user's community, and what can be asked of it."""

import dataclasses
import warnings
from typing import overload

from theory._distributions.base import Discrete
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise
from theory._numerics.types import Real
from theory._symbolic.derivation import Derivation
from theory.community._alike import Alike, independent_richness
from theory.community._formulas import derive
from theory.community._solutions import Solutions
from theory.community._survey import check_forms


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Community(Solutions, Alike):
    """S alike species that gain and lose one individual at a time, at rates of your own.

    Parameters
    ----------
    birth, death : sympy.Expr
        The total rates at which one species gains and loses an individual. Births include
        immigration, and no death may happen at n = 0.
    n, J : sympy.Symbol
        The species' own abundance, and the number of all individuals, its own included.
    S : int or sympy.Symbol
        The number of species.

    Notes
    -----
    The rates of an absent species take n = 0 first, so its share ``n/J`` is zero in the empty
    community too.

    Examples
    --------
    >>> import sympy as sp
    >>> n, J, mu = sp.symbols("n J mu")
    >>> crowded = Community(mu + 2 * n, n * (1 + ((n + J) / 120) ** 2), n, J, S=20)
    >>> round(crowded.subs(mu=0.05).mean_richness(), 3)
    5.962
    """

    def _doubt(self, quantity: str) -> str:
        """Return why the product closure's "sad" or "richness" may be poor, or nothing."""
        return "" if self._independent else self._closure.imbalance.doubt(quantity)

    def _warn(self, method: str, quantity: str) -> None:
        if method == "product" and (doubt := self._doubt(quantity)):
            warnings.warn(doubt, UserWarning, stacklevel=3)

    def imbalance(self) -> float:
        """Return the product closure's warning sign: how far the rates are from reversible.

        Returns
        -------
        float
            The share of the flux between neighbouring states (n, J) that does not balance under
            the closure's law, from 0 to 1. It is zero, to rounding, where the closure is exact.
        """
        return 0.0 if self._joint("product", None) is None else self._closure.imbalance.overall

    @overload
    def sad(
        self, method: str = "product", dps: None = None, *, solution: int | None = None
    ) -> Discrete[float]: ...
    @overload
    def sad(
        self, method: str = "product", dps: int = ..., *, solution: int | None = None
    ) -> Discrete[Precise]: ...
    def sad(
        self, method: str = "product", dps: int | None = None, *, solution: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the species abundance distribution: the law of one species, zero included.

        Parameters
        ----------
        method : {"product", "by-richness", "mean-field", "exact"}
            The product closure; its slower correction, for where it warns; one species beside the
            others' mean; or the exact law, for reversible rates and for small communities.
        dps : int, optional
            The number of correct digits. "mean-field" takes it everywhere, and the others for
            reversible rates.
        solution : int, optional
            Which mean field, from the lowest mean, where several are self-consistent.

        Returns
        -------
        distribution
            With ``pmf``, ``cdf``, ``mean()``, ``modes()`` and the rest.

        Raises
        ------
        ValueError
            If a symbol has no value, or the rates give no stationary law.
        RefusalError
            If the method would not finish, or has no closed form for `dps`.

        Warns
        -----
        UserWarning
            From the product closure, where `imbalance` is above 0.005 or the total is bistable.
        """
        law = self._sad(method, dps, solution)
        self._warn(method, "sad")
        return law

    @overload
    def richness(
        self, method: str = "product", dps: None = None, *, solution: int | None = None
    ) -> Discrete[float]: ...
    @overload
    def richness(
        self, method: str = "product", dps: int = ..., *, solution: int | None = None
    ) -> Discrete[Precise]: ...
    def richness(
        self, method: str = "product", dps: int | None = None, *, solution: int | None = None
    ) -> Discrete[float | Precise]:
        """Return the law of the number of species present.

        Parameters
        ----------
        method, dps, solution
            As in `sad`. Where species interact, only "mean-field" takes `dps`.

        Returns
        -------
        distribution
            On 0 to S. The mean field treats species as independent, so its law is binomial.

        Warns
        -----
        UserWarning
            As `sad` does, and where invasions and extinctions alone are far from balance.
        """
        joint = self._joint(method, dps)
        if joint is not None and dps is not None:
            raise RefusalError(
                f"the richness law of method={method!r} works in float64 only: leave dps out, "
                "or use mean_richness()"
            )
        if joint is None or solution is not None:
            return independent_richness(
                lambda digits: self._sad(method, digits, solution), self._species, dps
            )
        law = joint.richness()
        self._warn(method, "richness")
        return law

    @overload
    def fixed_point(self, dps: None = None, *, solution: int | None = None) -> float: ...
    @overload
    def fixed_point(self, dps: int, *, solution: int | None = None) -> Precise: ...
    def fixed_point(self, dps: int | None = None, *, solution: int | None = None) -> Real:
        """Return the abundance at which S equal species have as many births as deaths.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits.
        solution : int, optional
            Which one, from the lowest, where there are several.

        Returns
        -------
        float or mpmath.mpf
            The deterministic fixed point. It need not be stable.
        """
        return self._fixed_point(solution, dps)

    def formulas(self) -> dict[str, Derivation]:
        """Derive what has a closed form from the rates.

        Returns
        -------
        dict of Derivation
            "fixed_point" and "fixed_point_equation". The mean field's "sad", "normalisation",
            "mean", "variance", "mode_equation", "passage_time" and, where species interact,
            "self_consistency". Where the chain is reversible, the exact "joint" law of an array
            of abundances, and "joint_weight", its ratio to the empty community's chance.
        """
        if len(self.params) == len(self._parameters()):
            self._surveyed  # noqa: B018
        else:
            check_forms(*self._exact_rates, self.n, self.J)
        return derive(self)
