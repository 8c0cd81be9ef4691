"""The time-averaged neutral model of Kessler and Shnerb."""

from theory.time_averaged._model import TimeAveragedNeutral

__all__ = ["TimeAveragedNeutral"]
