"""Laws of species abundance, fitted by maximum likelihood."""

from validate._fitting._dominance import s_half
from validate._fitting._fit import fit
from validate._fitting._ranking import fit_all

__all__ = ["fit", "fit_all", "s_half"]
