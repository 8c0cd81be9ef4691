"""The rates in the states (n, J) that the closure's sums visit, kept from round to round."""

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.level_sums import CHUNK
from theory.community._rates import CommunityRates

# Up to so many states are all tabulated; of more, so many that were visited are kept.
WHOLE, KEPT = 600_000, 30_000_000
# The most states that one sum may visit. Smooth rates need that many near K = 1e6.
MAX_CELLS = 150_000_000


class States:
    """The births into, and the deaths out of, the states with n < `size` and J in [low, high)."""

    def __init__(self, rates: CommunityRates, size: int, low: int, high: int) -> None:
        self._rates, self.abundances, self.totals = rates, range(size), range(low, high)
        self._kept: dict[tuple[bool, bytes], tuple[range, np.ndarray]] = {}
        self._room = KEPT
        self._whole = None
        if size * (high - low) <= WHOLE:
            parts = np.array_split(np.arange(size)[:, None], size * (high - low) // CHUNK + 1)
            self._whole = np.hstack([self.at(n, np.arange(low, high)) for n in parts])

    def at(self, n: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Return both rates in these states."""
        return np.array([self._rates.birth(n - 1, total - 1), self._rates.death(n, total)])

    def lines(self, totals: bool, fixed: np.ndarray, along: range) -> np.ndarray:
        """Return both rates, with a row for each `fixed` total, or else abundance."""
        if self._whole is not None:
            table, low = self._whole, self.totals.start
            run = fixed[-1] - fixed[0] < len(fixed)
            shift = low if totals else 0
            rows = slice(fixed[0] - shift, fixed[-1] + 1 - shift) if run else fixed - shift
            if totals:
                return table[:, along.start : along.stop, rows].swapaxes(1, 2)
            return table[:, rows, along.start - low : along.stop - low]
        key = totals, fixed.tobytes()
        held, table = self._kept.get(key, (range(0), np.empty(0)))
        if along.start not in held or along[-1] not in held:
            self._room += table.size // 2
            self._kept.pop(key, None)
            # The next round's range will be a little different.
            every, margin = self.abundances if totals else self.totals, len(along) // 16 + 4
            held = range(
                max(along.start - margin, every.start), min(along.stop + margin, every.stop)
            )
            pair = np.arange(held.start, held.stop), fixed[:, None]
            table = self.at(*pair) if totals else self.at(*pair[::-1])
            if table.size // 2 <= self._room:
                self._room -= table.size // 2
                self._kept[key] = held, table
        return table[:, :, along.start - held.start : along.stop - held.start]


class Along:
    """The `Cells` of one sum, whose outputs are the `totals`, or else the abundances."""

    def __init__(self, states: States, *, totals: bool) -> None:
        self._states, self._totals, self._visited = states, totals, 0

    def at(self, k: np.ndarray, i: np.ndarray) -> np.ndarray:
        return self._states.at(i, k) if self._totals else self._states.at(k, i)

    def table(self, k: np.ndarray, i: range) -> np.ndarray:
        self._visited += len(k) * len(i)
        if self._visited > MAX_CELLS:
            raise RefusalError(
                f"the product closure needs over {MAX_CELLS:,} states (n, J) here, its limit for "
                "rates that are not sums of products u(n) v(J): use method='mean-field', "
                "or simulate"
            )
        return self._states.lines(self._totals, k, i)

    def witness(self, k: np.ndarray) -> np.ndarray:
        # A species alone, and one beside the most others, cross any ridge in the rates.
        if self._totals:
            ends = np.minimum(k, self._states.abundances[-1]), np.ones_like(k)
        else:
            ends = k, np.full_like(k, self._states.totals[-1])
        return np.concatenate([self.at(k, i) for i in ends])
