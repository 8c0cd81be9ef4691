"""The product closure, corrected: each richness has a factor f of its own.

Given k species and the total J, their abundances have the weight ``prod_i f_k(n_i)``. That gives
the rates of a chain on (k, J), which is solved as it is, so may run in cycles. Each f_k is chosen
so that no net flux leaves the states with k species in which a given one has n or more.
"""

from typing import NamedTuple

import numpy as np

from theory._distributions.tables import DEPTH, Tabulated
from theory._numerics.anderson import Anderson
from theory._numerics.convolution import LogSequence
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.levels import by_level
from theory._numerics.powers import power
from theory.community._fluxes import band
from theory.community._product import ProductClosure
from theory.community._rates import CommunityRates

MAX_CELLS = 6_000_000
MAX_ROUNDS = 300
# The share of all flux that may be left unbalanced.
TOLERANCE = 1e-8
# States this rare keep the product closure's ratios, and a range may end among them.
RARE = 1e-11


class _Round(NamedTuple):
    law: np.ndarray  # of (k, J)
    sad: np.ndarray
    births: np.ndarray  # the flux from each n to n + 1
    gains: np.ndarray  # the flux into "k species, this one has n or more", for n >= 2
    losses: np.ndarray


def _beyond(flux: np.ndarray) -> np.ndarray:
    """Sum a flux at n = 1, 2, ... over each n and above, from n = 2."""
    return np.cumsum(flux[:, ::-1], axis=1)[:, -2::-1]


def _last_held(log: np.ndarray) -> int:
    return int(np.flatnonzero(log > log[1:].max() + np.log(RARE) - 4)[-1])


