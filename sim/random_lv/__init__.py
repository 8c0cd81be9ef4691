"""Simulators of the random Lotka-Volterra model."""

from sim.random_lv._recorded import RandomLVMeter as METER
from sim.random_lv._run import RandomLVRun as RUN
from sim.random_lv._simulator import RandomLVSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
