"""The sums of a convolution whose terms fit in float64: all of them, or a few and interpolation."""

import functools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from theory._numerics.interpolation import as_means, interpolated

# A sum below this may have lost terms to underflow.
SAFE = 1e-250
# Below this many products, looking for the ones that matter costs more than it saves.
SMALL = 1_500_000
# A weight that depends on the output costs as much as so many products.
CELL_COST = 20
# So many cells at a time stay in the processor's cache.
CHUNK = 60_000
# Such a weight may vanish at the output 0, where a polynomial would lose its digits.
HEAD = 24
# So many neighbouring outputs are summed together.
GROUP = 16


class Cells(Protocol):
    """Factors of the last few weights that depend on the output k as well as on the term i."""

    def at(self, k: np.ndarray, i: np.ndarray) -> np.ndarray:
        """Return each factor at these pairs."""

    def table(self, k: np.ndarray, i: range) -> np.ndarray:
        """Return each factor with a row for each k, which rise, and a column for each i."""

    def witness(self, k: np.ndarray) -> np.ndarray:
        """Return rows that have a bump at any k where the factors may."""


def _strided(
    flat: np.ndarray, shape: tuple[int, ...], steps: tuple[int, ...], at: int
) -> np.ndarray:
    """Return a copy of an array's entries from `at`, in so many steps along each axis."""
    return np.ndarray(shape, float, flat, 8 * at, tuple(8 * step for step in steps)).copy()


def _padded(y: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return ``y[start:stop]``, with zeros beyond either end."""
    padded, part = np.zeros(stop - start), y[max(start, 0) : max(stop, 0)]
    padded[max(-start, 0) :][: len(part)] = part
    return padded


def _direct(rows: np.ndarray, y: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return the plain convolution of each row with `y`, from `start` to `stop`."""
    skipped = max(start - len(y) + 1, 0)
    backward, count = rows[:, skipped:stop][:, ::-1], stop - start
    many, size = backward.shape
    first = start - skipped - size + 1
    padded = _padded(y, first, first + size + count + GROUP)
    if size > 4000 or count < 4 * GROUP:
        return np.array([np.correlate(padded[: size + count - 1], row) for row in backward])
    # As a product of matrices, each number that is loaded serves a whole group of outputs.
    width = size + GROUP - 1
    spaced = np.zeros((many, width + GROUP))
    spaced[:, GROUP : GROUP + size] = backward
    shifts = _strided(spaced, (many, GROUP, width), (width + GROUP, -1, 1), GROUP)
    windows = _strided(padded, ((count - 1) // GROUP + 1, width), (GROUP, 1), 0)
    return np.asarray((windows @ shifts.transpose(0, 2, 1)).reshape(many, -1)[:, :count])


class LevelSums:
    """The convolution of each of `rows` with `y`, whose first entries have the indices `starts`.

    Results are the logarithm of the first row's sums, and the other rows' sums over those.
    """

    def __init__(
        self, rows: np.ndarray, y: np.ndarray, starts: tuple[int, int], cells: Cells | None
    ) -> None:
        self._rows, self._y, self._starts, self._cells = rows, y, starts, cells

    def _with_cells(self, cells: Cells, at: np.ndarray) -> np.ndarray:
        y, first = self._y, self._starts[0]
        low, high = max(at[0] - len(y) + 1, 0), min(at[-1] + 1, self._rows.shape[1])
        band = np.zeros((len(at), high - low))
        if at[-1] - at[0] < len(at):
            padded = _padded(y, at[0] - high + 1, at[-1] - low + 1)[::-1].copy()
            band = _strided(padded, band.shape, (-1, 1), len(at) - 1)
        else:
            for line, k in zip(band, at.tolist(), strict=True):
                line[::-1] = _padded(y, k - high + 1, k - low + 1)
        factors = cells.table(at + sum(self._starts), range(first + low, first + high))
        plain, varying = np.split(self._rows[:, low:high], [-len(factors)])
        weighted = [(band * factor) @ row for factor, row in zip(factors, varying, strict=True)]
        return np.concatenate([plain @ band.T, weighted])

    def _evaluate(self, at: np.ndarray) -> np.ndarray:
        rows, y, size = self._rows, self._y, self._rows.shape[1]
        if self._cells:
            step = CHUNK // size + 1
            parts = (at[first : first + step] for first in range(0, len(at), step))
            return as_means(np.hstack([self._with_cells(self._cells, part) for part in parts]))
        if at[-1] - at[0] < len(at):
            return as_means(_direct(rows, y, int(at[0]), int(at[-1]) + 1))
        shifts, backward = len(y) - 1 - at, self._backward
        limits = np.transpose([np.maximum(-shifts, 0), np.minimum(at + 1, size), shifts]).tolist()
        sums = [rows[:, low:high] @ backward[low + by : high + by] for low, high, by in limits]
        return as_means(np.array(sums).T)

    @functools.cached_property
    def _backward(self) -> np.ndarray:
        return self._y[::-1].copy()

    def _take_spikes(self, at: range) -> np.ndarray | None:
        """Return the part of each sum that the two entries of index 0 give, and clear those."""
        sums = None
        pairs = (self._rows, self._y), (self._y, self._rows)
        for start, (spiked, other) in zip(self._starts, pairs, strict=True):
            if not 0 <= -start < spiked.shape[-1]:
                continue
            first = max(at.start + start, 0)
            part = spiked[..., -start, None] * other[..., first : max(at.stop + start, 0)]
            if self._cells:
                k = np.arange(part.shape[1]) + first - start + sum(self._starts)
                factors = self._cells.at(k, k if spiked is self._y else 0 * k)
                part[-len(factors) :] *= factors
            sums = np.zeros((len(part), len(at))) if sums is None else sums
            sums[:, first - start - at.start :][:, : part.shape[1]] += part
            spiked[..., -start] = 0
        return None if sums is None else as_means(sums)

    def _sampled(self, at: range, noise: float, cheap: int) -> np.ndarray:
        # A spike at index 0 of one sequence copies the other's rounding errors into the output,
        # which no polynomial would follow, and shows the other's two ends.
        lengths = len(self._y), self._rows.shape[1]
        beside = [size for size, start in zip(lengths, self._starts, strict=True) if start == 0]
        k = np.arange(at.start, at.stop) + sum(self._starts)
        return interpolated(
            self._evaluate,
            at.start,
            at.stop,
            noise=noise,
            cheap=cheap,
            edges=[0, *beside] if beside else [],
            apart=self._take_spikes(at),
            witness=self._cells.witness(k) if self._cells else None,
        )

    def between(self, start: int, stop: int, noise: Callable[[], float]) -> np.ndarray | None:
        """Return the results for these outputs, or None if one underflows. Ask only once.

        `noise` gives the relative error of the terms.
        """
        rows, y = self._rows, self._y
        at = range(start - sum(self._starts), stop - sum(self._starts))
        cost = CELL_COST if self._cells else len(rows)
        cheap = SMALL // (cost * min(rows.shape[1], len(y)))
        if len(at) <= max(4 * cheap, 1):
            result = self._evaluate(np.arange(at.start, at.stop))
        elif min(_direct(rows[:1], y, k, k + 1).item() for k in (at[0], at[-1])) < SAFE:
            return None
        elif self._cells and start < HEAD < stop:
            head = self._evaluate(np.array(at[: HEAD - start]))
            result = np.hstack([head, self._sampled(at[HEAD - start :], noise(), cheap)])
        else:
            result = self._sampled(at, noise(), cheap)
        return result if result[0].min() > math.log(SAFE) else None