def _joined(bulk: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Return the logarithms of a law, which falls as `guide` does once it is rare."""
    last = int(np.flatnonzero(bulk > 100 * RARE * bulk[1:].max())[-1])
    head = np.log(np.maximum(bulk[: last + 1], 1e-300))
    first = int(np.flatnonzero(head > -690)[0])
    left, right = guide[:first] - guide[first], guide[last + 1 :] - guide[last]
    return np.concatenate([head[first] + left, head[first:], head[last] + right])


class RichnessClosure:
    """The corrected closure of one community with S > 1, solved from the plain one."""

    def __init__(self, rates: CommunityRates, plain: ProductClosure) -> None:
        self._rates, self._plain = rates, plain
        self._guide = plain.richness()._bulk
        total = plain.total()
        ends = np.array(
            [
                _last_held(self._guide),
                _last_held(plain.sad._bulk),
                total.start + _last_held(total.log),
            ]
        )
        limits = np.array([len(self._guide) - 1, rates.most, rates.most_total])
        ends = np.minimum(ends + 2, limits)
        while True:
            self._found = found = self._solve(*map(int, ends))
            edges = found.law[-1].sum(), found.sad[-1] / found.sad[1:].max(), found.law[:, -1].sum()
            if not (short := (np.array(edges) > RARE) & (ends < limits)).any():
                break
            ends = np.minimum(ends + short * (ends // 2 + 2), limits)
        guide = plain.sad._covering(np.array([len(found.sad)]))
        self.sad = Tabulated(_joined(found.sad, guide), plain.sad._longer)

    def _solve(self, species: int, most: int, top: int) -> _Round:
        """Solve the closure up to this richness, abundance and total."""
        if (cells := species * most * top) > MAX_CELLS:
            raise RefusalError(
                f"the closure by richness needs {cells:.1e} states (k, n, J) here, beyond its "
                f"limit of {MAX_CELLS:.0e}: simulate"
            )
        n, total = np.arange(most + 1)[:, None], np.arange(top + 1)
        births, deaths = self._rates.birth(n, total), self._rates.death(n, total)
        births[-1], births[:, -1] = 0, 0
        log_ratios = np.tile(self._plain.log_ratios(most)[1:], (species, 1))
        mixer = Anderson(20)
        rounds = min(MAX_ROUNDS, 60 * MAX_CELLS // cells)
        for _ in range(rounds):
            state = self._round(log_ratios, births, deaths)
            flux = state.gains + state.losses
            if np.abs(state.gains - state.losses).sum() < TOLERANCE * flux.sum():
                return state
            floor = RARE * flux.max()
            residual = np.log((state.gains + floor) / (state.losses + floor))
            image = log_ratios + 0.5 * np.clip(residual, -1, 1)
            proposed = mixer.step(image.ravel(), (residual * np.sqrt(flux)).ravel())
            log_ratios += np.clip(proposed.reshape(image.shape) - log_ratios, -1, 1)
        raise ConvergenceError(
            f"the closure by richness did not converge in {rounds} rounds: simulate"
        )

    @staticmethod
    def _given(log_ratios: np.ndarray, k: int, totals: int) -> np.ndarray:
        """Return the law of a present species' abundance, from 1, given k and each total."""
        f = LogSequence(0, np.append(0, np.cumsum(log_ratios)))
        others = LogSequence(0, np.zeros(1))
        if k > 1:
            others = power(f, k - 1, 0, totals - k, DEPTH)
        log = band(others, range(f.stop), range(-k, totals - k)) + f.log[:, None]
        top = log.max(axis=0)
        weight = np.exp(log - np.where(top > -np.inf, top, 0))
        return weight / np.maximum(weight.sum(axis=0), 1)

    def _round(self, log_ratios: np.ndarray, births: np.ndarray, deaths: np.ndarray) -> _Round:
        S, totals, k = self._rates.S, births.shape[1], np.arange(len(log_ratios) + 1)
        # How many species have each abundance, given k and J.
        counts = np.zeros((len(k), len(births) - 1, totals))
        for present, ratios in enumerate(log_ratios, 1):
            counts[present] = present * self._given(ratios, present, totals)
        grow = np.einsum("knj,nj->kj", counts, births[1:])
        shrink = np.einsum("knj,nj->kj", counts[:, 1:], deaths[2:])
        vanish, invade = counts[:, 0] * deaths[1], np.outer((S - k) * (k < k[-1]), births[0])
        up, down = np.zeros((2, totals, len(k), len(k)))
        up[:, k, k], up[:, k[:-1], k[1:]] = grow.T, invade[:-1].T
        # A pair (k, J) that cannot occur gets a way out, and none in.
        down[:, k, k], down[:, k[1:], k[:-1]] = (shrink + (shrink + vanish == 0)).T, vanish[1:].T
        log_total, shares = by_level(lambda J, change: (up if change > 0 else down)[J], totals - 1)
        law = np.zeros((len(k), totals))
        law[:, : len(shares)] = np.transpose(shares) * np.exp(log_total[: len(shares)])

        def flux(rate: np.ndarray) -> np.ndarray:
            return np.einsum("knj,kj->kn", counts, law * rate)

        rising, falling = (np.einsum("knj,nj,kj->kn", counts, r[1:], law) for r in (births, deaths))
        joined = _beyond(flux(invade))
        # When a species vanishes, the others are as k - 1 species with the total J - 1.
        left = _beyond(np.einsum("knj,kj->kn", counts[:-1, :, :-1], (law * vanish)[1:, 1:]))
        gains = rising[1:, :-1] + joined[:-1] + np.vstack([left[1:], 0 * left[:1]])
        losses = falling[1:, 1:] + joined[1:] + left
        sad = np.append((S - k) @ law.sum(axis=1), flux(np.ones(1)).sum(axis=0)) / S
        onward = np.append((law * invade).sum(), rising.sum(axis=0)) / S
        return _Round(law, sad, onward, gains, losses)

    def richness(self) -> Tabulated:
        """Return the law of the number of species present."""
        return Tabulated(_joined(self._found.law.sum(axis=1), self._guide))

    def total_variance(self) -> float:
        """Return the variance of the number of individuals."""
        law = self._found.law.sum(axis=0)
        total = np.arange(len(law))
        return float(law @ (total - law @ total) ** 2)

    def births(self, size: int) -> np.ndarray:
        """Return a species' mean birth rate at each abundance below `size`, or at more."""
        sad, onward = self._found.sad, self._found.births
        rates = self._plain.births(max(size, len(sad))).copy()
        held = np.flatnonzero(sad > 100 * RARE * sad[1:].max())
        rates[held] = onward[held] / sad[held]
        return rates
