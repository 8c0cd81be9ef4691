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
    r"""S species that are each present or absent, through immigration and extinction.

    The model ignores abundances, and asks only which species are there. It has three regimes. In
    *coexistence*, nearly all species stay. In *partial* coexistence, some stay and keep the others
    out. In the *noisy* regime, all come and go.

    The capacities and the interactions are the species' *traits*. Random traits are drawn once
    for a community, and then stay fixed.

    Parameters
    ----------
    S : int
        The number of species in the regional pool, 1 or more.
    mu_K : float
        The mean of the carrying capacities, which are log-normal. Positive.
    mu_c : float
        The strength of competition, 0 or more. The interactions have a gamma law of mean
        ``mu_c/S``. At 0 they all vanish.
    lam : float, default 0.01
        The immigration rate of each absent species. Positive.
    omega : float, default 1
        The strength of noise. The larger it is, the less extinction depends on a species'
        capacity and its competitors. Positive.
    sigma_c : float, default 0
        The spread of the interactions, whose variance is ``sigma_c^2/S``; 0 or more.
    sigma_K : float, default 0
        The standard deviation of the capacities, 0 or more.
    K : (S,) array_like, optional
        Your own capacities, all positive. `mu_K` then becomes their mean, and `sigma_K` must
        be 0.
    c : (S, S) array_like, optional
        Your own interactions, of either sign: ``c[i, j]`` is the effect of species j on species
        i, and the diagonal is zero. `mu_c` then becomes S times the mean of the other entries,
        and `sigma_c` must be 0.

    Raises
    ------
    ValueError
        If a parameter is outside its range, or an array does not match `S`.

    Notes
    -----
    Let :math:`s_j` be 1 if species :math:`j` is present, and 0 if not. An absent species arrives
    at the rate :math:`\lambda`. A present one goes extinct at the rate

    .. math::

        \exp\left(-K_i^\mathrm{eff}/\omega\right), \qquad
        K_i^\mathrm{eff} = K_i - \sum_{j \ne i} K_j c_{ij} s_j.

    :math:`K_i^\mathrm{eff}` is its *effective capacity*: what its competitors leave it. The sum is
    its *load*. The methods cite the equation numbers of the preprint.

    References
    ----------
    B. Dickens, C. K. Fisher and P. Mehta, "An analytically tractable model for community
    ecology with many species".

    Examples
    --------
    Equal species take turns, 13 at a time. Unequal interactions let some of them stay.

    >>> import theory
    >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
    >>> round(p.mean_richness(), 2)
    13.05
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
        """Return the model of one community, whose capacities and interactions you give.

        Parameters
        ----------
        K : (S,) array_like
            The carrying capacity of each species. Positive.
        c : (S, S) array_like
            The interactions: ``c[i, j]`` is the effect of species j on species i. It is positive
            for competition, and may be negative. The diagonal is zero.
        lam : float, default 0.01
            The immigration rate of each absent species. Positive.
        omega : float, default 1
            The strength of noise. Positive.

        Returns
        -------
        PresenceAbsence
            The model that holds both arrays. Its ``S``, ``mu_K`` and ``mu_c`` follow from them.

        Examples
        --------
        The second species has the smaller capacity, but harms its rival more.

        >>> import theory
        >>> pair = theory.PresenceAbsence.from_arrays(K=[10, 8], c=[[0, 0.9], [0.3, 0]])
        >>> pair.occupancy().round(4)
        array([0.2256, 0.8887])
        """
        S = CAPACITIES.check("K", K).size
        if c is None or not S:
            raise ValueError("K must list at least one capacity, and c must be a matrix")
        return cls(S, 1, 0, lam, omega, K=K, c=c)

    def subs(self, **values: object) -> Self:
        """Return a copy of the model with some parameters changed.

        A model never changes once it is built, so this is the way to vary a parameter.

        Parameters
        ----------
        **values : float, array_like or None
            New values, by the names that ``PresenceAbsence`` takes. Giving ``K`` sets ``sigma_K``
            to 0, and giving ``c`` sets ``sigma_c`` to 0. None drops an array, and keeps its mean.

        Returns
        -------
        PresenceAbsence
            The new model.

        Raises
        ------
        ValueError
            If a name is unknown or a value is outside its range; or if ``mu_K`` or ``mu_c`` is
            changed while it follows from an array.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
        >>> p.subs(sigma_c=0.5)
        PresenceAbsence(S=20, mu_K=100, mu_c=1.5, lam=0.01, omega=1, sigma_c=0.5, sigma_K=0)
        """
        for name in ("K", "c"):
            if values.get(name, getattr(self, name)) is not None:
                if f"mu_{name}" in values and name not in values:
                    raise ValueError(f"mu_{name} follows from the given {name}: change {name}")
                values = {f"sigma_{name}": 0} | values
        return super().subs(**values)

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
        >>> f = theory.PresenceAbsence.formulas()["threshold"]
        >>> f.compact, f.where
        (S*mu_c*var_m/2, {var_m: m*(1 - m)})
        """
        from theory.presence_absence._formulas import derive

        return dict(derive(PresenceAbsence))

    def draw(self, *, rng: Seed = None) -> Self:
        """Return one community, with its traits drawn at random.

        A model with random traits stands for all the communities that could be drawn. ``kappa``
        and the exact laws need a single one.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            A seed, or the source of randomness. By default each call draws afresh.

        Returns
        -------
        PresenceAbsence
            A model with its own ``K`` and ``c``. An array that this model already has is kept.
            ``mu_K`` and ``mu_c`` then follow from the arrays, and both spreads are 0.

        Raises
        ------
        RefusalError
            If there are more than 5,000 species.

        Examples
        --------
        >>> import theory
        >>> one = theory.PresenceAbsence(S=3, mu_K=100, mu_c=1.5, sigma_K=30).draw(rng=1)
        >>> one.K.round()
        array([106., 122., 106.])
        >>> one.c[0]
        array([0. , 0.5, 0.5])
        """
        K, c = _rates.traits(self, generator(rng))
        return self.subs(**{"K": K, "c": c} | self._exact_arrays)

    def hubbell_point(self) -> Self:
        """Return the model at the Hubbell point, where the three regimes meet (Sec. II C).

        This is the neutral case: species are equal, and ``mu_c=1``. In a full community, each then
        has the effective capacity ``mu_K/S``.

        Returns
        -------
        PresenceAbsence
            The model with ``mu_c=1``, no spread and no arrays. It keeps ``S``, ``mu_K``, ``lam``
            and ``omega``.

        Examples
        --------
        >>> import theory
        >>> neutral = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5).hubbell_point()
        >>> neutral.mu_c, round(float(neutral.kappa("full")[0]), 6)
        (1.0, 5.0)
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
        r"""Return the occupancy: the probability that a species is present.

        Parameters
        ----------
        method : {"mean-field", "quenched", "fluctuating", "exact"}, optional
            The default is "exact" if the model has its own ``K`` or ``c``, and else "mean-field".

            - "mean-field" is the root m of Eq. A4. It sees the traits' means, and not their spread.
            - "quenched" is for random traits. It lets each species keep its own capacity and its
              own load of competition. It is not in the paper, and refuses a given ``c``.
            - "fluctuating" also lets that load vary in time, and is closer to simulation.
            - "exact" is for equal species, or for up to 11 species with given traits.
        dps : int, optional
            The number of correct digits; without it, float64. "quenched" takes up to 100 if
            ``sigma_c`` or ``sigma_K`` is 0, and "fluctuating" if ``sigma_c`` is. Neither takes it
            with `K`.
        K : float or array_like, optional
            With "quenched" or "fluctuating": the capacity of the species in question. By default
            the result is the mean over all capacities.

        Returns
        -------
        float, mpmath.mpf or ndarray
            One number, or one for each `K` asked for. A model with its own ``K`` or ``c`` gives one
            for each species, except by "mean-field".

        Raises
        ------
        RefusalError
            If the method does not apply to this model, or does not take `dps` here.

        Warns
        -----
        UserWarning
            Where "quenched" or "fluctuating" is poor: if ``sigma_c`` or ``sigma_K/mu_K`` is above
            2, or if it leaves less than half a species. With `K`, also if the pool is so small that
            the load's scatter between draws would move an occupancy by more than 0.1.

        Notes
        -----
        Eq. A4 puts each competitor at the mean occupancy:

        .. math::

            \frac{m}{1 - m} = \lambda \exp\left(\frac{\mu_K (1 - \mu_c m)}{\omega}\right).

        Examples
        --------
        Eq. A4 overrates the occupancy when species differ. One of low capacity is seldom there.

        >>> import theory
        >>> varied = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1, sigma_c=0.3, sigma_K=30)
        >>> round(varied.occupancy(), 3), round(varied.occupancy("quenched"), 3)
        (0.928, 0.712)
        >>> varied.occupancy("quenched", K=[50, 100]).round(3)
        array([0.148, 0.801])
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
        """Return the mean number of species present, the paper's M (Eq. 2).

        The mean is over time, and over the draws of any random traits.

        Parameters
        ----------
        method : {"fluctuating", "quenched", "mean-field", "exact"}, optional
            As in ``occupancy``. The default is "fluctuating" if a trait is random, and else
            "exact".
        dps : int, optional
            The number of correct digits; without it, float64. The limits are those of
            ``occupancy``.

        Returns
        -------
        float or mpmath.mpf
            The sum of all S occupancies.

        Raises
        ------
        RefusalError
            If the method does not apply to this model, or does not take `dps` here.

        Warns
        -----
        UserWarning
            Where "quenched" or "fluctuating" is poor, as in ``occupancy``.

        Examples
        --------
        Unequal capacities cost many species, which the paper's mean field does not see.

        >>> import theory
        >>> p = theory.PresenceAbsence(S=100, mu_K=100, mu_c=1, sigma_K=50)
        >>> round(p.mean_richness(), 1), round(p.mean_richness("mean-field"), 1)
        (59.4, 92.8)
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

        It tells a community whose species take turns from one that is *frozen*, where the same
        species are always present. The paper calls it alpha.

        Parameters
        ----------
        method : {"fluctuating", "quenched"}, default "fluctuating"
            As in ``occupancy``. They differ only with random interactions. There "quenched" counts
            a load that varies in time as frozen, and is far too high in the noisy regime.
        dps : int, optional
            The number of correct digits; without it, float64. The limits are those of
            ``occupancy``.

        Returns
        -------
        float or mpmath.mpf
            From 0, if all species are present equally often, to 1, if half of them always are
            and the rest never. The variance is over species and draws.

        Raises
        ------
        RefusalError
            If the model has its own ``c``, or if the method does not take `dps` here.

        Warns
        -----
        UserWarning
            Where the method is poor, as in ``occupancy``.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=100, mu_K=100, mu_c=1, sigma_K=50)
        >>> round(p.freezing(), 2), round(p.subs(sigma_K=0).freezing(), 2)
        (0.92, 0.0)
        """
        method = choose("method", method, _ensemble.METHODS)
        return _ensemble.freezing(self, method, optional_dps(dps))

    @overload
    def richness(self, method: str = "exact", dps: None = None) -> Discrete[float]: ...
    @overload
    def richness(self, method: str = "exact", dps: int = ...) -> Discrete[Precise]: ...
    def richness(self, method: str = "exact", dps: int | None = None) -> Discrete[float | Precise]:
        """Return the law of the richness: the number of species present.

        Parameters
        ----------
        method : {"exact", "mean-field"}, default "exact"
            The exact law exists for equal species (Appendix A), and for given ``K`` and ``c`` up
            to 11 species. "mean-field" is the binomial law at the occupancy of Eq. A4. For equal
            species it has nearly the right mean, but it is too wide under strong competition.
        dps : int, optional
            The number of correct digits; without it, float64. The exact law of unequal species
            takes it for up to 10 of them.

        Returns
        -------
        Discrete
            The law on 0, 1, ..., S.

        Raises
        ------
        RefusalError
            If the exact law is asked of random traits, or of too many unequal species. For random
            traits, use ``mean_richness``, or ``draw`` one community.

        Examples
        --------
        Competition holds the richness much steadier than independent species would.

        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
        >>> p.richness().pmf([12, 13, 14]).round(2)
        array([0.01, 0.94, 0.06])
        >>> p.richness("mean-field").pmf([12, 13, 14]).round(2)
        array([0.17, 0.18, 0.16])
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
        """Return the exact probability that just these species are present.

        This is the stationary solution of the master equation, Eq. 1. It exists for equal species,
        and for given ``K`` and ``c`` up to 11 species.

        Parameters
        ----------
        state : (S,) or (M, S) array_like
            1 for each species that is present, and 0 for each that is absent. A matrix holds one
            state in each row.
        dps : int, optional
            The number of correct digits; without it, float64. Unequal species take it if there
            are at most 10.
        log : bool, default False
            Return the natural logarithm, for a probability too small for float64.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability or its logarithm; for a matrix, one for each row.

        Raises
        ------
        RefusalError
            If a trait is random, or there are too many unequal species.

        Examples
        --------
        >>> import theory
        >>> pair = theory.PresenceAbsence.from_arrays(K=[10, 8], c=[[0, 0.9], [0.3, 0]])
        >>> pair.joint_pmf([[0, 0], [1, 0], [0, 1], [1, 1]]).round(3)
        array([0.013, 0.098, 0.761, 0.127])
        """
        states = Domain(0, 1, integer=True, ndim=(1, 2)).check("state", state)
        if states.shape[-1] != self.S:
            raise ValueError(f"state has {states.shape[-1]} values: it must have S={self.S}")
        return _exact.joint_pmf(self, states, optional_dps(dps), log)
