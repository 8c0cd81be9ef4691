"""The figures of Wu, Mehta and Schwab, and Bunin's phase diagram."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import sim
from theory._core.curves import Curve
from theory.random_lv import RandomLV
from validate._plots import plot_phase_diagram, plot_sad
from validate._style import COLOURS, panels
from validate._sweep import sweep

if TYPE_CHECKING:
    import xarray as xr

    from sim.random_lv._run import RandomLVRun

NOISES = (0.005, 0.01, 0.1, 1)
CORNERS = ((1, 0.1), (1, 0.6), (4, 0.1), (4, 0.6))
MU, SIGMA = (-1.5, 5), (0, 1.4)
BLUE, _, GREEN, _, ORANGE = COLOURS[:5]


def fig1(full: bool) -> Figure:
    """Draw the three classes of SAD."""
    figure, (ax,) = panels(size=(5.6, 4))
    for mu, D, lam, colour in (
        (4, 0.1, 0.05, BLUE),
        (1, 0.05, 0.1, ORANGE),
        (1, 0.02, 0.01, GREEN),
    ):
        model = RandomLV(mu=mu, sigma=0.3, D=D, lam=lam)
        label = f"{model.sad_class()}: mu={mu}, D={D}, lam/D={lam / D:g}"
        plot_sad(model.sad(), ax, label=label, logy=False, span=(0, 1.8), color=colour)
    ax.set(xlim=(0, 1.8), ylim=(0, 3), title="sigma=0.3")
    return figure


def _runs(full: bool) -> "list[RandomLVRun]":
    """Simulate the four corners at the four levels of noise."""
    S, replicates, time = (1000, 30, 250) if full else (400, 6, 120)
    models = (RandomLV(*c, D, D / 2, S=S) for D, c in itertools.product(NOISES, CORNERS))
    burn_in = time if full else 60
    return [
        sim.simulate(model, time=time, burn_in=burn_in, replicates=replicates, rng=seed)
        for seed, model in enumerate(models)
    ]


def fig2(full: bool) -> Figure:
    """Draw the SAD against simulation, and the species' time averages beside it."""
    figure, grid = panels(4, 4, size=(3.3, 2.5))
    for ax, run in zip(grid, _runs(full), strict=True):
        model = run.model
        edges = np.linspace(0, model.sad().ppf(0.995), 31)
        for name, label, colour in (
            ("time_averages", "time averages", ORANGE),
            ("sad", "abundances", BLUE),
        ):
            heights = np.diff(getattr(run, name)().cdf(edges)) / np.diff(edges)
            ax.stairs(heights, edges, fill=True, alpha=0.35, color=colour, label=f"{label}, run")
            law, span = getattr(model, name)(), (0, edges[-1])
            plot_sad(law, ax, logy=False, span=span, color=colour)
            ax.lines[-1].set_label(f"{label}, theory")
        ax.set(xlim=span, ylim=(0, 4.5 / edges[-1]))
        ax.set_title(f"D={model.D:g}, mu={model.mu:g}, sigma={model.sigma:g}", fontsize="medium")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def fig3(full: bool) -> Figure:
    """Draw the four moments by simulation against theory."""
    figure, grid = panels(2, 2)
    runs = _runs(full)
    solved = [run.model.solve() for run in runs]
    predicted = np.array([(s.mean, s.second_moment, s.q, s.second_moment - s.q) for s in solved])
    names = ("mean", "second_moment", "q", "variance")
    for ax, name, theory in zip(grid, names, predicted.T, strict=True):
        found = np.array([(m := run.moments()[name], m.error) for run in runs])
        for k, (D, marker) in enumerate(zip(NOISES, "os^D", strict=True)):
            row = slice(4 * k, 4 * k + 4)
            value, error = found[row].T
            ax.errorbar(theory[row], value, error, fmt=marker, markersize=4, label=f"D={D:g}")
        ends = [theory.min(), theory.max()]
        ax.plot(ends, ends, color="0.6", linewidth=1, zorder=0)
        label = name.replace("_", " ")
        ax.set(xscale="log", yscale="log", xlabel=f"{label}, theory", ylabel=f"{label}, simulation")
    grid[0].legend()
    return figure


