"""A user's diffusion against its simulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from validate.checks import Prediction
from validate.checks.birth_death import budget, nearest_law, summary

if TYPE_CHECKING:
    from sim.diffusion._simulator import DiffusionRun
    from theory.diffusion import Diffusion

__all__ = ["budget", "predictions", "summary"]
# The law is exact; this allows for the bias of the simulator's default step.
STEP_BIAS = 0.005


def predictions(model: "Diffusion", run: "DiffusionRun") -> Iterator[Prediction]:
    """Yield the stationary density."""
    law, note = nearest_law(model, run)
    low, high = run.sad().ppf([0.01, 0.99])
    yield Prediction("sad", "exact", lambda: law, run.sad(), STEP_BIAS, note, 0 < 300 * low < high)
