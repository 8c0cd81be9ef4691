"""What theory says of an ensemble: its laws in time, and its chances and times of absorption."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from sim._runs.estimates import CONFIDENCE, Estimate
from sim._runs.run import ENOUGH_REPLICATES
from theory._numerics.errors import RefusalError
from validate.checks import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sim._frame import FrameRun
    from theory._distributions.base import Continuous, Distribution
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion

# The laws that are checked, and their times as shares of the run's eventful span.
STAGES = {"early": 1 / 16, "middle": 1 / 4, "late": 1.0}
# A mean time to one place is checked if so many replicates ended there.
ENOUGH = 100
# A lifetime so many times a run's length makes its time average the quasi-stationary law.
LONG_LIVED = 100
T = TypeVar("T")
Target = float | tuple[float, float]


def ends_around(model: "BirthDeath | Diffusion", start: float) -> tuple[float, ...]:
    """Return the nearest absorbing state on each side of `start`, where there is one."""
    places = [x for x in model._absorbing() if math.isfinite(x)]
    below, above = [x for x in places if x <= start], [x for x in places if x >= start]
    return (start,) if start in places else (*below[-1:], *above[:1])


def target(ends: tuple[float, ...]) -> Target:
    """Return these ends as theory's calls take them."""
    return ends[0] if len(ends) == 1 else (ends[0], ends[1])


def in_floats(model: "BirthDeath | Diffusion") -> "Diffusion":
    """Return the model for calls that both kinds have, and that a chain takes whole places for."""
    return cast("Diffusion", model)


def _unless_refused(value: Callable[[], T], otherwise: T) -> T:
    """Return a value that only shapes a row, whose own claim reports any refusal."""
    try:
        return value()
    except RefusalError:
        return otherwise


@dataclasses.dataclass(frozen=True)
class _Censored:
    """The law of a time that comes with some `chance`, and is cut short at the `horizon`."""

    given_arrival: "Continuous[float]"
    chance: float
    horizon: float

    @property
    def accuracy(self) -> float:
        return getattr(self.given_arrival, "accuracy", 0.0)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return np.where(t < self.horizon, self.chance * self.given_arrival.cdf(t), 1)

    def sf(self, t: np.ndarray) -> np.ndarray:
        alive = 1 - self.chance + self.chance * self.given_arrival.sf(t)
        return np.where(t < self.horizon, alive, 0)


