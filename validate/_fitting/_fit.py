"""One law fitted to one community."""

from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from theory._core.parameters import Seed, choose, generator
from theory._numerics.errors import ConvergenceError, RefusalError
from validate._fitting._bootstrap import GoodnessOfFit, bootstrap
from validate._fitting._curve import Curve
from validate._fitting._dominance import Verdict, s_half
from validate._fitting._families import COUNTS, DENSITIES
from validate._fitting._sample import Sample, checked, first_fraction, make_sample
from validate._fitting._search import Search, allowed_drop
from validate._fitting._special import Array
from validate._reading._abundances import Abundances, AbundancesLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_REPLICATES = 100_000
_NEAREST = {
    "lognormal": "poisson-lognormal",
    "gamma": "negative-binomial",
    "pareto": "inverse-gamma",
}


def check_level(level: float) -> float:
    """Return a valid confidence level."""
    if not (isinstance(level, Real) and 0.01 <= level <= 0.999999):
        raise ValueError(f"level={level!r:.60} must lie between 0.01 and 0.999999, such as 0.95")
    return float(level)


def check_replicates(replicates: int) -> int:
    """Return a valid number of bootstrap samples."""
    if not isinstance(replicates, Integral) or not 19 <= int(replicates) <= _MOST_REPLICATES:
        raise ValueError(
            f"replicates={replicates!r} must be a whole number from 19 to {_MOST_REPLICATES}"
        )
    return int(replicates)


def check_determined(sample: Sample, parameters: int) -> None:
    """Refuse data that are too few or too alike for so many parameters."""
    least, most = sample.values[[0, -1]]
    if sample.size == 1:
        reason = "there is a single species"
    elif most - least <= 1e-6 * most and (parameters > 1 or most == sample.lower):
        nearly = "" if most == least else ", to six digits"
        reason = f"all {sample.size} species have the abundance {most:g}{nearly}"
    elif sample.size < parameters:
        reason = f"{sample.size} species are too few for {parameters} parameters"
    else:
        return
    raise ValueError(f"the data cannot determine the parameters: {reason}")


