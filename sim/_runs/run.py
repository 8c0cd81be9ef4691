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
    """The recorded states of one replicate; `Run.trajectory` returns it.

    It is a named tuple, so ``time, abundance = run.trajectory()`` unpacks it.

    Attributes
    ----------
    time : numpy.ndarray
        The time of each state, counted from the end of the burn-in.
    abundance : numpy.ndarray
        The states, with a row for each time and a column for each species. A chain or a diffusion
        has one column.
    """

    time: np.ndarray
    abundance: np.ndarray


class Run(abc.ABC):
    """What a simulation measured; `simulate`, `from_trajectory` and `load` return one.

    Each model's run adds its own *observables*: the quantities that it measured, such as
    ``sad()``. Look at `mixed` before you trust their errors.

    Attributes
    ----------
    model : model from `theory`
        What was simulated.
    seed : int or None
        The seed; ``simulate(run.model, rng=run.seed, **run.settings)`` repeats the run.
        It is None for a run made by `from_trajectory`.
    settings : dict
        The length, burn-in and options, with defaults filled in. For a run made by
        `from_trajectory`, how the record was read, such as its ``"rows"`` and ``"burn_in"``.
    versions : dict of str to str
        The versions of Python and of the libraries that made the run.

    Notes
    -----
    Averages are over time, not over events. Each replicate is cut into 32 stretches, called
    *batches*, and standard errors come from the spread between them. With 16 or more replicates,
    or where each draws its own traits, errors come from the spread between replicates instead.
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
        """The number of events, or steps, after the burn-in, summed over all replicates.

        Of a user's record, the changes that its counts show, or its rows if it has real values.
        """
        return int(self._data["events"].sum())

    @property
    def time(self) -> float:
        """The model's time after the burn-in, summed over all replicates."""
        return float(self._data["time"].sum())

    @property
    def replicates(self) -> int:
        """The number of independent copies of the simulation."""
        return len(self._data["time"])

    @property
    def warnings(self) -> list[str]:
        """The signs that the run has not mixed, so that its errors are too small; a list of texts.

        For example, neighbouring batches are correlated, or the replicates disagree.
        """
        found: list[str | None] = [*self._record_warnings()]
        for what, series in self._monitored().items():
            found += [drift(series, what), None if self._quenched else disagreement(series, what)]
        return [reason for reason in found if reason] + self._other_warnings()

    @property
    def mixed(self) -> bool:
        """Whether the run shows no sign of being too short, so that `warnings` is empty.

        A run has *mixed* if it forgot its own state many times over. True is no proof of that,
        since a run cannot know of a state that it never reached.
        """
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
        """Return each species' abundance at the end of a replicate: one sampled community.

        It is what a field survey at that moment would count, so you can fit laws to it.

        Parameters
        ----------
        replicate : int, default 0
            Which replicate, counted from 0.

        Returns
        -------
        numpy.ndarray
            A read-only array with one abundance for each species, the absent ones included. The
            presence-absence model gives 0 or 1, and a chain or a diffusion has one entry.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> run = sim.simulate(model, events=10**5, rng=1)
        >>> run.community().shape
        (5,)
        """
        return self._data["final"][self._index(replicate)]

    def trajectory(self, replicate: int = 0) -> Trajectory:
        """Return a replicate's recorded states against time, from the end of the burn-in.

        Parameters
        ----------
        replicate : int, default 0
            Which replicate, counted from 0.

        Returns
        -------
        Trajectory
            The ``time`` of each state, and the ``abundance`` of each species at those times.

        Raises
        ------
        ValueError
            If the run was simulated without ``record=``.

        See Also
        --------
        validate.plot_trajectories : Draw them.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> time, abundance = sim.simulate(model, time=30, record=10, rng=1).trajectory()
        >>> time.tolist(), abundance.shape
        ([0.0, 10.0, 20.0, 30.0], (4, 5))
        """
        if "trajectory" not in self._data:
            raise ValueError("this run recorded no trajectory: simulate with record=True")
        states = self._data["trajectory"][self._index(replicate)]
        return Trajectory(np.arange(len(states)) * self.settings["record"], states)

    @abc.abstractmethod
    def summary(self) -> Mapping[str, Estimate | str]:
        """Return the main observables by name. Each model's run lists its own.

        Returns
        -------
        dict of str to Estimate or str
            Numbers with a standard ``error``, and labels such as the regime.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> list(run.summary())
        ['mean', 'variance']
        """

    def save(self, path: PathLike) -> None:
        """Write the run to a NetCDF file, with its model, seed and settings; `sim.load` reads it.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as ``"run.nc"``. An existing file is replaced.

        Returns
        -------
        None
            Nothing; the file is written.

        Raises
        ------
        ValueError
            If `path` is a folder, or its folder is missing or read-only.
        OSError
            If the writing fails. An earlier file is then still whole, and the run still usable.

        Examples
        --------
        >>> import os, tempfile, sim, theory
        >>> run = sim.simulate(theory.Island(S=5, K=50, mu=1, rho=0.5), events=10**5, rng=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run.save(os.path.join(folder, "run.nc"))
        ...     print(os.listdir(folder))
        ['run.nc']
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

    Examples
    --------
    >>> import tempfile, sim, theory
    >>> run = sim.simulate(theory.Island(S=5, K=50, mu=1, rho=0.5), events=10**5, rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run.save(f"{folder}/run.nc")
    ...     again = sim.load(f"{folder}/run.nc")
    >>> again.seed, again.sad().mean() == run.sad().mean()
    (1, True)
    """
    from sim._runs import storage

    contents = storage.load(path)
    module = counterpart("sim", contents.model)
    recorded = contents.settings.get("source") == RECORDED
    return (module.METER.run if recorded else module.RUN)(*contents)
