"""A user's chain against its simulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from validate.checks import Prediction, Summary

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim._frame import FrameRun
    from theory._distributions.base import Distribution
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion


def budget(model: "BirthDeath | Diffusion") -> "Options":
    """Return the default length of a run."""
    model.sad(solution=None if model.mean is None else 0)
    return {"events": 10**7, "replicates": 2} if model.mean is None else {"events": 3 * 10**6}


def nearest_law(
    model: "BirthDeath | Diffusion", run: "FrameRun"
) -> "tuple[Distribution[float], str]":
    """Return the law and a note; of several self-consistent ones, that nearest to the run."""
    means = [] if model.mean is None else model.means()
    if len(means) < 2:
        return model.sad(), ""
    k = min(range(len(means)), key=lambda k: abs(means[k] - run.sad().mean()))
    return model.sad(solution=k), f"solution {k}, of {len(means)} self-consistent ones"


def predictions(model: "BirthDeath | Diffusion", run: "FrameRun") -> Iterator[Prediction]:
    """Yield the stationary law, which is exact."""
    law, note = nearest_law(model, run)
    yield Prediction("sad", "exact", lambda: law, run.sad(), 0, note)


def summary(model: "BirthDeath | Diffusion", solution: int | None = None) -> Summary:
    """Return the mean, the variance and the number of modes."""
    law = model.sad(solution=solution)
    return {"mean": law.mean(), "variance": law.var(), "modes": len(law.modes())}