class Fit:
    """A law fitted by maximum likelihood; `fit` makes it.

    Attributes
    ----------
    family : str
    discrete : bool
        Whether the likelihood is of counts or is a density. The two cannot be compared.
    params : dict of str to float
    loglik, aic, aicc : float
        `aicc` is infinite unless the species outnumber the parameters by two.
    n : int
        The number of species fitted.
    zeros : int
        The number of species dropped because their abundance is zero.
    lower : float or None
        The least abundance that the law allows, if it is truncated.
    boundary : bool
        Whether the maximum lies in a limit of the family. A parameter that runs off then has a
        very large or very small value, which stands for its limit.
    identifiable : bool
        False if some parameter's 95% interval is its whole range.
    notes : tuple of str
        The last two in words, and what was left out.
    """

    def __init__(self, data: Abundances, sample: Sample, family: str) -> None:
        self._data, self._sample = data, sample
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}
        self.family, self.discrete = family, sample.discrete
        self.n, self.zeros, self.lower = sample.size, data.report.zeros, sample.lower or None
        check_determined(sample, 1 if family == "log-series" else 2)
        with np.errstate(all="ignore"):
            search = self._search
            axes = search.family.axes
            check_determined(sample, len(axes))
            self._point = search.best.point
            self.loglik = float(self._logp(sample.values) @ sample.weights)
            self.params = {
                axis.name: float(axis.value(search.family.coordinate(i, self._point)))
                for i, axis in enumerate(axes)
            }
            limits, loose = self._diagnose()
        if not abs(self.loglik / self.n - search.best.value) < 1e-6:
            raise ConvergenceError(f"the likelihood of {family} is not accurate on these data")
        k = len(axes)
        self.aic = 2 * k - 2 * self.loglik
        self.aicc = self.aic + 2 * k * (k + 1) / (self.n - k - 1) if self.n > k + 1 else np.inf
        self.boundary, self.identifiable = bool(limits), not loose
        self._remarks = [f"ended on a boundary: {limit}" for limit in limits]
        if loose:
            self._remarks.append(f"not identifiable: the data allow any {' and any '.join(loose)}")
        self.notes = (*self._remarks, *self._omissions())

    @cached_property
    def _search(self) -> Search:
        build = (COUNTS if self.discrete else DENSITIES)[self.family]
        return Search(build(self._sample), self._sample)

    def __getstate__(self) -> dict[str, object]:
        # The search holds closures, which cannot be sent to another process; it is rebuilt.
        return {name: value for name, value in vars(self).items() if name != "_search"}

    def _diagnose(self) -> tuple[list[str], list[str]]:
        """Return the limits that the fit ended in, and the parameters left wholly open."""
        search = self._search
        axes, reached, allowed = search.family.axes, search.within(0), search.within(_DROP_95)
        ends = [(i, side) for i, side in reached if (i, 1 - side) not in reached]
        walls = zip(*np.nonzero(np.abs(self._point - search.box).T < 1e-6), strict=True)
        ends = ends or [(i, side) for i, side in walls if axes[i].regular]
        limits = [
            f"{axes[i].name} -> {axes[i].limits[side]:g}"
            + (f" ({axes[i].faces[side]})" if side in axes[i].faces else "")
            for i, side in ends
        ]
        return limits, [a.name for i, a in enumerate(axes) if {(i, 0), (i, 1)} <= set(allowed)]

    def _omissions(self) -> list[str]:
        notes = []
        if self.zeros:
            notes.append(f"dropped {self.zeros} species with zero abundance")
        if below := len(self._data) - self.n:
            notes.append(f"left out {below} species below {self.lower:g}")
        if not self.discrete and not first_fraction(self._data):
            notes.append(
                "whole numbers were fitted as a density: compare only with other densities"
            )
        return notes

    def _logp(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            family, point = self._search.family, self._point[None]
            blocks = np.array_split(x, x.size // 2000 + 1)
            return np.concatenate([family.logp(point, b, self._sample)[0] for b in blocks])

    @cached_property
    def _curve(self) -> Curve:
        with np.errstate(all="ignore"):
            return Curve(self._search, self._point)

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Return the profile-likelihood interval of a parameter.

        An end that the data do not bound is the parameter's own limit, such as 0 or ``inf``.
        """
        key = choose("name", name, self.params), check_level(level)
        if key not in self._intervals:
            with np.errstate(all="ignore"):
                low, high = self._search.interval(list(self.params).index(name), key[1])
            self._intervals[key] = float(low), float(high)
        return self._intervals[key]

    def verdict(self, level: float = 0.95) -> Verdict:
        """Compare the tail exponent beta with 2, below which a few species dominate."""
        if "beta" not in self.params:
            raise RefusalError(
                f"{self.family} has no power-law tail, so gives no verdict: "
                "fit 'beta-prime' or 'inverse-gamma'"
            )
        low, high = self.interval("beta", level)
        phase = "dominance" if high < 2 else "egalitarian" if low > 2 else "undecided"
        half = s_half(self._data)
        caution = None
        if high == np.inf:
            caution = "the data do not show a power-law tail, so beta has only a lower bound"
        evenness = half / len(self._data)
        beta = self.params["beta"]
        return Verdict(phase, beta, (low, high), level, self.family, half, evenness, caution)

    def goodness_of_fit(self, *, replicates: int = 199, rng: Seed = None) -> GoodnessOfFit:
        """Test the law by fitting it anew to samples drawn from it.

        Parameters
        ----------
        replicates : int
            The number of samples, from 19 to 100,000.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        GoodnessOfFit
            With ``statistic`` and ``pvalue``. A small p-value rejects the law.
        """
        build = (COUNTS if self.discrete else DENSITIES)[self.family]
        with np.errstate(all="ignore"):
            count = check_replicates(replicates)
            return bootstrap(self._search, build, count, generator(rng))

    def octaves(self) -> "pd.DataFrame":
        """Return the observed and expected numbers of species in Preston's octaves.

        The index holds the upper edges 1, 2, 4, ...; an octave includes its upper edge.
        """
        import pandas as pd

        sample = self._sample
        octave = np.ceil(np.log2(sample.values)).astype(int)
        first = int(np.ceil(np.log2(sample.lower))) if self.discrete else octave[0]
        edges = 2.0 ** np.arange(first - 1, octave[-1] + 1)
        columns = {
            "observed": np.bincount(octave - first, sample.weights).astype(int),
            "expected": self.n * np.diff(self._curve.cdf(edges)),
        }
        return pd.DataFrame(columns, index=pd.Index(edges[1:], name="upper"))

    def plot(self, kind: str = "octave", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and the law: ``"octave"``, ``"rank"``, ``"density"`` or ``"qq"``."""
        from validate._fitting._plots import draw

        return draw([self], kind, ax)

    def _parameters(self) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())

    def __repr__(self) -> str:
        kind = "counts" if self.discrete else "density"
        head = f"{self.family} ({kind}, {self.n} species): {self._parameters()}"
        return "\n".join(
            [head, f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}", *self.notes]
        )


_DROP_95 = allowed_drop(0.95)


def is_discrete(data: Abundances, families: list[str], discrete: bool | None) -> bool:
    """Choose the one kind of likelihood that serves all of `families`."""
    if discrete is not None and not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete={discrete!r} must be True, False or None")
    for family in families:
        choose("family", family, COUNTS | DENSITIES)
    counted = [family for family in families if family not in DENSITIES]
    continuous = [family for family in families if family not in COUNTS]
    if counted and continuous:
        raise ValueError(
            f"{counted[0]} is a law of counts and {continuous[0]} is a density, so their "
            f"likelihoods cannot be ranked: for counts use {_NEAREST[continuous[0]]!r}"
        )
    if discrete is None:
        return bool(counted) or not (continuous or first_fraction(data))
    if discrete and continuous:
        raise ValueError(
            f"{continuous[0]} is a density: for counts use {_NEAREST[continuous[0]]!r}"
        )
    if counted and not discrete:
        raise ValueError(
            f"{counted[0]} is a law of counts: with discrete=False choose "
            + ", ".join(map(repr, DENSITIES))
        )
    return bool(discrete)


def fit(
    x: AbundancesLike, family: str, discrete: bool | None = None, *, lower: float | None = None
) -> Fit:
    """Fit a law of species abundances by maximum likelihood.

    Parameters
    ----------
    x : array_like
        One abundance for each species, as from `read_abundances`. Zeros are dropped.
    family : str
        For counts, all zero-truncated: ``"log-series"``, ``"poisson-lognormal"``,
        ``"negative-binomial"``, ``"volkov"``, ``"kummer"``. Densities: ``"lognormal"``,
        ``"gamma"``, ``"pareto"``. Either: ``"inverse-gamma"``, ``"beta-prime"``.
    discrete : bool, optional
        Whether the last two are sampled by Poisson counts. By default they are if all
        abundances are whole numbers.
    lower : float, optional
        Fit only abundances of at least this, with the law truncated there.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        If an abundance is invalid, or the data cannot determine the parameters.

    Examples
    --------
    >>> round(fit([9, 9, 7, 4, 3, 3, 2, 1, 1], "log-series").params["alpha"], 3)
    3.668
    """
    data = checked(x)
    return Fit(data, make_sample(data, is_discrete(data, [family], discrete), lower), family)
