"""Distances, comparisons, sweeps, fits to data, and plots."""

import typing as _typing

from validate._siblings import check_not_hidden as _check_not_hidden

_check_not_hidden("theory")

from theory._lazy import attach as _attach  # noqa: E402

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
_load, __dir__ = _attach(__name__, _HOMES)


def __getattr__(name: str) -> object:
    # Reading and fitting work without sim.
    if name in _HOMES and _HOMES[name] not in ("_fitting", "_reading"):
        _check_not_hidden("sim")
    return _load(name)
