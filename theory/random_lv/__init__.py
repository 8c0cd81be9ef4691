"""The random Lotka-Volterra model of Wu, Mehta and Schwab."""

from theory.random_lv._model import RandomLV

__all__ = ["RandomLV"]
