"""Turning recorded states into a run of any model."""

import hashlib
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.machine import memory
from sim._driver.plan import BATCHES, COPIES, too_large
from sim._driver.simulate import _stacked
from sim._runs.estimates import ROWS
from sim._runs.provenance import versions
from sim._runs.run import RECORDED, Run
from sim._trajectory import checking
from sim._trajectory.meter import Arrays, Meter, Settings
from sim._trajectory.record import Record, row_slices
from sim._trajectory.settling import find_burn_in, find_memory
from sim._trajectory.tables import Source, tables
from theory._core.model import Model
from theory._core.parameters import non_negative
from theory._core.registry import counterpart

if TYPE_CHECKING:
    from sim.birth_death._simulator import BirthDeathRun
    from sim.community._run import CommunityRun
    from sim.diffusion._simulator import DiffusionRun
    from sim.island._run import IslandRun
    from sim.presence_absence._run import PresenceAbsenceRun
    from sim.random_lv._run import RandomLVRun
    from sim.time_averaged._run import TimeAveragedRun
    from theory.birth_death import BirthDeath
    from theory.community import Community
    from theory.diffusion import Diffusion
    from theory.island import Island
    from theory.presence_absence import PresenceAbsence
    from theory.random_lv import RandomLV
    from theory.time_averaged import TimeAveragedNeutral

Time: TypeAlias = ArrayLike | Sequence[ArrayLike] | None
# Fewer rows than this, in all or in one replicate, cannot show how they are correlated.
FEWEST_ROWS, FEWEST_IN_EACH = 2 * BATCHES, 8


def _check_length(records: list[Record], after: str = "") -> None:
    rows, width = [len(record.states) for record in records], records[0].states.shape[1]
    if sum(rows) < FEWEST_ROWS:
        hint = "; if it is transposed, make the rows times" * (width > FEWEST_ROWS and not after)
        raise ValueError(
            f"the record is too short to judge: it has {sum(rows)} rows{after}, and errors need "
            f"at least {FEWEST_ROWS}{hint}"
        )
    if min(rows) < FEWEST_IN_EACH:
        raise ValueError(
            f"replicate {np.argmin(rows)} is too short to judge: it has {min(rows)} rows{after}, "
            f"and each needs at least {FEWEST_IN_EACH}"
        )


def _events(record: Record, cuts: np.ndarray, counts: bool) -> np.ndarray:
    """Return what each batch shows of the events: the changes in its counts, or else its rows."""
    if not counts:
        return np.full(BATCHES, len(record.states) / BATCHES)
    found, states = np.zeros(BATCHES, np.int64), record.states
    first = np.append(0, record.rows_at(cuts[1:]))
    for batch in range(BATCHES):
        for rows in row_slices(states, first[batch], first[batch + 1]):
            part = states[rows.start : rows.stop + 1].astype(np.int32)
            found[batch] += np.abs(part[1:] - part[:-1]).sum()
    return found


def _measure(record: Record, meter: Meter) -> tuple[Arrays, Arrays]:
    """Return one replicate's sums stacked by batch, and what else the run keeps of it."""
    cuts, counts = np.linspace(0, record.duration, BATCHES + 1), meter.domain.integer
    batches = _stacked([meter.batch(record.pieces(*cuts[k : k + 2])) for k in range(BATCHES)])
    batches |= {"time": np.diff(cuts), "events": _events(record, cuts, counts)}
    extras = {
        "final": record.states[-1].astype(np.int64 if counts else float),
        "rows": np.array(len(record.states)),
        "step": np.array(record.step or 0.0),
    }
    return batches, extras | meter.finish(record, batches)


def _own_copies(records: list[Record], counts: bool) -> tuple[list[Record], Arrays]:
    """Return the records as views of the run's own compact arrays, and those arrays."""
    kind: np.dtype = np.dtype(float)
    if counts:
        kind = np.min_scalar_type(max(int(record.states.max()) for record in records))
    ends = np.cumsum([len(record.states) for record in records])
    states = np.empty((ends[-1], records[0].states.shape[1]), kind)
    np.concatenate([record.states for record in records], out=states, casting="unsafe")
    kept, parts = {ROWS + "states": states}, np.split(states, ends[:-1])
    if any(record.step is None for record in records):
        times = [r.edges(0, len(r.states) - 1) if r.times is None else r.times for r in records]
        kept[ROWS + "times"] = np.concatenate(times) if len(times) > 1 else times[0]
    return [Record(x, r.step, r.times) for x, r in zip(parts, records, strict=True)], kept


def _copies(records: list[Record], results: list[Arrays]) -> int:
    """Count the replicates that repeat an earlier one, with too many changes to do so by chance."""
    busy = [r for r, sums in zip(records, results, strict=True) if sums["events"].sum() > BATCHES]
    if len(busy) < 2:
        return 0
    return len(busy) - len({(r.duration, hashlib.blake2b(r.states.data).digest()) for r in busy})


