"""The law of a diffusion's first-passage time."""

import functools
import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, plain, pointwise
from theory._numerics.errors import RefusalError
from theory._numerics.precision import LOG_MAX
from theory._numerics.roots import find_root
from theory._numerics.types import Floats
from theory.diffusion._journey import Journey
from theory.diffusion._panel_law import summits
from theory.diffusion._spectrum import Spectrum
from theory.diffusion._windows import CDF, PDF, SF, UNDERFLOW, Windows

# Of the slowest rate times the time: beyond it, the line is too near that rate's pole.
LATEST = 1e4


class PassageLaw(Continuous[float]):
    """The law of the time that a journey takes, among the paths that arrive."""

    def __init__(self, journey: Journey) -> None:
        self._journey, self._spectrum = journey, Spectrum(journey.within)
        self._slowest, self._discrete = self._spectrum.rate(0, budget=4000)
        if self._discrete and not self._slowest:
            raise RefusalError("this passage can take longer than float64 holds: ask passage_time")
        self._windows = Windows(journey, self._slowest)

    def _alone(self, t: float, log_weight: float | None = None) -> bool:
        """Tell whether the density at t is that of the slowest mode, with this weight, alone."""
        logs, errors = self._windows.logs(np.array([t]), PDF)[..., 0]
        log_sf = logs[SF] if log_weight is None else log_weight - self._slowest * t
        mode = math.log(self._slowest) + log_sf
        top = max(mode, logs[PDF], errors[PDF])
        mode, value, error = np.exp(np.array([mode, logs[PDF], errors[PDF]]) - top)
        return bool(abs(value - mode) <= 1e-10 * mode + 3 * error)

    @functools.cached_property
    def _plateau(self) -> float:
        """The time from which only the slowest mode is left, if that is long before its end."""
        if not self._discrete:
            return math.inf
        second = self._spectrum.rate(1, budget=4000)[0]
        if second < 200 * self._slowest:
            return math.inf
        t = (40 + math.log(second / self._slowest)) / second
        while t * self._slowest < 1:
            if self._alone(t):
                return t
            t *= 2
        return math.inf

    def _logs(self, t: np.ndarray, wanted: int | None = None) -> np.ndarray:
        """Return what `Windows.logs` does; at late times, from the slowest mode alone."""
        found = np.full((2, 3, len(t)), -np.inf)
        last = min(self._plateau, LATEST / self._slowest if self._slowest else math.inf, 1e300)
        late = t > last
        found[..., ~late] = self._windows.logs(t[~late], wanted)
        if late.any():
            exact = self._plateau < math.inf or wanted in (PDF, SF)
            there = self._windows.logs(np.array([last]), PDF if exact else None)
            if (exact or there[0, SF, 0] > UNDERFLOW) and not (
                self._discrete and self._alone(last)
            ):
                raise RefusalError(
                    f"the law of the passage time is not resolved beyond t={last:.3g}"
                )
            (_, below, above), fall = there[0, :, 0], self._slowest * (t[late] - last)
            with np.errstate(divide="ignore"):
                cdf = np.logaddexp(below, above + np.log(-np.expm1(-fall))).clip(max=0)
                cdf = np.where(above - fall < -1, np.log1p(-np.exp(above - fall)), cdf)
            found[0][:, late] = [above - fall + math.log(self._slowest), cdf, above - fall]
            found[1][:, late] = found[0][:, late] + there[1, SF] - above if exact else -np.inf
        return found

    def _value(self, x: ArrayLike, which: int, log: bool) -> Floats:
        t = numbers("x", x)
        inside = (t > 0) & (t < math.inf)
        whole = (t > 0) if which == CDF else (t <= 0) if which == SF else False
        found = np.where(whole, 0.0, np.full(t.shape, -np.inf))
        values, errors = self._logs(t[inside], which if log else None)[:, which]
        if log and (errors > values + math.log(1e-4)).any():
            raise RefusalError(
                "the law is too small to be resolved at "
                f"t={t[inside][errors > values - 9.3][0]:g}: without the logarithm it gives about 0"
            )
        found[inside] = np.where(errors <= values, values, -np.inf)
        return plain(found if log else np.exp(found))

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        return self._value(x, PDF, True)

    @pointwise
    def logcdf(self, x: ArrayLike) -> Floats:
        """Return ln P(T <= x)."""
        return self._value(x, CDF, True)

    @pointwise
    def logsf(self, x: ArrayLike) -> Floats:
        """Return ln P(T > x)."""
        return self._value(x, SF, True)

    @pointwise
    def pdf(self, x: ArrayLike) -> Floats:
        return self._value(x, PDF, False)

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return self._value(x, CDF, False)

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return self._value(x, SF, False)

    def _excess(self, octaves: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return what rises through zero where the time 2^octaves is the quantile of q."""
        logs = self._logs(2.0 ** octaves.ravel())[0].reshape(3, *octaves.shape).clip(UNDERFLOW)
        return np.where(q < 0.5, logs[CDF] - np.log(q), np.log1p(-q) - logs[SF])

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q = levels(q)
        found, inside = np.where(q == 0, 0.0, np.inf), (q > 0) & (q < 1)
        wanted = q[inside]
        mean = self._journey.log_mean()
        low = np.full(wanted.shape, round(mean / math.log(2)) if math.isfinite(mean) else 0.0)
        high, step = low.copy(), 1
        while True:
            early, late = self._excess(low, wanted) > 0, self._excess(high, wanted) < 0
            if not (early | late).any():
                break
            if (low[early] <= -990).any() or (high[late] >= 990).any():
                raise RefusalError("this quantile is beyond float64's range")
            low, high = (
                np.where(early, low - step, np.where(late, high, low)).clip(-990),
                np.where(late, high + step, np.where(early, low, high)).clip(max=990),
            )
            step *= 2
        # Whole octaves first, so that few windows are computed.
        while (wide := high - low > 1).any():
            middle = (low + high)[wide] // 2
            reached = self._excess(middle, wanted[wide]) >= 0
            low[wide], high[wide] = (
                np.where(reached, low[wide], middle),
                np.where(reached, middle, high[wide]),
            )
        if wanted.size:
            root = find_root(
                self._excess,
                (low, high),
                args=(wanted,),
                tolerances={"xatol": 1e-14, "fatol": 1e-14},
            )
            found[inside] = 2.0 ** np.where(low == high, low, root.x)
        return plain(found)

    @staticmethod
    def _exponent(log: float, name: str) -> float:
        if LOG_MAX < log < math.inf:
            raise RefusalError(f"the {name} is about 1e{log / math.log(10):.0f}, beyond float64")
        return math.exp(log)

    def mean(self) -> float:
        return self._exponent(self._journey.log_mean(), "mean")

    def var(self) -> float:
        if math.isinf(mean := self._journey.log_mean()):
            return math.inf
        square = self._journey.log_mean_square()
        return self._exponent(
            square + math.log(-math.expm1(min(2 * mean - square, -1e-16))), "variance"
        )

    def modes(self) -> list[float]:
        first, last = self.ppf([1e-9, 1 - 1e-4])
        if self._plateau < math.inf:
            first, last = min(first, self._plateau / 1024), 2 * self._plateau
        t = np.geomspace(first, last, 200 + int(30 * math.log(last / first)))
        logs, errors = self._logs(t)[:, PDF]
        t, logs = (values[errors < logs - 18] for values in (t, logs))
        found = []
        for k in summits(logs, np.full(len(t), 1e-7)):
            if k == 0 or (k == len(t) - 1 and self._plateau == math.inf):
                continue
            ends = t[k - 1], t[min(k + 1, len(t) - 1)]
            best = scipy.optimize.minimize_scalar(
                lambda at: -self._logs(np.array([at]))[0, PDF, 0],
                bounds=ends,
                method="bounded",
                options={"xatol": 1e-10 * t[k]},
            )
            found.append(float(best.x))
        return found