class _Claims:
    """The rows for one run. `bias` is the KS distance that the simulator's step may cause."""

    def __init__(self, model: "BirthDeath | Diffusion", run: "FrameRun", bias: float) -> None:
        self.model, self.run, self.bias = model, run, bias
        self.start, self.fates = run.settings["start"], run.absorption()
        self.ends = ends_around(model, self.start)
        self.law_at = functools.cache(lambda t: model.at(t, self.start))
        self.chance = functools.cache(lambda end: model.reach_probability(self.start, end))
        self.passage = functools.cache(
            lambda end: model.passage_law(self.start, end, conditional=True)
        )

    def _number(
        self,
        quantity: str,
        theory: Callable[[], float],
        observed: Estimate,
        var: Callable[[], float],
    ) -> Prediction:
        """Return a claim about the mean of values whose variance, in theory, is ``var()``."""
        spread = math.sqrt(_unless_refused(var, math.inf))
        if spread == math.inf or spread > 10 * observed.error * math.sqrt(observed._units) > 0:
            note = "a mean that may rest on replicates too rare for this run only informs"
            return Prediction(quantity, "exact", theory, observed, None, note)
        # Shifting a bell-shaped law by 2.5 standard deviations per unit of KS distance.
        return Prediction(
            quantity, "exact", theory, observed, 2.5 * self.bias * spread, spread=spread
        )

    def _draw_ensemble(self, ax: "Axes | None") -> "Axes":
        from validate._time_plots import plot_ensemble

        return plot_ensemble(self.run, ax, model=self.model)

    def _stage(self, stage: str, t: float) -> Iterator[Prediction]:
        law: Callable[[], Distribution[float]] = functools.partial(self.law_at, t)
        sample = self.run.at(t)
        mean = self._number(
            f"{stage} mean", lambda: law().mean(), sample.mean(), lambda: law().var()
        )
        draw = self._draw_ensemble if "trajectory" in self.run._data else None
        yield dataclasses.replace(mean, time=t, draw=draw)
        yield Prediction(f"{stage} law", "exact", law, sample, self.bias, time=t)

    def laws(self) -> Iterator[Prediction]:
        """Yield the mean and the law at up to three recorded times."""
        times = np.zeros(0) if self.run.settings["burn_in"] else self.run._recorded_times()[1:]
        if not len(times):
            return
        span = min(self.fates._span(), times[-1])
        # Of stages that fall on one time, the last keeps it.
        stages = {np.abs(times - span * share).argmin(): name for name, share in STAGES.items()}
        for k, stage in stages.items():
            yield from self._stage(stage, float(times[k]))

    def _held_at(self, end: float, t: float) -> float:
        law = self.law_at(t)
        return float(law.atoms.get(end, 0.0) if hasattr(law, "atoms") else law.pmf(end))

    def _chance_of(self, end: float) -> Prediction:
        horizon, name = self.fates.horizon, f"chance of reaching {end:g}"
        observed = self.fates.share(end, by=horizon if horizon < math.inf else None)
        theory: Callable[[], float] = functools.partial(self.chance, end)
        time, late, doubt = None, 0.0, 0.0
        if horizon < math.inf:
            # The censored may still get there. Unless theory expects hardly any of them to, the
            # run can only check the chance by its end.
            so_far = functools.partial(self._held_at, end, horizon)
            late = _unless_refused(lambda: abs(self.chance(end) - so_far()), math.inf)
            if late > 0.1 * observed.error:
                theory, time, late = so_far, horizon, 0.0
                doubt = _unless_refused(lambda: getattr(self.law_at(horizon), "accuracy", 0.0), 0.0)
        p = min(max(_unless_refused(theory, 0.0), 0.0), 1.0)
        accuracy = 2.5 * self.bias * math.sqrt(p * (1 - p)) + late + doubt
        return Prediction(name, "exact", theory, observed, accuracy, time=time)

    def _mean_time(self, end: Target, place: float | None) -> Prediction:
        name = "mean time" if isinstance(end, tuple) else f"mean time to {end:g}"
        try:
            observed = self.fates.mean(place)
        except RefusalError as refusal:
            return Prediction.refused(name, "exact", refusal)
        mean = functools.partial(
            in_floats(self.model).passage_time, self.start, end, conditional=True
        )
        return self._number(name, mean, observed, lambda: self.passage(end).var())

    def absorption(self) -> Iterator[Prediction]:
        """Yield the chance of each end, the law of the time, and its means if none is censored."""
        fates, either = self.fates, target(self.ends) if self.ends else None
        if either is None or self.start in self.ends:
            return
        yield from map(self._chance_of, self.ends)
        if not self._possible(either):
            return

        def law() -> _Censored:
            return _Censored(self.passage(either), self.chance(either), fates.horizon)

        def draw(ax: "Axes | None") -> "Axes":
            from validate._time_plots import plot_survival

            return plot_survival(fates, law().sf, ax)

        censored = int(fates.censored.sum())
        note = f"{censored:,} replicates are censored, so the run gives no mean time" * (
            censored > 0
        )
        if censored < len(fates.time):
            try:
                times = fates._law()
            except RefusalError as refusal:  # a user's record may be too coarse
                yield Prediction.refused("absorption time", "exact", refusal)
            else:
                yield Prediction("absorption time", "exact", law, times, self.bias, note, draw=draw)
        if not censored:
            yield self._mean_time(either, None)
            for end in self.ends if len(self.ends) > 1 else ():
                if (fates.place == end).sum() >= ENOUGH and self._possible(end):
                    yield self._mean_time(end, end)

    def _possible(self, end: Target) -> bool:
        return _unless_refused(lambda: self.chance(end), 1.0) > 0

    def metastable(self) -> bool:
        """Tell whether the run is far too short to expect any absorption, and saw none."""
        if not (self.ends and self.fates.censored.all()):
            return False
        lifetime = _unless_refused(self.model.relaxation_time, 0.0)
        return LONG_LIVED * self.fates.horizon < lifetime < math.inf


def predictions(model: "BirthDeath | Diffusion", run: "FrameRun", bias: float) -> list[Prediction]:
    """Return every claim about an ensemble. Together they fail a right model once in a thousand."""
    claims = _Claims(model, run, bias)
    if not run._ensemble and claims.metastable():
        return [Prediction("sad", "quasi-stationary", model.quasi_stationary, run.sad(), bias)]
    advice = "simulate with start=, time=, burn_in=0, record= and replicates="
    if run.seed is None:
        run._recorded_times()  # refuses a user's record that is no ensemble
        advice = "give sim.from_trajectory a list of records from one start, a few hundred or more"
    if run.replicates < ENOUGH_REPLICATES:
        raise RefusalError(
            f"a check in time needs at least {ENOUGH_REPLICATES} replicates, and this run has "
            f"{run.replicates}: {advice}"
        )
    found = [*claims.laws(), *claims.absorption()]
    if not found:
        raise RefusalError(f"this run holds no law in time to check: {advice}")
    return [dataclasses.replace(claim, risk=(1 - CONFIDENCE) / len(found)) for claim in found]
