"""The island paper's Figs. 2-4."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim import simulate
from validate import plot_trajectories
from validate._style import COLOURS
from validate.checks.island import PAPER
from validate.figures._drawing import MARKERS, key, law, page, shades, title
from validate.figures.island._shared import (
    DIAGRAMS,
    MODALITIES,
    MODALITY_LINES,
    REGIMES,
    RICHNESS_LINES,
    SIDE,
    at,
    explained,
    family,
    lines,
    origin,
    plane,
    regime_key,
    source,
    survey,
)

if TYPE_CHECKING:
    from sim.island._run import IslandRun
    from theory.island import Island

RICHNESS = {"a": "all species present", "b": "some present", "c": "about one present"}
RHOS, MUS = (0.01, 0.05, 0.2, 0.5, 0.7, 1), (1e-3, 0.01, 0.1, 1, 10)


def fig2(full: bool) -> Figure:
    """Richness and modality regimes in the (mu, rho) and (S, rho) planes."""
    figure, (a, b, c, d) = page("ab;cd", 9.2)
    side, names = SIDE if full else 101, MODALITY_LINES + RICHNESS_LINES
    result, curves = survey(PAPER, plane(side), full), lines(PAPER, names)
    below: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "frameon": False}
    for ax, name, edges, meanings in (
        (a, "richness_class", curves[2:], RICHNESS),
        (b, "modality", curves[:2], MODALITIES),
    ):
        areas = DIAGRAMS.regions(ax, result[name], boundaries=edges, categories=meanings)
        ax.legend(handles=explained(areas, meanings), labelspacing=0.2, **below)
    if not full:
        # The product closure's regime IV is too thin to write on.
        b.annotate(
            "IV", (2e-3, 0.76), (2e-3, 0.42), fontweight="bold", arrowprops={"arrowstyle": "->"}
        )
    in_mu = DIAGRAMS.regions(c, result["regime"], boundaries=curves, categories=REGIMES)
    species = np.unique(np.geomspace(2, 200, side).round())
    result = survey(PAPER, {"S": species, "rho": plane(side)["rho"]}, full)
    curves = lines(PAPER, names, species)
    in_S = DIAGRAMS.regions(d, result["regime"], boundaries=curves, categories=REGIMES)
    title(a, "A. Richness, at $S=30$")
    title(b, "B. Shape of the SAD, at $S=30$")
    title(c, "C. Both, at $S=30$")
    title(d, r"D. Both, at $\mu=0.1$")
    key(figure, (c, d), regime_key(in_mu, in_S), ncols=6)
    figure.suptitle(f"Regimes at $K=100$. Colours: {origin(full)}. Lines: closure I")
    return figure


def _peaks(ax: Axes, full: bool) -> None:
    """Draw where the SAD peaks above zero, and the root of Eq. 9 that should be there."""
    smooth = plane(201)["rho"]
    for mu, colour, marker in zip(MUS, shades(len(MUS)), MARKERS, strict=True):
        roots = np.array([PAPER.subs(mu=mu, rho=rho).peak_roots()[1] for rho in smooth])
        real = (roots.imag == 0) & (roots.real > 0)
        ax.plot(smooth, np.where(real, roots.real, np.nan), color=colour, linewidth=1.2)
        models = [PAPER.subs(mu=mu, rho=rho) for rho in plane(SIDE)["rho"]]
        peaks = [(m.rho, n) for m in models for n in source(m, full).sad().modes() if n]
        ax.plot(*np.transpose(peaks), marker, markersize=4, color=colour, label=at(mu=mu))
    ax.set(xscale="log", xlabel=DIAGRAMS.axes["rho"], ylabel="abundance at the peak")
    title(ax, f"Peaks above zero. Points: {origin(full)}. Lines: Eq. 9")
    ax.legend(fontsize="small", loc="upper center", ncols=3)


def fig3(full: bool) -> Figure:
    """How the SAD and its peak change between regimes."""
    figure, (*sads, peaks) = page("ab;cd;ee", 9.2, height_ratios=(1, 1, 1.2))
    cases = (("mu", 1e-3), ("mu", 1), ("rho", 0.5), ("rho", 1))
    for ax, (fixed, value) in zip(sads, cases, strict=True):
        name, values = ("rho", RHOS) if fixed == "mu" else ("mu", MUS)
        family(ax, PAPER.subs(**{fixed: value}), name, values, full)
        ax.set(xlim=(-3, 210), xlabel="abundance $n$")
        title(ax, at(**{fixed: value}))
    _peaks(peaks, full)
    figure.suptitle(f"SADs at $S=30$, $K=100$, by {origin(full)}")
    return figure


def _ratios(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    ratios = model.turnover_ratios((run or model).sad(), log=True)
    return {
        "extinction": ratios.extinction / math.log(10),
        "invasion": ratios.invasion / math.log(10),
    }


def fig4(full: bool) -> Figure:
    """Trajectories, and the two ratios of passage times."""
    figure, axes = page("ab;cd;ef", 8.8, height_ratios=(1, 1, 1.6))
    for row, model in enumerate((PAPER.subs(mu=0.01, rho=0.1), PAPER.subs(mu=1))):
        paths, shape = axes[2 * row : 2 * row + 2]
        run = simulate(model, time=60, burn_in=3000, record=0.1, rng=1)
        plot_trajectories(run, paths, species=range(12))
        title(paths, f"12 species in {model.regime()}: {at(mu=model.mu, rho=model.rho)}")
        law(shape, source(model, full).sad(), color=COLOURS[1])
        title(shape, f"Their SAD, by {origin(full)}")
    result = survey(PAPER, plane(SIDE if full else 71), full, _ratios)
    for ax, name, ratio, names, (low, high) in (
        (axes[4], "extinction", r"T(x\to0)\,/\,T(x\to x)", MODALITY_LINES, (0.5, 4)),
        (axes[5], "invasion", r"T(0\to x)\,/\,T(0\to0)", RICHNESS_LINES, (-3, 2)),
    ):
        curves = lines(PAPER, names)
        mesh = DIAGRAMS.numbers(ax, result[name], boundaries=curves, vmin=low, vmax=high)
        figure.colorbar(mesh, ax=ax, label=rf"$\log_{{10}}\,[{ratio}]$", extend="both")
        title(ax, f"{name.capitalize()}, by {origin(full)}")
    key(figure, axes[4:], title="Closure I")
    return figure
