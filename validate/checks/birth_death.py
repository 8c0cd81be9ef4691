"""A user's chain against its simulation."""

from collections.abc import Iterator
from typing import Any

from validate.checks import Prediction


def budget(model: Any) -> dict[str, Any]:
    """Return the default length of a run."""
    model.sad(solution=None if model.mean is None else 0)
    return {"events": 10**7, "replicates": 2} if model.mean is None else {"events": 3 * 10**6}


def nearest_law(model: Any, run: Any) -> tuple[Any, str]:
    """Return the law and a note; of several self-consistent ones, that nearest to the run."""
    means = [] if model.mean is None else model.means()
    if len(means) < 2:
        return model.sad(), ""
    k = min(range(len(means)), key=lambda k: abs(means[k] - run.sad().mean()))
    return model.sad(solution=k), f"solution {k}, of {len(means)} self-consistent ones"


def predictions(model: Any, run: Any) -> Iterator[Prediction]:
    """Yield the stationary law, which is exact."""
    law, note = nearest_law(model, run)
    yield Prediction("sad", "exact", lambda: law, run.sad(), 0, note)


def summary(model: Any, solution: int | None = None) -> dict[str, Any]:
    """Return the mean, the variance and the number of modes."""
    law = model.sad(solution=solution)
    return {"mean": law.mean(), "variance": law.var(), "modes": len(law.modes())}
