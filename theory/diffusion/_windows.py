"""A passage time's pdf, cdf and sf, from its Laplace transform, in windows of time.

Each window is computed when first needed. Its line passes near the saddle point of its times, so
that both tails keep their relative accuracy.
"""

import dataclasses
import math

import numpy as np

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import FIT, locate, nodes, roughness, series
from theory.diffusion._inversion import MARGIN, MAX_LEVEL, Line
from theory.diffusion._journey import Journey

PDF, CDF, SF = range(3)
UNDERFLOW = -760.0


@dataclasses.dataclass(frozen=True, eq=False)
class _Window:
    """The pdf, cdf and sf, each over ``exp(level + foot t)``, as series with their errors."""

    edges: np.ndarray
    series: np.ndarray
    errors: np.ndarray
    foot: float
    level: float

    def logs(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the three logarithms, and those of their errors."""
        k, place = locate(self.edges, t)
        unit = self.level + self.foot * t
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(series(self.series[:, k], place).clip(0)) + unit
            errors = np.log(self.errors[:, k]) + unit
            best = errors[CDF] < errors[SF]
            others = np.log1p(-np.exp(logs[[SF, CDF]].clip(max=0)))
        logs[1:] = np.where([best, ~best], logs[1:].clip(max=0), others)
        errors[1:] = errors[1:].min(axis=0)
        # Near one, the logarithm's digits are in the complement.
        logs[1:] = np.where(logs[[SF, CDF]] < -1, others, logs[1:])
        return logs, errors


class Windows:
    """The windows of a journey, none of whose modes decays at less than the rate `slowest`."""

    def __init__(self, journey: Journey, slowest: float) -> None:
        self._journey, self._log_chance, self._slowest = journey, journey.log_chance(), slowest
        self._tilts: dict[tuple[float, float], tuple[float, float]] = {}
        self._windows: dict[tuple[float, float], _Window] = {}

    def _log_transform(self, rates: np.ndarray) -> np.ndarray:
        return self._journey.log_transform(rates) - self._log_chance

    def _tilted(self, foot: float, t: float) -> tuple[float, float, float]:
        """Return ln of the transform, and the mean and the spread of the law that it weights."""
        step = min(0.03 / t, 0.1 * (foot + self._slowest))
        for _ in range(40):
            here, beside = self._log_transform(np.array([foot, foot + 1j * step]))
            if (variance := 2 * (here.real - beside.real)) < 0.1:
                break
            step /= 10 * math.sqrt(variance)
        return here.real, max(-beside.imag / step, 1e-9 * t), math.sqrt(max(variance, 0)) / step

    def _tilt(self, early: float, late: float, exact: bool) -> tuple[float, float]:
        """Return a window's foot, and the spread of the law that it tilts.

        Unless it must be `exact`, the search stops where Chernoff's bound on the tail underflows;
        the spread is then zero.
        """
        known = self._tilts.get((early, late))
        if known is not None and (known[1] or not exact):
            return known
        t, slowest = (early + late) / 2, self._slowest
        # The foot's distance from the slowest pole; to the right of zero, unless that is far.
        least = MARGIN / late + (slowest if slowest * late < 2 else 0)
        gap = min(max(least, slowest / 2), 1e200)
        for _ in range(60):
            foot = gap - slowest
            log, mean, spread = self._tilted(foot, max(t, 1e-200))
            bound = log + max(foot * early, foot * late)
            if (
                bound < UNDERFLOW + min(math.log(early), 0)
                and not exact
                and (foot > 0) == (mean > t)
            ):
                self._tilts[early, late] = foot, 0.0
                return foot, 0.0
            if abs(mean - t) <= spread or (mean < t and gap <= least):
                self._tilts[early, late] = foot, spread if mean > t / 2 else math.inf
                return self._tilts[early, late]
            power = np.clip(spread**2 * gap / mean, 1e-3, 2) if spread else 0.5
            gap = max(gap * math.exp(np.clip(math.log(mean / t) / power, -3, 8)), least)
        raise ConvergenceError(f"the law of the passage time did not settle near t={t:.3g}")

    def _window(self, early: float, late: float, foot: float) -> _Window:
        if (early, late) in self._windows:
            return self._windows[early, late]
        level = float(self._log_transform(np.array([foot + 0j]))[0].real)
        line, log = Line(early, late, foot), np.zeros(0, complex)
        while line.level <= MAX_LEVEL:
            log = np.append(log, self._log_transform(line.rates[len(log) :]))
            edges = np.linspace(early, late, 2 + int(len(log) * (1 - early / late) / 20))
            times, scaled = nodes(edges), np.exp(log - level)
            # The constant 1 adds nothing after time zero, and without it less is rounded.
            less = (
                np.expm1(log) * math.exp(-level)
                if abs(level) < 600
                else scaled * (1 if level > 0 else np.nan)
            )
            parts = np.stack(
                [less if abs(level) < 0.5 else scaled, scaled / line.rates, -less / line.rates]
            )
            fine, rough = (
                (parts @ line.weights(times.ravel(), few).T).real.reshape(3, *times.shape)
                for few in (False, True)
            )
            sizes = np.abs(parts) @ np.abs(line.weights(times[0, :1]))[0]
            lost = abs(level) + abs(self._log_chance) + abs(foot * late)
            rounding = 3e-15 * (1 + lost) * sizes[:, None]
            if not self._journey.certain or all(self._journey.targets):
                # Here ln F is a difference, so taking 1 from F gains no digits.
                rounding = np.maximum(rounding, rounding[CDF] * np.array([[100 / late], [1], [1]]))
            unsettled = np.abs(fine - rough).max(axis=2) + roughness(fine)
            if (unsettled[PDF] <= 10 * rounding[PDF] + 1e-11 * np.abs(fine[PDF]).max()).all():
                errors = np.nan_to_num(unsettled + rounding, nan=np.inf)
                errors[CDF] += 0 if foot * late >= 0.999 * MARGIN else np.inf
                found = _Window(edges, np.nan_to_num(fine) @ FIT, errors, foot, level)
                return self._windows.setdefault((early, late), found)
            line = line.finer()
        raise RefusalError(
            f"the law of the passage time is too sharp near t={early:.3g}: ask passage_time"
        )

    def _within(self, t: np.ndarray, early: float, late: float, wanted: int | None) -> np.ndarray:
        """Return the logarithms and those of their errors, halving the window where it must be."""
        foot, spread = self._tilt(early, late, False)
        if not spread and wanted in (PDF, CDF if foot > 0 else SF):
            foot, spread = self._tilt(early, late, True)
        found = np.full((2, 3, len(t)), -np.inf)
        if not spread:
            found[0, SF if foot > 0 else CDF] = 0
        elif late - early > 6 * spread:
            middle = (early + late) / 2
            for part, ends in ((t < middle, (early, middle)), (t >= middle, (middle, late))):
                if part.any():
                    found[..., part] = self._within(t[part], *ends, wanted)
        else:
            found[:] = self._window(early, late, foot).logs(t)
        return found

    def logs(self, t: np.ndarray, wanted: int | None) -> np.ndarray:
        """Return the logarithms of the three functions, and of their errors, at times above zero.

        Only the `wanted` one is followed below float64's range.
        """
        found, octaves = np.empty((2, 3, len(t))), np.frexp(t)[1]
        for octave in np.unique(octaves):
            early, part = math.ldexp(0.5, int(octave)), octaves == octave
            found[..., part] = self._within(t[part], early, 2 * early, wanted)
        return found
