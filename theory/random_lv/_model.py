"""The random Lotka-Volterra model, and what users ask of it."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.parameters import (
    Domain,
    Seed,
    choose,
    generator,
    positive,
)
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, exact
from theory._numerics.types import Number
from theory.random_lv import _boundaries, _cavity, _laws, _precise, _precise_laws, _rates, _tap
from theory.random_lv._cavity import Solution
from theory.random_lv._parameters import Parameters

if TYPE_CHECKING:
    from theory._symbolic.derivation import Derivation

# A vector or a matrix, whose entries may be exact numbers.
Entries: TypeAlias = ArrayLike | Sequence[Number] | Sequence[Sequence[Number]]


@functools.lru_cache(maxsize=16)
def _law(model: Parameters, averaged: bool) -> _laws.Law:
    found = _cavity.states(model)
    if not found:
        raise RefusalError(
            f"growth is unbounded at mu={model.mu:g}, sigma={model.sigma:g}, so there is no "
            "stationary distribution: lower sigma or raise mu"
        )
    if _cavity.is_empty(model):
        return _laws.Atom(0.0)
    return _laws.law(_cavity.site(model), found[0], _cavity.root_unit(model), averaged=averaged)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RandomLV(Parameters):
    r"""S species with random interactions, immigration and demographic noise.

    Nobody can measure every interaction in a large community, so this Lotka-Volterra model draws
    them at random, and asks what is typical. The *cavity method* answers that for large S: it
    follows one species, on which all the others act as one random pressure.

    A model stands for an *ensemble*, all the communities that could be drawn, unless it holds
    the `alpha` or the `capacities` of one community.

    Parameters
    ----------
    mu : float
        S times the mean interaction. It is positive for competition, and negative for mutualism.
    sigma : float
        The spread of the interactions, 0 or more. Each is normal, with mean ``mu/S`` and variance
        ``sigma^2/S``.
    D : float
        The strength of demographic noise, which comes from chance births and deaths; 0 or more.
    lam : float
        The immigration rate of each species, 0 or more.
    K : float, default 1
        The mean of the carrying capacities, which are normal. It may have either sign.
    sigma_K : float, default 0.2
        Their standard deviation, 0 or more.
    S : int, default 1000
        The number of species in a simulation or a draw. The cavity solution is the limit of
        large S.
    alpha : (S, S) array_like, optional
        One community's interactions, in place of `mu` and `sigma`: ``alpha[i, j]`` is the effect
        of species j on species i. Its diagonal is all 0, or all 1 to mean the same. See
        ``from_community``.
    capacities : (S,) array_like, optional
        One community's carrying capacities, in place of `K` and `sigma_K`.
    gamma : float, default 1
        The correlation of ``alpha[i, j]`` with ``alpha[j, i]``, from -1 (predators and prey) to 1
        (symmetric). Below 1 there is a theory only at ``D=0``. If it is left at 1 and `alpha` is
        asymmetric, it is measured from `alpha`.

    Raises
    ------
    ValueError
        If a parameter is outside its range, or an array does not match `S`.

    Notes
    -----
    The abundance of species :math:`i` follows Eq. 2, read in Ito's sense:

    .. math::

        dN_i = \Big[\lambda + N_i \Big(K_i - N_i - \sum_{j \ne i} \alpha_{ij} N_j\Big)\Big] dt
        + \sqrt{2 D N_i}\, dW_i,

    where the :math:`W_i` are independent Wiener processes. In the methods, "Eq. 3" and "S97"
    number the equations of the preprint and of its supplement.

    References
    ----------
    J. Wu, P. Mehta and D. Schwab (2021), "Understanding species abundance distributions in
    complex ecosystems of interacting species".

    G. Bunin (2017), Phys. Rev. E 95, 042414, for ``gamma < 1``.

    Examples
    --------
    >>> import theory
    >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
    >>> round(c.solve().mean, 6), c.solve().phase
    (0.711969, 'unique')
    >>> round(c.secondary_maximum(), 6), c.sad_class()
    (0.60132, 'bimodal')

    The more symmetric its interactions, the sooner a community loses its single equilibrium.

    >>> strong = theory.RandomLV(mu=4, sigma=1.1, D=0, lam=0)
    >>> [strong.subs(gamma=gamma).solve().phase for gamma in (0, 0.5, 1)]
    ['unique', 'unstable', 'multiple']
    """

    if TYPE_CHECKING:
        # Any kind of number may be given; the fields hold floats.
        def __init__(
            self,
            mu: Number,
            sigma: Number,
            D: Number,
            lam: Number,
            K: Number = 1.0,
            sigma_K: Number = 0.2,
            S: int = 1000,
            alpha: Entries | None = None,
            capacities: Entries | None = None,
            gamma: Number = 1.0,
        ) -> None: ...

    @classmethod
    def from_dimensional(
        cls,
        *,
        mu: Number,
        sigma: Number,
        D: Number,
        lam: Number,
        r: Number,
        K: Number,
        sigma_K: Number,
        S: int = 1000,
        gamma: Number = 1,
    ) -> "RandomLV":
        """Return the model for Eq. 1, whose abundances are individuals and whose time has units.

        Use it to turn rates that you have measured into the scaled ones that the class takes.

        Parameters
        ----------
        mu, sigma : float
            An interaction has the mean ``mu/S`` and the variance ``sigma^2/S``. They have no
            units, and stay as they are.
        D : float
            The strength of demographic noise, in individuals per unit time; 0 or more.
        lam : float
            The immigration rate of each species, in individuals per unit time; 0 or more.
        r : float
            The growth rate of a species of mean capacity, per unit time. Positive.
        K : float
            The mean carrying capacity, in individuals. Positive.
        sigma_K : float
            The standard deviation of the capacities, in individuals; 0 or more.
        S : int, default 1000
            The number of species in a simulation or a draw.
        gamma : float, default 1
            The correlation between the two interactions of a pair, from -1 to 1.

        Returns
        -------
        RandomLV
            The model with abundance in units of `K`, and time in units of ``1/r``. So `D` and
            `lam` are both divided by ``r K``, and `sigma_K` by `K`.

        Examples
        --------
        >>> import theory
        >>> theory.RandomLV.from_dimensional(mu=1, sigma=0.6, D=2, lam=1, r=2, K=100, sigma_K=20)
        RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005, K=1, sigma_K=0.2, S=1000)
        """
        r, K = (exact(positive().check(*item)) for item in (("r", r), ("K", K)))
        given = cls(mu, sigma, D, lam, 1, sigma_K, S, gamma=gamma)
        rates = {name: exact(getattr(given, name)) / (r * K) for name in ("D", "lam")}
        return given.subs(sigma_K=exact(given.sigma_K) / K, **rates)

    @classmethod
    def from_community(
        cls, alpha: Entries, capacities: Entries, *, D: Number, lam: Number
    ) -> "RandomLV":
        """Return the model of one community, whose interactions and capacities you give.

        Solve it with ``tap``, or run it with ``sim.simulate``.

        Parameters
        ----------
        alpha : (S, S) array_like
            The interactions: ``alpha[i, j]`` is the effect of species j on species i, and is
            positive for competition. The diagonal is all 0, or all 1 to mean the same.
        capacities : float or (S,) array_like
            The carrying capacity of each species, or one for all.
        D : float
            The strength of demographic noise, 0 or more.
        lam : float
            The immigration rate of each species, 0 or more.

        Returns
        -------
        RandomLV
            The model that holds both arrays. Its ``S``, ``mu``, ``sigma``, ``gamma``, ``K`` and
            ``sigma_K`` are measured from them.

        Examples
        --------
        >>> import theory
        >>> pair = theory.RandomLV.from_community([[0, 0.5], [0.5, 0]], [1, 0.8], D=0, lam=0)
        >>> pair.S, pair.mu
        (2, 1.0)
        >>> pair.tap().mean.round(3)
        array([0.8, 0.4])
        """
        matrix = Domain(ndim=(2,)).check("alpha", alpha)
        K = Domain(ndim=(0, 1)).check("capacities", capacities)
        S = len(matrix)
        given = cls(0, 0, D, lam, 0, 0, S, alpha, capacities if np.ndim(K) else [exact(K)] * S)
        between = matrix[~np.eye(S, dtype=bool)] if S > 1 else np.zeros(1)
        spreads = {"sigma": math.sqrt(S) * between.std(), "sigma_K": np.std(K)}
        return given.subs(mu=S * between.mean(), K=np.mean(K), **spreads)

    @classmethod
    def non_interacting(cls, *, D: Number, lam: Number, K: Number = 1) -> "RandomLV":
        """Return the model of identical, independent species, S79.

        It is the baseline that shows what noise and immigration do without any interactions.

        Parameters
        ----------
        D : float
            The strength of demographic noise, 0 or more.
        lam : float
            The immigration rate of each species, 0 or more.
        K : float, default 1
            The carrying capacity of every species.

        Returns
        -------
        RandomLV
            The model with ``mu``, ``sigma`` and ``sigma_K`` all zero.

        Examples
        --------
        Noise moves the peak below the carrying capacity.

        >>> import theory
        >>> round(theory.RandomLV.non_interacting(D=0.1, lam=0.01).secondary_maximum(), 6)
        0.9
        """
        return cls(mu=0, sigma=0, D=D, lam=lam, K=K, sigma_K=0)

    def draw(self, *, rng: Seed = None) -> "RandomLV":
        """Return one community of the ensemble, drawn at random.

        Use it to study the same S species with both ``tap`` and ``sim.simulate``.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            A seed, or the source of randomness. By default each call draws afresh.

        Returns
        -------
        RandomLV
            The model with ``alpha`` and ``capacities`` filled in. An array that it already has is
            kept, and so are all its other parameters.

        Raises
        ------
        RefusalError
            If a matrix of more than 20,000 species would be drawn.

        Examples
        --------
        >>> import theory
        >>> one = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005, S=10).draw(rng=1)
        >>> one.alpha.shape, one.capacities.shape
        ((10, 10), (10,))
        >>> bool((one.alpha == one.alpha.T).all())
        True
        """
        source, alpha = generator(rng), self._entries("alpha")
        capacities = self._exact_arrays.get("capacities", _rates.draw_capacities(self, source))
        if alpha is None:
            drawn = _rates.draw_disorder(self, source).astype(float)
            alpha = (drawn + drawn.T if self.gamma == 1 else drawn) + self.mu / self.S
            np.fill_diagonal(alpha, 0)
        return self.subs(alpha=alpha, capacities=capacities)

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the model's equation.

        The formulas are in symbols, so they belong to the class and need no parameter values.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Each shows the steps that lead to it, and can be evaluated,
            differentiated or exported.

        Notes
        -----
        The paper's formulas are for ``gamma=1``. Given another value, those whose names end in
        ``_noiseless`` switch to their ``_asymmetric`` form, and the rest refuse.

        Examples
        --------
        >>> import theory
        >>> theory.RandomLV.formulas()["stability_sigma"].compact
        sqrt(2)/(gamma + 1)
        """
        from theory.random_lv._formulas import derive

        return dict(derive(RandomLV))

    @overload
    def solve(self, dps: None = None) -> Solution[float]: ...
    @overload
    def solve(self, dps: int) -> Solution[Precise]: ...
    def solve(self, dps: int | None = None) -> Solution[float] | Solution[Precise]:
        r"""Solve the cavity equations, for the mean abundance and the phase of a large community.

        The equations (S70-73) ask that one species, under the random pressure of the others, has
        the same statistics as they do.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.

        Returns
        -------
        Solution
            With ``mean``, ``second_moment``, ``q``, ``chi``, ``replicon``, ``surviving_fraction``,
            ``bistable``, ``metastable`` and ``phase``. Read the phase first:

            - "unique": there is one equilibrium, and the values are exact at large S.
            - "multiple": there are many (replica symmetry is broken), so they are approximate.
            - "unstable": ``gamma < 1`` and the fixed point is unstable; they are approximate too.
            - "unbounded": abundances grow without limit, and there is no solution.

        Raises
        ------
        RefusalError
            If ``gamma < 1`` and ``D > 0``, or if the model is one community: use ``tap`` for that.
        ConvergenceError
            If the solution cannot be followed. That is never reported as a phase.

        Notes
        -----
        With :math:`z` standard normal, one species has the weight

        .. math::

            N^{\lambda/D - 1} \exp\left(\frac{b N - a N^2/2}{D}\right), \qquad
            a = 1 - \sigma^2 \chi, \qquad
            b = K - \mu m + z \sqrt{\sigma_K^2 + \sigma^2 q}.

        Let :math:`\langle \cdot \rangle` average over that weight, and :math:`E` over :math:`z`.
        The mean :math:`m`, :math:`q` and :math:`\chi` solve

        .. math::

            m = E \langle N \rangle, \qquad q = E \langle N \rangle^2, \qquad
            \chi = E[\operatorname{Var} N]/D.

        At :math:`D = 0` any :math:`\gamma` is allowed, with :math:`a = 1 - \gamma \sigma^2 \chi`.

        The equations can have a second root. This method follows the branch that continues from
        ``sigma=0``. If ``gamma < 0`` it follows the one that continues from large ``mu``, which
        reaches below ``mu=-1``.

        Examples
        --------
        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> found = c.solve()
        >>> found.phase, round(found.mean, 4), round(found.replicon, 4)
        ('unique', 0.712, 0.3772)
        >>> c.subs(sigma=2).solve().phase
        'unbounded'
        """
        if dps is None:
            return _cavity.solve(self._ensemble())
        return _precise.solve(self._ensemble(), check_dps(dps))

    def _distribution(
        self, averaged: bool, dps: int | None
    ) -> Continuous[float] | Continuous[Precise]:
        guide = _law(self._ensemble(), averaged)
        return guide if dps is None else _precise_laws.law(self, guide, check_dps(dps))

    @overload
    def sad(self, dps: None = None) -> Continuous[float]: ...
    @overload
    def sad(self, dps: int) -> Continuous[Precise]: ...
    def sad(self, dps: int | None = None) -> Continuous[float] | Continuous[Precise]:
        r"""Return the species abundance distribution (SAD), Eq. 3.

        It is the law of the abundance of a random species at a random time, in a large community.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits; without it, float64. With it and with noise, the law's
            ``cdf``, ``sf`` and ``ppf`` are double integrals, and take seconds to minutes.

        Returns
        -------
        Continuous
            The law, with ``pdf``, ``cdf``, ``mean``, ``modes`` and so on. It is approximate unless
            the phase that ``solve`` gives is "unique".

        Raises
        ------
        RefusalError
            If growth is unbounded, if ``gamma < 1`` and ``D > 0``, or if the model is one
            community.

        Notes
        -----
        With noise and immigration the density behaves as :math:`N^{\lambda/D - 1}` near zero, so
        zero is a mode if ``lam < D``.

        In three cases the law has an *atom*: a single abundance with a probability above zero.
        ``pdf`` leaves an atom out, and ``modes`` counts it.

        - At ``D = lam = 0`` the extinct species form an atom at zero, of mass ``cdf(0)``.
        - With noise and no immigration, every species ends in that atom.
        - At ``D = sigma = sigma_K = 0`` every species rests at the same abundance.

        Examples
        --------
        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> [round(mode, 3) for mode in c.sad().modes()]
        [0.0, 0.601]

        Without noise or immigration, this share of the species dies out:

        >>> round(c.subs(D=0, lam=0).sad().cdf(0), 3)
        0.337
        """
        return self._distribution(False, dps)

    @overload
    def time_averages(self, dps: None = None) -> Continuous[float]: ...
    @overload
    def time_averages(self, dps: int) -> Continuous[Precise]: ...
    def time_averages(self, dps: int | None = None) -> Continuous[float] | Continuous[Precise]:
        """Return the distribution, over species, of the abundance averaged over time.

        It shows how species differ for good, without the fluctuations that ``sad`` includes. The
        two laws have the same mean, and are one at ``D=0``. Under strong noise they differ greatly.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.

        Returns
        -------
        Continuous
            The law of a species' mean abundance. If all species are alike, or all die out, it has
            the whole probability at one value, and no density.

        Raises
        ------
        RefusalError
            If growth is unbounded, if ``gamma < 1`` and ``D > 0``, or if the model is one
            community.

        Examples
        --------
        >>> import theory
        >>> noisy = theory.RandomLV(mu=1, sigma=0.6, D=1, lam=0.5)
        >>> round(noisy.time_averages().var(), 2), round(noisy.sad().var(), 2)
        (0.05, 0.52)
        """
        return self._distribution(True, dps)

    @overload
    def secondary_maximum(self, dps: None = None) -> float | None: ...
    @overload
    def secondary_maximum(self, dps: int) -> Precise | None: ...
    def secondary_maximum(self, dps: int | None = None) -> float | Precise | None:
        """Return the largest abundance above zero at which the SAD peaks, S97.

        Such a peak is made by established species, as against the rare ones that only immigration
        keeps in the community.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.

        Returns
        -------
        float, mpmath.mpf or None
            The abundance at the peak. It is None if the SAD falls all the way from zero, or if
            growth is unbounded.

        Examples
        --------
        Stronger competition removes the peak.

        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> round(c.secondary_maximum(), 4), c.subs(mu=4).secondary_maximum()
        (0.6013, None)
        """
        if self.solve().phase == _cavity.UNBOUNDED:
            return None
        return self.sad(dps).modes()[-1] or None

    def sad_class(self) -> str:
        """Return the name of the SAD's shape, from the number and the places of its peaks.

        Returns
        -------
        str
            "log-series-like" with one peak, at zero; "lognormal-like" with one peak, above zero;
            and "bimodal" with more.

        Raises
        ------
        RefusalError
            Where ``sad`` does, as when growth is unbounded.

        Examples
        --------
        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> c.sad_class(), c.subs(mu=4).sad_class()
        ('bimodal', 'log-series-like')
        """
        modes = self.sad().modes()
        return "bimodal" if len(modes) > 1 else "lognormal-like" if modes[0] else "log-series-like"

    def tap(
        self,
        alpha: Entries | None = None,
        capacities: Entries | None = None,
        dps: int | None = None,
    ) -> _tap.Marginals:
        """Predict each species' abundance in one community, by the TAP equations (S45, S50-53).

        ``solve`` describes a typical species of the ensemble. The equations of Thouless, Anderson
        and Palmer (TAP) use the actual matrix instead. Each species feels the mean abundances of
        the others, corrected for their reaction to it. That correction assumes a large S, but at
        ``D=0`` the means are the exact fixed point.

        Parameters
        ----------
        alpha : (S, S) array_like, optional
            The interactions; by default the model's own. They may be asymmetric only at ``D=0``,
            where the means are a stable fixed point that no species can invade.
        capacities : float or (S,) array_like, optional
            The carrying capacities. By default they are the model's own, or ``K`` for every
            species if ``sigma_K=0``.
        dps : int, optional
            The number of correct digits, for up to 200 species; without it, float64.

        Returns
        -------
        Marginals
            The arrays ``mean``, ``second_moment``, ``variance`` and ``chi``, with an entry for each
            species.

        Raises
        ------
        ValueError
            If an array is neither given nor in the model. ``draw`` supplies both.
        RefusalError
            If ``D > 0`` and the matrix is asymmetric, or if ``D > 0`` and ``lam=0``.
        ConvergenceError
            If no stable solution continues from weak interactions, as may happen where
            equilibria are many or growth is unbounded.

        Examples
        --------
        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> found = c.tap(alpha=[[0, 0.5], [0.5, 0]], capacities=[1, 0.8])
        >>> found.mean.round(2), found.variance.round(2)
        (array([0.8 , 0.39]), array([0.01, 0.01]))
        """
        alpha = self._entries("alpha") if alpha is None else alpha
        capacities = self._entries("capacities") if capacities is None else capacities
        if alpha is None:
            self._require_theory()
        if capacities is None and not self.sigma_K:
            capacities = self.K
        if alpha is None or capacities is None:
            raise ValueError("tap needs alpha and capacities: pass them, or use draw(rng=...)")
        community = self.from_community(alpha, capacities, D=self.D, lam=self.lam)
        return _tap.solve(community, None if dps is None else check_dps(dps))

    def boundary(
        self, name: str, along: Mapping[str, ArrayLike], within: Mapping[str, tuple[float, float]]
    ) -> Curve:
        """Trace a boundary between phases, or shapes of the SAD, in the plane of two parameters.

        For each value of one parameter, it finds the values of the other at which the community
        changes. The remaining parameters keep this model's values.

        Parameters
        ----------
        name : {"stability", "symmetry-breaking", "unbounded", "secondary-maximum"}
            - "stability" and "symmetry-breaking" are two names for the edge of the phase "unique",
              where the replicon is zero (S137) or an oscillation sets in.
            - "unbounded" is where the solution ends, and abundances grow without limit.
            - "secondary-maximum" is where the SAD turns bimodal (S97).
        along : mapping
            One parameter and its values, such as ``{"mu": [1, 2, 4]}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"sigma": (0, 2)}``.

        Returns
        -------
        Curve
            The points found, as ``x`` (the parameter in `along`) and ``y`` (that in `within`), and
            piece by piece as ``branches``.

        Raises
        ------
        RefusalError
            If ``gamma < 1`` and ``D > 0``, or if the model is one community.

        Notes
        -----
        The range is scanned at 17 points, so two crossings between neighbouring points are missed.
        At ``gamma=-1`` there is no boundary of stability: the curve is empty, and its ``label``
        says so.

        Examples
        --------
        Without noise, and with equal capacities, stability ends at ``sigma = 1/sqrt(2)``.

        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0, lam=0, sigma_K=0)
        >>> c.boundary("stability", along={"mu": [1, 6]}, within={"sigma": (0, 1)}).y.round(4)
        array([0.7071, 0.7071])
        """
        margin = functools.partial(_boundaries.margin, choose("name", name, _boundaries.MARGINS))
        curve = self._ensemble()._trace(name, margin, along, within)
        if name == "unbounded":
            return curve
        return _boundaries.labelled(self, _boundaries.bounded_part(self, curve))
