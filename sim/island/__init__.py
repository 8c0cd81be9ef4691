"""Simulators of the island model."""

from sim.island._recorded import IslandMeter as METER
from sim.island._run import IslandRun as RUN
from sim.island._simulator import IslandSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
