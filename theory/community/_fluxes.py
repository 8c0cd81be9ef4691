"""The mean rates into and out of the states (n, J), given one of the two.

The states have the weights ``f(n) h(J - n) g(J)``, for n >= 1. Into a state means a birth from
(n - 1, J - 1), and out of it a death.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from theory._numerics.convolution import LogSequence, convolve
from theory._numerics.errors import RefusalError
from theory.community._rates import CommunityRates, Term

MAX_CELLS = 25_000_000
# So many cells at a time stay in the processor's cache.
CHUNK = 60_000


class Means(NamedTuple):
    """The summed `weight` at each n, or each J, and the means that it gives there."""

    weight: LogSequence
    factor: np.ndarray
    births: np.ndarray  # times the factor
    deaths: np.ndarray


class Fluxes(Protocol):
    """The two sums of a round of the closure."""

    def by_total(
        self, picked: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        """Sum ``picked(n) h(J - n)`` over n, with the rates per individual."""

    def by_abundance(
        self, g: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        """Sum ``h(J - n) g(J)`` over J, from n = 0."""


def _weighted(
    a: LogSequence, b: LogSequence, span: tuple[int, int], depth: float, rows: Sequence[np.ndarray]
) -> tuple[LogSequence, list[np.ndarray]]:
    """Convolve with these weights; a constant one is a number, and costs nothing."""
    weight, means = convolve(a, b, *span, depth, [row for row in rows if row.ndim])
    found = iter(means)
    return weight, [next(found) if row.ndim else row for row in rows]


def _unless_constant(values: np.ndarray) -> np.ndarray:
    return values[0] if values.min() == values.max() else values


def _at(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    return values[start:stop] if values.ndim else values


class Products:
    """Rates that are short sums of products, which need only convolutions."""

    def __init__(
        self, terms: tuple[Sequence[Term], Sequence[Term]], size: int, low: int, high: int
    ) -> None:
        self._size, self._low, self._high = size, low, high
        n, total = np.arange(1.0, size), np.arange(low, high, dtype=float)

        def tables(listed: Sequence[Term], shift: int) -> list[tuple[np.ndarray, np.ndarray]]:
            before = np.maximum(total - shift, 0)
            return [
                (_unless_constant(own(n - shift) / n), _unless_constant(shared(before)))
                for own, shared in listed
            ]

        self._births, self._deaths, self._n = tables(terms[0], 1), tables(terms[1], 0), n

    def by_total(
        self, picked: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        rows = [*(own * factor for own, _ in self._births), *(own for own, _ in self._deaths)]
        weight, means = _weighted(picked, h, (max(self._low, 1), self._high), depth, rows)
        span = weight.start - self._low, weight.stop - self._low
        parts = [
            mean * _at(shared, *span)
            for mean, (_, shared) in zip(means, self._births + self._deaths, strict=True)
        ]
        count = len(self._births)
        births, deaths = (np.asarray(sum(side)) for side in (parts[:count], parts[count:]))
        return Means(weight, np.empty(0), births, deaths)

    def by_abundance(
        self, g: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        span = g.start - self._low, g.stop - self._low
        births, deaths = ([_at(v, *span) for _, v in side] for side in (self._births, self._deaths))
        rows = [factor, *(v * factor if v.ndim else v for v in births), *deaths]
        weight, means = _weighted(g, h.reflected(), (0, self._size), depth, rows)
        mean_factor, *rest = (_at(mean, 1, self._size) for mean in means)
        parts = [
            self._n * own * mean
            for mean, (own, _) in zip(rest, self._births + self._deaths, strict=True)
        ]
        into = sum(
            part if v.ndim else part * mean_factor for part, v in zip(parts, births, strict=False)
        )
        return Means(weight, mean_factor, np.asarray(into), np.asarray(sum(parts[len(births) :])))


def band(h: LogSequence, n: range, total: range) -> np.ndarray:
    """Return ln h(J - n), with a row for each n."""
    first, stop = total.start - (n.stop - 1), total.stop - n.start
    padded, part = np.full(stop - first, -math.inf), h.cut(first, stop)
    padded[part.start - first : part.stop - first] = part.log
    return np.lib.stride_tricks.sliding_window_view(padded, len(total))[::-1]


def _chunks(span: range, across: int) -> Iterator[range]:
    step = CHUNK // across + 8
    return (span[k : k + step] for k in range(0, len(span), step))


class Table:
    """Any rates, tabulated in every state."""

    def __init__(self, rates: CommunityRates, size: int, low: int, high: int) -> None:
        if size * (high - low) > MAX_CELLS:
            raise RefusalError(
                f"the product closure needs {size * (high - low):.1e} states (n, J) here, beyond "
                f"its limit of {MAX_CELLS:.1e} for rates that are not sums of products "
                "u(n) v(J): use method='mean-field', or simulate"
            )
        self._low, self._high = low, high
        self._births, self._deaths = np.zeros((2, size, high - low))
        total = np.arange(low, high)
        for rows in _chunks(range(1, size), len(total)):
            n = np.array(rows)[:, None]
            self._births[rows.start : rows.stop] = rates.birth(n - 1, total - 1)
            self._deaths[rows.start : rows.stop] = rates.death(n, total)

    def _cells(self, n: range, total: range) -> Iterator[np.ndarray]:
        for table in (self._births, self._deaths):
            yield table[n.start : n.stop, total.start - self._low : total.stop - self._low]

    def by_total(
        self, picked: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        n, columns = range(1, picked.stop), []
        span = range(max(self._low, h.start + 1), min(self._high, h.stop + picked.stop - 1))
        for total in _chunks(span, len(n)):
            log = band(h, n, total) + picked.log[:, None]
            top = log.max(axis=0)
            weight = np.exp(log - top)
            births, deaths = (weight * table for table in self._cells(n, total))
            summed, each = weight.sum(axis=0), 1 / picked.index
            columns.append(
                [top + np.log(summed), factor * each @ births / summed, each @ deaths / summed]
            )
        log, births, deaths = np.hstack(columns)
        return Means(LogSequence(span.start, log), np.empty(0), births, deaths)

    def by_abundance(
        self, g: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        total, rows = range(g.start, g.stop), []
        for n in _chunks(range(len(self._births)), len(total)):
            log = band(h, n, total) + g.log
            top = log.max(axis=1)
            weight = np.exp(log - top[:, None])
            births, deaths = (weight * table for table in self._cells(n, total))
            summed = weight.sum(axis=1)
            means = weight @ factor, births @ factor, deaths.sum(axis=1)
            rows.append([top + np.log(summed), *(mean / summed for mean in means)])
        stacked = np.hstack(rows)
        return Means(LogSequence(0, stacked[0]), *stacked[1:, 1:])


def fluxes(rates: CommunityRates, size: int, low: int, high: int) -> Fluxes:
    """Return the sums for abundances below `size` and totals in [low, high)."""
    terms = rates.terms(size, high)
    return Table(rates, size, low, high) if terms is None else Products(terms, size, low, high)
