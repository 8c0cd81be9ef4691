"""A diffusion with a value for every symbol, and the questions in time that it answers."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from theory._core.parameters import Domain
from theory._distributions.base import Continuous
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.precision import Precise, context, converged, export, from_log, to_mp
from theory._numerics.types import Context, Floats, Mpf, Number, Real
from theory._symbolic.expressions import rational, vectorised
from theory._symbolic.landmarks import KINKS, landmarks
from theory.diffusion import _precise_times
from theory.diffusion._coefficients import Coefficients
from theory.diffusion._ends import Bound, End, Range, Tail, classify
from theory.diffusion._journey import Journey, plan
from theory.diffusion._law_in_time import LawInTime, law_at
from theory.diffusion._passage_law import PassageLaw
from theory.diffusion._precise_grid import Exact
from theory.diffusion._rates import Forms, Stretch, Support, without_cancellation
from theory.diffusion._spectrum import Spectrum
from theory.diffusion._start import Law, read_start


def _settled(compute: Callable[[Context], Mpf], dps: int, log: bool, what: str) -> Precise:
    """Return a time or its logarithm; a logarithm near zero is right to `dps` decimals."""
    if not log:
        return converged(compute, dps, what)
    ctx = context(dps + 8)
    return export(ctx.log(+to_mp(ctx, converged(compute, dps + 8, what))), dps)


@dataclasses.dataclass(frozen=True, eq=False)
class Process:
    """The Ito drift and the variance in `x`, with the `held` value of a self-consistent mean.

    `forms` are the two from each end, and `walls` tells which ends the user made absorbing.
    """

    drift: sp.Expr
    variance: sp.Expr
    x: sp.Symbol
    support: Support
    forms: tuple[Forms, Forms]
    walls: tuple[bool, bool]
    held: dict[sp.Symbol, Real]

    @functools.cached_property
    def stretch(self) -> Stretch:
        """The coordinate u."""
        return Stretch(*map(float, self.support))

    def along(self, forms: Forms, u: Floats) -> np.ndarray:
        """Return an expression at u."""
        y, upper = self.stretch.offset(np.asarray(u))
        sides = (
            vectorised(without_cancellation(form), forms[2], *self.held)(y, *self.held.values())
            for form in forms[1::-1]
        )
        return np.where(upper, *sides)

    @functools.cached_property
    def coefficients(self) -> Coefficients:
        """The rates in float64."""
        stretch, scan = self.stretch, self.stretch.x(np.linspace(-30, 30, 12001))
        marks = landmarks(sp.Tuple(self.drift, self.variance), self.x, self.held, scan)
        marks = stretch.t(marks[(marks > stretch.low) & (marks < stretch.high)])
        drift, variance = (functools.partial(self.along, forms) for forms in self.forms)
        return Coefficients(stretch, drift, variance, marks)

    def exact(self) -> Exact:
        """Return the rates for work with dps."""
        if sp.Tuple(self.drift, self.variance).has(*KINKS):
            raise RefusalError(
                "a drift or variance with a kink or a jump works in float64 only: leave dps out"
            )
        values = {symbol: rational(value) for symbol, value in self.held.items()}
        drift, variance = ((a.xreplace(values), b.xreplace(values), y) for a, b, y in self.forms)
        return Exact(drift, variance, self.support)

    def _stills(self, side: int) -> bool:
        """Tell whether the drift and the variance both vanish at a finite end."""
        u = self.coefficients.usable[side] * np.array([0.5, 1])
        rates = np.abs([self.coefficients.drift(u), self.coefficients.variance(u)])
        return bool(self.support[side].is_finite and (rates[:, 1] <= 0.9 * rates[:, 0]).all())

    @functools.cached_property
    def tails(self) -> tuple[Tail, Tail]:
        """Both ends, classified."""
        return classify(self.coefficients, 0), classify(self.coefficients, 1)

    @property
    def settles(self) -> bool:
        """Whether no flux at the ends gives a stationary law, which is then the model's meaning."""
        return all(tail.finite_speed for tail in self.tails) and not any(self.walls)

    @functools.cached_property
    def whole(self) -> Range:
        """The process between the ends of its support."""
        bounds = []
        for side, tail in enumerate(self.tails):
            if self.walls[side] and not tail.reachable:
                raise ValueError(
                    f"absorbing={tail.position:g} is not allowed: no path reaches that end, which "
                    f"is of Feller's class {tail.kind!r}"
                )
            stops = self.walls[side] or (not self.settles and self._stills(side))
            bounds.append(
                Bound(tail.limit, tail.kind == "exit" or (tail.reachable and stops), tail)
            )
        return Range(self.coefficients, (bounds[0], bounds[1]))

    def ends(self) -> tuple[End, End]:
        """Return the lower end and the upper."""
        pairs = zip(self.tails, self.whole.bounds, strict=True)
        low, high = (End(tail.position, tail.kind, bound.absorbs) for tail, bound in pairs)
        return low, high

    def _planned(self, start: object, end: object) -> tuple[Journey | bool, list[float]]:
        """Check a question's places, and return its journey with its start and its targets."""
        low, high = self.stretch.low, self.stretch.high
        origin = Domain(low, high).check("start", start)
        if isinstance(end, tuple | list | np.ndarray) and np.ndim(end):
            if len(end) != 2:
                raise ValueError(f"end={end!r:.60} is not allowed: give a position or (low, high)")
            given = list(end)
        else:
            given = [end]
        ends = [
            float(x)
            if isinstance(x, float | sp.Expr) and x in (math.inf, -math.inf) and x in (low, high)
            else Domain(low, high).check("end", x)
            for x in given
        ]
        if len(ends) == 2 and not ends[0] < ends[1]:
            raise ValueError(f"end={end!r:.60} is not allowed: a pair needs low < high")
        # From outside a pair, only the nearer one matters.
        below, above = ([x for x in ends if side * (x - origin) >= 0] for side in (-1, 1))
        ends = below[-1:] + above[:1]
        return plan(self.whole, origin, tuple(ends)), [origin, *ends]

    def settles_through(self, start: object, end: object) -> bool:
        """Tell whether there is a stationary law, and these are two points inside its support."""
        journey, points = self._planned(start, end)
        inside = all(self.stretch.low < x < self.stretch.high for x in points)
        return inside and len(points) == 2 and journey is not True and self.settles

    @staticmethod
    def _given(value: float, dps: int | None, log: bool) -> Real:
        """Return a value that is exact as it stands, such as 0, 1 or infinity."""
        if log:
            value = math.log(value) if value else -math.inf
        return value if dps is None else export(value, dps)

    def reach_probability(self, start: object, end: object, dps: int | None, log: bool) -> Real:
        """Return the chance of ever arriving."""
        journey, points = self._planned(start, end)
        if isinstance(journey, bool) or journey.certain:
            return self._given(float(journey is not False), dps, log)
        if dps is None:
            return journey.log_chance() if log else math.exp(journey.log_chance())
        exact = self.exact()
        return converged(
            lambda ctx: _precise_times.chance(ctx, exact, journey, points, log), dps, "the chance"
        )

    def _arriving(
        self, start: object, end: object, conditional: bool
    ) -> tuple[Journey | bool, list[float]]:
        journey, points = self._planned(start, end)
        if journey is False and conditional:
            raise ValueError(
                f"no path from {start} reaches {end}, so there is no time given arrival"
            )
        return journey, points

    def passage_time(
        self, start: object, end: object, dps: int | None, conditional: bool, log: bool
    ) -> Real:
        """Return the mean time of the first arrival."""
        journey, points = self._arriving(start, end, conditional)
        if isinstance(journey, bool) or not (conditional or journey.certain):
            return self._given(0.0 if journey is True else math.inf, dps, log)
        if (rough := journey.log_mean()) == math.inf:
            return self._given(math.inf, dps, log)
        if dps is None:
            return rough if log else from_log(rough, "this passage time")
        exact = self.exact()

        def timed(ctx: Context) -> Mpf:
            time = _precise_times.mean_time(ctx, exact, journey, points)
            if abs(ctx.log(time) - rough) > 1e-7:
                raise ConvergenceError("the rates have a feature too narrow for dps: leave dps out")
            return time

        return _settled(timed, dps, log, "the time")

    def passage_law(self, start: object, end: object, conditional: bool) -> PassageLaw:
        """Return the law of the time of the first arrival."""
        journey, _ = self._arriving(start, end, True)
        if isinstance(journey, bool):
            raise ValueError(f"start={start} is the end already: the time is zero")
        if not (conditional or journey.certain):
            raise ValueError(
                f"a path from {start} reaches {end} only with the probability "
                f"{math.exp(journey.log_chance()):.6g}: pass conditional=True for the law of "
                "those that do"
            )
        return PassageLaw(journey)

    @functools.cached_property
    def _spectrum(self) -> Spectrum:
        """The spectrum of a process that settles down, or is sure to be absorbed."""
        self.whole.require_no_explosion()
        for tail, bound in zip(self.tails, self.whole.bounds, strict=True):
            tail.require_trend()
            if bound.keeps and not bound.absorbs:
                raise RefusalError(
                    f"paths can drift towards {tail.position:g} for ever, so the process neither "
                    "settles nor is sure to end: ask at() or reach_probability()"
                )
        spectrum = Spectrum(self.whole)
        if spectrum.continuum is None:
            raise RefusalError(
                "the rates have no trend towards an end, so the slowest mode is not known: give "
                "the model a finite support=(low, high)"
            )
        if not spectrum.continuum and not any(tail.gapless for tail in self.tails):
            raise RefusalError(
                "the spectrum has no gap, or one too small to tell from none, so the slowest mode "
                "is not known. Ask at()"
            )
        return spectrum

    def relaxation_time(self, dps: int | None, log: bool) -> Real:
        """Return the time of the slowest mode."""
        spectrum, absorbs = self._spectrum, any(bound.absorbs for bound in self.whole.bounds)
        if not spectrum.continuum:
            return self._given(math.inf, dps, log)
        if dps is None:
            time = spectrum.log_time(1 - absorbs)
            return time if log else from_log(time, "the relaxation time")
        exact = self.exact()

        def timed(ctx: Context) -> Mpf:
            return _precise_times.slowest(ctx, exact, self.whole, spectrum)[0]

        return _settled(timed, dps, log, "the relaxation time")

    def quasi_stationary(self, dps: int | None) -> Continuous[float | Precise]:
        """Return the law given survival."""
        if not any(bound.absorbs for bound in self.whole.bounds):
            raise ValueError(
                "no end absorbs, so there is no quasi-stationary law: ask sad() or at()"
            )
        if not self._spectrum.continuum:
            raise RefusalError(
                "the spectrum has no gap: the survivors vanish more slowly than any exponential, "
                "so there is no quasi-stationary law. Ask at()"
            )
        if dps is None:
            return self._spectrum.quasi_stationary()
        return _precise_times.PreciseMode(self.exact(), self.whole, self._spectrum, dps)

    def at(self, t: float, start: Number | Law) -> LawInTime:
        return law_at(self.whole, t, read_start(self.whole, start))
