"""The mean rates into and out of the states (n, J), given one of the two.

The states have the weights ``f(n) h(J - n) g(J)``, for n >= 1. Into a state means a birth from
(n - 1, J - 1), and out of it a death.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from theory._numerics.convolution import LogSequence, convolve
from theory.community._rates import CommunityRates, Term
from theory.community._states import Along, States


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
    return np.lib.stride_tricks.sliding_window_view(h.on(first, stop), len(total))[::-1]


class Table:
    """Any rates, taken state by state."""

    def __init__(self, rates: CommunityRates, size: int, low: int, high: int) -> None:
        self._size, self._low, self._high = size, low, high
        self._states = States(rates, size, low, high)

    def by_total(
        self, picked: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        each, cells = 1 / picked.index, Along(self._states, totals=True)
        first = max(self._low, 1)
        weight, means = convolve(picked, h, first, self._high, depth, [factor * each, each], cells)
        return Means(weight, np.empty(0), *means)

    def by_abundance(
        self, g: LogSequence, h: LogSequence, factor: np.ndarray, depth: float
    ) -> Means:
        rows, cells = [factor, factor, np.ones(len(factor))], Along(self._states, totals=False)
        weight, means = convolve(g, h.reflected(), 0, self._size, depth, rows, cells)
        return Means(weight, *means[:, 1:])


def fluxes(rates: CommunityRates, size: int, low: int, high: int) -> Fluxes:
    """Return the sums for abundances below `size` and totals in [low, high)."""
    terms = rates.terms(size, high)
    return Table(rates, size, low, high) if terms is None else Products(terms, size, low, high)
