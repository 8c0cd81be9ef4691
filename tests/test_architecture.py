import ast
import functools
import graphlib
import itertools
import json

import pytest

import sim
import theory
from tests.processes import ROOT, output
from theory._core.registry import MODELS, model_class
from validate.cli._flags import paper_model

PACKAGES = ("theory", "sim", "validate")
# From the bottom up. Folders in one row do not import each other.
LAYERS = [
    {"_numerics"},
    {"_core"},
    {"_symbolic", "_distributions"},
    {"diffusion"},
    {"birth_death"},
    {"community"},
    set(MODELS),
    {"strategies"},
]
# What sim may take from theory: parameters, rates, labels and containers, never a solution.
SHARED = {
    *("_numerics.errors", "_numerics.precision", "_numerics.roots", "_numerics.types"),
    *("_core.model", "_core.parameters", "_core.registry"),
    *("_distributions.base", "_distributions.tables", "_symbolic.expressions"),
}
PER_MODEL = {"_rates", "_regimes"}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


@functools.cache
def every_import(path):
    """Return each module that a file imports, with the place where it does."""

    def walk(node, place):
        if isinstance(node, ast.FunctionDef):
            place = "function"
        elif isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
            place = "typing"
        if isinstance(node, ast.Import):
            yield from ((alias.name, place) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from ((name if name in FILES else node.module, place) for name in inner)
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from walk(child, place)

    return list(walk(ast.parse(path.read_text()), "top"))


def imports(package, where=("top", "function", "typing")):
    """Yield each module of `package` with a module that it imports, in any of these places."""
    for module, path in FILES.items():
        if module.split(".")[0] == package:
            yield from ((module, other) for other, place in every_import(path) if place in where)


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


def test_each_layer_of_theory_imports_only_those_below():
    level = {folder: k for k, row in enumerate(LAYERS) for folder in row}
    for module, other in imports("theory"):
        if other.split(".")[0] == "theory":
            above, below = module.split(".")[1], other.split(".")[1]
            assert above == below or level[above] > level[below], (module, other)


def test_no_imports_run_in_a_circle():
    graph = graphlib.TopologicalSorter()
    for module, other in itertools.chain(*map(imports, PACKAGES)):
        graph.add(module, other)
    assert set(graph.static_order()) >= {"theory.island._model", "sim._runs.run"}


def test_theory_imports_inside_a_function_only_to_put_off_sympy():
    at_the_top = set(imports("theory", ["top"]))
    for module, other in imports("theory", ["function"]):
        assert (other, "sympy") in at_the_top, (module, other)
    assert "sympy" not in loaded(f"from theory import {', '.join(MODELS.values())}")


@pytest.mark.parametrize("package", PACKAGES)
def test_few_files_stand_loose_and_the_tests_mirror_the_rest(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 10
    ours = {path.name.lstrip("_") for path in (ROOT / package).iterdir()}
    folders = {path.parent.name for path in (ROOT / "tests" / package).glob("*/__init__.py")}
    assert folders - {"routes"} <= ours


def test_sim_imports_no_solution():
    for module, other in imports("sim", ["top", "function"]):
        if other.startswith("theory.") and other.removeprefix("theory.") not in SHARED:
            assert other.split(".")[-1] in PER_MODEL, (module, other)
        # The package itself only checks that no file of the user's hides `theory`.
        assert other != "theory" or module == "sim"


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
    own = {*MODELS, "checks", "figures", "registry", "strategies"}
    for path in (path for module, path in FILES.items() if not own & set(module.split("."))):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        assert not [n.value for n in nodes if isinstance(n, ast.Constant) and n.value in MODELS], (
            path
        )


def test_help_loads_no_numerical_library():
    code = "import validate.cli\ntry: validate.cli.main(['--help'])\nexcept SystemExit: pass"
    assert not loaded(code) & {"numpy", "scipy", "sympy", "mpmath", "numba", "matplotlib", "pandas"}


def test_loading_every_model_leaves_scipys_large_modules_alone():
    assert not loaded("from theory import *") & {"scipy.optimize", "scipy.linalg", "scipy.stats"}


def test_theory_needs_only_its_own_dependencies():
    modules = loaded("from theory import *\nIsland(3, 9, 1, 0.5).sad()")
    assert not modules & {"numba", "matplotlib", "hypothesis", "pandas", "sim", "validate"}
    assert theory.strategies.island
