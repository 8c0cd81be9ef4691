"""From tables to records: which columns are species, and what is wrong with a record."""

import dataclasses
import numbers
import re

import numpy as np

from sim._trajectory.meter import Meter
from sim._trajectory.record import Record, row_slices
from sim._trajectory.tables import Table, is_time, real, rises
from theory._core.parameters import Domain, positive

# The steps from which to judge whether rows follow events.
ENOUGH_STEPS, MOST_STEPS = 30, 5000
_WEIGHTS = "which overweights the states that change fastest"


def _timed(table: Table, time: object, species: int | None, notes: list[str]) -> Table:
    """Return the table with its times, taken from `time` or from a column."""
    # pandas writes its row numbers to a file, and reads them back under this name.
    numbered = (table.names or [""])[0] == "Unnamed: 0" and (np.diff(table.values[:, 0]) == 1).all()
    if numbered and any(map(is_time, table.names or [])):
        notes.append(f"{table.column(0)} only counts the rows, and is no species")
        table = table.without(0)
    names, width = table.names or [], table.values.shape[1]
    if isinstance(time, str):
        if time not in names:
            if table.time is not None and is_time(time):
                return table
            known = ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
            raise ValueError(f"no column is named {time!r:.40}: the names are {known or 'missing'}")
        return table.timed_by(names.index(time))
    # Among species that are named by letters, one may be T.
    clocks = [k for k, name in enumerate(names) if is_time(name)]
    clocks = [
        k for k in clocks if len(names[k]) > 1 or width != species or rises(table.values[:, k])
    ]
    if clocks:
        table = table.timed_by(max(clocks, key=lambda k: len(names[k])))
    elif table.time is None and width > (species or 1) and rises(table.values[:, 0]):
        notes.append(f"{table.column(0)} only rises, so it is the time and no species")
        table = table.timed_by(0)
    if time is None:
        return table
    if isinstance(time, numbers.Real):
        return dataclasses.replace(table, time=None)
    return dataclasses.replace(table, time=real("time", time))


def _total_column(values: np.ndarray) -> int | None:
    """Return the last column that is the sum of all the others, if there is one."""
    possible = np.ones(values.shape[1], bool)
    for rows in row_slices(values):
        part = values[rows].astype(float)
        possible &= np.isclose(2 * part, part.sum(axis=1, keepdims=True), 1e-5, 0).all(axis=0)
        if not possible.any():
            return None
    return int(np.flatnonzero(possible)[-1])


def _species_columns(table: Table, species: int | None, notes: list[str]) -> Table:
    rows, width = table.values.shape
    if species and width == species + 1 > 2 and (k := _total_column(table.values)) is not None:
        notes.append(f"{table.column(k)} is the total of the others, and no species")
        table, width = table.without(k), species
    if width and species in (None, width):
        return table
    shape = f"the record has {rows:,} rows and {width:,} column{'s' * (width != 1)} of abundances"
    if species and (rows == species or (rows == species + 1 and width > 4 * rows)):
        raise ValueError(f"{shape}, and looks transposed: rows must be times, and columns species")
    hint = ", such as " + ", ".join(map(repr, table.names[:5])) if table.names else ""
    advice = ": give replicates as a list, with one record for each" * (species == 1 < width)
    raise ValueError(f"{shape}{hint}, but the model has {species or 1:,} species{advice}")


def _in_order(table: Table, order: list[str] | None, notes: list[str]) -> Table:
    """Put columns in the `order` of the first replicate, or in that of the numbers in their names.

    Some simulators return their species in no fixed order, or with n10 before n2.
    """
    names = table.names
    if not names or len(set(names)) < len(names):
        return table
    if order is None or set(order) != set(names):
        parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name) for name in names]
        numbered = {part[0]: int(part[2]) for part in parts if part}
        if len(numbered) < len(names) or len({part.group(1, 3) for part in parts if part}) > 1:
            return table
        order = sorted(names, key=numbered.__getitem__)
        if order != names:
            notes.append(
                f"the species are in the order of their numbers, {order[0]} to {order[-1]}"
            )
    place = {name: k for k, name in enumerate(names)}
    return table.keeping([place[name] for name in order])


def _fault(value: float, domain: Domain[float]) -> str:
    if np.isnan(value):
        return "is NaN or missing: every state must be complete"
    if np.isinf(value):
        return "is infinite: the simulation has diverged"
    if value < 0 <= domain.low:
        return f"is negative, {value:g}, which this model's abundances never are"
    if domain.integer and value % 1:
        return f"is fractional, {value:.12g}: this model's states are whole numbers"
    return f"is {value:.12g}, outside the range of this model's states: each must be {domain}"


