"""A one-dimensional diffusion with the user's own drift and variance."""

from theory.diffusion._model import Diffusion

__all__ = ["Diffusion"]
