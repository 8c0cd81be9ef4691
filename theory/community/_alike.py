"""What follows from the SAD of any community of alike species."""

from collections.abc import Callable
from typing import Any, TypeAlias, overload

from theory._distributions.base import Discrete
from theory._distributions.binomial import binomial
from theory._distributions.chain import passage_time
from theory._distributions.precise_tables import GUARD
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, context, export, to_mp
from theory._numerics.types import Context, Real
from theory.community._regimes import Correlations, Regime, classify, correlations

# The name of a method, or a SAD to use in its place.
Method: TypeAlias = str | Discrete[float | Precise]
# A species' mean birth rate at an array of abundances, or at one mpmath number.
Births: TypeAlias = Callable[[Any], Any]


def output(value: Real, dps: int | None) -> float | Precise:
    """Return a number as users get it."""
    return float(value) if dps is None else export(value, dps)


def guarded(dps: int | None) -> Context:
    """Return a context with digits to spare."""
    return context((17 if dps is None else check_dps(dps)) + GUARD)


def independent_richness(
    sad: Callable[[int | None], Discrete[float | Precise]], S: int, dps: int | None
) -> Discrete[float | Precise]:
    """Return the binomial law of S independent species, given their SAD to so many digits."""
    if dps is None:
        law = sad(None)
        return binomial(S, law.logsf(0) - law.logpmf(0))
    law, ctx = sad(check_dps(dps) + GUARD), guarded(dps)
    return binomial(S, to_mp(ctx, law.logsf(0)) - to_mp(ctx, law.logpmf(0)), dps)


class Alike:
    """The methods that the island and a user's community share."""

    @property
    def _species(self) -> int:
        raise NotImplementedError

    def sad(self, method: str = "product", dps: int | None = None) -> Discrete[float | Precise]:
        """Return the law of one species."""
        raise NotImplementedError

    def _total_variance(self, method: str) -> float:
        raise NotImplementedError

    def _births(self, method: Method, ctx: Context | None) -> Births:
        raise NotImplementedError

    def _law(self, method: Method, dps: int | None, spare: int = 0) -> Discrete[float | Precise]:
        """Return the SAD that `method` names, or `method` itself if it is one."""
        if not isinstance(method, Discrete):
            return self.sad(method, dps if dps is None else check_dps(dps) + spare)
        if dps is not None:
            raise ValueError("dps applies to a method's name, not to a given distribution")
        return method._float64()

    @overload
    def mean_richness(self, method: Method = "product", dps: None = None) -> float: ...
    @overload
    def mean_richness(self, method: Method = "product", dps: int = ...) -> Precise: ...
    def mean_richness(self, method: Method = "product", dps: int | None = None) -> float | Precise:
        """Return the mean richness: the mean number of species present.

        Parameters
        ----------
        method : str or Discrete, default "product"
            The name of a method of `sad`, or any species abundance distribution to use in its
            place, such as a simulated one.
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
            It needs the name of a method that takes it in `sad`.

        Returns
        -------
        float or mpmath.mpf
            S times the chance that a species is present: the island paper's Eq. 6.

        Examples
        --------
        An `Island` and a `Community` take the same call:

        >>> import theory
        >>> model = theory.Island(S=5, K=20, mu=0.1, rho=0.5)
        >>> round(model.mean_richness(), 3)
        2.054
        """
        return output(self._species * to_mp(guarded(dps), self._law(method, dps, 3).sf(0)), dps)

    def regime(self, method: Method = "product") -> Regime:
        """Return the regime, as the island paper classes them.

        A regime sums up a community in two traits: where its species abundance distribution has
        peaks, and whether nearly all, some or hardly any of the species are present.

        Parameters
        ----------
        method : str or Discrete, default "product"
            The name of a method of `sad`, or any species abundance distribution to use in its
            place, such as a simulated one.

        Returns
        -------
        Regime
            The two traits, as ``modality`` and ``richness``. It prints as a label such as "IIb".

        Examples
        --------
        An `Island` and a `Community` take the same call. Here there is a peak at zero and one above
        (II), and only some of the species are present (b):

        >>> import theory
        >>> model = theory.Island(S=5, K=20, mu=0.1, rho=0.5)
        >>> print(model.regime())
        IIb
        """
        return classify(self._law(method, None), self._species)

    def correlations(self, method: str = "product") -> Correlations:
        """Return how a species' abundance varies with the others'.

        Competitors are negatively correlated: one tends to be common when another is rare.

        Parameters
        ----------
        method : {"product", "exact", "by-richness"}, default "product"
            A method of `sad` that follows the species jointly, as a mean field does not. Only a
            `Community` has "by-richness".

        Returns
        -------
        Correlations
            Pearson's correlation with another species (``pair``), and with the ``total``.

        Raises
        ------
        ValueError
            If there is only one species, or the method is not one of these.

        Examples
        --------
        An `Island` and a `Community` take the same call:

        >>> import theory
        >>> model = theory.Island(S=5, K=20, mu=0.1, rho=0.5)
        >>> pair, total = model.correlations()
        >>> round(pair, 3), round(total, 3)
        (-0.189, 0.221)
        """
        if self._species < 2:
            raise ValueError("S=1 has no pair of species to correlate")
        if isinstance(method, str) and method in ("mean-field", "mean-total", "convolution"):
            raise RefusalError(
                f"method={method!r} neglects how species vary together: use 'product' or 'exact'"
            )
        variance = self._total_variance(method)
        return correlations(self._species, self.sad(method).var(), variance)

    @overload
    def passage_time(
        self,
        start: int,
        end: int,
        method: Method = "product",
        dps: None = None,
        *,
        log: bool = False,
    ) -> float: ...
    @overload
    def passage_time(
        self, start: int, end: int, method: Method = "product", dps: int = ..., *, log: bool = False
    ) -> Precise: ...
    def passage_time(
        self,
        start: int,
        end: int,
        method: Method = "product",
        dps: int | None = None,
        *,
        log: bool = False,
    ) -> float | Precise:
        """Return the mean time that a species takes from one abundance to another.

        With ``end=0`` it is the time until the species dies out locally. With ``start=0`` it is the
        time until an absent species has invaded and grown to `end`.

        Parameters
        ----------
        start, end : int
            The abundances, 0 or more. If they are equal, the result is the return time: from one
            arrival there to the next.
        method : str or Discrete, default "product"
            The name of a method of `sad`, or any species abundance distribution to use in its
            place, such as a simulated one.
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
            It needs the name of a method that takes it in `sad`; where births depend on the total,
            only "mean-field" does.
        log : bool, default False
            Whether to return the natural logarithm, for a result beyond the range of a float.

        Returns
        -------
        float or mpmath.mpf
            The time, in the rates' unit of time, or its logarithm.

        Raises
        ------
        RefusalError
            If the distribution has no mass at some abundance on the way.

        Notes
        -----
        The formula, the island paper's SI 70, treats one species as a birth-death chain with this
        distribution and its mean birth rate at each abundance. That is exact for return times and
        where species do not interact. Otherwise it is an approximation, which can be off by tens of
        percent, so check it by simulation.

        Examples
        --------
        An `Island` and a `Community` take the same call:

        >>> import theory
        >>> model = theory.Island(S=5, K=20, mu=0.1, rho=0.5)
        >>> round(model.passage_time(4, 0), 1)
        17.6
        """
        law = self._law(method, dps)
        births = self._births(method, getattr(law, "_ctx", None))
        return passage_time(law, births, start, end, log)
