from ._compare import compare as compare
from ._fitting import fit as fit
from ._fitting import fit_all as fit_all
from ._fitting import fit_samples as fit_samples
from ._fitting import s_half as s_half
from ._metrics import jeffreys as jeffreys
from ._metrics import kl as kl
from ._metrics import ks as ks
from ._plots import plot_phase_diagram as plot_phase_diagram
from ._plots import plot_rank_abundance as plot_rank_abundance
from ._plots import plot_raster as plot_raster
from ._plots import plot_sad as plot_sad
from ._plots import plot_trajectories as plot_trajectories
from ._reading import read_abundances as read_abundances
from ._sweep import sweep as sweep
from ._time_plots import plot_ensemble as plot_ensemble
from .figures import figure as figure

__version__: str

__all__ = [
    "compare",
    "figure",
    "fit",
    "fit_all",
    "fit_samples",
    "jeffreys",
    "kl",
    "ks",
    "plot_ensemble",
    "plot_phase_diagram",
    "plot_rank_abundance",
    "plot_raster",
    "plot_sad",
    "plot_trajectories",
    "read_abundances",
    "s_half",
    "sweep",
]
