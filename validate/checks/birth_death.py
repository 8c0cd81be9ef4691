"""A user's chain against its simulation."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from theory._core.parameters import whole
from theory._numerics.errors import RefusalError
from theory._symbolic.expressions import vectorised
from validate.checks import Prediction, Summary, Walk, _in_time
from validate.checks._in_time import ends_around, in_floats, target

if TYPE_CHECKING:
    import sympy

    from sim._driver.options import Options
    from sim._frame import FrameRun
    from theory._distributions.base import Distribution
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion


def stationary(model: "BirthDeath | Diffusion") -> bool:
    """Tell whether the model is one to check by its stationary law."""
    if model.mean is not None:
        return True
    try:
        model.sad()
    except RefusalError:
        return not model._absorbing()
    except ValueError:
        # If the rates are at fault, whatever is asked next says so.
        return False
    return True


def budget(model: "BirthDeath | Diffusion", given: "Options | None" = None) -> "Options":
    """Return the default length of a run; of an ensemble, if the model or `given` asks for one."""
    # A sweep of theory alone has no use for the simulators.
    from sim._driver.plan import SEVERAL
    from validate.checks._lengths import ensemble_options

    given = given or {}
    from_start = given.get("burn_in") == 0 and given.keys() & {"start", "record"}
    if not stationary(model):
        if given.keys() & {"start", "time"} or model._absorbing():
            return ensemble_options(model, given, least=200)
    elif from_start and model.mean is None and "events" not in given:
        settled: Options = {} if "time" in given else {"time": _settling_time(model)}
        options = ensemble_options(model, given | settled, least=2)
        # A few long replicates are better checked by their time averages.
        if whole().check("replicates", given.get("replicates") or options["replicates"]) >= SEVERAL:
            return options
    model.sad(solution=None if model.mean is None else 0)
    return {"events": 10**7, "replicates": 2} if model.mean is None else {"events": 3 * 10**6}


def _settling_time(model: "BirthDeath | Diffusion") -> float:
    return float(f"{4 * model.relaxation_time():.1g}")


def nearest_law(
    model: "BirthDeath | Diffusion", run: "FrameRun"
) -> "tuple[Distribution[float], str]":
    """Return the law and a note; of several self-consistent ones, that nearest to the run."""
    means = [] if model.mean is None else model.means()
    if len(means) < 2:
        return model.sad(), ""
    k = min(range(len(means)), key=lambda k: abs(means[k] - run.sad().mean()))
    return model.sad(solution=k), f"solution {k}, of {len(means)} self-consistent ones"


def walk(model: "BirthDeath | Diffusion", rate: "sympy.Expr", run: "FrameRun") -> Walk:
    """Return the walk whose steps up have this `rate`."""
    function = vectorised(model._filled(rate), *model._states())
    held = [] if model.mean is None else [float(run.sad().mean())]
    return Walk.of(run, lambda x: function(x, *held), exact=model.mean is None)


def predictions(model: "BirthDeath", run: "FrameRun") -> Iterable[Prediction]:
    """Return the laws in time and the absorption, or else the stationary law. All are exact."""
    if run._ensemble or not stationary(model):
        return _in_time.predictions(model, run, bias=0)
    law, note = nearest_law(model, run)
    return [
        Prediction(
            "sad", "exact", lambda: law, run.sad(), 0, note, walk=walk(model, model.birth, run)
        )
    ]


def summary(
    model: "BirthDeath | Diffusion", solution: int | None = None, start: float | None = None
) -> Summary:
    """Return the mean, the variance and the number of modes of the stationary law.

    A model that absorbs has none. It gives the mean time to absorption from `start` and the chance
    that this is above it; without a `start`, the lifetime and the mean of its quasi-stationary law.
    """
    if stationary(model) or not model._absorbing():
        law = model.sad(solution=solution)
        return {"mean": law.mean(), "variance": law.var(), "modes": len(law.modes())}
    if start is None:
        return {
            "lifetime": model.relaxation_time(),
            "surviving_mean": model.quasi_stationary().mean(),
        }
    ends, model = ends_around(model, start), in_floats(model)
    above = [end for end in ends if end > start]
    return {
        "absorption_time": model.passage_time(start, target(ends)) if ends else math.inf,
        "absorption_probability": model.reach_probability(start, target(ends)) if ends else 0.0,
        "fixation_probability": model.reach_probability(start, above[0]) if above else 0.0,
    }