def _check_states(table: Table, domain: Domain[float]) -> None:
    for rows in row_slices(table.values):
        part = table.values[rows]
        ends = np.array([part.min(), part.max()], dtype=float)
        whole = not domain.integer or part.dtype.kind != "f" or (part == np.floor(part)).all()
        if whole and np.isfinite(ends).all() and domain.low <= ends[0] <= ends[1] <= domain.high:
            continue
        part = part.astype(float)
        with np.errstate(invalid="ignore"):
            row, column = np.argwhere(~(np.isfinite(part) & domain.holds(part)))[0]
        place = f"{table.row(rows.start + row)}, {table.column(column)}"
        fault = _fault(part[row, column], domain)
        if rises(table.values[:, column]) and "fractional" in fault:
            fault += ". This column only rises: if it holds the times, give it as time="
        raise ValueError(f"the abundance in {place} {fault}")


def _spaced(table: Table, step: float) -> Record:
    states, time = table.values, table.time
    if time is None:
        return Record(states, step)
    if time.shape != (len(states),):
        raise ValueError(
            f"time has the shape {time.shape}, and the record has {len(states):,} rows: "
            "give one time for each row"
        )
    if len(time) > 1 and time[-1] == np.inf:
        # A simulator's way to say that no event will ever come.
        states, time = states[:-1], time[:-1]
    if (bad := np.flatnonzero(~np.isfinite(time))).size:
        what = "NaN or missing" if np.isnan(time[bad[0]]) else "infinite"
        raise ValueError(f"the time in {table.row(bad[0])} is {what}")
    if (back := np.flatnonzero(time[1:] < time[:-1])).size:
        k, advice = back[0] + 1, "sort the rows, or give replicates as a list"
        if len(back) > len(time) / 4 and time.min() >= 0:
            advice = "if these are waiting times, give their cumulative sum"
        raise ValueError(
            f"the time goes back in {table.row(k)}, from {time[k - 1]:.9g} to {time[k]:.9g}: "
            f"{advice}"
        )
    if len(time) > 1 and time[0] == time[-1]:
        raise ValueError(f"no time passes in the record: every row has the time {time[0]:g}")
    return Record.at_times(states, time)


def _times_of(time: object, count: int) -> list[object]:
    """Return each replicate's share of the argument `time`."""
    if time is None or isinstance(time, str | numbers.Real) or not np.iterable(time):
        return [time] * count
    if getattr(time, "ndim", 0) == 1 or not np.iterable(next(iter(time), None)):
        return [real("time", time)] * count
    if len(each := list(time)) != count:
        raise ValueError(f"time lists {len(each):,} replicates, and abundances {count:,}")
    return each


def records(
    tables: list[Table], time: object, meter: Meter, notes: list[str]
) -> tuple[list[Record], bool]:
    """Return the checked records, and whether their times are known."""
    if isinstance(time, np.ndarray):
        # A lone number, or a column that stands upright.
        time = time[:, 0] if time.shape[1:] == (1,) else time[()]
    spacing = isinstance(time, numbers.Real)
    step = float(positive().check("time", time)) if spacing else 1.0
    found: list[Record] = []
    order, timed = None, set()
    for k, (table, own) in enumerate(zip(tables, _times_of(time, len(tables)), strict=True)):
        try:
            if not len(table.values):
                raise ValueError("the record is too short to judge: it has no rows")
            table = _timed(table, own, meter.species, notes)
            table = _in_order(_species_columns(table, meter.species, notes), order, notes)
            if found and table.values.shape[1] != (width := found[0].states.shape[1]):
                raise ValueError(f"it has {table.values.shape[1]} species, and the first {width}")
            _check_states(table, meter.domain)
            found.append(_spaced(table, step))
        except ValueError as error:
            label = table.label or f"replicate {k}" * (len(tables) > 1)
            raise ValueError(f"{label}: {error}" if label else str(error)) from None
        order = order or table.names
        timed.add(spacing or table.time is not None)
    if len(timed) > 1:
        raise ValueError("some replicates come with times and some without: give all or none")
    return found, timed.pop()


def follows_events(record: Record) -> str | None:
    """Say why a record of counts seems to be wrongly weighted, if its rows follow events.

    Each event changes the total by one, so a fixed number of them changes it by a fixed parity.
    """
    rows = min(MOST_STEPS, 10**7 // record.states.shape[1] + ENOUGH_STEPS)
    steps = np.diff(record.states[-rows:].astype(np.int64), axis=0)
    totals = steps.sum(axis=1)
    if np.count_nonzero(totals) < max(ENOUGH_STEPS, len(totals) / 4):
        return None
    if np.mean(np.abs(steps).sum(axis=1) == 1) > 0.9:
        if record.step is None:
            return None
        return (
            "the record looks like one of every event, but has no times of events, so each row "
            f"counts equally, {_WEIGHTS}: give the time of each event"
        )
    if abs(np.mean(totals % 2) - 0.5) > 0.49:
        return (
            f"the rows seem to be a fixed number of events apart, {_WEIGHTS}: record every event "
            "with its time, or record at fixed times"
        )
    return None
