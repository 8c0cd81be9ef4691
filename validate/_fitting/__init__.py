"""Laws of species abundance, fitted by maximum likelihood."""

from validate._fitting._calls import fit, fit_all
from validate._fitting._dominance import s_half
from validate._fitting._samples import fit_samples

__all__ = ["fit", "fit_all", "fit_samples", "s_half"]
