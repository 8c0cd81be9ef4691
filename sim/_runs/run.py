"""The result of a simulation."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sim._runs.estimates import POOLED, Estimate, disagreement, drift, jackknife, understatement
from sim._runs.files import PathLike
from theory._core.model import Model
from theory._core.parameters import Domain
from theory._core.registry import counterpart
from theory._numerics.types import Floats

# With this many replicates, their spread is a safer error than that of batches.
ENOUGH_REPLICATES = 16
# The source, in its settings, of a run that the user's own simulation recorded.
RECORDED = "trajectory"


class Trajectory(NamedTuple):
    """Recorded states: `abundance` has a row for each `time` and a column for each species."""

    time: np.ndarray
    abundance: np.ndarray


class Run(abc.ABC):
    """What a simulation measured. Each model's run adds its own observables.

    Attributes
    ----------
    model : model from `theory`
        What was simulated.
    seed : int or None
        The seed; ``simulate(run.model, rng=run.seed, **run.settings)`` repeats the run.
        It is None for a run made by `from_trajectory`.
    settings : dict
        The length, burn-in and options, with defaults filled in.
    versions : dict
        The versions of Python and of the libraries.
    """

    def __init__(
        self,
        model: Model,
        data: dict[str, np.ndarray],
        batched: list[str],
        settings: dict[str, Any],
        seed: int | None,
        versions: dict[str, str],
    ) -> None:
        self.model, self.settings, self.seed, self.versions = model, settings, seed, versions
        # The `batched` sums have the axes (replicate, batch, ...); the rest, (replicate, ...).
        self._data, self._batched = self._kept(data), batched
        for array in data.values():
            array.flags.writeable = False

    def _kept(self, data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the arrays in the form in which the observables look them up."""
        return data

    @property
    def events(self) -> int:
        """The events, or steps, after burn-in, over all replicates.

        Of a user's record, the changes that its counts show, or its rows if it has real values.
        """
        return int(self._data["events"].sum())

    @property
    def time(self) -> float:
        """The model time after burn-in, over all replicates."""
        return float(self._data["time"].sum())

    @property
    def replicates(self) -> int:
        """The number of independent copies."""
        return len(self._data["time"])

    @property
    def warnings(self) -> list[str]:
        """The signs that the run has not mixed, so that its errors are too small."""
        found: list[str | None] = [*self._record_warnings()]
        for what, series in self._monitored().items():
            found += [drift(series, what), None if self._quenched else disagreement(series, what)]
        return [reason for reason in found if reason] + self._other_warnings()

    @property
    def mixed(self) -> bool:
        """Whether the run shows no sign of being too short."""
        return not self.warnings

    @property
    def _quenched(self) -> bool:
        """Whether each replicate drew its own traits, so that batches share a bias."""
        return False

    @property
    def _timed(self) -> bool:
        """Whether the run's time is the model's, and not a count of rows."""
        return True

    @property
    def _grain(self) -> float:
        """The least share of the time that the run can show: one row's, if it was sampled."""
        return 0.0

    @property
    def _format(self) -> int:
        """The oldest version of the file format whose readers would understand this run."""
        return 1

    @abc.abstractmethod
    def _monitored(self) -> dict[str, np.ndarray]:
        """Return slow observables by description, each with the axes (replicate, batch)."""

    def _record_warnings(self) -> list[str]:
        """Return what is wrong with a user's record as such."""
        return []

    def _other_warnings(self) -> list[str]:
        return []

    def _units(self, name: str) -> np.ndarray:
        pooled = self._data.get(POOLED + name)
        return self._independent(self._data[name]) if pooled is None else pooled

    @property
    def _by_replicate(self) -> bool:
        """Whether errors come from the spread of replicates, and not from batches."""
        return self.replicates >= (2 if self._quenched else ENOUGH_REPLICATES)

    def _understatement(self) -> float:
        """Return by what factor a correlation between batches leaves the errors too small."""
        monitored = () if self._by_replicate else self._monitored().values()
        return max(map(understatement, monitored), default=1.0)

    def _independent(self, sums: np.ndarray) -> np.ndarray:
        """Return batched sums in independent rows: one per replicate, or one per batch."""
        if self._by_replicate:
            return np.asarray(sums.sum(axis=1))
        return self._widened(sums).reshape(-1, *sums.shape[2:])

    @property
    def _widening(self) -> float:
        """The factor by which errors must grow, for a memory that the run has measured."""
        return 1.0

    def _widened(self, sums: np.ndarray) -> np.ndarray:
        """Return batched sums with the same totals, spread as independent batches would be."""
        extra = self._widening - 1
        return sums + extra * (sums - sums.mean(axis=1, keepdims=True)) if extra else sums

    def _estimate(self, statistic: Callable[..., Floats], *names: str) -> Estimate:
        """Return ``statistic(*totals)`` of the named sums, with its standard error."""
        return jackknife(statistic, [self._units(name) for name in names])

    def _index(self, replicate: int) -> int:
        return int(Domain(0, self.replicates - 1, integer=True).check("replicate", replicate))

    def community(self, replicate: int = 0) -> np.ndarray:
        """Return each species' abundance at the end of a replicate: one sampled community."""
        return self._data["final"][self._index(replicate)]

    def trajectory(self, replicate: int = 0) -> Trajectory:
        """Return a replicate's recorded ``time`` and ``abundance``, from the end of burn-in."""
        if "trajectory" not in self._data:
            raise ValueError("this run recorded no trajectory: simulate with record=True")
        states = self._data["trajectory"][self._index(replicate)]
        return Trajectory(np.arange(len(states)) * self.settings["record"], states)

    @abc.abstractmethod
    def summary(self) -> Mapping[str, Estimate | str]:
        """Return the main observables by name: numbers with an ``error``, and labels."""

    def save(self, path: PathLike) -> None:
        """Write the run to a NetCDF file; `sim.load` reads it.

        If that fails with an OSError, an earlier file is still whole and the run still usable.
        """
        from sim._runs.storage import Contents, save

        provenance = self.settings, self.seed, self.versions
        save(Contents(self.model, self._data, self._batched, *provenance), path, self._format)

    def _origin(self) -> str:
        """Say how long the run is and where it comes from, in words that can follow "against"."""
        return (
            f"{self.events:,} events in {self.replicates:,} "
            f"replicate{'s' * (self.replicates > 1)}, seed {self.seed}"
        )

    def __repr__(self) -> str:
        return f"<Run of {self.model!r}: {self._origin()}>"


def load(path: PathLike) -> Run:
    """Read a run that `Run.save` wrote, with this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The NetCDF file.

    Returns
    -------
    Run
        The same observables, errors, model and seed as the run that was saved.

    Raises
    ------
    ValueError
        If the file is not a run, is damaged, or comes from a newer format.
    """
    from sim._runs import storage

    contents = storage.load(path)
    module = counterpart("sim", contents.model)
    recorded = contents.settings.get("source") == RECORDED
    return (module.METER.run if recorded else module.RUN)(*contents)
