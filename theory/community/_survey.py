"""A look over all of a community's states: whether it has a stationary law, and how far out."""

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.fixed_points import Unbounded
from theory._symbolic.conditions import as_positive
from theory.community._rates import Reach
from theory.community._written_rates import PROBES, WrittenRates, counts_to_probe, when_zero

# A rate that is wrong only beyond this total may just have overflowed.
NEAR = 64
_COARSE = counts_to_probe(8, 110)


def _death_when_absent(value: str, where: str) -> ValueError:
    return ValueError(
        f"the death rate is {value} at {where}, where there is no one to die: it must be a "
        "species' total rate, so multiply a rate per individual by the abundance"
    )


def _no_way_back(where: str) -> ValueError:
    return ValueError(
        f"there is no way back from extinction: the birth rate is zero at {where}, so the "
        "community ends up empty. Add immigration"
    )


def check_forms(birth: sp.Expr, death: sp.Expr, n: sp.Symbol, total: sp.Symbol) -> None:
    """Say what is wrong with the rates whatever values their symbols get."""
    birth, death = (as_positive(rate, n, total) for rate in (birth, death))
    if (absent := when_zero(death, n)).xreplace({total: sp.S.One}).is_positive:
        raise _death_when_absent(f"{absent}" if absent.is_number else "above zero", f"{n}=0")
    if when_zero(when_zero(birth, n), total) == 0:
        raise _no_way_back(f"{n}=0, {total}=0")


def _check_small_states(rates: WrittenRates) -> None:
    n, total = np.tril_indices(NEAR)[::-1]
    # A rate per individual in place of the total one would fail the other checks too.
    absent = rates.rate("death", 0, PROBES, far=True)
    for k in np.flatnonzero(absent > 0)[:1]:
        raise _death_when_absent(f"{absent[k]:.6g}", rates.where(0, PROBES[k]))
    if rates.birth(0, 0) == 0:
        raise _no_way_back(rates.where(0, 0))
    rates.birth(n, total)
    rates.death(n, total)


def _last_growing_total(rates: WrittenRates) -> float:
    """Return the largest total that grows while any number of equal species share it."""
    present = np.unique(np.geomspace(1, rates.S, 24).round())[:, None]
    total = present * PROBES
    births, deaths = (rates.rate(name, PROBES, total, far=True) for name in ("birth", "death"))
    growing = (births >= deaths) & (births > 0) & (deaths < np.inf)
    # Where both rates have overflowed, the last state before that decides.
    last = ((births < np.inf) | (deaths < np.inf)).cumprod(axis=1).sum(axis=1) - 1
    for k in np.flatnonzero(growing[np.arange(len(last)), last])[:1]:
        who = "a species alone" if k == 0 else f"{present[k, 0]:.0f} equal species"
        raise Unbounded(
            f"the community grows without bound, so has no stationary law: births outweigh "
            f"deaths for {who}, however abundant. Add competition"
        )
    if (births[:, -1] > (1 - 1e-7) * deaths[:, -1]).any():
        raise RefusalError(
            "births all but match deaths however abundant a species is, so the law falls too "
            "slowly to tabulate, if it exists: add competition"
        )
    return float(np.max((present * np.append(PROBES[1:], 0))[growing], initial=0))


def survey(rates: WrittenRates) -> Reach:
    """Return where the community's mass must end, or say why it has no stationary law."""
    _check_small_states(rates)
    n = PROBES[:, None]
    births = rates.rate("birth", n, n + _COARSE, far=True)
    deaths = rates.rate("death", n + 1, n + 1 + _COARSE, far=True)
    total = min(_last_growing_total(rates), rates.most_total)
    growing = (births >= deaths) & (births > 0) & (n + _COARSE <= 1.3 * total + 20)
    abundance = np.max(PROBES[1:][growing.any(axis=1)[:-1]], initial=0)
    return Reach(int(min(abundance, rates.most)), int(total))
