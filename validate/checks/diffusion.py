"""A user's diffusion against its simulation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from validate.checks import Prediction, _in_time
from validate.checks.birth_death import budget, nearest_law, stationary, summary, walk

if TYPE_CHECKING:
    from sim.diffusion._simulator import DiffusionRun
    from theory.diffusion import Diffusion

__all__ = ["budget", "predictions", "summary"]
# The law is exact; this allows for the bias of the simulator's default step.
STEP_BIAS = 0.005
# An ensemble's step is of higher order.
ENSEMBLE_BIAS = 0.002


def predictions(model: "Diffusion", run: "DiffusionRun") -> Iterable[Prediction]:
    """Return the laws in time and the absorption, or else the stationary density."""
    if run._ensemble or not stationary(model):
        return _in_time.predictions(model, run, ENSEMBLE_BIAS if run._ensemble else STEP_BIAS)
    law, note = nearest_law(model, run)
    low, high = run.sad().ppf([0.01, 0.99])
    logx = 0 < 300 * low < high
    steps = walk(model, model.variance / 2, run)
    return [Prediction("sad", "exact", lambda: law, run.sad(), STEP_BIAS, note, logx, walk=steps)]
