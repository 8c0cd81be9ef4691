"""A user's own simulation of the island."""

from sim.community._recorded import CommunityMeter, RecordedCommunityRun
from sim.island._run import IslandRun


class RecordedIslandRun(RecordedCommunityRun, IslandRun):
    """A record of `theory.Island`."""


class IslandMeter(CommunityMeter):
    """Measures the island as any community."""

    run, settings = RecordedIslandRun, dict.fromkeys(["passages", "method"])
