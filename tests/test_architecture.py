import ast
import json

import pytest

import sim
import theory
from tests.processes import ROOT, output
from theory._core.registry import MODELS, model_class
from validate.cli._flags import paper_model

# What sim may take from theory: parameters, rates, labels and containers, never a solution.
SHARED = {
    "_distribution",
    "_errors",
    "_expressions",
    "_lazy",
    "_parameters",
    "_precision",
    "_registry",
    "_tables",
}
PER_MODEL = {"_rates", "_regimes"}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                # `from theory.model import _rates` names a module too.
                inner = [alias.name for alias in node.names if alias.name in PER_MODEL]
                yield from ((path.name, f"{node.module}.{name}") for name in inner)
                if len(inner) < len(node.names):
                    yield path.name, node.module


def loaded(code):
    return set(
        json.loads(
            output(f"{code}\nimport sys, json; print(json.dumps(list(sys.modules)))").splitlines()[
                -1
            ]
        )
    )


def test_imports_run_one_way():
    for package, banned in (
        ("theory", {"sim", "validate", "numba", "matplotlib"}),
        ("sim", {"validate", "matplotlib"}),
    ):
        assert [entry for entry in imports(package) if entry[1].split(".")[0] in banned] == []


def test_sim_imports_no_solution():
    for file, module in imports("sim"):
        root, *rest = module.split(".")
        if root == "theory":
            assert rest[-1:] != [], file
            assert rest[-1] in (SHARED if len(rest) == 1 else PER_MODEL), (file, module)


@pytest.mark.parametrize("name", MODELS)
def test_sim_calls_no_solution(name, monkeypatch):
    cls, model = model_class(name), paper_model(name)
    for method in vars(cls):
        if not method.startswith("_") and callable(getattr(cls, method)):
            monkeypatch.setattr(
                cls, method, lambda *args, name=method, **options: pytest.fail(name)
            )
    run = sim.simulate(model, events=2000, replicates=2, rng=1)
    assert run.summary()


def test_no_shared_module_names_a_model():
    shared = [
        *ROOT.glob("*/_*.py"),
        *ROOT.glob("validate/_sweep/*.py"),
        *ROOT.glob("validate/cli/*.py"),
    ]
    for path in set(shared) - {ROOT / "theory/_core/registry.py", ROOT / "theory/__init__.py"}:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        assert not [n.value for n in nodes if isinstance(n, ast.Constant) and n.value in MODELS], (
            path
        )


def test_help_loads_no_numerical_library():
    code = "import validate.cli\ntry: validate.cli.main(['--help'])\nexcept SystemExit: pass"
    assert not loaded(code) & {"numpy", "scipy", "sympy", "mpmath", "numba", "matplotlib", "pandas"}


def test_theory_needs_only_its_own_dependencies():
    modules = loaded("from theory import *\nIsland(3, 9, 1, 0.5).sad()")
    assert not modules & {"numba", "matplotlib", "hypothesis", "pandas", "sim", "validate"}
    assert theory.strategies.island
