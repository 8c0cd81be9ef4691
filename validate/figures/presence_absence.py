"""Figures 2 to 4 of Dickens, Fisher and Mehta."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

import sim
from sim._driver.options import Options
from theory._core.curves import Curve
from theory.presence_absence import PresenceAbsence
from validate._plots import plot_phase_diagram, plot_raster
from validate._style import COLOURS, panels
from validate._sweep import sweep

if TYPE_CHECKING:
    import xarray as xr

BASE = PresenceAbsence(S=20, mu_K=100, mu_c=1)
AXES = {
    "mu_c": r"mean competition $\mu_c$",
    "sigma_c": r"spread of interactions $\sigma_c$",
    "sigma_K": r"spread of capacities $\sigma_K$ ($\mu_K = 100$)",
}
LARGEST = {"sigma_c": 1.0, "sigma_K": 100.0}
# Coexistence is blue, the noisy regime is red, and partial coexistence is white.
REGIMES = LinearSegmentedColormap.from_list("regimes", [COLOURS[0], "white", COLOURS[1]])


def _simulation(full: bool) -> Options:
    return {"time": 4e5, "replicates": 30} if full else {"time": 2e4, "replicates": 12}


def _boundaries(model: PresenceAbsence, spread: str) -> list[Curve]:
    along = {spread: np.linspace(0.005, 1, 30) * LARGEST[spread]}
    return [
        model.boundary(name, along, {"mu_c": (0.05, 30)}, level=level)
        for name in ("coexistence", "noisy")
        for level in (0.9, 0.98)
    ]


def _map(data: "xr.DataArray", ax: Axes, title: str, **style: Any) -> None:
    plot_phase_diagram(data, ax, **style)
    ax.set(title=title, xlabel=AXES["mu_c"], ylabel=AXES[str(data.dims[1])])


def _simulated(
    model: PresenceAbsence, spread: str, examples: list[tuple[float, float]], full: bool
) -> Figure:
    """Draw the three order parameters, and below them a raster at each example point."""
    columns, rows = (31, 21) if full else (16, 9)
    grid = {"mu_c": np.geomspace(0.2, 25, columns), spread: np.linspace(0, LARGEST[spread], rows)}
    data = sweep(model, grid, by="simulation", simulation=_simulation(full), rng=1)
    figure, axes = panels(2, 3, (4.8, 3.9))
    _map(data["sim_mean_richness"], axes[0], "A. Mean number of species", label="M")
    _map(data["sim_freezing"], axes[1], "B. Freezing", label="alpha", vmin=0, vmax=1)
    _map(
        data["sim_composite"], axes[2], "C. Composite order parameter", label="C",
        boundaries=_boundaries(model, spread), cmap=REGIMES, vmin=-1, vmax=1,
    )  # fmt: skip
    for ax, name, (mu_c, width) in zip(axes[3:], ("I", "II", "III"), examples, strict=True):
        point = model.subs(mu_c=mu_c, **{spread: width})
        run = sim.simulate(point, time=4e5, replicates=1, record=2000, rng=1)
        plot_raster(run, ax)
        ax.set_title(rf"{name}. $\mu_c = {mu_c:g}$, $\sigma_{spread[-1]} = {width:g}$")
        ax.ticklabel_format(axis="x", scilimits=(0, 3))
        label = {"boxstyle": "round", "facecolor": "white"}
        axes[2].text(mu_c, width, name, ha="center", va="center", bbox=label)
    return figure


def fig2(full: bool) -> Figure:
    """Order parameters and typical dynamics, with gamma-distributed interactions."""
    return _simulated(BASE, "sigma_c", [(0.4, 0.1), (1.3, 0.6), (6, 0.1)], full)


def fig3(full: bool) -> Figure:
    """Order parameters and typical dynamics, with log-normal carrying capacities."""
    return _simulated(BASE.subs(omega=0.5), "sigma_K", [(0.3, 10), (1, 90), (6, 90)], full)


def _richness(ax: Axes, strengths: np.ndarray, full: bool) -> None:
    """Draw runs as points, Eq. A4 in black, and each spread's quenched mean field in its colour."""

    def curve(model: PresenceAbsence, method: str) -> list[float]:
        return [model.subs(mu_c=mu_c).mean_richness(method) for mu_c in strengths]

    ax.plot(strengths, curve(BASE, "mean-field"), "--", color="black", label="mean field, Eq. A4")
    ax.plot([], [], color="grey", linewidth=1, label="quenched mean field")
    cases = (
        ("o", "equal species", BASE),
        ("s", r"$\sigma_c = 0.5$", BASE.subs(sigma_c=0.5)),
        ("^", r"$\sigma_K = 10$", BASE.subs(sigma_K=10, omega=0.5)),
        ("v", r"$\sigma_K = 50$", BASE.subs(sigma_K=50, omega=0.5)),
    )
    for colour, (marker, label, model) in zip(COLOURS, cases, strict=False):
        points = [model.subs(mu_c=mu_c) for mu_c in np.geomspace(0.2, 25, 16)]
        found = [sim.simulate(p, **_simulation(full) | {"rng": 1}).mean_richness() for p in points]
        ax.errorbar(
            [p.mu_c for p in points], found, [M.error for M in found],
            marker=marker, markersize=4, linestyle="", color=colour, label=label,
        )  # fmt: skip
        if model is not BASE:
            ax.plot(strengths, curve(model, "quenched"), color=colour, linewidth=1)
    ax.set(title="a. Mean number of species", xscale="log", xlabel=AXES["mu_c"], ylabel="$M$")
    ax.legend(fontsize="small")


def fig4(full: bool) -> Figure:
    """Mean-field richness against simulation, and the probabilities of the regimes."""
    figure, axes = panels(1, 3, (5.0, 4.4))
    strengths = np.geomspace(0.2, 25, 161 if full else 61)
    _richness(axes[0], strengths, full)
    titles = {"sigma_c": "b. Random interactions", "sigma_K": "c. Random capacities"}
    for ax, (spread, title) in zip(axes[1:], titles.items(), strict=True):
        widths = np.linspace(0.01, 1, len(strengths) // 2) * LARGEST[spread]
        data = sweep(BASE, {"mu_c": strengths, spread: widths}, workers=1)
        _map(
            data["p_noisy"] - data["p_coexistence"], ax, title, label="P(noisy) - P(coexistence)",
            boundaries=_boundaries(BASE, spread), cmap=REGIMES, vmin=-1, vmax=1,
        )  # fmt: skip
    return figure


FIGURES = {"fig2": fig2, "fig3": fig3, "fig4": fig4}
