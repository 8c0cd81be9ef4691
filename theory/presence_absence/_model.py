"""The presence-absence model's parameters, and what users ask of it."""

from fractions import Fraction
from typing import TYPE_CHECKING, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.model import model_fields
from theory._core.parameters import Domain, Seed, choose, generator, real
from theory._distributions.base import Discrete
from theory._distributions.binomial import binomial
from theory._distributions.precise_tables import GUARD
from theory._numerics.errors import RefusalError
from theory._numerics.precision import (
    Precise,
    all_equal,
    context,
    converged,
    exact,
    export,
    to_mp,
)
from theory._numerics.types import Floats, Real
from theory.presence_absence import _ensemble, _exact, _mean_field, _rates
from theory.presence_absence._rates import CAPACITIES
from theory.presence_absence._regime_methods import RegimeMethods, optional_dps

if TYPE_CHECKING:
    # SymPy loads with the first formula; a sweep's workers start sooner without it.
    from theory._symbolic.derivation import Derivation

LAWS = ("exact", "mean-field")
METHODS = (*_ensemble.METHODS, *LAWS)


def _mean(values: np.ndarray) -> Fraction | float:
    """Return the mean, exactly if all the values are equal."""
    if all_equal(values):
        return exact(values[0]) if values.size else 0
    if values.dtype == object:
        return sum(map(exact, values)) / values.size
    return (values / values.size).sum()


