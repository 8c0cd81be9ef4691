"""Feller's classification of a diffusion's ends, from how its densities behave far out."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from theory._numerics.errors import RefusalError
from theory.diffusion._coefficients import Coefficients

Kind = Literal["regular", "exit", "entrance", "natural"]
# Three stretches on the way to an end, as shares of the usable range.
_WINDOWS = np.array([0.6, 0.8, 1.0])[:, None] - np.linspace(0.1, 0, 600)


class End(NamedTuple):
    """An end of a diffusion's support, as `Diffusion.ends` returns it.

    Attributes
    ----------
    position : float
        Where the end lies, which may be at infinity.
    kind : {"regular", "exit", "entrance", "natural"}
        Feller's class. A path can reach a regular end or an exit in a finite time, and can start
        from a regular end or an entrance. It can do neither at a natural end.
    absorbs : bool
        Whether a path that gets there stays. At an infinite end that is an explosion.
    """

    position: float
    kind: Kind
    absorbs: bool


@dataclasses.dataclass(frozen=True)
class Tail:
    """What the numerical methods need to know of an end. Rates are of decay towards it, in u."""

    position: float
    kind: Kind
    # Whether the scale density is integrable there, so that paths may tend to the end, and
    # whether the speed density is. None where the drift swings too evenly to tell.
    attracts: bool | None
    finite_speed: bool | None
    scale_rate: float
    speed_rate: float
    # That of the time that a path spends in each stretch of u on its way there, or from there.
    time_rate: float
    # Whether the scale and speed rates have stopped changing, as they do for power laws.
    steady: bool
    # The slowest rate in the continuous spectrum that the end brings; None if unknown.
    continuum: float | None
    # Whether that rate is zero beyond doubt, as it is not where the drift fades like a logarithm.
    gapless: bool
    # How far the coefficients can be followed.
    limit: float

    @property
    def reachable(self) -> bool:
        """Whether a path can get there in a finite time."""
        return self.kind in ("regular", "exit")

    def require_trend(self) -> None:
        """Refuse where the far rates have no trend."""
        if self.attracts is None:
            raise RefusalError(
                f"the drift keeps changing its sign towards {self.position:g}, so it is not known "
                "whether paths return: give the model a finite support=(low, high)"
            )


def _integrable(rates: np.ndarray, far: float, rounding: float) -> bool:
    """Tell whether a function that falls at these rates, further and further out, has an integral.

    A rate that fades like p/u belongs to u^-p, which needs p > 1.
    """
    return bool(rates[-1] > rounding and (rates[-1] > 0.9 * rates[0] or rates[-1] * far > 1.1))


def _continuum(lean: np.ndarray, level: np.ndarray) -> float | None:
    """Return the limit of `level`: drift^2/2, in the coordinate in which the variance is one."""
    if np.abs(lean[-1]).max() < 1e-9 or level[-1].max() < 0.9 * level[0].min():
        return 0.0
    if np.ptp(level[-1]) <= 1e-11 * level[-1, -1] < math.inf:
        return float(level[-1, -1])
    return math.inf if level[-1].min() >= 1.1 * level[0].max() else None


def classify(coefficients: Coefficients, side: int) -> Tail:
    """Return the lower end for side 0, and the upper for 1."""
    stretch, edge = coefficients.stretch, coefficients.usable[side]
    far, outward, u = abs(edge), math.copysign(1, edge), edge * _WINDOWS
    pull, log_q = coefficients.pull_and_log_q(u)
    pull, widening = outward * pull, outward * stretch.jacobian_slope(u)
    of_pull, of_q = coefficients.powers[side]
    q_slope = (log_q[:, -1] - log_q[:, 0]) / (0.1 * far)
    q_slope = np.where(np.abs(q_slope - of_q) < 1e-11, of_q, q_slope)[:, None]
    # In this order, so that a trace of immigration is not rounded away.
    scale, speed = pull - widening, (widening - q_slope) - pull
    rounding = 1e-14 * float(np.abs(pull[-1]).max())
    attracts: bool | None = _integrable(scale.mean(axis=1), far, rounding)
    finite_speed: bool | None = _integrable(speed.mean(axis=1), far, rounding)
    swings = scale[-1].min() < -1e-6 and scale[-1].max() > 1e-6
    if swings:
        trend = pull[-1] / np.exp(of_q / 2 * (abs(u[-1]) - far))
        known = abs(trend.mean()) > 6 * trend.std() / math.sqrt(trend.size)
        attracts, finite_speed = (
            (bool(trend.mean() > 0), bool(trend.mean() < 0)) if known else (None, None)
        )
    stay = (log_q - np.log(np.abs(scale if attracts else speed) + 1e-300)).mean(axis=1)
    time_rates = -np.diff(stay) / (0.2 * far)
    # These rates belong to points nearer to each other, so a fading one has faded less.
    quick = _integrable(time_rates * [1.03, 1], 0.85 * far, 1e-12)
    kind: Kind = "natural"
    if attracts and finite_speed:
        kind = "regular"
    elif quick and (attracts or finite_speed):
        kind = "exit" if attracts else "entrance"
    steady = all(np.ptp(r[-1]) <= 1e-9 * abs(r[-1, -1]) + rounding + 1e-30 for r in (scale, speed))
    limit = far
    if steady and of_q == 0:
        limit = 1e9
    elif kind != "natural" and abs(time_rates[0] - time_rates[1]) < 1e-6 * time_rates[1]:
        room = [(620 - log_q[-1, -1]) / of_q] if of_q > 0 else []
        room += [(320 - math.log(abs(pull[-1, -1]))) / of_pull] if of_pull > 0 else []
        limit = max(far, min(45 / time_rates[1], 2e4, *(far + more for more in room)))
    lean = scale + q_slope / 2
    with np.errstate(over="ignore", under="ignore"):
        level = (lean * np.exp(-log_q / 2)) ** 2 / 4
    continuum = math.inf if kind != "natural" else None if swings else _continuum(lean, level)
    fades = np.abs(lean[-1]).max() < 1e-14 or level[-1].max() < 0.1 * level[0].min()
    return Tail(
        (stretch.low, stretch.high)[side],
        kind,
        attracts,
        finite_speed,
        float(scale[-1, -1]),
        float(speed[-1, -1]),
        float(time_rates[-1]),
        steady,
        continuum,
        continuum == 0 and bool(fades),
        outward * float(limit),
    )


@dataclasses.dataclass(frozen=True)
class Bound:
    """Where a question's range of u stops: at an end's `tail`, or without one at a target."""

    u: float
    absorbs: bool
    tail: Tail | None = None

    @property
    def keeps(self) -> bool:
        """Whether paths may go there and never return, be it in a finite time or not."""
        if self.absorbs or self.tail is None:
            return True
        return bool(self.tail.attracts) and self.tail.kind != "regular"


@dataclasses.dataclass(frozen=True)
class Range:
    """A diffusion between two bounds."""

    coefficients: Coefficients
    bounds: tuple[Bound, Bound]

    def place(self, name: str, x: float) -> float:
        """Return the u of a point of the support; for an end, that of its bound."""
        stretch, (low, high) = self.coefficients.stretch, self.bounds
        if x in (stretch.low, stretch.high):
            return low.u if x == stretch.low else high.u
        u = float(stretch.t(np.asarray(x, float)))
        if not low.u < u < high.u:
            raise RefusalError(
                f"{name}={x:g} is too near the end of the support for float64: rescale the variable"
            )
        return u

    def holding(self, places: Iterable[float]) -> "Range":
        """Return the range widened to hold points far towards an end where a power law holds."""
        stretch, bounds = self.coefficients.stretch, list(self.bounds)
        for x in (x for x in places if stretch.low < x < stretch.high):
            u = float(stretch.t(np.asarray(x, float)))
            bound = bounds[u > 0]
            tail = bound.tail
            if (
                tail is not None
                and tail.steady
                and tail.kind != "natural"
                and abs(u) + 50 > abs(bound.u)
            ):
                bounds[u > 0] = dataclasses.replace(bound, u=u + math.copysign(50, u))
        return Range(self.coefficients, (bounds[0], bounds[1]))

    def require_no_explosion(self) -> None:
        """Refuse where paths reach infinity in a finite time."""
        for bound in self.bounds:
            if bound.absorbs and bound.tail is not None and math.isinf(bound.tail.position):
                raise RefusalError(
                    f"the process can explode: it reaches {bound.tail.position:g} in a finite "
                    f"time. Ask reach_probability or passage_law with end={bound.tail.position:g}"
                )
