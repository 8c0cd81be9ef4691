"""Whether a community has a power-law tail, and what follows for dominance.

A law fitted to all species gives the sharpest beta, but its body can dictate its tail. So it must
also describe the commonest species about as well as a power law fitted to them alone. That
comparison is of likelihoods of the same species, given that they are in the tail.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from theory._numerics.errors import ConvergenceError
from validate._fitting._dominance import Verdict, s_half
from validate._fitting._families import Family, weibull
from validate._fitting._power_law import Tail, find_tail
from validate._fitting._sample import Sample
from validate._fitting._search import Search, search_of
from validate._fitting._special import Array
from validate._reading._abundances import Abundances

Interval = tuple[float, float]
PURE = ("power-law", "pareto")
_CURVED = ("beta-prime", "inverse-gamma")  # the first contains the second
TAILED = (*_CURVED, *PURE)
# The laws without a power-law tail that are always tried, for counts and for densities.
_RIVALS = {
    True: ("log-series", "negative-binomial", "poisson-lognormal"),
    False: ("gamma", "lognormal"),
}
# This one is close to so many laws with a tail that it must win by more than chance to count.
_STRETCHED = "a Weibull law"
_CLOSE, _CLEAR = 4.0, 10.0  # differences in AIC, or in twice a log-likelihood
_CUT_OFF = 9.0  # so many species are all missing by chance once in 8,000 times
_DOUBT = "so the tail may not be a power law"


class Fitted(Protocol):
    """What the verdict reads of a fit."""

    family: str
    aic: float
    _data: Abundances
    _sample: Sample
    _point: Array
    _tail: Tail | None

    @property
    def _search(self) -> Search: ...
    def interval(self, name: str, level: float) -> Interval: ...


@dataclass(frozen=True, eq=False)
class _Law:
    """A law at its best parameters."""

    name: str
    aic: float
    family: Family
    point: Array
    interval: Callable[[str, float], Interval]

    @property
    def beta(self) -> float:
        index = [axis.name for axis in self.family.axes].index("beta")
        return float(self.family.axes[index].value(self.point[index]))

    def is_straight(self, sample: Sample) -> bool:
        """Say whether this law with a tail is a pure power law, or has ended in that limit."""
        return self.name in PURE or bool(np.exp(self.point[0]) < 0.01 * sample.lower)

    def deviance(self, sample: Sample) -> float:
        """Return minus twice the log-likelihood, given that species reach the sample's bound."""
        x, weights = sample.brief
        mean = float(self.family.logp(self.point[None], x, sample)[0] @ weights)
        return -2 * sample.size * mean if np.isfinite(mean) else np.inf

    def expected_at_top(self, sample: Sample) -> float:
        """Return the number of species that this law expects at the largest abundance or above."""
        top, point = sample.values[-1:], self.point[None]
        given = replace(sample, lower=top[0])
        reach = self.family.logp(point, top, sample) - self.family.logp(point, top, given)
        return sample.size * float(np.exp(reach).item())


def _interval(search: Search, name: str, level: float) -> Interval:
    low, high = search.interval([axis.name for axis in search.family.axes].index(name), level)
    return float(low), float(high)


def _laws(names: Iterable[str], sample: Sample, fits: Sequence[Fitted] = ()) -> list[_Law]:
    """Return those of the laws that can be fitted, best first; `fits` need not be made again."""
    laws, made = [], {fit.family: fit for fit in fits}
    for name in names:
        if fit := made.get(name):
            laws.append(_Law(name, fit.aic, fit._search.family, fit._point, fit.interval))
            continue
        with contextlib.suppress(ConvergenceError):
            stretched = name == _STRETCHED
            search = Search(weibull(sample), sample) if stretched else search_of(name, sample)
            point, value = search.best.point, search.best.value
            aic = 2 * (point.size - value * sample.size)
            laws.append(_Law(name, aic, search.family, point, partial(_interval, search)))
    if not laws:
        raise ConvergenceError("the laws that the verdict compares could not be fitted")
    return sorted(laws, key=lambda law: law.aic)


@dataclass(frozen=True)
class _Finding:
    """An exponent and its source; or no exponent, and the reason."""

    family: str
    caution: str | None = None
    beta: float | None = None
    interval: Interval | None = None
    lower: float = 0

    def noting(self, caution: str) -> "_Finding":
        """Return the finding with one more caution."""
        return replace(self, caution=f"{self.caution}; {caution}" if self.caution else caution)


