"""The stochastic island model of Leibovich, Rothschild, Goyal and Zilman."""

from theory.island._model import Island

__all__ = ["Island"]
