"""The user's community, and what can be asked of it."""

import dataclasses
from typing import overload

from theory._core.warn import warn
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
    r"""S alike species that gain and lose one individual at a time, at rates of your own.

    Every species has the same two rates. They depend on its own abundance and on the total, through
    which the species compete or help each other. You write them in SymPy. `formulas` derives what
    follows from them, and the other methods give numbers once `subs` has given each parameter a
    value. ``sim.simulate`` and ``validate.compare`` take the community as they take a published
    model.

    Parameters
    ----------
    birth, death : sympy.Expr or number
        The total rates at which one species gains and loses an individual, not the rates per
        individual. Births include immigration, and no death may happen at n = 0. They may use the
        same functions as the rates of a `BirthDeath`.
    n, J : sympy.Symbol
        The species' own abundance, and the number of all individuals, its own included. Any other
        symbol in the rates is a parameter.
    S : int or sympy.Symbol
        The number of species, present or absent: 1 or more. The rates may hold its symbol.

    See Also
    --------
    theory.Island : A published community, with Lotka-Volterra competition.
    theory.BirthDeath : One species alone.

    Notes
    -----
    With :math:`J = n_1 + \dots + n_S`, species :math:`i` goes from :math:`n_i` to :math:`n_i + 1`
    at the birth rate :math:`q^+(n_i, J)`, and to :math:`n_i - 1` at the death rate
    :math:`q^-(n_i, J)`.

    The community is *reversible* if, after a long time, each change of state is as frequent as its
    reverse. That is so if :math:`q^+(n-1, J-1)/q^-(n, J)` is a function of :math:`n` times a
    function of :math:`J`. The law of all the abundances is then

    .. math::

        P(n_1, \dots, n_S) \propto g(J) \prod_{i=1}^{S} f(n_i).

    The default method, the *product closure*, keeps this form for any rates. It finds the :math:`f`
    and :math:`g` that balance births and deaths at each abundance and at each total. It is exact
    for reversible rates and an approximation otherwise; `imbalance` is its warning sign.

    The empty community must have births, a present species must be able to die, and the total must
    not grow without bound. The rates of an absent species take n = 0 first, so its share ``n/J`` is
    zero in the empty community too.

    Examples
    --------
    Twenty species whose deaths rise with the square of the crowding. About six are present at once:

    >>> import sympy as sp
    >>> import theory
    >>> n, J, mu = sp.symbols("n J mu")
    >>> crowded = theory.Community(mu + 2 * n, n * (1 + ((n + J) / 120) ** 2), n, J, S=20)
    >>> round(crowded.subs(mu=0.05).mean_richness(), 3)
    5.962
    """

    def _doubt(self, quantity: str) -> str:
        """Return why the product closure's "sad" or "richness" may be poor, or nothing."""
        return "" if self._independent else self._closure.imbalance.doubt(quantity)

    def _warn(self, method: str, quantity: str) -> None:
        if method == "product" and (doubt := self._doubt(quantity)):
            warn(doubt)

    def imbalance(self) -> float:
        """Return the product closure's warning sign: how far the rates are from reversible.

        In a reversible community each change of state is as frequent as its reverse, and the
        default method is exact. Above an imbalance of 0.005, `sad` and `richness` warn: try
        ``method="by-richness"``, and check it by simulation. This is a sign, not a bound on the
        error.

        Returns
        -------
        float
            The share of the flux, or flow of probability, between neighbouring states (n, J) that
            does not balance under the closure's law, from 0 to 1. It is zero, to rounding, where
            the closure is exact.

        Examples
        --------
        Deaths that depend on the total alone are reversible. More crowding within a species breaks
        that slightly:

        >>> import sympy as sp
        >>> import theory
        >>> n, J = sp.symbols("n J")
        >>> model = theory.Community(0.1 + 2 * n, n * (1 + J / 20), n, J, S=5)
        >>> round(model.imbalance(), 4)
        0.0
        >>> round(theory.Community(0.1 + 2 * n, n * (1 + (n + J) / 40), n, J, S=5).imbalance(), 4)
        0.002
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

        The species abundance distribution (SAD) is the chance that a species has n individuals,
        once the community has settled. S times it is the mean number of species of that abundance.

        Parameters
        ----------
        method : {"product", "by-richness", "mean-field", "exact"}, default "product"
            How to account for the other species.

            - "product": the product closure, which is fast. It is exact for reversible rates, and
              otherwise an approximation; the notes on `Community` define both terms.
            - "by-richness": its slower correction, for where it warns. It treats each number of
              species present separately.
            - "mean-field": one species, with the others held at their mean. It neglects their
              fluctuations, and can be far off.
            - "exact": the exact law, for reversible rates and for small communities.
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats. "mean-field" takes it everywhere, and the others for reversible rates.
        solution : int, optional
            For "mean-field", where several means are self-consistent: which to use, counted from 0
            for the lowest.

        Returns
        -------
        Discrete
            The law of the abundance. Its ``pmf(0)`` is the chance that a species is absent.

        Raises
        ------
        ValueError
            If a symbol has no value, or the rates give no stationary law.
        RefusalError
            If the method would not finish, or has no closed form for `dps`.
        ConvergenceError
            If a closure does not settle, as can happen far from reversible rates.

        Warns
        -----
        UserWarning
            From the product closure, where `imbalance` is above 0.005, or the total has two stable
            states whose odds are in doubt.

        Examples
        --------
        A species is either absent or has about 15 individuals:

        >>> import sympy as sp
        >>> import theory
        >>> n, J = sp.symbols("n J")
        >>> model = theory.Community(0.1 + 2 * n, n * (1 + J / 20), n, J, S=5)
        >>> law = model.sad()
        >>> law.modes(), round(law.pmf(0), 3)
        ([0, 15], 0.689)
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
        """Return the law of the richness: the number of species present.

        Species keep dying out and immigrating, so their number varies even in a settled community.

        Parameters
        ----------
        method : {"product", "by-richness", "mean-field", "exact"}, default "product"
            How to account for the other species, as in `sad`. The mean field treats species as
            independent, so its law is binomial.
        dps : int, optional
            The number of correct digits, for a law that gives mpmath numbers. By default it
            gives floats. Where species interact, only "mean-field" takes it.
        solution : int, optional
            For "mean-field", which self-consistent mean to use, as in `sad`.

        Returns
        -------
        Discrete
            The law on 0 to S.

        Raises
        ------
        RefusalError
            If the method would not finish, or does not take `dps`.

        Warns
        -----
        UserWarning
            As `sad` does, and where invasions and extinctions alone are far from balance.

        Examples
        --------
        Of five species, only one or two are present most of the time:

        >>> import sympy as sp
        >>> import theory
        >>> n, J = sp.symbols("n J")
        >>> model = theory.Community(0.1 + 2 * n, n * (1 + J / 20), n, J, S=5)
        >>> model.richness().pmf(range(6)).round(2).tolist()
        [0.01, 0.53, 0.37, 0.08, 0.01, 0.0]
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

        This is the equilibrium of the model without noise. Compare it with `sad` to see what chance
        changes.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        solution : int, optional
            Which one, counted from 0 for the lowest. It is needed only where there are several.

        Returns
        -------
        float or mpmath.mpf
            The abundance of each species. The fixed point need not be stable.

        Raises
        ------
        ValueError
            If births and deaths balance at no abundance.
        RefusalError
            If there are several fixed points and no `solution`. The message lists them.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, J = sp.symbols("n J")
        >>> model = theory.Community(0.1 + 2 * n, n * (1 + J / 20), n, J, S=5)
        >>> round(model.fixed_point(), 4)
        4.0976
        """
        return self._fixed_point(solution, dps)

    def formulas(self) -> dict[str, Derivation]:
        """Derive what has a closed form from the rates.

        SymPy starts from your rates. A parameter without a value stays a symbol.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Which ones there are depends on the rates: see the notes.

        Notes
        -----
        Without noise:

        - ``"fixed_point"``, ``"fixed_point_equation"``: the abundance at which S equal species have
          as many births as deaths, and its equation.

        In the mean field, where one species sees the others at their mean abundance, ``mean``:

        - ``"sad"``, ``"normalisation"``, ``"mean"``, ``"variance"``, ``"mode_equation"``,
          ``"passage_time"``: as in `BirthDeath.formulas`.
        - ``"self_consistency"``: the equation that fixes ``mean``, where species interact.

        Exactly, where the rates are reversible:

        - ``"joint"``: the law of an array of all S abundances.
        - ``"joint_weight"``: its ratio to the chance of the empty community.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, J = sp.symbols("n J")
        >>> model = theory.Community(0.1 + 2 * n, n * (1 + J / 20), n, J, S=5)
        >>> formulas = model.formulas()
        >>> formulas["fixed_point_equation"].expr
        Eq(2*n_star + 1/10, n_star*(n_star/4 + 1))
        >>> formulas["fixed_point"].expr
        2 + sqrt(110)/5
        """
        if len(self.params) == len(self._parameters()):
            self._surveyed  # noqa: B018
        else:
            check_forms(*self._exact_rates, self.n, self.J)
        return derive(self)