def _very_few_hold_half(data: Abundances) -> bool:
    """Say whether the sample shows dominance by itself, without any law."""
    return (2 * s_half(data)) ** 2 <= len(data)


def _hull(one: Interval, other: Interval) -> Interval:
    return min(one[0], other[0]), max(one[1], other[1])


@dataclass(frozen=True, eq=False)
class _Evidence:
    """What one sample says of its tail. Call it with floating-point warnings off."""

    sample: Sample
    fits: Sequence[Fitted]
    tail: Tail | None
    level: float

    @cached_property
    def rivals(self) -> list[_Law]:
        return _laws(_RIVALS[self.sample.discrete], self.sample, self.fits)

    @cached_property
    def stretched(self) -> _Law | None:
        with contextlib.suppress(ConvergenceError):
            return _laws([_STRETCHED], self.sample)[0]
        return None

    @cached_property
    def power_law(self) -> _Law:
        assert self.tail is not None
        return _laws(["power-law"], self.tail.sample)[0]

    def misfit(self, law: _Law) -> float:
        """Return by how much the tail's own power law describes the tail better than `law`."""
        if self.tail is None:
            return 0.0
        return law.deviance(self.tail.sample) - self.power_law.deviance(self.tail.sample)

    def tail_stands_alone(self) -> bool:
        """Say whether the tail is long, is straight, and is more than any rival accounts for."""
        if self.tail is None or min(map(self.misfit, self.rivals)) < _CLEAR:
            return False
        if self.stretched and self.misfit(self.stretched) < _CLOSE:
            return False
        top = self.tail.sample
        if top.values[-1] < top.lower * (3 if top.size >= 50 else 10):
            return False
        if self.power_law.expected_at_top(top) > _CUT_OFF:
            return False
        return self.misfit(_laws(_RIVALS[top.discrete], top)[0]) > -1.5 * _CLOSE

    def of_tail(self, caution: str | None = None) -> _Finding:
        assert self.tail is not None
        interval = self.tail.widen(self.power_law.interval("beta", self.level), self.level)
        span = self.tail.sample.values[-1] / self.tail.lower
        if span < 10 and not caution:
            caution = f"the power law spans only a factor of {span:.2g}, {_DOUBT}"
        return _Finding("power-law", caution, self.power_law.beta, interval, self.tail.lower)

    def of_laws(self, names: Iterable[str], own_beta: bool = False) -> tuple[_Law, _Finding]:
        """Return what the best of these laws with a tail says, fitted to the whole sample."""
        laws, rival = _laws(names, self.sample, self.fits), self.rivals[0]
        pure = next((law for law in laws if law.name in PURE), None)
        curved = next((law for name in _CURVED for law in laws if law.name == name), None)
        # Poisson sampling bends the rare end so little that chance alone often favours it.
        straight = self.tail is not None and self.tail.lower == self.sample.lower
        law, other = curved or laws[0], pure
        if pure is not None and pure.aic <= laws[0].aic + _CLEAR * straight:
            law, other = pure, next((law for law in laws if law is not pure), None)
        lead = rival.aic - laws[0].aic
        # A truncated lognormal has the power law as a limit, so must beat it by more than chance.
        truncated = self.sample.lower and rival.name.endswith("lognormal")
        mimics = truncated and law.is_straight(self.sample)
        if lead <= (-_CLOSE if mimics else 0):
            reason = f"{rival.name} fits better than {laws[0].name}, by {-lead:.1f} in AIC"
            tie = f"{rival.name} fits as well as {laws[0].name}"
            return law, _Finding(rival.name, reason if lead < -0.1 else tie)
        ahead = laws[0].aic - self.stretched.aic if self.stretched else -np.inf
        if ahead > _CLOSE:
            reason = f"{_STRETCHED} fits better than {laws[0].name}, by {ahead:.1f} in AIC"
            return law, _Finding(rival.name, reason)
        if self.sample.values[-1] < 3 * self.sample.values[0]:
            return law, _Finding(rival.name, "the abundances span less than a factor of 3")
        caution = None
        if lead < _CLOSE and not mimics:
            caution = f"{rival.name} fits about as well, {_DOUBT}"
        elif ahead > -_CLOSE and not (self.sample.lower and law.is_straight(self.sample)):
            caution = f"{_STRETCHED} fits about as well, {_DOUBT}"
        if (missing := law.expected_at_top(self.sample)) > _CUT_OFF:
            reason = f"{law.name} expects {missing:.0f} species above the commonest"
            caution = f"the tail is cut off: {reason}"
            # Under dominance a finite community must cut off even a true power law.
            dominated = own_beta and law.beta < 2 and _very_few_hold_half(self.fits[0]._data)
            if not (dominated and lead > _CLEAR):
                return law, _Finding(rival.name, caution)
        interval = law.interval("beta", self.level)
        if interval[1] == np.inf:
            return law, _Finding(rival.name, "the data allow a tail that falls exponentially")
        if other is not None and other is not law and other.aic < law.aic + _CLOSE:
            wider = _hull(interval, other.interval("beta", self.level))
            interval = wider if wider[1] < np.inf else interval
        return law, _Finding(law.name, caution, law.beta, interval, self._left_out)

    @property
    def _left_out(self) -> float:
        return self.sample.lower if self.sample.lower > self.sample.discrete else 0

    def find(self, own_beta: bool) -> _Finding:
        """Return the exponent. With `own_beta`, keep the fitted law's if it beats its rivals."""
        names = [fit.family for fit in self.fits if fit.family in TAILED]
        every = [*_CURVED, "power-law"]
        law, found = self.of_laws(names or every, own_beta)
        if found.beta is None and names and len(names) < len(every):
            law, found, own_beta = *self.of_laws(every), False
        if found.interval is None:
            return self.of_tail() if self.tail_stands_alone() else found
        if self.tail is None or (misfit := self.misfit(law)) < _CLOSE:
            return found
        top = f"the {self.tail.sample.size} commonest species"
        if misfit > _CLEAR and not own_beta:
            if self.tail_stands_alone():
                return self.of_tail()
            reason = f"{top} follow neither {law.name} nor a power law of their own"
            return _Finding(self.rivals[0].name, reason)
        if found.interval[0] <= self.power_law.beta <= found.interval[1]:
            return found
        caution = f"{top} alone give beta = {self.power_law.beta:.3g}"
        if own_beta:
            return found.noting(caution)
        wider = _hull(found.interval, self.power_law.interval("beta", self.level))
        return replace(found, interval=wider).noting(caution + ", which widens the interval")


