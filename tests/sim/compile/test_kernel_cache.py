"""Compiled kernels are never stale."""

import ast
import errno
import functools
import importlib
import importlib.resources
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

from sim._compile.cache import BORROWED, KernelCache, source_digest
from tests.processes import ROOT, STARTUP

# A kernel in a subpackage, which compiles in `feller_step` from another file as the models' do.
# It stands in for theirs, which take several times as long to compile.
PROBE = """
import numpy as np
from {feller} import feller_step
from {jit} import kernel

@kernel
def step(rng):
    return feller_step(rng, 1.0, 1.0, 0.0, 1.0, 0.1)

print(step(np.random.default_rng(1)), len(step.stats.cache_hits))
"""


def source_of(definition):
    (path,) = (p for p in ROOT.glob("sim/**/*.py") if f"\ndef {definition}(" in p.read_text())
    return path.relative_to(ROOT)


def module_of(path):
    return ".".join(path.with_suffix("").parts)


def wheel(folder, version, value):
    """Build a wheel of this checkout whose Feller step always gives `value`."""
    feller, jit = source_of("feller_step"), source_of("kernel")
    files = {
        path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
        for package in ("theory", "sim")
        for pattern in ("*.py", "*.pyi")
        for path in (ROOT / package).rglob(pattern)
    }
    head = files[feller.as_posix()].partition("    gain =")[0]
    files[feller.as_posix()] = f"{head}    return {value}\n"
    files["sim/_random/_probe.py"] = PROBE.format(feller=module_of(feller), jit=module_of(jit))
    info = f"nichelab-{version}.dist-info"
    files[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: nichelab\nVersion: {version}\n"
    files[f"{info}/WHEEL"] = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    path = folder / f"nichelab-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_an_upgrade_runs_the_new_code(tmp_path):
    pytest.importorskip("pip")
    home = tmp_path / "env"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    python = Path(paths["scripts"]) / "python"
    clean = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}

    def install(file):
        flags = ["-q", "--no-deps", "--no-index", "--no-compile", "--disable-pip-version-check"]
        pip = [sys.executable, "-m", "pip", "--python", home]
        subprocess.run([*pip, "install", *flags, file], check=True, cwd=tmp_path, env=clean)

    def probe():
        # The libraries are borrowed from this environment, behind the new one's own packages.
        path = os.pathsep.join([paths["purelib"], sysconfig.get_path("purelib"), str(STARTUP)])
        words = [python, "-c", "import sim._random._probe"]
        env = clean | {"PYTHONPATH": path}
        return subprocess.check_output(words, cwd=tmp_path, env=env, text=True).split()

    install(wheel(tmp_path, "1.0", 1.5))
    assert probe() == ["1.5", "0"]
    assert probe() == ["1.5", "1"]
    install(wheel(tmp_path, "2.0", 2.5))
    assert probe() == ["2.5", "0"]
    assert len(list(home.rglob("_probe.step-*.nbi"))) == 1


@functools.cache
def statements(path):
    return ast.parse(path.read_text()).body


def files_behind(module, name, seen):
    """Yield the files of ours that a global's value comes from, through imports and constants."""
    if (module, name) in seen or module.split(".")[0] not in ("theory", "sim"):
        return
    seen.add((module, name))
    path = Path(importlib.import_module(module).__file__)
    yield path
    for node in statements(path):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("theory") for alias in node.names), module
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    yield from files_behind(node.module, alias.name, seen)
        elif isinstance(node, ast.FunctionDef | ast.Assign | ast.AnnAssign):
            is_function = isinstance(node, ast.FunctionDef)
            if is_function and node.name != name:
                continue
            parts = node.body if is_function else [node]
            names = [n for part in parts for n in ast.walk(part) if isinstance(n, ast.Name)]
            stored = [n.id for n in names if isinstance(n.ctx, ast.Store)]
            if is_function or name in stored:
                for read in names:
                    yield from files_behind(module, read.id, seen)


def test_compiled_code_reads_nothing_that_the_digest_misses():
    modules = [module_of(path.relative_to(ROOT)) for path in ROOT.glob("sim/**/*.py")]
    compiled = {
        value
        for module in modules
        for value in vars(importlib.import_module(module.removesuffix(".__init__"))).values()
        if isinstance(value, Dispatcher)
    }
    cached = [kernel for kernel in compiled if kernel.stats.cache_path]
    assert len(cached) > 15
    assert all(isinstance(kernel._cache, KernelCache) for kernel in cached)
    assert all(kernel.__module__.startswith("sim.") for kernel in compiled)
    seen = set()
    read = {
        path.resolve()
        for kernel in compiled
        for path in files_behind(kernel.__module__, kernel.__name__, seen)
    }
    root = ROOT.resolve()
    assert read - set(root.glob("sim/**/*.py")) == {root / "theory" / name for name in BORROWED}


@pytest.mark.parametrize("file", ["sim/_random/bits.py", *(f"theory/{name}" for name in BORROWED)])
def test_an_edit_changes_the_digest(file, tmp_path, monkeypatch):
    for package in ("theory", "sim"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(importlib.resources, "files", tmp_path.joinpath)
    before = source_digest.__wrapped__()
    (tmp_path / file).write_text("")
    assert source_digest.__wrapped__() != before


def test_a_full_cache_folder_stops_no_kernel(tmp_path, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    kernel = importlib.import_module(module_of(source_of("kernel"))).kernel
    assert kernel(lambda x: x + 1)(1) == 2
    assert list(tmp_path.rglob("*.nbi"))
