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

    Parameters
    ----------
    model : model from `theory`, or sim.Run
        Whose theory to check. A run stands for its model and itself.
    run : sim.Run, optional
        The simulation; by default a new one of a few seconds. For a chain or a diffusion that
        absorbs, or with ``start=`` and ``burn_in=0``, that is an ensemble in time.
    rng : int or numpy.random.Generator, optional
        The seed of the new simulation.
    **options
        Further arguments of `sim.simulate`, such as ``events``.

    Returns
    -------
    Comparison
        With the ``verdict`` and its ``reason``, the ``table``, the ``run`` and ``plot()``.

    Examples
    --------
    >>> import theory
    >>> compare(theory.Island(S=30, K=100, mu=0.1, rho=0.5), events=10**7, rng=1).verdict
    'passed'
    """
    if isinstance(model, Run) and run is None:
        run, model = model, model.model
    model = cast(Model, model)  # anything else is refused below
    checks = counterpart("validate.checks", model)
    if run is None:
        getattr(checks, "require_theory", lambda model: None)(model)
        run = sim.simulate(model, rng=rng, **run_options(model, options))
    elif not isinstance(run, Run) or type(run.model) is not type(model):
        raise ValueError(f"run={run!r:.80} is not a simulation of a {type(model).__name__}")
    elif options or rng is not None:
        raise ValueError("rng and the simulation's options do not apply to a finished run")
    return Comparison(model, run, checks.predictions(model, run))
