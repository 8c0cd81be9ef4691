"""Signs that a table's numbers are not the plain counts that a fit takes them for."""

import re
from collections.abc import Callable

import numpy as np

from validate._reading._abundances import Array

_SHARE = re.compile(r"%|percent|\bpct|relative.?abund|proportion|fraction", re.IGNORECASE)


def _are_shares(cells: Array, sums: Array, heading: str) -> bool:
    if cells.max() > 100.5:
        return False
    if _SHARE.search(heading):
        return True
    if not (cells % 1).any():
        return sums.size > 1 and bool((sums == 100).all())
    # Shares are rounded, and the rarest are often left out.
    return any(
        ((sums > 0.9 * whole) & (sums < 1.01 * whole)).mean() > 0.9
        and (sums.size > 2 or np.allclose(sums, whole, rtol=0.005))
        for whole in (1, 100)
    )


def of_cells(cells: Array, samples: Array, heading: str, owner: Callable[[int], str]) -> list[str]:
    """Return the warnings for a table's positive cells, given the sample of each."""
    if cells.size > 1 and (cells == 1).all():
        return [
            "every entry is 0 or 1: if these mark presence, the totals are occupancies (numbers "
            "of samples), not abundances"
        ]
    sums = np.bincount(samples, cells)
    if _are_shares(cells, sums[sums > 0], heading):
        return [
            "the numbers seem to be percentages or proportions, not counts: they do not say how "
            "many individuals were seen, and pooling weighs all samples alike"
        ]
    odd = np.flatnonzero(cells % 1)
    if odd.size and odd.size <= max(cells.size // 50, cells.size > 4):
        others = f", and so are {odd.size - 1} more" if odd.size > 1 else ""
        return [
            f"{cells[odd[0]]:.12g}, of {owner(odd[0])!r}, is a fraction among whole numbers"
            f"{others}: correct it if these are counts, or they are fitted as densities"
        ]
    return []


def of_totals(totals: Array, denoised: bool) -> list[str]:
    """Return the warning for counts that lack singletons where one would expect some."""
    expected = denoised or (totals.size >= 10 and totals.min() <= 50)
    if not expected or totals.min() == 1 or (totals % 1).any():
        return []
    return [
        f"there are no singletons (the least count is {totals.min():.0f}): if denoising or a "
        "filter removed the rarest species, fit only from a lower= above its threshold"
    ]
