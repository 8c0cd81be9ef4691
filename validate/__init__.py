"""Distances, comparisons, sweeps, fits to data, and plots."""

import typing as _typing

from theory._lazy import attach as _attach

if _typing.TYPE_CHECKING:
    from validate._compare import compare as compare
    from validate._fitting import fit as fit
    from validate._fitting import fit_all as fit_all
    from validate._fitting import s_half as s_half
    from validate._metrics import jeffreys as jeffreys
    from validate._metrics import kl as kl
    from validate._metrics import ks as ks
    from validate._plots import plot_phase_diagram as plot_phase_diagram
    from validate._plots import plot_rank_abundance as plot_rank_abundance
    from validate._plots import plot_raster as plot_raster
    from validate._plots import plot_sad as plot_sad
    from validate._plots import plot_trajectories as plot_trajectories
    from validate._reading import read_abundances as read_abundances
    from validate._sweep import sweep as sweep
    from validate.figures import figure as figure

_HOMES = {
    "compare": "_compare",
    "figure": "figures",
    "fit": "_fitting",
    "fit_all": "_fitting",
    "jeffreys": "_metrics",
    "kl": "_metrics",
    "ks": "_metrics",
    "plot_phase_diagram": "_plots",
    "plot_rank_abundance": "_plots",
    "plot_raster": "_plots",
    "plot_sad": "_plots",
    "plot_trajectories": "_plots",
    "read_abundances": "_reading",
    "s_half": "_fitting",
    "sweep": "_sweep",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _attach(__name__, _HOMES)
