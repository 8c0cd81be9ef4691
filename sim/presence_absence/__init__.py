"""The simulator of the presence-absence model."""

from sim.presence_absence._recorded import PresenceAbsenceMeter as METER
from sim.presence_absence._run import PresenceAbsenceRun as RUN
from sim.presence_absence._simulator import PresenceAbsenceSimulator as simulator

__all__ = ["METER", "RUN", "simulator"]
