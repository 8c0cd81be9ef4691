"""A user's own simulation of the island."""

from typing import TYPE_CHECKING, cast

import numpy as np

from sim.community._recorded import CommunityMeter, RecordedCommunityRun
from sim.island._run import IslandRun
from theory.island._rates import Rates

if TYPE_CHECKING:
    from theory.island import Island


class RecordedIslandRun(RecordedCommunityRun, IslandRun):
    """A record of `theory.Island`."""


class IslandMeter(CommunityMeter):
    """Measures the island as any community."""

    run, settings = RecordedIslandRun, dict.fromkeys(["passages", "method"])

    def rate(self, name: str, n: np.ndarray, total: np.ndarray) -> np.ndarray:
        rates = Rates.of(cast("Island", self.model)._uniform())
        return (rates.birth(n) if name == "birth" else n * rates.death(n, total)).clip(0)
