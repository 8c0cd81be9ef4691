"""Every law of one kind fitted to one community, in order of merit."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np

from theory._core.parameters import choose
from theory._numerics.errors import RefusalError
from validate._fitting._dominance import Verdict
from validate._fitting._fit import Fit, check_level
from validate._fitting._verdict import TAILED, judge

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Ranking:
    """Fits of several laws to one community, the lowest AIC first; `fit_all` returns it.

    Index it by place or by family to get a `Fit`, as in ``ranking[0]`` or ``ranking["gamma"]``,
    or loop over it. It prints as a table.

    Attributes
    ----------
    best : Fit
        The fit with the lowest AIC (Akaike's information criterion).
    refused : dict of str to str
        The families that could not be fitted, and why.
    """

    def __init__(self, fits: list[Fit], refused: dict[str, str]) -> None:
        self._fits = sorted(fits, key=lambda f: f.aic)
        self.best, self.refused = self._fits[0], refused

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits)

    def __contains__(self, item: object) -> bool:
        return any(item is f or item == f.family for f in self)

    @overload
    def __getitem__(self, key: str | SupportsIndex) -> Fit: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[Fit]: ...
    def __getitem__(self, key: str | SupportsIndex | slice) -> Fit | Sequence[Fit]:
        if not isinstance(key, str):
            return self._fits[key]
        if key in self.refused:
            raise RefusalError(f"{key} was not fitted: {self.refused[key]}")
        named = {f.family: f for f in self}
        return named[choose("family", key, named)]

    def _rows(self) -> list[dict[str, Any]]:
        support = np.exp([(self.best.aic - f.aic) / 2 for f in self])
        return [
            {
                "family": f.family,
                "params": dict(f.params),
                "loglik": f.loglik,
                "aic": f.aic,
                "aicc": f.aicc,
                "delta_aic": f.aic - self.best.aic,
                "weight": float(share),
                "boundary": f.boundary,
                "identifiable": f.identifiable,
            }
            for f, share in zip(self, support / support.sum(), strict=True)
        ]

    @property
    def table(self) -> "pd.DataFrame":
        """The fits as a ``pandas.DataFrame``, with a row for each family, the best first.

        The index is the ``family``, and the columns are:

        - ``params``, ``loglik``, ``aic``, ``aicc``, ``boundary``, ``identifiable``: as in `Fit`.
        - ``delta_aic``: how far the AIC lies above the best.
        - ``weight``: Akaike's weight, the law's share of the support among those fitted. It is
          proportional to ``exp(-delta_aic/2)``, and the weights sum to 1.
        """
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("family")

    def _tailed(self) -> bool:
        return any(name in self for name in TAILED)

    def verdict(self, level: float = 0.95) -> Verdict:
        """Say whether the data have a power-law tail, and on which side of beta = 2 it lies.

        In such a tail, large abundances n have a probability like ``n**-beta``. Below 2, a few
        species dominate. The verdict weighs laws with and without such a tail, and fits any that
        it lacks for that.

        Parameters
        ----------
        level : float, default 0.95
            How sure the interval of beta, and so the phase, is to be; from 0.01 to 0.999999.

        Returns
        -------
        Verdict
            With the ``phase``, and ``beta`` with its ``interval``. It has no beta if the data show
            no power-law tail.

        Raises
        ------
        theory.RefusalError
            If no law of the ranking has a power-law tail.

        Examples
        --------
        >>> import validate
        >>> abundances = [(200 / rank) ** 1.5 for rank in range(1, 201)]
        >>> verdict = validate.fit_all(abundances, families=["power-law", "lognormal"]).verdict()
        >>> verdict.phase, [round(end, 2) for end in verdict.interval]
        ('dominance', [1.59, 1.78])
        """
        if not self._tailed():
            return self.best.verdict(level)  # which refuses, and names the laws to fit
        return judge(self._fits, check_level(level), own_beta=False)

    def plot(self, kind: str = "octave", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and every fitted law, the best first in the legend.

        Parameters
        ----------
        kind : {"octave", "rank", "density", "qq"}, default "octave"
            - ``"octave"``: the number of species in classes of abundance that double.
            - ``"rank"``: abundance against rank, the commonest species first.
            - ``"density"``: probability against abundance, in logarithmic bins.
            - ``"qq"``: the observed abundances against each law's quantiles. A good fit follows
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
        >>> ranking = validate.fit_all(counts, families=["power-law", "log-series"])
        >>> ax = ranking.plot(ax=Figure().subplots())
        >>> [line.get_label() for line in ax.lines]
        ['log-series', 'power-law']
        """
        from validate._fitting._plots import draw

        return draw(self._fits, kind, ax)

    def __repr__(self) -> str:
        kind = "count likelihoods" if self.best.discrete else "densities"
        lines = [
            f"{self.best.n} species, {kind}",
            f"{'family':<18}{'loglik':>13}{'AIC':>12}{'AICc':>12}{'dAIC':>10}  parameters",
        ]
        for f in self:
            lines.append(
                f"{f.family:<18} {f.loglik:>12.3f} {f.aic:>11.2f} {f.aicc:>11.2f} "
                f"{f.aic - self.best.aic:>9.2f}  {f._parameters()}"
            )
        return "\n".join(lines + self._remarks() + self.best._omissions())

    def _remarks(self) -> list[str]:
        fitted = [f"{f.family}: {remark}" for f in self for remark in f._remarks]
        return fitted + [f"{family}: not fitted: {why}" for family, why in self.refused.items()]