def _diagram(D: float, size: int, full: bool) -> "tuple[xr.Dataset, list[Curve]]":
    """Return a sweep over mu and sigma at lam/D = 1/2, and its two phase boundaries."""
    model = RandomLV(mu=0, sigma=0, D=D, lam=D / 2)
    grid = {"mu": np.linspace(*MU, size), "sigma": np.linspace(*SIGMA, size)}
    steps = {
        "unbounded": -1 + np.geomspace(1e-3, MU[1] + 1.5, 60 if full else 24),
        "symmetry-breaking": np.linspace(0.1, MU[1] + 0.2, 30 if full else 5),
    }
    curves = [model.boundary(name, {"mu": mu}, {"sigma": (0, 1.6)}) for name, mu in steps.items()]
    return sweep(model, grid, workers=None if full else 1), curves


def fig4(full: bool) -> Figure:
    """Draw the place of the secondary maximum over mu and sigma; green where there is none."""
    figure, grid = panels(2, 3, size=(4.4, 4))
    for ax, D in zip(grid, (0.005, 0.01, 0.05, 0.1, 0.5, 1), strict=True):
        data, curves = _diagram(D, 50 if full else 15, full)
        if full:
            model, sigmas = RandomLV(0, 0, D, D / 2), {"sigma": np.linspace(*SIGMA, 40)}
            curves.append(model.boundary("secondary-maximum", sigmas, {"mu": (-0.9, MU[1])}))
        falling = np.where(data["sad_class"] == "log-series-like", 1, np.nan).T
        ax.pcolormesh(data["mu"], data["sigma"], falling, cmap="Greens", vmin=0, vmax=3)
        plot_phase_diagram(
            data["secondary_maximum"], ax, boundaries=curves, label="secondary maximum",
            log=True, cmap="Blues", vmin=0.01, vmax=30,
        )  # fmt: skip
        ax.set_title(f"D={D:g}")
    figure.suptitle("green: log-series-like SAD; white: unbounded growth")
    return figure


def si1(full: bool) -> Figure:
    """Draw where replica symmetry holds (a positive replicon), and where it breaks."""
    figure, grid = panels(2, 3, size=(4.4, 4))
    for ax, D in zip(grid, (0, 1e-6, 1e-3, 0.1, 1), strict=False):
        data, curves = _diagram(D, 50 if full or not D else 14, full)
        plot_phase_diagram(data["replicon"], ax, boundaries=curves, cmap="RdBu", vmin=-1, vmax=1)
        ax.set(title=f"D={D:g}", facecolor="0.8")
    grid[-1].remove()
    figure.suptitle("blue: unique equilibrium; red: multiple equilibria; grey: unbounded growth")
    return figure


def bunin(full: bool) -> Figure:
    """Draw the phases without noise at gamma = -1, 0 and 1, after Bunin (2017)."""
    figure, grid = panels(1, 3, size=(3.4, 3.9))
    mus, top = (-4, 6), 3
    phases = {
        "stable fixed point": "#77AADD",
        "unstable: chaos, or many equilibria at $\\gamma=1$": "#EEDD88",
        "unbounded growth": "#DDDDDD",
    }
    stable, unstable, unbounded = phases.values()
    for ax, gamma in zip(grid, (-1, 0, 1), strict=True):
        model = RandomLV(mu=0, sigma=0, D=0, lam=0, sigma_K=0, gamma=gamma)
        # Without a spread of capacities the boundary of stability is level.
        levels = model.boundary("stability", {"mu": [mus[1]]}, {"sigma": (0, top)}).y
        sigmas = np.union1d(np.linspace(0, top, 241 if full else 61), levels)
        edge = model.boundary("unbounded", {"sigma": sigmas}, {"mu": (mus[0], 5 * mus[1])})
        ax.set_facecolor(unbounded)
        ax.fill_betweenx(edge.x, edge.y, 5 * mus[1], color=stable, linewidth=0)
        for level in levels:
            above = edge.x >= level
            ax.fill_betweenx(edge.x[above], edge.y[above], 5 * mus[1], color=unstable, linewidth=0)
            ax.plot([edge.y[above][0], mus[1]], [level, level], "k--", linewidth=1.3)
        ax.plot(edge.y, edge.x, "k", linewidth=1.3)
        ax.set(xlim=mus, ylim=(0, top), title=rf"$\gamma={gamma}$")
        ax.set(xlabel=r"mean interaction, $\mu$", ylabel=r"spread of interactions, $\sigma$")
    handles = [Patch(facecolor=c, edgecolor="0.3", label=name) for name, c in phases.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(r"Phases at $D=\lambda=\sigma_K=0$, after Bunin (2017)")
    return figure


FIGURES = {"fig1": fig1, "fig2": fig2, "fig3": fig3, "fig4": fig4, "si1": si1, "bunin": bunin}