@model_fields
class PresenceAbsence(RegimeMethods):
    """S species that are each present or absent, through immigration and extinction.

    Parameters
    ----------
    S : int
        The number of species in the regional pool.
    mu_K, sigma_K : float
        The mean and the standard deviation of the log-normal carrying capacities K_i.
    mu_c, sigma_c : float
        The interactions c_ij are gamma variates of mean ``mu_c/S`` and variance
        ``sigma_c**2/S``. At ``mu_c = 0`` they all vanish.
    lam : float
        The immigration rate of each absent species.
    omega : float
        The noise strength.
    K : (S,) array_like, optional
        Your own capacities. `mu_K` then becomes their mean.
    c : (S, S) array_like, optional
        Your own interactions, of either sign: ``c[i, j]`` is the effect of species j on species
        i, and the diagonal is zero. `mu_c` then becomes S times their mean.

    Notes
    -----
    A present species goes extinct at the rate ``exp(-K_eff/omega)``, where its effective
    capacity is ``K_eff = K_i - sum_j K_j c_ij s_j``, and s_j is 1 if species j is present.

    References
    ----------
    B. Dickens, C. K. Fisher and P. Mehta, "An analytically tractable model for community
    ecology with many species".

    Examples
    --------
    >>> p = PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
    >>> round(p.S * p.occupancy(), 3), round(p.richness().mean(), 3)
    (12.647, 13.05)
    >>> p.regime(), p.subs(sigma_c=0.5).regime()
    ('noisy', 'partial')
    """

    _name = "presence_absence"

    def __post_init__(self) -> None:
        if self.c is not None:
            # The mean of the user's matrix replaces it, and may be negative.
            object.__setattr__(self, "mu_c", abs(real().check("mu_c", self.mu_c)))
        super().__post_init__()
        for name, shape in (("K", (self.S,)), ("c", (self.S, self.S))):
            array, spread = self._entries(name), getattr(self, f"sigma_{name}")
            if array is None:
                continue
            if array.shape != shape:
                raise ValueError(
                    f"{name} has shape {array.shape}: at S={self.S} it must be {shape}"
                )
            if spread:
                raise ValueError(
                    f"sigma_{name}={spread:g} is not allowed: it must be 0 when {name} is given"
                )
            if name == "c" and np.diag(array).any():
                raise ValueError("c's diagonal must be all 0: a species does not act on itself")
            mean = _mean(array) if name == "K" else self.S * _mean(_rates.between(array))
            object.__setattr__(self, f"mu_{name}", real().check(f"mu_{name}", mean))

    @classmethod
    def from_arrays(
        cls, K: ArrayLike, c: ArrayLike, *, lam: float = 0.01, omega: float = 1.0
    ) -> Self:
        """Return the community with these capacities and interactions.

        Examples
        --------
        >>> PresenceAbsence.from_arrays([10, 8], [[0, 0.9], [0.3, 0]]).occupancy().round(4)
        array([0.2256, 0.8887])
        """
        S = CAPACITIES.check("K", K).size
        if c is None or not S:
            raise ValueError("K must list at least one capacity, and c must be a matrix")
        return cls(S, 1, 0, lam, omega, K=K, c=c)

    def subs(self, **values: object) -> Self:
        """Return a copy of the model with some parameters changed."""
        for name in ("K", "c"):
            if values.get(name, getattr(self, name)) is not None:
                if f"mu_{name}" in values and name not in values:
                    raise ValueError(f"mu_{name} follows from the given {name}: change {name}")
                values = {f"sigma_{name}": 0} | values
        return super().subs(**values)

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the rates."""
        from theory.presence_absence._formulas import derive

        return dict(derive(PresenceAbsence))

    def draw(self, *, rng: Seed = None) -> Self:
        """Return one community of the ensemble: a model with its own `K` and `c`."""
        K, c = _rates.traits(self, generator(rng))
        return self.subs(**{"K": K, "c": c} | self._exact_arrays)

    def hubbell_point(self) -> Self:
        """Return the model at the neutral point, where the three regimes meet.

        There ``mu_c = 1`` and species are equal, so in a full community ``K_eff = mu_K/S``.
        """
        return self.subs(mu_c=1, sigma_c=0, sigma_K=0, K=None, c=None)

    @overload
    def occupancy(
        self, method: str | None = None, dps: None = None, *, K: ArrayLike | None = None
    ) -> Floats: ...
    @overload
    def occupancy(self, method: str | None = None, dps: int = ...) -> Precise | np.ndarray: ...
    def occupancy(
        self, method: str | None = None, dps: int | None = None, *, K: ArrayLike | None = None
    ) -> Floats | Precise:
        """Return the probability that a species is present.

        Parameters
        ----------
        method : {"quenched", "fluctuating", "mean-field", "exact"}, optional
            For random traits, "quenched" lets each species keep its own capacity and its own
            load of competition; "fluctuating" also lets that load vary in time, and is closer
            to simulation. "mean-field" is the root m of Eq. A4, which sees only `mu_K` and
            `mu_c`. "exact" is as in `richness`. The default is "exact" if the model has its own
            `K` or `c`, and else "mean-field".
        dps : int, optional
            The number of correct digits. "quenched" takes it if `sigma_c` or `sigma_K` is 0, and
            "fluctuating" if `sigma_c` is.
        K : float or array_like, optional
            With "quenched" or "fluctuating": the capacity of the species in question.

        Returns
        -------
        float, mpmath.mpf or ndarray
            One number, or one for each `K` asked for. A model with its own `K` or `c` gives one
            for each species, except by "mean-field".

        Warns
        -----
        UserWarning
            Where "quenched" or "fluctuating" is poor: at a spread above 2, or if it leaves
            less than half a species.

        Examples
        --------
        >>> p = PresenceAbsence(S=20, mu_K=100, mu_c=1, sigma_c=0.3, sigma_K=30)
        >>> round(p.occupancy("quenched"), 3), p.occupancy("quenched", K=[50, 100]).round(3)
        (0.712, array([0.148, 0.801]))
        """
        if method is None:
            method = "exact" if _rates.own_arrays(self) else "mean-field"
        dps = optional_dps(dps)
        if choose("method", method, METHODS) in _ensemble.METHODS:
            if K is None and self.K is None:
                return _ensemble.mean_occupancy(self, method, dps)
            return _ensemble.occupancy_at(self, method, self.K if K is None else K, dps)
        if K is not None:
            raise ValueError(f"K= is not allowed with method={method!r}: use method='quenched'")
        if method == "exact":
            return _exact.occupancy(self, dps)
        if dps is None:
            return _mean_field.shares(self)[0]
        return converged(lambda ctx: _mean_field.shares(self, ctx)[0], dps, "m")

    @overload
    def mean_richness(self, method: str | None = None, dps: None = None) -> float: ...
    @overload
    def mean_richness(self, method: str | None = None, dps: int = ...) -> Precise: ...
    def mean_richness(self, method: str | None = None, dps: int | None = None) -> float | Precise:
        """Return M, the number of species present, averaged over time and draws (Eq. 2).

        Parameters
        ----------
        method : {"fluctuating", "quenched", "mean-field", "exact"}, optional
            As in `occupancy`. The default is "fluctuating" if a trait is random, and else "exact".
        dps : int, optional
            The number of correct digits, as in `occupancy`.

        Returns
        -------
        float or mpmath.mpf
            The sum of all S occupancies.

        Examples
        --------
        >>> p = PresenceAbsence(S=100, mu_K=100, mu_c=1, sigma_K=50)
        >>> round(p.mean_richness(), 1), round(p.mean_richness("mean-field"))
        (59.4, 93)
        """
        if method is None:
            method = "fluctuating" if _rates.quenched(self) else "exact"
        dps = optional_dps(dps)
        if choose("method", method, METHODS) in _ensemble.METHODS:
            return _ensemble.mean_richness(self, method, dps)
        if dps is None:
            return self.S * float(np.mean(self.occupancy(method)))
        ctx = context(dps + GUARD)
        shares = [to_mp(ctx, share) for share in np.ravel(self.occupancy(method, dps + 2))]
        return export(self.S * ctx.fsum(shares) / len(shares), dps)

    @overload
    def freezing(self, method: str = "fluctuating", dps: None = None) -> float: ...
    @overload
    def freezing(self, method: str = "fluctuating", dps: int = ...) -> Precise: ...
    def freezing(self, method: str = "fluctuating", dps: int | None = None) -> float | Precise:
        """Return the freezing parameter: 4 times the variance of a species' occupancy.

        Parameters
        ----------
        method : {"fluctuating", "quenched"}
            As in `occupancy`. They differ only with random interactions. There "quenched" counts
            a load that varies in time as frozen, and is far too high in the noisy regime.
        dps : int, optional
            The number of correct digits, as in `occupancy`.

        Returns
        -------
        float or mpmath.mpf
            From 0, if all species are present equally often, to 1, if half of them always are
            and the rest never. The variance is over species and draws.

        Examples
        --------
        >>> round(PresenceAbsence(S=100, mu_K=100, mu_c=1, sigma_K=50).freezing(), 2)
        0.92
        """
        method = choose("method", method, _ensemble.METHODS)
        return _ensemble.freezing(self, method, optional_dps(dps))

    @overload
    def richness(self, method: str = "exact", dps: None = None) -> Discrete[float]: ...
    @overload
    def richness(self, method: str = "exact", dps: int = ...) -> Discrete[Precise]: ...
    def richness(self, method: str = "exact", dps: int | None = None) -> Discrete[float | Precise]:
        """Return the law of the number of species present.

        Parameters
        ----------
        method : {"exact", "mean-field"}
            The exact law exists for equal species, and for given `K` and `c` up to S = 11
            (S = 10 with `dps`). The mean field's binomial law has nearly the right mean, but is
            too wide under strong competition.
        dps : int, optional
            The number of correct digits.

        Raises
        ------
        RefusalError
            If the exact law is asked of random traits, or of too many unequal species.
        """
        dps = optional_dps(dps)
        if isinstance(method, str) and method in _ensemble.METHODS:
            raise RefusalError(f"method={method!r} gives no law: use mean_richness({method!r})")
        if choose("method", method, LAWS) == "exact":
            return _exact.richness(self, dps)
        odds: Real = _mean_field.log_odds(self)
        if dps is not None:
            odds = _mean_field.log_odds(self, context(dps + 2 * GUARD + len(f"{odds:.0f}")))
        return binomial(self.S, odds, dps)

    @overload
    def joint_pmf(self, state: ArrayLike, dps: None = None, *, log: bool = False) -> Floats: ...
    @overload
    def joint_pmf(
        self, state: ArrayLike, dps: int, *, log: bool = False
    ) -> Precise | np.ndarray: ...
    def joint_pmf(
        self, state: ArrayLike, dps: int | None = None, *, log: bool = False
    ) -> Floats | Precise:
        """Return the exact stationary probability of a state, or with `log` its logarithm.

        A state lists S values, 1 for present and 0 for absent; a matrix holds one in each row.
        The limits are those of `richness`.
        """
        states = Domain(0, 1, integer=True, ndim=(1, 2)).check("state", state)
        if states.shape[-1] != self.S:
            raise ValueError(f"state has {states.shape[-1]} values: it must have S={self.S}")
        return _exact.joint_pmf(self, states, optional_dps(dps), log)