def _find(fits: Sequence[Fitted], level: float, own_beta: bool) -> _Finding:
    sample, tail = fits[0]._sample, fits[0]._tail
    if tail is None:
        found = _Evidence(sample, fits, find_tail(sample), level).find(own_beta)
        tailed = min(fit.aic for fit in fits if fit.family in TAILED)
        behind = tailed - fits[0].aic
        if behind > _CLEAR and found.lower <= sample.lower and not found.caution:
            caution = f"{fits[0].family} fits better than {found.family}, by {behind:.1f} in AIC"
            return replace(found, caution=f"{caution}, {_DOUBT}")
        return found
    # Almost any law looks straight above a bound chosen to that end, so the whole sample decides.
    evidence = _Evidence(tail.whole, (), tail, level)
    found = evidence.find(own_beta=False)
    if found.interval is None:
        return found
    own = evidence.of_tail(found.caution if found.caution and _DOUBT in found.caution else None)
    assert own.interval is not None
    if found.beta is not None and not own.interval[0] <= found.beta <= own.interval[1]:
        return own.noting(f"{found.family} on all species gives beta = {found.beta:.3g}")
    return own


def judge(fits: Sequence[Fitted], level: float, own_beta: bool) -> Verdict:
    """Return the verdict on fits to one sample, best first, of which some have a tail."""
    with np.errstate(all="ignore"):
        found = _find(fits, level, own_beta)
    species, half = len(fits[0]._data), s_half(fits[0]._data)
    # At the transition, about the square root of the number of species hold half.
    few, very_few = half**2 <= species, _very_few_hold_half(fits[0]._data)
    cautions = [found.caution] if found.caution else []
    phase = "undecided"
    if found.interval is None:
        phase = "dominance" if very_few else phase if few else "egalitarian"
        cautions[0] += "; there is no beta, so the phase rests on S_half alone"
    elif found.interval[1] < 2 and (few or not cautions):
        phase = "dominance"
    elif found.interval[0] > 2 and not few:
        phase = "egalitarian"
    elif found.interval[0] > 2:
        cautions.append(f"beta is above 2, yet half of the total is in {half} of {species} species")
    caution, evenness = "; ".join(cautions) or None, half / species
    lower = found.lower or None
    return Verdict(
        phase, found.beta, found.interval, level, found.family, half, evenness, caution, lower
    )
