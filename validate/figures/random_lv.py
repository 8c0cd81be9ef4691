"""The figures of Wu, Mehta and Schwab, and Bunin's phase diagram."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure

import sim
from theory._core.curves import Curve
from theory.random_lv import RandomLV
from validate._style import COLOURS, GREY, REGIONS
from validate._sweep import sweep
from validate.figures._drawing import DASHES, MARKERS, Diagrams, key, law, page, swatch, title

if TYPE_CHECKING:
    import xarray as xr

    from sim.random_lv._run import RandomLVRun

NOISES = (0.005, 0.01, 0.1, 1)
CORNERS = ((1, 0.1), (1, 0.6), (4, 0.1), (4, 0.6))
MU, SIGMA = (-1.5, 5), (0, 1.4)
BLUE, ORANGE = COLOURS[:2]
# It starts well short of white, which marks unbounded growth.
PEAKS = LinearSegmentedColormap.from_list("peaks", [REGIONS[5], BLUE, "#081040"])
DIAGRAMS = Diagrams(
    {"mu": r"mean interaction $\mu$", "sigma": r"spread of interactions $\sigma$"},
    {
        "unbounded": ("edge of unbounded growth", "-"),
        "symmetry-breaking": ("replica symmetry breaks", "--"),
    },
)


def fig1(full: bool) -> Figure:
    """The three classes of SAD."""
    figure, (ax,) = page("a", 4)
    cases = ((4, 0.1, 0.05), (1, 0.05, 0.1), (1, 0.02, 0.01))
    for (mu, D, lam), dashes in zip(cases, DASHES, strict=False):
        model = RandomLV(mu=mu, sigma=0.3, D=D, lam=lam)
        label = rf"{model.sad_class()}: $\mu={mu}$, $D={D}$, $\lambda/D={lam / D:g}$"
        law(ax, model.sad(), label, logy=False, span=(0, 1.8), linestyle=dashes, linewidth=2)
    ax.set(xlim=(0, 1.8), ylim=(0, 3), xlabel="abundance $N$")
    ax.legend()
    figure.suptitle(r"The three classes of SAD, at $\sigma=0.3$")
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
    """The SAD against simulation, and the species' time averages beside it."""
    figure, grid = page("abcd;efgh;ijkl;mnop", 8.2)
    for k, (ax, run) in enumerate(zip(grid, _runs(full), strict=True)):
        model = run.model
        edges = np.linspace(0, model.sad().ppf(0.995), 31)
        means, states = (
            np.diff(seen.cdf(edges)) / np.diff(edges) for seen in (run.time_averages(), run.sad())
        )
        look: Any = {"logy": False, "span": (0, edges[-1]), "linewidth": 1.2}
        centres = (edges[1:] + edges[:-1]) / 2
        ax.plot(centres, states, "o", markersize=2.5, color=BLUE, label="abundances, simulated")
        law(ax, model.sad(), "abundances, theory", color=BLUE, **look)
        ax.stairs(
            means, edges, fill=True, color=ORANGE, alpha=0.3, label="time averages, simulated"
        )
        law(ax, model.time_averages(), "time averages, theory", color=ORANGE, ls="--", **look)
        top = max(4.5 / edges[-1], 1.3 * means[1:].max())
        ax.set(xlim=look["span"], ylim=(0, top), xlabel="", ylabel="")
        if k < 4:
            title(ax, rf"$\mu={model.mu:g}$, $\sigma={model.sigma:g}$")
        if k % 4 == 0:
            ax.set_ylabel(f"$D={model.D:g}$\nprobability density")
        if k >= 12:
            ax.set_xlabel("abundance $N$")
    key(figure, grid, ncols=2)
    return figure


def fig3(full: bool) -> Figure:
    """The four moments by simulation against theory."""
    figure, grid = page("ab;cd", 7)
    runs = _runs(full)
    solved = [run.model.solve() for run in runs]
    predicted = np.array([(s.mean, s.second_moment, s.q, s.second_moment - s.q) for s in solved])
    names = {
        "mean": r"Mean abundance, $\overline{\langle N\rangle}$",
        "second_moment": r"Second moment, $\overline{\langle N^2\rangle}$",
        "q": r"Mean squared time average, $q=\overline{\langle N\rangle^2}$",
        "variance": r"Variance in time, $\overline{\langle N^2\rangle}-q$",
    }
    for ax, (name, words), theory in zip(grid, names.items(), predicted.T, strict=True):
        found = np.array([(m := run.moments()[name], m.error) for run in runs])
        for k, (D, marker) in enumerate(zip(NOISES, MARKERS, strict=False)):
            row = slice(4 * k, 4 * k + 4)
            value, error = found[row].T
            ax.errorbar(theory[row], value, error, fmt=marker, fillstyle="none", label=f"$D={D:g}$")
        ends = [theory.min(), theory.max()]
        ax.plot(ends, ends, color="0.55", linewidth=1, zorder=0, label="simulation = theory")
        ax.set(xlabel="theory", ylabel="simulation")
        if ends[1] > 10 * ends[0]:
            ax.set(xscale="log", yscale="log")
        title(ax, words)
    key(figure, grid)
    return figure


