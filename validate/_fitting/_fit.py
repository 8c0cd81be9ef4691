"""One law fitted to one community."""

from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from theory._core.parameters import Seed, choose, generator
from theory._numerics.errors import ConvergenceError, RefusalError
from validate._fitting._bootstrap import GoodnessOfFit, bootstrap, rank_distance
from validate._fitting._curve import Curve
from validate._fitting._dominance import Verdict
from validate._fitting._power_law import Tail
from validate._fitting._sample import Sample, first_fraction
from validate._fitting._search import Search, allowed_drop, search_of
from validate._fitting._special import Array
from validate._fitting._verdict import PURE, TAILED, judge
from validate._reading._abundances import Abundances

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_REPLICATES = 100_000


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
    """A law fitted to one community by maximum likelihood; `fit` returns it.

    The *likelihood* is the probability that the law gives to the data. The fit has the parameters
    that make it largest. It prints as a short report.

    Attributes
    ----------
    family : str
        The name of the law. A model of your own is "birth-death" or "diffusion", unless you named
        it in `fit_all`.
    discrete : bool
        Whether the likelihood is of counts or is a density. The two cannot be compared.
    params : dict of str to float
        The fitted parameters by name. For a model of your own, a key may be a combination of its
        symbols, such as ``"b/d"``.
    loglik : float
        The natural logarithm of the largest likelihood.
    aic : float
        Akaike's information criterion, ``2 k - 2 loglik`` for k parameters. Of two laws for the
        same data, the one with the lower AIC is better.
    aicc : float
        The AIC corrected for a small number of species. It is infinite unless the species
        outnumber the parameters by two.
    n : int
        The number of species fitted.
    zeros : int
        The number of species dropped because their abundance is zero.
    lower : float or None
        The least abundance that the law allows, if it is truncated. Only fits with the same
        `lower` can be compared by AIC.
    boundary : bool
        Whether the maximum lies in a limit of the family. A parameter that runs off then has a
        very large or very small value, which stands for its limit.
    identifiable : bool
        False if some parameter's 95% interval is its whole range, so that the data leave it open.
    notes : tuple of str
        The last two in words, and what was left out.
    """

    _accuracy = 1e-6  # of the search's log-likelihood per species

    def __init__(
        self, data: Abundances, sample: Sample, family: str, tail: Tail | None = None
    ) -> None:
        # With an automatic lower bound, `sample` is that of `tail`.
        self._data, self._sample, self._tail = data, sample, tail
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}
        self.family, self.discrete = family, sample.discrete
        self.n, self.zeros, self.lower = sample.size, data.report.zeros, sample.lower or None
        check_determined(sample, self._fewest_parameters())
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
        if not abs(self.loglik / self.n - search.best.value) < self._accuracy:
            raise ConvergenceError(f"the likelihood of {family} is not accurate on these data")
        k = len(axes)
        self.aic = 2 * k - 2 * self.loglik
        self.aicc = self.aic + 2 * k * (k + 1) / (self.n - k - 1) if self.n > k + 1 else np.inf
        self.boundary, self.identifiable = bool(limits), not loose
        self._remarks = [f"ended on a boundary: {limit}" for limit in limits]
        if loose:
            self._remarks.append(f"not identifiable: the data allow any {' and any '.join(loose)}")
        self.notes = (*self._remarks, *self._omissions())

    def _fewest_parameters(self) -> int:
        return 1 if self.family == "log-series" else 2

    def _search_of(self, sample: Sample) -> Search:
        return search_of(self.family, sample)

    @cached_property
    def _search(self) -> Search:
        return self._search_of(self._sample)

    @property
    def _own_tail(self) -> Tail | None:
        """The tail, if this is the power law for which its bound was chosen."""
        return self._tail if self.family in PURE else None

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
        if self._tail:
            notes.append(
                f"{self.lower:g} is the lower bound that suits a power law best: compare this AIC "
                "only with fits above the same bound"
            )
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
        """Return the confidence interval of a parameter, by its profile likelihood.

        The interval holds the values at which the law, with its other parameters fitted anew,
        is nearly as likely as at the maximum. For a power law with ``lower="auto"``, it is widened
        by resampling the species and choosing the bound anew.

        Parameters
        ----------
        name : str
            A key of `params`.
        level : float, default 0.95
            The confidence, from 0.01 to 0.999999.

        Returns
        -------
        tuple of (float, float)
            The lower and the upper end. An end that the data do not bound is the parameter's own
            limit, such as 0 or ``inf``.

        Raises
        ------
        theory.RefusalError
            For a symbol of your own model that the fit determines only in a combination.

        Examples
        --------
        >>> import validate
        >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
        >>> fit = validate.fit(counts, "log-series")
        >>> round(fit.params["alpha"], 1), [round(end, 1) for end in fit.interval("alpha")]
        (4.6, [1.2, 11.1])
        """
        key = choose("name", name, self.params), check_level(level)
        if key not in self._intervals:
            with np.errstate(all="ignore"):
                low, high = self._search.interval(list(self.params).index(name), key[1])
                if self._own_tail:
                    low, high = self._own_tail.widen((low, high), key[1])
            self._intervals[key] = float(low), float(high)
        return self._intervals[key]

    def verdict(self, level: float = 0.95) -> Verdict:
        """Compare this law's tail exponent beta with 2, below which a few species dominate.

        A law has a *power-law tail* if large abundances n have a probability like ``n**-beta``.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of beta's interval, from 0.01 to 0.999999.

        Returns
        -------
        Verdict
            With the ``phase``, and ``beta`` with its ``interval``. It has no beta if the data show
            no power-law tail.

        Raises
        ------
        theory.RefusalError
            Unless the law is ``"beta-prime"``, ``"inverse-gamma"``, ``"power-law"`` or
            ``"pareto"``. A model of your own gives no verdict either.

        Examples
        --------
        >>> import validate
        >>> abundances = [(200 / rank) ** 1.5 for rank in range(1, 201)]
        >>> verdict = validate.fit(abundances, "power-law").verdict()
        >>> verdict.phase, round(verdict.beta, 2)
        ('dominance', 1.68)
        """
        if self.family not in TAILED:
            raise RefusalError(
                f"{self.family} has no power-law tail, so gives no verdict: "
                "fit 'beta-prime', 'inverse-gamma' or 'power-law'"
            )
        return judge([self], check_level(level), own_beta=True)

    def goodness_of_fit(self, *, replicates: int = 199, rng: Seed = None) -> GoodnessOfFit:
        """Test whether the data could have come from the fitted law.

        The best of several laws may still fit badly. This draws samples from the law, fits each
        anew, and counts how many lie as far from their fits as the data do. For a power law with
        ``lower="auto"``, each sample also gets the species below the bound, resampled, and a bound
        of its own.

        Parameters
        ----------
        replicates : int, default 199
            The number of samples, from 19 to 100,000. Each costs one fit.
        rng : int or numpy.random.Generator, optional
            The seed; by default a fresh one.

        Returns
        -------
        GoodnessOfFit
            With ``statistic`` and ``pvalue``. A small p-value rejects the law.

        Raises
        ------
        theory.RefusalError
            If nearly all samples from the law are constant, and so cannot be fitted.

        Examples
        --------
        >>> import validate
        >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
        >>> test = validate.fit(counts, "log-series").goodness_of_fit(replicates=19, rng=1)
        >>> test.pvalue > 0.05  # nothing speaks against the log-series
        True
        """
        count, source = check_replicates(replicates), generator(rng)
        with np.errstate(all="ignore"):
            if tail := self._own_tail:
                return rank_distance(tail.distance, lambda: tail.replica_distance(source), count)
            return bootstrap(self._search, self._search_of, count, source)

    def octaves(self) -> "pd.DataFrame":
        """Return the observed and expected numbers of species in Preston's octaves.

        An *octave* is a class of abundance that reaches twice as high as the one before.

        Returns
        -------
        pandas.DataFrame
            The columns ``observed`` and ``expected``, with a row for each octave. The index holds
            the upper edges, which for counts are 1, 2, 4, ... An octave includes its upper edge.

        Examples
        --------
        >>> import validate
        >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
        >>> table = validate.fit(counts, "log-series").octaves()
        >>> table["observed"].tolist()
        [5, 2, 3, 2, 3, 2, 2, 1]
        >>> table["expected"].round(1).tolist()
        [4.6, 2.3, 2.6, 2.7, 2.6, 2.3, 1.7, 0.9]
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
        """Draw the data and the fitted law.

        Parameters
        ----------
        kind : {"octave", "rank", "density", "qq"}, default "octave"
            - ``"octave"``: the number of species in each of the `octaves`.
            - ``"rank"``: abundance against rank, the commonest species first.
            - ``"density"``: probability against abundance, in logarithmic bins.
            - ``"qq"``: the observed abundances against the law's quantiles. A good fit follows
              the diagonal.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import validate
        >>> from matplotlib.figure import Figure
        >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
        >>> ax = validate.fit(counts, "log-series").plot("rank", ax=Figure().subplots())
        >>> [line.get_label() for line in ax.lines]
        ['data', 'log-series']
        """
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
