"""The island paper's Figs. 2-4."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from sim import simulate
from validate import plot_phase_diagram, plot_sad, plot_trajectories
from validate._style import COLOURS, panels
from validate.checks.island import PAPER
from validate.figures.island._shared import (
    MODALITIES,
    MODALITY_LINES,
    RICHNESS_LINES,
    family,
    lines,
    origin,
    plane,
    regime_panel,
    source,
    survey,
)

if TYPE_CHECKING:
    from sim.island._run import IslandRun
    from theory.island import Island


def fig2(full: bool) -> Figure:
    """Richness and modality regimes in the (mu, rho) and (S, rho) planes."""
    figure, (a, b, c, d) = panels(2, 2, size=(4.6, 4.4))
    result, curves = regime_panel(c, PAPER, plane(41 if full else 25), full)
    plot_phase_diagram(result["richness_class"], a, boundaries=curves[2:])
    plot_phase_diagram(result["modality"], b, boundaries=curves[:2], categories=MODALITIES)
    species = np.unique(np.geomspace(2, 200, 41 if full else 14).round())
    regime_panel(d, PAPER, {"S": species, "rho": plane(41 if full else 14)["rho"]}, full)
    for ax, title in zip(
        (a, b, c, d), ("richness", "modality", "both", "both, at mu = 0.1"), strict=True
    ):
        ax.set_title(title)
    figure.suptitle(f"S = 30, K = 100. Colours: {origin(full)}. Lines: closure I")
    return figure


def fig3(full: bool) -> Figure:
    """How the SAD and its peak change between regimes."""
    figure, axes = panels(2, 3)
    rhos, mus = (0.01, 0.05, 0.2, 0.5, 0.7, 1), (1e-3, 0.01, 0.1, 1, 10)
    for ax, (fixed, value), (name, values) in zip(
        axes[:2] + axes[3:5],
        (("mu", 1e-3), ("mu", 1), ("rho", 0.5), ("rho", 1)),
        (("rho", rhos), ("rho", rhos), ("mu", mus), ("mu", mus)),
        strict=True,
    ):
        family(ax, PAPER.subs(**{fixed: value}), name, values, full)
        ax.set(title=f"{fixed} = {value:g}", xlim=(-3, 200))
    grid = plane(41 if full else 21)["rho"]
    for mu, colour in zip(mus, COLOURS, strict=False):
        models = [PAPER.subs(mu=mu, rho=rho) for rho in grid]
        roots = np.array([m.peak_roots()[1] for m in models])
        axes[2].plot(
            grid, np.where((roots.imag == 0) & (roots.real > 0), roots.real, np.nan), color=colour
        )
        peaks = [(m.rho, n) for m in models for n in source(m, full).sad().modes() if n]
        axes[2].plot(*np.transpose(peaks), "o", markersize=3, color=colour, label=f"mu = {mu:g}")
    axes[2].set(xscale="log", xlabel="rho", ylabel="abundance at the peak")
    axes[2].set_title(f"points: {origin(full)}; lines: Eq. 9")
    axes[2].legend(fontsize="small")
    axes[5].remove()
    figure.suptitle(f"S = 30, K = 100, by {origin(full)}")
    return figure


def _ratios(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    ratios = model.turnover_ratios((run or model).sad(), log=True)
    return {
        "extinction": ratios.extinction / math.log(10),
        "invasion": ratios.invasion / math.log(10),
    }


def fig4(full: bool) -> Figure:
    """Trajectories, and the two ratios of passage times."""
    figure, axes = panels(2, 3, size=(4.4, 4))
    for row, model in enumerate((PAPER.subs(mu=0.01, rho=0.1), PAPER.subs(mu=1))):
        paths, shape = axes[3 * row : 3 * row + 2]
        run = simulate(model, time=60, burn_in=3000, record=0.1, rng=1)
        plot_trajectories(run, paths, species=range(12))
        paths.set_title(f"regime {model.regime()}: mu = {model.mu:g}, rho = {model.rho:g}")
        plot_sad(source(model, full).sad(), shape, color=COLOURS[1]).set_title("its SAD")
    result = survey(PAPER, plane(41 if full else 17), full, _ratios)
    along = {"rho": np.geomspace(1e-2, 1, 30)}
    for ax, name, label, names, (low, high) in (
        (axes[2], "extinction", "log10 T(x -> 0)/T(x -> x)", MODALITY_LINES, (0.5, 4)),
        (axes[5], "invasion", "log10 T(0 -> x)/T(0 -> 0)", RICHNESS_LINES, (-3, 2)),
    ):
        curves = lines(PAPER, names, along)
        plot_phase_diagram(result[name], ax, boundaries=curves, label=label, vmin=low, vmax=high)
        ax.set_title(f"by {origin(full)}")
    return figure
