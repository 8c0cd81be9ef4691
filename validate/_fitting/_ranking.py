"""Every law of one kind fitted to one community, in order of merit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np

from theory._core.parameters import choose
from theory._numerics.errors import ConvergenceError, RefusalError
from validate._fitting._dominance import Verdict
from validate._fitting._families import COUNTS, DENSITIES
from validate._fitting._fit import Fit, check_determined, is_discrete
from validate._fitting._sample import checked, make_sample
from validate._reading._abundances import AbundancesLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_TAILED = ("beta-prime", "inverse-gamma", "pareto")  # each contains the next as a limit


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

    def _tailed(self) -> Fit | None:
        return next((self[name] for name in _TAILED if name in self), None)

    def verdict(self, level: float = 0.95) -> Verdict:
        """Compare the tail exponent with 2, in the most general fitted law that has one."""
        source = self._tailed() or self.best
        verdict = source.verdict(level)
        behind = source.aic - self.best.aic
        if behind > 10 and not verdict.caution:
            caution = (
                f"{self.best.family} fits better than {source.family}, by {behind:.1f} in AIC, "
                "so the tail may not be a power law"
            )
            return replace(verdict, caution=caution)
        return verdict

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
        lines += [f"{f.family}: {remark}" for f in self for remark in f._remarks]
        lines += [f"{family}: not fitted: {why}" for family, why in self.refused.items()]
        return "\n".join(lines + self.best._omissions())


def fit_all(
    x: AbundancesLike,
    *,
    families: Iterable[str] | None = None,
    discrete: bool | None = None,
    lower: float | None = None,
) -> Ranking:
    """Fit every law of one kind, counts or densities, and rank them by AIC.

    Parameters
    ----------
    x : array_like
        One abundance for each species, as from `read_abundances`. Zeros are dropped.
    families : iterable of str, optional
        Fit only these; `fit` lists them.
    discrete : bool, optional
        Whether to fit the count laws. By default, if all abundances are whole numbers.
    lower : float, optional
        Fit only abundances of at least this, with every law truncated there.

    Returns
    -------
    Ranking

    Examples
    --------
    >>> fit_all([0.2, 0.5, 1.1, 1.4, 3.0, 9.5], families=["lognormal", "gamma"]).best.family
    'lognormal'
    """
    data = checked(x)
    if not isinstance(families, Iterable | None):
        raise ValueError(f"families={families!r:.60} is not allowed: it must list names of laws")
    names = [families] if isinstance(families, str) else list(() if families is None else families)
    if families is not None and not names:
        raise ValueError("families is empty: name at least one, or leave it out")
    sample = make_sample(data, is_discrete(data, names, discrete), lower)
    check_determined(sample, 1)
    fits, errors = [], {}
    for name in dict.fromkeys(names or (COUNTS if sample.discrete else DENSITIES)):
        try:
            fits.append(Fit(data, sample, name))
        except (ValueError, ConvergenceError) as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return Ranking(fits, {name: str(error) for name, error in errors.items()})
