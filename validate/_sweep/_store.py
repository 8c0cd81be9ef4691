"""Keeping a sweep on disk so that it survives being killed.

The NetCDF file is only ever replaced whole. Between replacements each finished point is one
appended line of a journal beside it, so a kill can tear at most the last line.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

from sim._runs.files import PathLike, as_path, sync_folder, writable, writing
from sim._runs.provenance import resolve_seed
from sim._runs.storage import can_name_a_variable, read, write
from validate._sweep._job import BadNameError, Row
from validate._sweep._lock import locked
from validate._sweep._results import FORMAT, VERSION, Results


def _rounded(value: object) -> object:
    """Return part of a definition with the numbers in its expressions cut to 14 digits.

    A store may hold the decimal 0.02040816326530612 where the same model now has 1/49.
    """
    if isinstance(value, dict):
        return {k: _rounded(v) for k, v in value.items() if not k.endswith(" exactly")}
    if not isinstance(value, list):
        return value
    if value[:1] == ["Rational"] and int(value[2], 16) > 1:
        return f"{Decimal(int(value[1], 16)) / int(value[2], 16):.13e}"
    return list(map(_rounded, value))


def _check_same(results: Results, path: PathLike, definition: dict[str, Any], seed: int) -> None:
    """Refuse a file from another sweep; otherwise take its seed."""
    ours = results.definition
    differing = [key for key in ours if _rounded(definition.get(key)) != _rounded(ours[key])]
    if differing == ["parameters"]:
        both = ours["parameters"], definition["parameters"]
        differing = [key for key in both[0] | both[1] if both[0].get(key) != both[1].get(key)]
    if ours["by"] != "theory" and results.seed not in (None, seed):
        differing.append("seed")
    if differing:
        raise ValueError(
            f"{path} holds another sweep (it differs in {', '.join(differing)}): "
            "choose another store, or delete this one"
        )
    results.seed = seed


def _replay(results: Results, journal: BinaryIO) -> None:
    """Read the journal's whole lines, and cut off a torn one."""
    journal.seek(0)
    good = 0
    for line in journal:
        try:
            entry: Any = json.loads(line) if line.endswith(b"\n") else None
        except ValueError:
            entry = None
        if entry is None and (good or line.startswith(b'{"format"'[: len(line)])):
            break
        if good:
            results.rows[entry[0]] = entry[1]
        elif isinstance(entry, dict) and (entry.get("format"), entry.get("version")) == (
            FORMAT,
            VERSION,
        ):
            _check_same(results, journal.name, entry["definition"], entry["seed"])
        else:
            raise ValueError(f"{journal.name} is in the way of this store's journal: move it")
        good += len(line)
    journal.truncate(good)
    journal.seek(good)


def _load(results: Results, path: PathLike) -> None:
    dataset = read(path, FORMAT, VERSION)
    try:
        definition, seed = json.loads(dataset.attrs["definition"]), int(dataset.attrs["seed"])
    except (KeyError, ValueError):
        raise ValueError(f"{path} is damaged: its definition does not read") from None
    _check_same(results, path, definition, seed)
    results.adopt(dataset)


class Store:
    """A store's file and its journal."""

    def __init__(self, results: Results, path: Path) -> None:
        self._results, self._path = results, path
        self._log = path.with_name(path.name + ".journal")
        self._names: set[str] = set()
        self._synced = time.monotonic()
        # Whether the last sweep here ended without putting its journal away.
        self.crashed = False

    def has_journal(self) -> bool:
        """Tell whether a journal lies beside the file."""
        return self._log.exists()

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse a name that the file cannot hold, before work is spent on it."""
        for name in set(names) - self._names:
            if not can_name_a_variable(name):
                raise BadNameError(
                    f"a store cannot hold the name {name!r}, which NetCDF forbids: "
                    "choose another, such as one of letters, digits and _"
                )
            self._names.add(name)

    def _append(self, entry: object) -> None:
        with writing(self._log), open(self._log, "ab") as journal:
            journal.write(json.dumps(entry).encode() + b"\n")
            journal.flush()
            if time.monotonic() > self._synced + 1:
                os.fsync(journal.fileno())
                self._synced = time.monotonic()

    def keep(self, index: int, row: Row) -> None:
        """Add a finished point to the journal."""
        self._append([index, row])

    def write(self) -> None:
        """Replace the file with one that holds every finished point."""
        write(self._results.dataset(), self._path)

    def open(self) -> None:
        """Take over an earlier journal, or begin one; and show that the file can be replaced."""
        results, self.crashed = self._results, self.has_journal()
        if self.crashed:
            with open(self._log, "r+b") as journal:
                _replay(results, journal)
        results.seed = resolve_seed(results.seed)
        try:
            if not self.crashed or self._log.stat().st_size == 0:
                header = {"definition": results.definition, "seed": results.seed}
                self._append({"format": FORMAT, "version": VERSION} | header)
            self.write()
        except BaseException:
            if not self.crashed:
                self._log.unlink(missing_ok=True)
            raise

    def close(self) -> None:
        """Move the journal's points into the file; if that fails, the journal stays."""
        try:
            self.write()
        except OSError:
            with contextlib.suppress(OSError), open(self._log, "r+b") as journal:
                os.fsync(journal.fileno())
                sync_folder(self._log.parent)
            raise
        self._log.unlink(missing_ok=True)


@contextlib.contextmanager
def keeping(results: Results, store: PathLike) -> Iterator[Store | None]:
    """Load what `store` already holds into `results`, and yield it unless it is complete."""
    path = as_path(store, "store").resolve()
    kept = Store(results, path)
    kept.check_names(results.axes)
    if path.is_file():
        _load(results, store)
        # A complete store opens from a read-only folder too.
        if not results.missing() and not (kept.has_journal() and os.access(path.parent, os.W_OK)):
            yield None
            return
    with locked(writable(store)):
        kept.open()
        try:
            yield kept
        except BadNameError:
            kept.close()
            if not results.rows:
                # An empty store would only refuse the corrected measure.
                path.unlink()
            raise
        except BaseException:
            kept.close()
            raise
        kept.close()
