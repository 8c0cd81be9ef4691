"""From a search's coordinates to values of a model's symbols, within what the user allows."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import TypeAlias

import numpy as np
import sympy as sp

from theory import BirthDeath, Diffusion
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.types import Floats, Number
from theory._symbolic.conditions import symbol_domain
from theory._symbolic.expressions import vectorised
from validate._fitting._families import Axis
from validate._fitting._own._combinations import Combinations, combinations, thresholds
from validate._fitting._special import Array

Model: TypeAlias = BirthDeath | Diffusion
Start: TypeAlias = Mapping[str, Number] | Mapping[sp.Expr, Number]
_Ends: TypeAlias = tuple[Number | None, Number | None]
Bounds: TypeAlias = Mapping[str, _Ends] | Mapping[sp.Expr, _Ends]

MOST_SYMBOLS = 10


@dataclass(frozen=True)
class Range:
    """A parameter's values, stretched so that a step of 1 is a factor e towards either end.

    An end at infinity or at an excluded value is stood in for by a factor ``exp(far)``.
    """

    low: float
    high: float
    far: float

    def value(self, z: Floats) -> Floats:
        """Return the value at a coordinate."""
        if self.low >= 0:
            return np.exp(z)
        return -np.exp(-z) if self.high <= 0 else 2 * math.exp(-self.far) * np.sinh(z)

    def coordinate(self, value: Floats) -> Floats:
        """Return the coordinate of a value."""
        if self.low >= 0:
            return np.log(value)
        return -np.log(-value) if self.high <= 0 else np.arcsinh(value * math.exp(self.far) / 2)

    def axis(self, name: str, regular: bool) -> Axis:
        """Return the search's axis."""
        reach = self.far * (2 if self.low < 0 < self.high else 1)
        ends = [float(self.coordinate(np.float64(end))) for end in (self.low, self.high)]
        attained = tuple(side for side in (0, 1) if math.isfinite(ends[side]))
        low = ends[0] if 0 in attained else min(-reach, ends[1] - 10)
        high = ends[1] if 1 in attained else max(reach, ends[0] + 10)
        limits = self.low + 0.0, self.high + 0.0
        return Axis(name, (low, high), {}, self.value, limits, attained, regular=regular)


def symbols_of(model: Model) -> list[sp.Symbol]:
    """Return the symbols without a value, by name, and last the model's own mean."""
    free = [s for name, s in sorted(model._parameters().items()) if name not in model.params]
    if len(free) > MOST_SYMBOLS:
        raise RefusalError(
            f"a fit takes up to {MOST_SYMBOLS} free symbols, not {len(free)}: "
            "give some a value with subs"
        )
    return free + [model.mean] * (model.mean is not None)  # type: ignore[list-item]


def _ends(model: Model) -> list[sp.Expr]:
    return [model._filled(model.top)] if isinstance(model, BirthDeath) else list(model._ito[2])


@lru_cache(maxsize=64)
def _combinations(model: Model) -> Combinations:
    x, symbols = model._variable, symbols_of(model)
    if isinstance(model, BirthDeath):
        rates = model._filled(model.birth), model._filled(model.death)
        if rates[1] == 0:
            raise ValueError("the death rate is zero, so there is no stationary law")
        shape = rates[0] / rates[1].xreplace({x: x + 1})
        states = np.unique(np.r_[1:20, np.geomspace(20, 1e6, 60).round()])
    else:
        rates = model._filled(model.drift), model._filled(model.variance)
        shape, states = x * model._slope, np.geomspace(1e-4, 1e6, 90)
    shown = _ends(model) + ([] if model.mean is None else [model.mean])
    return combinations(shape, rates, shown, x, states, symbols)


def _by_name(argument: str, given: object, known: Iterable[str]) -> dict[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument}={given!r:.60} is not allowed: it must be a dict by parameter")
    named, known = {str(key): value for key, value in given.items()}, list(dict.fromkeys(known))
    for name in named.keys() - known:
        raise ValueError(f"{argument} cannot hold {name!r:.60}: it takes {', '.join(known)}")
    return named


def _bounded(name: str, domain: Domain, ends: object) -> Domain:
    """Return the part of `domain` between a user's bounds."""
    pair = tuple(ends) if isinstance(ends, tuple | list | np.ndarray) else ()
    if len(pair) != 2 or not all(e is None or (isinstance(e, Real) and e == e) for e in pair):
        raise ValueError(f"the bounds of {name} must be (low, high), each a number or None")
    if pair[0] is not None and pair[0] > domain.low:
        domain = replace(domain, low=float(pair[0]), open_low=False)
    if pair[1] is not None and pair[1] < domain.high:
        domain = replace(domain, high=float(pair[1]), open_high=False)
    if not domain.low < domain.high:
        raise ValueError(
            f"the bounds of {name} leave it no range, given its assumptions: to fix it, use subs"
        )
    return domain


def _trial_values(domain: Domain) -> list[float]:
    """Return values to try for a symbol that the law does not depend on, plainest first."""
    sizes = [1.0, 1e-2, 1e2, 1e-5, 1e5, 1e-10, 1e10, 1e-30]
    values = [*sizes, *(-size for size in sizes), domain.low, domain.high]
    if math.isfinite(domain.high - domain.low):
        values += list(np.linspace(domain.low, domain.high, 9))
    kept = [v for v in values if domain.low <= v <= domain.high and math.isfinite(v) and v]
    positive = [v for v in kept if v > 0] or kept
    return [v for v in positive if not domain.integer or v % 1 == 0] or positive


