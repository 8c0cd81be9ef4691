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
    """Fits in order of AIC; `fit_all` makes it. Index it by place or by family.

    Attributes
    ----------
    best : Fit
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
        """One row for each family, with Akaike's weights."""
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("family")

    def _tailed(self) -> bool:
        return any(name in self for name in TAILED)

    def verdict(self, level: float = 0.95) -> Verdict:
        """Say whether the data have a power-law tail, and on which side of beta = 2 it lies.

        Parameters
        ----------
        level : float
            How sure the interval of beta, and so the phase, is to be.

        Returns
        -------
        Verdict
        """
        if not self._tailed():
            return self.best.verdict(level)  # which refuses, and names the laws to fit
        return judge(self._fits, check_level(level), own_beta=False)

    def plot(self, kind: str = "octave", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the data and every law: ``"octave"``, ``"rank"``, ``"density"`` or ``"qq"``."""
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
