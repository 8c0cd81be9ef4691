"""Theory against a run."""

from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast, overload

import sim
from sim._driver.options import Options
from sim._runs.run import Run
from theory._core.model import Model
from theory._core.parameters import Seed
from theory._core.registry import counterpart, options_of
from validate._compare._comparison import Comparison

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

R = TypeVar("R", bound=Run)


def run_options(model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return the model's default arguments of `sim.simulate`, overridden by `options`."""
    budget = counterpart("validate.checks", model).budget
    defaults = budget(model, options) if "given" in options_of(budget) else budget(model)
    if options.keys() & {"events", "time"}:
        # A burn-in goes with its length, unless there is none.
        lengths = ("events", "time", "burn_in")
        defaults = {k: v for k, v in defaults.items() if k not in lengths or not v}
    return dict(defaults | options)


@overload
def compare(
    model: "Island", run: None = None, **options: Unpack[Options]
) -> "Comparison[IslandRun]": ...
@overload
def compare(
    model: "RandomLV", run: None = None, **options: Unpack[Options]
) -> "Comparison[RandomLVRun]": ...
@overload
def compare(
    model: "TimeAveragedNeutral", run: None = None, **options: Unpack[Options]
) -> "Comparison[TimeAveragedRun]": ...
@overload
def compare(
    model: "PresenceAbsence", run: None = None, **options: Unpack[Options]
) -> "Comparison[PresenceAbsenceRun]": ...
@overload
def compare(
    model: "BirthDeath", run: None = None, **options: Unpack[Options]
) -> "Comparison[BirthDeathRun]": ...
@overload
def compare(
    model: "Diffusion", run: None = None, **options: Unpack[Options]
) -> "Comparison[DiffusionRun]": ...
@overload
def compare(
    model: "Community", run: None = None, **options: Unpack[Options]
) -> "Comparison[CommunityRun]": ...
@overload
def compare(model: R) -> Comparison[R]: ...
@overload
def compare(model: Model, run: R) -> Comparison[R]: ...
@overload
def compare(
    model: Model, run: Run | None = None, **options: Unpack[Options]
) -> Comparison[Run]: ...
def compare(
    model: Model | Run, run: Run | None = None, *, rng: Seed = None, **options: Any
) -> Comparison[Run]:
    """Compare every method of a model's theory with a simulation.

    A simulation is noisy, so theory never matches it exactly. This sets each gap beside the run's
    own noise and the accuracy that the method states, and gives a verdict.

    Parameters
    ----------
    model : model from `theory`, or Run
        Whose theory to check. A run stands for its model and itself.
    run : Run, optional
        The simulation, of the same kind of model; its parameters may differ. By default a new one
        of a few seconds. For a chain or a diffusion that absorbs, or with ``start=`` and
        ``burn_in=0``, that is an ensemble in time.
    rng : int or numpy.random.Generator, optional
        The seed of the new simulation; by default a fresh one.
    **options
        Further arguments of `sim.simulate` for the new simulation, such as ``events``.

    Returns
    -------
    Comparison
        With the ``verdict`` and its ``reason``, the ``table``, the ``run`` and ``plot()``. Print
        it to see the whole table.

    Raises
    ------
    ValueError
        If `run` is of another kind of model, or comes with `rng` or options.
    theory.RefusalError
        If theory states nothing about this model that a run could check.

    Examples
    --------
    >>> import sympy as sp, theory, validate
    >>> n = sp.Symbol("n")
    >>> result = validate.compare(theory.BirthDeath(2.5, n, n), events=10**5, rng=1)
    >>> result.verdict
    'passed'

    The same run refutes the theory of a chain with more immigration.

    >>> validate.compare(theory.BirthDeath(3, n, n), result.run).verdict
    'failed'
    """
    if isinstance(model, Run) and run is None:
        run, model = model, model.model
    model = cast(Model, model)  # anything else is refused below
    checks = counterpart("validate.checks", model)
    if run is None:
        getattr(checks, "require_theory", lambda model: None)(model)
        run = sim.simulate(model, rng=rng, **run_options(model, options))
    elif not isinstance(run, Run) or type(run.model) is not type(model):
        advice = ": make a run of your own record with sim.from_trajectory(model, abundances, time)"
        raise ValueError(
            f"run={run!r:.80} is not a simulation of a {type(model).__name__}"
            + advice * (not isinstance(run, Run) and hasattr(run, "__len__"))
        )
    elif options or rng is not None:
        raise ValueError("rng and the simulation's options do not apply to a finished run")
    return Comparison(model, run, checks.predictions(model, run))