def _averages(
    records: list[Record], meter: Meter, burn_in: float | None, notes: list[str]
) -> tuple[Arrays, list[str], Settings]:
    """Return the data, the names of the batched sums, and the settings of a stationary run."""
    _check_length(records)
    taken = find_burn_in(records, meter.watch) if burn_in is None else burn_in
    settled = [record.after(taken) for record in records]
    _check_length(settled, f" after a burn-in of {taken:g}")
    steps = {record.step for record in records}
    if step := steps.pop() if len(steps) == 1 else None:
        # Evenly spaced rows go whole.
        taken = float(f"{step * (len(records[0].states) - len(settled[0].states)):.12g}")
    doubts = []
    if meter.domain.integer:
        reason = checking.follows_events(max(settled, key=lambda record: len(record.states)))
        if reason:
            warnings.warn(reason, stacklevel=3)
            doubts.append(reason)

    settled, kept = _own_copies(settled, meter.domain.integer)
    meter.prepare(settled)
    results: list[Arrays] = []
    for record in settled:
        batches, extras = _measure(record, meter)
        needed = COPIES * len(settled) * sum(array.nbytes for array in batches.values())
        if not results and needed > (available := memory()):
            raise too_large(needed, available)
        results.append(batches | extras)
    found = find_memory(settled, meter.watch)
    settings: Settings = {
        "burn_in": taken,
        "burn_in_found": burn_in is None,
        "record": step,
        "correlation_time": (found and found.time) if meter.noisy else 0.0,
        "widening": found.widening if found else 1.0,
        "doubts": doubts,
    }
    if found and meter.noisy and (copies := _copies(settled, results)):
        notes.append(f"replicates that repeat another, as if from one seed: {copies}")
        widening = found.widening * (1 - copies / len(settled)) ** -0.5
        settings |= {"copies": copies, "widening": widening}
    return _stacked(results) | kept, list(batches), settings


@overload
def from_trajectory(
    model: "Island", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "IslandRun": ...
@overload
def from_trajectory(
    model: "RandomLV", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "RandomLVRun": ...
@overload
def from_trajectory(
    model: "TimeAveragedNeutral",
    abundances: Source,
    time: Time = None,
    burn_in: float | None = None,
) -> "TimeAveragedRun": ...
@overload
def from_trajectory(
    model: "PresenceAbsence", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "PresenceAbsenceRun": ...
@overload
def from_trajectory(
    model: "BirthDeath", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "BirthDeathRun": ...
@overload
def from_trajectory(
    model: "Diffusion", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "DiffusionRun": ...
@overload
def from_trajectory(
    model: "Community", abundances: Source, time: Time = None, burn_in: float | None = None
) -> "CommunityRun": ...
@overload
def from_trajectory(
    model: Model, abundances: Source, time: Time = None, burn_in: float | None = None
) -> Run: ...
def from_trajectory(
    model: Model, abundances: Source, time: Time = None, burn_in: float | None = None
) -> Run:
    """Turn the states that your own simulation recorded into a run, to check it against theory.

    The run measures your record as `simulate` measures its own, so `validate.compare` and the
    plots take it. A *record* is a table of abundances over time.

    Parameters
    ----------
    model : model from `theory`
        What the simulation was meant to be.
    abundances : array_like, pandas.DataFrame, xarray object, mapping, or a list of them
        A row for each time and a column for each species; a list holds replicates, which may
        differ in length. The results of rebop and GillesPy2 serve as they come.
    time : array_like, float or str, optional
        The time of each row (or a list of such arrays), the interval between rows, or the name
        of a column. By default a column, index or coordinate named time or t. Each state holds
        until the next. Without any times, the rows are evenly spaced and time counts rows.
    burn_in : float, optional
        The time to discard from the start of each replicate. By default it is found from the
        record, and stands in the run's ``repr`` and ``settings``. With 0, sixteen or more
        replicates of a chain or a diffusion from one start are an ensemble in time.

    Returns
    -------
    Run
        The same kind of run as `simulate` gives for this model. Its errors allow for
        autocorrelation, which is the likeness of rows that are close in time. Its ``seed`` is
        None. An observable that needs more than the states raises `theory.RefusalError`.

    Raises
    ------
    ValueError
        For the wrong number of species, a state that the model cannot have, times that go back,
        or fewer than 64 rows.

    Warns
    -----
    UserWarning
        If the rows seem to follow events, but come without the times of those events.

    Examples
    --------
    This chain's stationary law is Poisson with mean 5, so such draws can stand for a record.

    >>> import numpy as np, sympy as sp, sim, theory
    >>> n = sp.Symbol("n")
    >>> counts = np.random.default_rng(1).poisson(5, 4000)
    >>> run = sim.from_trajectory(theory.BirthDeath(5, n, n), counts, burn_in=0)
    >>> round(run.sad().mean()), run.mixed
    (5, True)
    """
    meter: Meter = counterpart("sim", model).METER(model)
    if burn_in is not None:
        burn_in = float(non_negative().check("burn_in", burn_in))
    notes: list[str] = []
    try:
        given = list(tables(abundances, meter.species))
        if not given:
            raise ValueError("abundances is empty")
        records, timed = checking.records(given, time, meter, notes)
        if ensemble := meter.in_time(records, timed, burn_in):
            (data, settings), batched = ensemble, ["time", "events"]
        else:
            data, batched, settings = _averages(records, meter, burn_in, notes)
    except MemoryError as error:
        # The traceback holds the arrays that filled the memory.
        error.__traceback__ = None
        raise too_large(np.inf, memory()) from None
    common: Settings = {
        "source": RECORDED,
        "rows": sum(len(record.states) for record in records),
        "replicates": len(records),
        "timed": timed,
        "burn_in": 0,
        "burn_in_found": False,
        "correlation_time": 0.0,
        "widening": 1.0,
        "doubts": [],
        "notes": list(dict.fromkeys(notes)),
    }
    settings = common | dict(meter.settings) | settings
    return meter.run(model, data, batched, settings, None, versions())
