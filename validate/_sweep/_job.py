"""The work at one point of a sweep."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from theory._errors import choose
from theory._registry import counterpart, options_of

Row = dict[str, float | str]
FAILURE = "failure"


def _flat(values: Mapping[str, Any], prefix: str = "") -> Row:
    """Return labels as text and the rest as floats, each error beside its value."""
    row: Row = {}
    for name, value in values.items():
        row[prefix + name] = (
            str(value) if isinstance(value, str) else math.nan if value is None else float(value)
        )
        if hasattr(value, "error"):
            row[f"{prefix}{name}_error"] = value.error
    return row


def _distances(comparison: Any) -> Row:
    table = comparison.table
    row: dict[str, Any] = {"passed": comparison.passed}
    for k, line in enumerate(table[table["ks"].notna()].to_dict("records")):
        suffix = f"{line['quantity']}_{line['method']}".replace("-", "_").replace(" ", "_")
        row |= {f"ks_{suffix}": line["ks"], f"kl_{suffix}": line["kl"]}
        if k == 0:
            row |= {name: line[name] for name in ("ks", "ks_noise", "kl", "kl_noise")}
    return _flat(row)


@dataclasses.dataclass(frozen=True)
class Job:
    """What to compute at each point."""

    model: Any
    by: str
    options: dict[str, Any]
    simulation: dict[str, Any]
    measure: Callable[[Any, Any], Mapping[str, Any]] | None

    def _parts(self, values: dict[str, Any], seed: int, row: Row) -> None:
        model, run = self.model.subs(**values), None
        if self.by != "theory":
            import sim
            from validate._compare import run_options

            # The points already fill the cores.
            options = {"threads": 1} | self.simulation
            if not options.keys() & {"events", "time"}:
                options = run_options(model, options)
            run = sim.simulate(model, rng=seed, progress=False, **options)
            row |= _flat(run.summary() | {"mixed": run.mixed}, "sim_")
        if self.by != "simulation":
            row |= _flat(counterpart("validate.checks", model).summary(model, **self.options))
        if self.by == "both":
            from validate._compare import compare

            row |= _distances(compare(model, run))
        if self.measure is not None:
            row |= _flat(self.measure(model, run))

    def __call__(self, values: dict[str, Any], seed: int) -> Row:
        """Return one point's results; a failure keeps what came before it."""
        row: Row = {}
        try:
            self._parts(values, seed, row)
        except Exception as error:
            return row | {FAILURE: f"{type(error).__name__}: {error}"}
        return row | {FAILURE: ""}

    def each(self, points: list[tuple[dict[str, Any], int]]) -> list[Row]:
        """Return the results of several points."""
        return [self(*point) for point in points]


def _check_keys(name: str, given: Mapping[str, Any], known: list[str]) -> None:
    if unknown := sorted(given.keys() - set(known)):
        raise ValueError(
            f"{name} cannot hold {unknown[0]}: it takes {', '.join(known) or 'nothing'}"
        )


def make_job(model: Any, by: str, options: Any, simulation: Any, measure: Any) -> Job:
    """Validate what would otherwise fail at every point."""
    summary = counterpart("validate.checks", model).summary
    choose("by", by, ("theory", "simulation", "both"))
    options, simulation = dict(options or {}), dict(simulation or {})
    if by == "theory" and simulation:
        raise ValueError("simulation options need by='simulation' or by='both'")
    if by == "simulation" and options:
        raise ValueError("options are the theory's, so they need by='theory' or by='both'")
    if measure is not None and not callable(measure):
        raise ValueError("measure must be a function of (model, run)")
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
