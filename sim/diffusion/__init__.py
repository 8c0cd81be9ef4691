"""The simulator of a user's diffusion."""

from sim.diffusion._simulator import DiffusionRun as RUN
from sim.diffusion._simulator import DiffusionSimulator as simulator

__all__ = ["RUN", "simulator"]
