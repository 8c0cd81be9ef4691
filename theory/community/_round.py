"""One round of the product closure: from f, the g that balances every total, and the next f."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from theory._distributions.chain import accumulate
from theory._distributions.tables import DEPTH
from theory._numerics.convolution import LogSequence
from theory._numerics.powers import power
from theory.community._fluxes import Fluxes, Means
from theory.community._imbalance import Law
from theory.community._rates import CommunityRates

# Below this coupling, the residual would lose too many digits to the states of a species alone.
FAINT = 1e-3


def _summed(log_ratios: np.ndarray) -> np.ndarray:
    """Return `accumulate`'s log-weights, by one plain sum where its rounding is negligible."""
    if len(log_ratios) < 2500:
        log = np.zeros(len(log_ratios) + 1)
        log_ratios.cumsum(out=log[1:])
        top = log.max()
        if top - log.min() < 1000:
            return np.asarray(log - top)
    return accumulate(log_ratios)


@dataclasses.dataclass(frozen=True)
class Round:
    """W for a given f, on its abundances and a window of totals."""

    f: LogSequence
    g: LogSequence
    h: LogSequence
    log_others: np.ndarray  # ln sum_J h(J - n) g(J)
    log_total: np.ndarray  # ln of W's marginal in J
    log_sad: np.ndarray
    deaths: np.ndarray  # their mean rate at n = 1, 2, ...
    log_ratios: np.ndarray  # the next ln(f(n)/f(n-1))
    residual: np.ndarray  # its change
    coupling: np.ndarray  # the chance that n and J differ, seen from either

    @property
    def law(self) -> Law:
        return Law(self.f, self.h, self.g, self.log_total)

    def given(self, n: int) -> LogSequence:
        """Return ln P(J | n)."""
        g = self.g.cut(self.h.start + n, self.h.stop + n)
        others = self.h.cut(g.start - n, g.stop - n)
        return LogSequence(g.start, g.log + others.log - self.log_others[n])

    def share(self, n: int, total: int) -> float:
        """Return ln P(n | J = total), but for a factor of at most S."""
        others = self.h.cut(total - n, total - n + 1).log.max(initial=-math.inf)
        at = total - self.g.start
        return float(self.f.log[n] + others + self.g.log[at] - self.log_total[at])

    def edge(self, n: int, total: int) -> float:
        """Return ln P(J = total | n)."""
        h, g = self.h, self.g
        if not (g.start <= total < g.stop and h.start <= total - n < h.stop):
            return -math.inf
        return float(g.log[total - g.start] + h.log[total - n - h.start] - self.log_others[n])


def extrapolated(rounds: Sequence[Round], known: int, tolerance: float) -> Round | None:
    """Return the mix of some rounds that leaves no residual, if it is within the tolerance.

    So close to the solution a round is linear in f, and mixing them saves taking one more.
    """
    *earlier, last = rounds
    if not earlier or np.abs(last.residual).max() > 1e-7:
        return None
    changes = np.array([each.residual - last.residual for each in earlier])
    sizes = np.abs(changes).max(axis=1) + 1e-300
    weights = np.linalg.lstsq(changes.T / sizes, -last.residual, rcond=1e-10)[0] / sizes
    # What residual is left adds up along the table; what is not linear is of second order.
    left = np.abs((last.residual + weights @ changes)[:known].cumsum()).max()
    moved = np.array([each.log_sad - last.log_sad for each in earlier])[:, :known]
    if 2 * left + np.abs(weights) @ np.abs(moved).max(axis=1) ** 2 > tolerance:
        return None

    def mixed(values: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(values[-1] + weights @ (np.array(values[:-1]) - values[-1]))

    fields: dict[str, Any] = {}
    for name, value in vars(last).items():
        values = [getattr(each, name) for each in rounds]
        if isinstance(value, LogSequence):
            fields[name] = LogSequence(value.start, mixed([each.log for each in values]))
        else:
            fields[name] = mixed(values)
    return Round(**fields)


def _without_the_lone(
    sums: Fluxes, state: Round, back: np.ndarray, by_total: Means, picked: LogSequence
) -> Round:
    """Return the round with its residual and coupling from the states that hold several species.

    g balances each total, so the net flux into a species alone is minus that into the other
    states of its total. That keeps every digit, however rare those states are.
    """
    f, g, size, company = state.f, state.g, state.f.stop, state.h.cut(1, state.h.stop)
    factor = np.exp(state.residual - state.log_ratios)
    weight, _, births, deaths = sums.by_total(picked, company, factor, DEPTH)
    net = np.zeros(g.stop)
    net[weight.start : weight.stop] = births * back[weight.start - g.start :] - deaths
    others, _, births, deaths = sums.by_abundance(g, company, back, DEPTH)
    log_at_total, log_others = weight.on(1, size), state.log_others[1:]
    accompanied = np.exp(others.log[1:] - log_others)
    own_total = np.exp(g.on(1, size) + log_at_total - f.log[1:] - log_others)
    excess = (accompanied * (births * factor - deaths) - own_total * net[1:size]) / state.deaths
    shared = np.exp(log_at_total - by_total.weight.on(1, size))
    faint = state.coupling < FAINT
    return dataclasses.replace(
        state,
        residual=np.where(faint, np.log1p(excess), state.residual),
        coupling=np.where(faint, accompanied + shared * (1 - accompanied) + 1e-300, state.coupling),
    )


def next_round(
    rates: CommunityRates, sums: Fluxes, log_ratios: np.ndarray, low: int, high: int
) -> Round:
    """Return W for the f with these ratios, on the totals from `low` to `high`."""
    S, n = rates.S, np.arange(1, len(log_ratios) + 1)
    f = LogSequence(0, _summed(log_ratios))
    h = power(f, S - 1, max(low - len(n), 0), high, DEPTH)
    # A death picks an individual, so it sees abundances weighted by n.
    picked = LogSequence(1, f.log[1:] + np.log(n))
    by_total = sums.by_total(picked, h, np.exp(-log_ratios), DEPTH)
    flux = by_total.weight
    back, log_total = by_total.deaths / by_total.births, flux.log - np.log(flux.index)
    if low == 0:
        back = np.concatenate([back[:1], back])
        log_total = np.concatenate([f.log[:1] + h.log[0] - math.log(S), log_total])
    g = LogSequence(flux.stop - len(back), _summed(-np.log(back[1:])))
    others, mean_back, births, deaths = sums.by_abundance(g, h, back, DEPTH)
    next_ratios = np.log(births / deaths)
    # The mean of g(J-1)/g(J) is others(n-1)/others(n) with more digits, unless g ends.
    ends = g.stop > rates.most_total
    log_sad = _summed(next_ratios + (np.diff(others.log) if ends else -np.log(mean_back)))
    coupling, first, last = np.ones(len(n)), flux.start, min(f.stop, flux.stop)
    if h.start == 0 and first < last:
        alone = 2 * h.log[0] + picked.cut(first, last).log + g.cut(first, last).log
        alone -= others.cut(first, last).log + flux.cut(first, last).log
        coupling[first - 1 : last - 1] = np.maximum(-np.expm1(alone), 1e-11)
    marginals = others.log, log_total + g.log, log_sad
    state = Round(f, g, h, *marginals, deaths, next_ratios, next_ratios - log_ratios, coupling)
    if coupling.min() < FAINT and g.stop > f.stop:
        return _without_the_lone(sums, state, back, by_total, picked)
    return state
