"""A table once it is understood: abundances by species and sample, to pool or to part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from validate._reading import _cautions
from validate._reading._abundances import Abundances, Account, Array, Report, listed
from validate._reading._grid import Numbers, where_true
from validate._reading._names import is_sequence, key


def select(samples: Array, wanted: Sequence[str]) -> Array:
    """Return which of `samples` the user asked for."""
    known = set(samples.tolist())
    chosen = known.intersection(wanted)
    for name in (name for name in wanted if name not in known):
        if not (alike := {label for label in known if key(label) == key(name)}):
            names = listed(pd.unique(samples).tolist())
            hint = f"choose {names}" if names else "the table has no samples"
            raise ValueError(f"sample={name!r} is unknown: {hint}")
        chosen |= alike
    return where_true(samples, chosen.__contains__)


@dataclass
class Entries:
    """Parallel arrays: the place of each entry's species and sample among the names, and its value.

    A value that is NaN is no abundance, and `fault` of its index says why. A species named ""
    stands for whatever was not identified. Unless `complete`, zeros have been left out.
    """

    names: Array
    samples: Array
    species: Array
    sample: Array
    values: Array
    fault: Callable[[int], ValueError]
    complete: bool = True

    @classmethod
    def of_records(cls, names: Array, samples: Array | None, numbers: Numbers) -> "Entries":
        """Take one entry from each row."""
        species, names = pd.factorize(names)
        sample, known = np.zeros(species.size, int), names[:0]
        if samples is not None:
            sample, known = pd.factorize(samples)
        return cls(
            names, known, species, sample, numbers.cells[:, 0], lambda i: numbers.fault(i, 0)
        )

    @classmethod
    def of_matrix(
        cls, names: Array, samples: Array, numbers: Numbers, transposed: bool = False
    ) -> "Entries":
        """Take the cells of a matrix with species in its rows or, if `transposed`, its columns."""
        rows, columns = np.nonzero(numbers.cells)
        species, sample = (columns, rows) if transposed else (rows, columns)

        def fault(i: int) -> ValueError:
            return numbers.fault(rows[i], columns[i])

        return cls.of_sparse(names, samples, species, sample, numbers.cells[rows, columns], fault)

    @classmethod
    def of_sparse(
        cls,
        names: Array,
        samples: Array,
        species: Array,
        sample: Array,
        values: Array,
        fault: Callable[[int], ValueError],
    ) -> "Entries":
        """Take the cells of a matrix that are not zero. Equal names become one."""
        same_species, names = pd.factorize(names)
        same_sample, samples = pd.factorize(samples)
        sample = same_sample[sample] if samples.size else sample
        return cls(names, samples, same_species[species], sample, values, fault, False)


@dataclass
class Survey:
    """A table's entries, with the words for its report.

    `uncounted` marks the entries that record a presence without a number, and `tallied` says that
    the values count rows. `all_samples` is given where the entries hold only some of them.
    """

    layout: str
    species: str
    abundances: str
    entries: Entries
    account: Account
    sampled_by: str = ""
    rank: str = "species"
    uncounted: Array | None = None
    tallied: bool = False
    all_samples: Sequence[str] | None = None
    kept: Array | None = None

    @cached_property
    def _samples(self) -> tuple[str, ...]:
        names = self.entries.samples if self.all_samples is None else self.all_samples
        return tuple(name for name in names if name)

    def without(self, ignore: Sequence[str]) -> "Survey":
        """Return the survey less the species and samples of these names."""
        if not ignore:
            return self
        entries, wanted = self.entries, set(map(key, ignore))
        known = set(map(key, [*entries.names, *entries.samples]))
        if unknown := [name for name in ignore if key(name) not in known]:
            raise ValueError(f"ignore= holds {listed(unknown)}, which names no column or row")
        self.account.dropped.update((repr(name), "ignored") for name in ignore)
        kept = ~where_true(entries.names, lambda name: key(name) in wanted)[entries.species]
        if entries.samples.size:
            kept &= ~where_true(entries.samples, lambda name: key(name) in wanted)[entries.sample]
        samples = [name for name in self._samples if key(name) not in wanted]
        return replace(self, kept=kept, all_samples=samples)

    def _places(self, wanted: Sequence[str]) -> Array:
        """Return the indices of the wanted samples' entries."""
        kept = np.ones(self.entries.values.size, bool) if self.kept is None else self.kept
        if wanted:
            kept = kept & select(self.entries.samples, wanted)[self.entries.sample]
        return np.flatnonzero(kept)

    def pooled(self, wanted: Sequence[str]) -> Abundances:
        """Add up the wanted samples, or all."""
        return self._add_up(self._places(wanted), wanted)

    def apart(self, wanted: Sequence[str]) -> dict[str, Abundances | ValueError]:
        """Return the wanted samples, or all, each as its abundances or as why it has none."""
        names, places = self.entries.samples, self._places(wanted)
        if not self._samples:
            raise ValueError("the table has no samples")
        samples = self.entries.sample[places]
        ends = np.cumsum(np.bincount(samples, minlength=names.size))
        parts = np.split(places[np.argsort(samples, kind="stable")], ends[:-1])
        chosen = set(names[select(names, wanted)] if wanted else self._samples)
        found: dict[str, Abundances | ValueError] = {}
        for name, part in zip(names, parts, strict=True):
            if name in chosen:
                try:
                    found[name] = self._add_up(part, [name])
                except ValueError as error:
                    found[name] = ValueError(str(error))
        return found

    def outline(self, wanted: Sequence[str], apart: bool) -> str:
        """Say in a few words what the reading gives."""
        places = self._places(wanted)
        if apart:
            places = places[~np.isnan(self.entries.values[places])]
            if not self._samples:
                raise ValueError("the table has no samples")
        x = self._add_up(places, wanted)
        samples = f"{len(wanted or self._samples)} samples, " if apart else ""
        return f"{samples}{len(x)} species, total {x.sum():.12g}"

    def _add_up(self, places: Array, wanted: Sequence[str]) -> Abundances:
        entries = self.entries
        if (bad := np.isnan(entries.values[places])).any():
            raise entries.fault(places[bad.argmax()])
        notes, warnings = [*self.account.notes], [*self.account.warnings]
        if (nameless := entries.species[places] == self._nameless).any():
            if lost := entries.values[places[nameless]].sum():
                share = lost / entries.values[places].sum()
                remark = f"left out {lost:.12g} ({100 * share:.3g}%) not identified to {self.rank}"
                (warnings if share > 0.25 else notes).append(remark)
            places = places[~nameless]
        values = entries.values[places]
        # Records keep the order in which their species first appear, and a matrix keeps its own.
        which, species = pd.factorize(entries.species[places], sort=not entries.complete)
        totals, names = np.bincount(which, values), entries.names[species].tolist()

        zeros = 0 if entries.complete else entries.names.size - species.size - (self._nameless >= 0)
        if self.uncounted is not None and (marked := self.uncounted[places]).any():
            unseen = [i for i in np.unique(which[marked]) if not totals[i]]
            zeros -= len(unseen)
            warnings.append(_uncounted(marked, [names[i] for i in unseen], bool(totals.any())))
        if totals.any():
            positive = places[values > 0]
            if not self.tallied:
                warnings += _cautions.of_cells(
                    entries.values[positive],
                    entries.sample[positive],
                    self.abundances,
                    lambda i: entries.names[entries.species[positive[i]]],
                )
            warnings += _cautions.of_totals(totals[totals > 0], is_sequence(names[0]))

        source = self.abundances
        if self._samples:
            size = len(self._samples)
            pooled = f"{size} samples pooled" if size > 1 else "1 sample"
            part = f"sample {listed(wanted)}" if wanted else pooled
            part += f" (column {self.sampled_by})" if self.sampled_by else ""
            source = f"{source}, {part}".lstrip(", ")
        dropped = self.account.dropped
        report = Report(self.layout, self.species, source, zeros, dropped, (*notes,), (*warnings,))
        return Abundances(totals, names, report, self._samples)

    @cached_property
    def _nameless(self) -> int:
        """The place of the name "", or -1."""
        return int(next(iter(np.flatnonzero(self.entries.names == "")), -1))


def _uncounted(marked: Array, unseen: list[str], any_counted: bool) -> str:
    remark = f"{marked.sum()} of {marked.size} records give no count, so add nothing to the totals"
    if not any_counted:
        raise ValueError(remark)
    if unseen:
        verb = "is" if len(unseen) == 1 else "are"
        remark += f"; {len(unseen)} species {verb} present but uncounted: {listed(unseen, 4)}"
    return remark
