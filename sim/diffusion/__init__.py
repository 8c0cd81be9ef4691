"""The simulator of a user's diffusion."""

from sim.diffusion._recorded import DiffusionMeter as METER
from sim.diffusion._simulator import DiffusionRun as RUN
from sim.diffusion._simulator import DiffusionSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
