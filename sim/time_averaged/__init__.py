"""The simulator of the time-averaged neutral model."""

from sim.time_averaged._recorded import TimeAveragedMeter as METER
from sim.time_averaged._run import TimeAveragedRun as RUN
from sim.time_averaged._simulator import TimeAveragedSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