class Coordinates:
    """The combinations that a model's law depends on, as the axes of a search.

    Attributes
    ----------
    names : list of str
        Of the combinations. A self-consistent mean is solved for, so is not among them.
    ranges : list of Range
    whole : list of int
        The axes that take whole numbers.
    stepped : bool
        Whether a parameter decides where a rate jumps.
    """

    def __init__(self, model: Model, far: float, start: object, bounds: object) -> None:
        self.symbols, self._mean = symbols_of(model), model.mean
        self._found = found = _combinations(model)
        self._named = [e for e in found.named if e != model.mean]
        self.names = [str(e) for e in self._named]
        free = [s for s in self.symbols if s != model.mean]
        domains = {str(e): symbol_domain(e) for e in (*free, *self._named)}  # type: ignore[arg-type]
        self._edges = {str(s) for end in _ends(model) for s in end.free_symbols}
        if isinstance(model, BirthDeath) and str(model.top) in domains:
            domains[str(model.top)] = Domain(1, integer=True)
        for name, ends in _by_name("bounds", bounds, domains).items():
            domains[name] = _bounded(name, domains[name], ends)
        self._domains = domains
        self.start = {
            name: float(replace(domains[name], integer=False).check(name, value))
            for name, value in _by_name("start", start, domains).items()
        }
        self.ranges = [Range(domains[name].low, domains[name].high, far) for name in self.names]
        rates = sp.Tuple(*(model._parts()[name] for name in model._shown[:2]))
        self.stepped = any(step.has(*free) for step in thresholds(rates))
        self.whole = [k for k, name in enumerate(self.names) if domains[name].integer]
        spare = found.spare
        trials = sorted(
            itertools.islice(
                itertools.product(*(enumerate(_trial_values(domains[s.name])) for s in spare)),
                20_000,
            ),
            key=lambda trial: sum(place for place, _ in trial),
        )[:400]
        self._spares = np.array([[value for _, value in trial] for trial in trials])
        stand_ins = [c for c in found.stand_ins if c != model.mean]
        self._inputs = [*stand_ins, *spare, *self.symbols[len(free) :]]
        self._solved = [vectorised(found.solved.get(s, s), *self._inputs) for s in self.symbols]

    def axes(self) -> list[Axis]:
        """Return the axes. An end of the support is not a regular parameter."""
        pairs = zip(self.ranges, self.names, strict=True)
        return [span.axis(name, name not in self._edges) for span, name in pairs]

    def _allowed(self, columns: list[Array], spares: Array) -> tuple[Array, Array]:
        """Return the symbols' values at the first of `spares` that keeps all in their domains."""
        count = len(self.names)
        inputs = [*columns[:count], *spares.T[:, None], *columns[count:]]
        shape = len(columns[0]) if columns else 1, len(spares)
        values = np.stack([np.broadcast_to(f(*inputs), shape) for f in self._solved], axis=-1)
        allowed = np.isfinite(values).all(axis=2)
        for k, symbol in enumerate(self.symbols):
            if symbol in self._found.solved:
                domain = self._domains[symbol.name]
                allowed &= (values[..., k] >= domain.low) & (values[..., k] <= domain.high)
        return values[np.arange(shape[0]), allowed.argmax(axis=1)], allowed.any(axis=1)

    def values(self, points: Array, mean: Array | None = None) -> Array:
        """Return values of the symbols that give each point's law; NaN if none are allowed."""
        if not self.symbols:
            return np.empty((len(points), 0))
        columns = [span.value(z)[:, None] for span, z in zip(self.ranges, points.T, strict=True)]  # type: ignore[index]
        columns += [] if mean is None else [mean[:, None]]
        values, allowed = self._allowed(columns, self._spares[:1])
        if not allowed.all() and len(self._spares) > 1:
            values, allowed = self._allowed(columns, self._spares)
        values = np.where(allowed[:, None], values, np.nan)
        return np.broadcast_to(values, (len(points), len(self.symbols)))

    def started(self, typical: float) -> dict[int, float]:
        """Return the values that a user's start gives to the axes; other symbols count as 1."""
        at = [self.start.get(s.name, typical if s == self._mean else 1.0) for s in self.symbols]
        return {
            k: self.start.get(name, float(vectorised(expr, *self.symbols)(*at)))
            for k, (name, expr) in enumerate(zip(self.names, self._named, strict=True))
            if name in self.start or any(str(s) in self.start for s in expr.free_symbols)
        }

    def ratios(self, axes: list[int], point: Array, inner: Array) -> dict[str, float]:
        """Return the ratios or products that hold as `axes` go from `inner` to `point`."""
        found, first = {}, axes[0]
        far, near = (
            [float(r.value(z)) for r, z in zip(self.ranges, p, strict=True)] for p in (point, inner)
        )
        for k in axes[1:]:
            power = (
                -1 if (abs(far[k]) > abs(near[k])) == (abs(far[first]) > abs(near[first])) else 1
            )
            found[str(self._named[k] * self._named[first] ** power)] = far[k] * far[first] ** power
        return found

    def remarks(self) -> list[str]:
        """Say which symbols the law does not determine on their own."""
        free = {s for s in self.symbols if s != self._mean}
        used = {s for expr in self._found.named for s in expr.free_symbols}
        notes = []
        if joint := sorted(s.name for s in (free & used) - set(self._named)):
            combined = ", ".join(str(e) for e in self._named if not e.is_Symbol)
            notes.append(f"{', '.join(joint)} matter only as {combined}")
        if idle := sorted(s.name for s in free - used):
            notes.append(f"the law of the species present does not depend on {', '.join(idle)}")
        return notes