def _diagram(D: float, full: bool) -> "tuple[xr.Dataset, list[Curve]]":
    """Return a sweep over mu and sigma at lam/D = 1/2, and its two phase boundaries."""
    model, size = RandomLV(mu=0, sigma=0, D=D, lam=D / 2), 101 if full else 71
    grid = {"mu": np.linspace(*MU, size), "sigma": np.linspace(*SIGMA, size)}
    steps = {
        "unbounded": -1 + np.geomspace(1e-4, MU[1] + 1.5, 60),
        "symmetry-breaking": np.linspace(-0.5, MU[1] + 0.2, 58),
    }
    curves = [model.boundary(name, {"mu": mu}, {"sigma": (0, 1.6)}) for name, mu in steps.items()]
    return sweep(model, grid), curves


def fig4(full: bool) -> Figure:
    """Where the SAD has a second peak, and at what abundance, over mu and sigma."""
    figure, grid = page("abc;def", 6.2, sharex=True, sharey=True)
    plain = REGIONS[2]
    for ax, D in zip(grid, (0.005, 0.01, 0.05, 0.1, 0.5, 1), strict=True):
        data, curves = _diagram(D, full)
        falling = np.where(data["sad_class"] == "log-series-like", 1, np.nan).T
        ax.pcolormesh(data["mu"], data["sigma"], falling, cmap=ListedColormap([plain]))
        mesh = DIAGRAMS.numbers(
            ax, data["secondary_maximum"], boundaries=curves, log=True, cmap=PEAKS,
            vmin=0.1, vmax=10,
        )  # fmt: skip
        ax.label_outer()
        title(ax, f"$D={D:g}$")
    figure.colorbar(mesh, ax=grid, label="abundance at the second peak", extend="both", aspect=30)
    areas = [swatch(plain, "no second peak: log-series-like"), swatch("white", "unbounded growth")]
    key(figure, grid, areas, ncols=2)
    return figure


def si1(full: bool) -> Figure:
    """Where replica symmetry holds (a positive replicon), and where it breaks."""
    figure, grid = page("abc;def", 6.2, sharex=True, sharey=True)
    noises = {0: "0", 1e-6: "10^{-6}", 1e-3: "10^{-3}", 0.1: "0.1", 0.5: "0.5", 1: "1"}
    for ax, (D, text) in zip(grid, noises.items(), strict=True):
        data, curves = _diagram(D, full)
        mesh = DIAGRAMS.numbers(
            ax, data["replicon"], boundaries=curves, cmap="RdBu", vmin=-1, vmax=1
        )
        ax.set_facecolor(GREY)
        ax.label_outer()
        title(ax, f"$D={text}$")
    figure.colorbar(mesh, ax=grid, label="replicon", extend="min", aspect=30)
    areas = [
        swatch(mesh.cmap(0.85), "positive: one equilibrium"),
        swatch(mesh.cmap(0.2), "negative: many equilibria"),
        swatch(GREY, "unbounded growth"),
    ]
    key(figure, grid, areas, ncols=3)
    return figure


def bunin(full: bool) -> Figure:
    """The phases without noise at gamma = -1, 0 and 1, after Bunin (2017)."""
    figure, grid = page("abc", 3.9, sharey=True)
    mus, top = (-4, 6), 3
    phases = {
        "stable fixed point": REGIONS[0],
        r"unstable: chaos, or many equilibria at $\gamma=1$": REGIONS[2],
        "unbounded growth": GREY,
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
        ax.set(xlim=mus, ylim=(0, top), xlabel=DIAGRAMS.axes["mu"], ylabel=DIAGRAMS.axes["sigma"])
        ax.label_outer()
        title(ax, rf"$\gamma={gamma}$")
    key(figure, grid, [swatch(colour, name) for name, colour in phases.items()])
    figure.suptitle(r"Phases at $D=\lambda=\sigma_K=0$, after Bunin (2017)")
    return figure


FIGURES = {"fig1": fig1, "fig2": fig2, "fig3": fig3, "fig4": fig4, "si1": si1, "bunin": bunin}
