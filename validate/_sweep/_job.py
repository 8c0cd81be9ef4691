"""The work at one point of a sweep."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sim._runs.provenance import versions
from theory._core.parameters import choose
from theory._core.registry import counterpart, options_of

if TYPE_CHECKING:
    from sim._runs.run import Run
    from theory._core.model import Model
    from validate._compare import Comparison

Row = dict[str, float | str]
# The swept parameters' values, and the seed.
Point = tuple[dict[str, float], int]
FAILURE, VERDICT = "failure", "verdict"


class Outcome(NamedTuple):
    """The rows of some points, and the versions that computed them, if any did."""

    rows: list[Row]
    environment: dict[str, str] | None


class BadNameError(ValueError):
    """A name from `measure` that would spoil every point, and so ends the sweep."""


def _storable(text: str) -> str:
    """Escape what NetCDF's text cannot hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")


def _flat(values: Mapping[str, Any], prefix: str = "") -> Row:
    """Return labels as text and the rest as floats, each error beside its value."""
    row: Row = {}
    for name, value in values.items():
        if isinstance(value, str):
            row[prefix + name] = _storable(value)
            continue
        try:
            row[prefix + name] = math.nan if value is None else float(value)
            if hasattr(value, "error"):
                row[f"{prefix}{name}_error"] = float(value.error)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name}={value!r:.60} is neither a number nor text") from None
    return row


def _measured(values: object, taken: set[str]) -> Row:
    """Return what a `measure` gave, unless one of its names is `taken`."""
    if not hasattr(values, "items"):
        raise ValueError(
            f"measure returned {values!r:.60}, not numbers or labels by name: return a dict"
        )
    named = dict(values.items())
    for name, value in named.items():
        if not isinstance(name, str):
            raise BadNameError(f"measure returned the key {name!r:.60}, which is not text")
        twin = f"{name}_error" if hasattr(value, "error") else None
        if name in taken or twin in taken or twin in named:
            raise BadNameError(
                f"measure returned {name!r}, but the sweep already has "
                f"{name if name in taken else twin!r}: choose another name"
            )
    return _flat(named)


def _distances(comparison: "Comparison[Run]") -> Row:
    row: dict[str, object] = {"passed": comparison.passed, VERDICT: comparison.verdict}
    for law in (each for each in comparison._rows if each.law is not None):
        line = law.cells
        suffix = f"{line['quantity']}_{line['method']}".replace("-", "_").replace(" ", "_")
        row |= {f"ks_{suffix}": line["ks"], f"kl_{suffix}": line["kl"]}
        if law.claim.default and "ks" not in row:
            row |= {name: line[name] for name in ("ks", "ks_noise", "kl", "kl_noise")}
    return _flat(row)


@dataclasses.dataclass(frozen=True)
class Job:
    """What to compute at each point."""

    model: "Model"
    by: str
    options: dict[str, object]
    simulation: dict[str, Any]
    measure: Callable[..., Mapping[str, object]] | None

    def _parts(self, values: dict[str, float], seed: int, row: Row) -> None:
        model, run = self.model.subs(**values), None
        if self.by != "theory":
            import sim
            from validate._compare import run_options

            # The points already fill the cores.
            options: dict[str, Any] = {"threads": 1} | self.simulation
            if not options.keys() & {"events", "time"}:
                options = run_options(model, options)
            run = sim.simulate(model, rng=seed, progress=False, **options)
            row |= _flat({**run.summary(), "mixed": run.mixed}, "sim_")
        if self.by != "simulation":
            row |= _flat(counterpart("validate.checks", model).summary(model, **self.options))
        if self.by == "both":
            from validate._compare import compare

            row |= _distances(compare(model, run))
        if self.measure is not None:
            axes = {*values, *(f"{name}_value" for name in values)}
            try:
                found = self.measure(model, run)
            except SystemExit as error:
                raise RuntimeError(f"measure called exit({error.code!r})") from None
            # A measure has always been free to give its own verdict.
            row |= _measured(found, {*row, *axes, FAILURE} - {VERDICT})

    def __call__(self, values: dict[str, float], seed: int) -> Row:
        """Return one point's results; a failure keeps what came before it."""
        row: Row = {}
        try:
            self._parts(values, seed, row)
        except BadNameError:
            raise
        except Exception as error:
            return row | {FAILURE: _storable(f"{type(error).__name__}: {error}")}
        return row | {FAILURE: ""}

    def each(self, points: list[Point]) -> Outcome:
        """Return the results of several points."""
        return Outcome([self(*point) for point in points], versions())


def _as_dict(name: str, given: Mapping[str, object] | None) -> dict[str, object]:
    try:
        return {} if given is None else dict(given)
    except (TypeError, ValueError):
        raise ValueError(f"{name}={given!r:.60} is not allowed: it must be a dict") from None


def _check_keys(name: str, given: Mapping[str, object], known: list[str]) -> None:
    if unknown := sorted(given.keys() - set(known), key=str):
        raise ValueError(
            f"{name} cannot hold {unknown[0]}: it takes {', '.join(known) or 'nothing'}"
        )


def _takes_two(function: Callable[..., object]) -> bool:
    """Tell whether a function can be called with two arguments, as far as its signature shows."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(None, None)
    except TypeError:
        return False
    return True


def make_job(
    model: "Model",
    by: str,
    options: Mapping[str, object] | None,
    simulation: Mapping[str, object] | None,
    measure: Callable[..., Mapping[str, object]] | None,
) -> Job:
    """Validate what would otherwise fail at every point."""
    summary = counterpart("validate.checks", model).summary
    choose("by", by, ("theory", "simulation", "both"))
    options, simulation = (
        _as_dict("options", options),
        _as_dict("simulation", simulation),
    )
    if by == "theory" and simulation:
        raise ValueError("simulation options need by='simulation' or by='both'")
    if by == "simulation" and options:
        raise ValueError("options are the theory's, so they need by='theory' or by='both'")
    if measure is not None and not (callable(measure) and _takes_two(measure)):
        raise ValueError("measure must be a function of (model, run), even if it uses only one")
    _check_keys("options", options, options_of(summary))
    if simulation:
        own = options_of(counterpart("sim", model).simulator)
        shared = ["events", "time", "burn_in", "replicates", "threads", "record"]
        _check_keys("simulation", simulation, shared + own)
        # 1e6 and 10**6 are the same sweep.
        simulation = {
            k: int(v) if isinstance(v, float) and v % 1 == 0 else v for k, v in simulation.items()
        }
    return Job(model, by, options, simulation, measure)
