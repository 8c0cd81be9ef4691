"""Simulators of alike species with any rates."""

from sim.community._recorded import CommunityMeter as METER
from sim.community._run import CommunityRun as RUN
from sim.community._simulator import CommunitySimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
