"""The mean field: one species' chain, beside others that are held at their mean."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from theory._distributions.chain import stationary
from theory._numerics.errors import RefusalError
from theory._numerics.types import Real
from theory.birth_death import BirthDeath
from theory.community._rates import Reach
from theory.community._written_rates import WrittenRates

# Beyond this abundance a table for every trial mean costs more than the chain's own search.
LONG = 20_000


def with_total(rate: sp.Expr, n: sp.Symbol, J: sp.Symbol, total: sp.Expr) -> sp.Expr:
    """Return a rate with `total` for J, and the terms in n gathered where that is shorter."""

    def gathered(part: sp.Expr) -> sp.Expr:
        plain = part.xreplace({J: total})
        rest, own = sp.expand_mul(plain).as_independent(n, as_Add=True)
        return min(sp.factor(own) + sp.factor(rest), plain, key=sp.count_ops)

    def linear(part: sp.Expr) -> bool:
        variables = {term.as_independent(n, J, as_Add=False)[1] for term in sp.Add.make_args(part)}
        return variables == {n, J}

    crowds = {part: gathered(part) for part in rate.atoms(sp.Add) if linear(part)}
    return rate.xreplace({**crowds, J: total})


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Focal(BirthDeath):
    """A chain that looks for its self-consistent means only where its community can be."""

    # The community's checked rates, given values for the symbols that are still open.
    _survey: Callable[[Mapping[str, float]], tuple[WrittenRates, Reach]]

    def _trial_means(self) -> np.ndarray:
        rates, reach = self._survey(self.params)
        highest = (4 * reach.total + 100) / max(rates.S - 1, 1)
        return np.append(np.geomspace(1e-30, 1e-4, 14)[:-1], np.geomspace(1e-4, highest, 80))

    def _solved_mean(self, solution: int | None, dps: int | None) -> Real | None:
        if self.mean is not None and not (roots := self.means()):
            raise RefusalError(
                "the mean field has no self-consistent mean above 1e-30, as when a rate jumps "
                "with the total: use method='product'"
            )
        if self.mean is not None and len(roots) > 1 and solution is None:
            raise RefusalError(
                f"there are {len(roots)} self-consistent solutions, with the means "
                f"{', '.join(f'{m:.6g}' for m in roots)}: choose one with sad('mean-field', "
                f"solution=0 to {len(roots) - 1}). Other calls take that law as their method, and "
                f"a formula its {self.mean}"
            )
        return super()._solved_mean(solution, dps)

    def _mean_at(self, mean: float) -> float:
        rates, reach = self._survey(self.params)
        if reach.abundance > LONG:
            return super()._mean_at(mean)
        others = (rates.S - 1) * mean

        def log_ratio(n: np.ndarray) -> np.ndarray:
            births = rates.unchecked("birth", n - 1, n - 1 + others)
            deaths = rates.unchecked("death", n, n + others)
            ended = np.logical_or.accumulate(~(births > 0) | (n > rates.most))
            if not (deaths[~ended] > 0).all():
                raise ValueError("the death rate is not positive beside the others' mean")
            with np.errstate(all="ignore"):
                return np.where(ended, -np.inf, np.log(births / deaths))

        if log_ratio(np.ones(1)) == -np.inf:
            return 0.0
        return stationary(log_ratio, reach.abundance).mean()
