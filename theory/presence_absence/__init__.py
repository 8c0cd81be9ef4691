"""The presence-absence model of Dickens, Fisher and Mehta."""

from theory.presence_absence._model import PresenceAbsence

__all__ = ["PresenceAbsence"]
