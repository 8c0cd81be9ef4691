"""Figures 2 to 4 of Dickens, Fisher and Mehta."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

import sim
from sim._driver.options import Options
from theory._core.curves import Curve
from theory.presence_absence import PresenceAbsence
from validate._plots import plot_raster
from validate._style import COLOURS
from validate._sweep import sweep
from validate.figures._drawing import Diagrams, key, page, swatch, title

BASE = PresenceAbsence(S=20, mu_K=100, mu_c=1)
DIAGRAMS = Diagrams(
    {
        "mu_c": r"mean competition $\mu_c$",
        "sigma_c": r"spread of interactions $\sigma_c$",
        "sigma_K": r"spread of capacities $\sigma_K$",
    },
    {
        "P(coexistence) = 0.9": ("P(coexistence) = 0.9", "--"),
        "P(coexistence) = 0.98": ("P(coexistence) = 0.98", "-"),
        "P(noisy) = 0.9": ("P(noisy) = 0.9", ":"),
        "P(noisy) = 0.98": ("P(noisy) = 0.98", "-."),
    },
)
LARGEST = {"sigma_c": 1.0, "sigma_K": 100.0}
AREAS = {"coexistence": COLOURS[0], "partial coexistence": "white", "noisy": COLOURS[1]}
REGIMES = LinearSegmentedColormap.from_list("regimes", list(AREAS.values()))


def _simulation(full: bool) -> Options:
    return {"time": 4e5, "replicates": 30} if full else {"time": 2e4, "replicates": 12}


def _boundaries(model: PresenceAbsence, spread: str) -> list[Curve]:
    along = {spread: np.linspace(0.005, 1, 80) * LARGEST[spread]}
    return [
        model.boundary(name, along, {"mu_c": (0.05, 30)}, level=level)
        for name in ("coexistence", "noisy")
        for level in (0.9, 0.98)
    ]


def _key(figure: Figure, panels: list[Axes], heading: str) -> None:
    areas = [swatch(colour, name) for name, colour in AREAS.items()]
    key(figure, panels, areas, ncols=4, title=heading)


def _simulated(
    model: PresenceAbsence, spread: str, examples: list[tuple[float, float]], full: bool
) -> Figure:
    """Draw the three order parameters, and below them a raster at each example point."""
    grid = {"mu_c": np.geomspace(0.2, 25, 31), spread: np.linspace(0, LARGEST[spread], 21)}
    data = sweep(model, grid, by="simulation", simulation=_simulation(full), rng=1)
    figure, axes = page("abc;def", 7, height_ratios=(1.3, 1))
    regimes = {"boundaries": _boundaries(model, spread), "cmap": REGIMES, "vmin": -1, "vmax": 1}
    maps: dict[str, tuple[str, dict[str, Any]]] = {
        "sim_mean_richness": ("A. Mean number of species $M$", {"vmin": 0, "vmax": model.S}),
        "sim_freezing": (r"B. Freezing $\alpha$", {"vmin": 0, "vmax": 1}),
        "sim_composite": ("C. Composite parameter $C$", regimes),
    }
    for ax, (name, (words, look)) in zip(axes, maps.items(), strict=False):
        mesh = DIAGRAMS.numbers(ax, data[name], **look)
        figure.colorbar(mesh, ax=ax, location="top", label=words, aspect=16)
    for ax, name, (mu_c, width) in zip(axes[3:], ("I", "II", "III"), examples, strict=True):
        point = model.subs(mu_c=mu_c, **{spread: width})
        run = sim.simulate(point, time=4e5, replicates=1, record=2000, rng=1)
        plot_raster(run, ax)
        title(ax, rf"{name}. $\mu_c={mu_c:g}$, $\sigma_{spread[-1]}={width:g}$")
        ax.ticklabel_format(axis="x", scilimits=(0, 3))
        label = {"boxstyle": "round", "facecolor": "white"}
        axes[2].text(mu_c, width, name, ha="center", va="center", bbox=label)
    for ax in axes[1:3] + axes[4:]:
        ax.set_ylabel("")
    _key(figure, axes[2:3], "In panel C")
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
    ax.plot([], [], color="0.55", linewidth=1, label="quenched mean field")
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
    ax.set(xscale="log", xlabel=DIAGRAMS.axes["mu_c"], ylabel="mean number of species $M$")
    title(ax, "a. Richness. Points: simulation")
    ax.legend(loc="upper right")


def fig4(full: bool) -> Figure:
    """Mean-field richness against simulation, and the probabilities of the regimes."""
    figure, (richness, *maps) = page("aa;bc", 7.8)
    strengths = np.geomspace(0.2, 25, 161 if full else 121)
    _richness(richness, strengths, full)
    titles = {"sigma_c": "b. Random interactions", "sigma_K": "c. Random capacities"}
    for ax, (spread, words) in zip(maps, titles.items(), strict=True):
        widths = np.linspace(0.01, 1, len(strengths) // 2) * LARGEST[spread]
        data = sweep(BASE, {"mu_c": strengths, spread: widths}, workers=1)
        mesh = DIAGRAMS.numbers(
            ax, data["p_noisy"] - data["p_coexistence"], boundaries=_boundaries(BASE, spread),
            cmap=REGIMES, vmin=-1, vmax=1,
        )  # fmt: skip
        title(ax, words)
    figure.colorbar(mesh, ax=maps, label="P(noisy) $-$ P(coexistence)", pad=0.02)
    _key(figure, maps, "In panels b and c")
    return figure


FIGURES = {"fig2": fig2, "fig3": fig3, "fig4": fig4}
