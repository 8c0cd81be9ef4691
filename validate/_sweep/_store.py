"""Keeping a sweep on disk so that it survives being killed.

The NetCDF file is only ever replaced whole. Between replacements each finished point is one
appended line of a journal beside it, so a kill can tear at most the last line.
"""

import contextlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from sim._files import PathLike, writable
from sim._provenance import resolve_seed
from sim._storage import read, write
from validate._sweep._job import Row
from validate._sweep._results import FORMAT, VERSION, Results


def _check_same(results: Results, path: Any, definition: dict[str, Any], seed: int) -> None:
    """Refuse a file from another sweep; otherwise take its seed."""
    ours = results.definition
    differing = [key for key in ours if definition.get(key) != ours[key]]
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


def _lock(journal: BinaryIO, path: Any) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            # Unlike flock, this lock is not inherited by workers that outlive a killed parent.
            fcntl.lockf(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"{path} is in use by a sweep that is still running") from None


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


@contextlib.contextmanager
def keeping(results: Results, store: PathLike) -> Iterator[Callable[[int, Row], None]]:
    """Load what `store` already holds into `results`, and yield a function that keeps a point."""
    if os.path.isfile(store := os.path.expanduser(store)):
        _load(results, store)
        if len(results.rows) == results.size:
            yield lambda index, row: None
            return
    path = writable(store)
    log = path.with_name(path.name + ".journal")
    with open(log, "a+b") as journal:
        _lock(journal, store)
        _replay(results, journal)
        results.seed = resolve_seed(results.seed)
        synced = time.monotonic()

        def append(entry: Any) -> None:
            nonlocal synced
            journal.write(json.dumps(entry).encode() + b"\n")
            journal.flush()
            if time.monotonic() > synced + 1:
                os.fsync(journal.fileno())
                synced = time.monotonic()

        if journal.tell() == 0:
            header = {"definition": results.definition, "seed": results.seed}
            append({"format": FORMAT, "version": VERSION} | header)
        write(results.dataset(), path)
        try:
            yield lambda index, row: append([index, row])
        finally:
            write(results.dataset(), path)
            journal.close()
            log.unlink(missing_ok=True)
