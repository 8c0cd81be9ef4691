"""The exact simulator of a user's birth-death chain."""

from sim.birth_death._recorded import BirthDeathMeter as METER
from sim.birth_death._simulator import BirthDeathRun as RUN
from sim.birth_death._simulator import BirthDeathSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
