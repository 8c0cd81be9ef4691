"""A birth-death chain with the user's own rates."""

from theory.birth_death._model import BirthDeath

__all__ = ["BirthDeath"]
