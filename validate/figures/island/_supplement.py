"""The island paper's SI Figs. 1-8."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from sim import simulate
from theory.community._regimes import modality
from validate import jeffreys, ks, plot_phase_diagram, plot_rank_abundance, plot_sad, sweep
from validate._style import COLOURS, panels
from validate.checks.island import PAPER
from validate.figures.island._shared import (
    EVENTS,
    MODALITIES,
    MODALITY_LINES,
    lines,
    mark_unmixed,
    origin,
    plane,
    regime_panel,
    source,
    survey,
)

if TYPE_CHECKING:
    from sim.island._run import IslandRun
    from theory.island import Island

CLOSURES = ("mean-field", "convolution", "mean-total", "product")


def _run(model: "Island", full: bool) -> "IslandRun":
    return simulate(model, events=EVENTS if full else 10**8, rng=1)


def _clear_peaks(model: "Island", run: "IslandRun") -> dict[str, str]:
    return {"modality": modality(run.sad().modes())}


def si1(full: bool) -> Figure:
    """Modality regimes of the two Langevin approximations."""
    figure, axes = panels(1, 2, size=(4.6, 4.4))
    curves = lines(PAPER, MODALITY_LINES, {"rho": np.geomspace(1e-2, 1, 30)})
    for ax, method, noise in zip(
        axes, ("langevin", "langevin-sqrt"), ("q+ + q-", "r x"), strict=True
    ):
        run = {"method": method} | ({"time": 1e5} if full else {"time": 3000, "dt": 0.04})
        grid = plane(41 if full else 6)
        result = sweep(PAPER, grid, by="simulation", simulation=run, measure=_clear_peaks, rng=1)
        plot_phase_diagram(result["modality"], ax, boundaries=curves, categories=MODALITIES)
        mark_unmixed(ax, result)
        ax.set_title(f"noise variance {noise}")
    figure.suptitle("Peaks that stand out of each run's errors (x: not mixed). Lines: closure I")
    return figure


def _distances(model: "Island", run: "IslandRun") -> dict[str, float]:
    seen = run.sad()
    return {f"{f.__name__} {m}": f(seen, model.sad(m)) for m in CLOSURES for f in (ks, jeffreys)}


def si2(full: bool) -> Figure:
    """Each closure's distance from simulation, and four examples."""
    figure, axes = panels(3, 4, size=(3.9, 3.1))
    run = {"events": EVENTS if full else 3 * 10**7}
    result = sweep(
        PAPER, plane(41 if full else 6), by="simulation", simulation=run, measure=_distances, rng=1
    )
    names = [f"{metric} {method}" for metric in ("ks", "jeffreys") for method in CLOSURES]
    for ax, name in zip(axes, names, strict=False):
        label = name.replace("ks", "KS,").replace("jeffreys", "Jeffreys,")
        plot_phase_diagram(result[name], ax, label=label, log=True, vmin=1e-4, vmax=1)
        mark_unmixed(ax, result)
    for ax, (mu, rho) in zip(
        axes[8:], ((0.1, 0.05), (0.1, 0.5), (1e-3, 1), (10, 0.5)), strict=True
    ):
        model = PAPER.subs(mu=mu, rho=rho)
        span = plot_sad(_run(model, full).sad(), ax, color="0.55", label="simulation").get_xlim()
        for method, dashes in zip(CLOSURES, ("--", "-.", ":", "-"), strict=True):
            plot_sad(model.sad(method), ax, label=method, span=span, linestyle=dashes)
        ax.set(title=f"mu = {mu:g}, rho = {rho:g}", ylim=(1e-7, 2))
    figure.suptitle("Distances include each run's own noise (x: not mixed)")
    return figure


def _correlations(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    return dict((run or model).correlations()._asdict())


def si3(full: bool) -> Figure:
    """Correlations between two species, and between a species and the total."""
    figure, axes = panels(1, 2)
    result = survey(PAPER, plane(41 if full else 17), full, _correlations)
    for ax, name, other in zip(
        axes, ("pair", "total"), ("another species", "the total"), strict=True
    ):
        plot_phase_diagram(result[name], ax, label=f"correlation with {other}")
    figure.suptitle(f"S = 30, K = 100, by {origin(full)}")
    return figure


def si4(full: bool) -> Figure:
    """The neutral SAD against closure III and two classical neutral laws."""
    figure, axes = panels(1, 3)
    for ax, mu in zip(axes, (1e-3, 0.1, 10), strict=True):
        model = PAPER.subs(mu=mu, rho=1)
        plot_sad(_run(model, full).sad(), ax, logx=True, color="0.55", label="simulation")
        for law, label, dashes in (
            (model.sad("exact"), "exact", "-"),
            (model.sad("mean-total"), "closure III", "--"),
            (model.neutral_sad("mckane"), "McKane, Alonso, Solé", "-."),
            (model.neutral_sad("baxter"), "Baxter, Blythe, McKane", ":"),
        ):
            plot_sad(law, ax, label=label, logx=True, span=(1, 200), linestyle=dashes)
        ax.set(title=f"rho = 1, mu = {mu:g}", ylim=(1e-8, 1), ylabel="probability")
    return figure


def si5(full: bool) -> Figure:
    """Richness distributions: simulated, binomial, by the product closure, and exact."""
    figure, (left, right) = panels(1, 2, size=(5.4, 3.8))
    for ax, points in (
        (left, ((10, 0.01), (0.1, 0.5), (1e-3, 1))),
        (right, ((1e-3, 1), (0.03, 1), (0.3, 1), (3, 1))),
    ):
        for (mu, rho), colour in zip(points, COLOURS, strict=False):
            model = PAPER.subs(mu=mu, rho=rho)
            look: Any = {"logy": False, "color": colour, "span": (0, 30)}
            plot_sad(_run(model, full).richness(), ax, label=f"mu = {mu:g}, rho = {rho:g}", **look)
            plot_sad(model.richness(), ax, **look)
            if ax is left:
                plot_sad(model.richness("mean-field"), ax, linestyle="--", **look)
        ax.set_xlabel("species present")
    left.set_title("solid: product closure; dashed: binomial (closure I)")
    right.set_title("solid: exact, SI 59")
    figure.suptitle("Points: simulation")
    return figure


def si6(full: bool) -> Figure:
    """The regimes at a smaller and a larger carrying capacity."""
    figure, axes = panels(1, 2, size=(4.6, 4.6))
    for ax, K in zip(axes, (50, 200), strict=True):
        regime_panel(ax, PAPER.subs(K=K), plane(41 if full else 17), full)
        ax.set_title(f"K = {K}")
    figure.suptitle(f"Colours: {origin(full)}. Lines: closure I")
    return figure


def _times(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    sad = (run or model).sad()
    places = {"0": 0, "x": model._dominant(sad)}
    return {
        f"log10 T({a} -> {b})": model.passage_time(places[a], places[b], sad, log=True)
        / math.log(10)
        for a, b in ("x0", "xx", "0x", "00")
    }


def si7(full: bool) -> Figure:
    """Passage times over the plane, and SI 70 against times measured directly."""
    figure, axes = panels(2, 4, size=(3.9, 3.2))
    result = survey(PAPER, plane(41 if full else 15), full, _times)
    logs = [name for name in map(str, result) if name.startswith("log10")]
    for ax, name in zip(axes, logs, strict=False):
        plot_phase_diagram(result[name], ax)
    x, marked = range(1, 61), (2, 5, 10, 20, 30, 45, 60)
    for (mu, rho), colour in zip(((0.1, 0.1), (0.1, 0.5), (0.1, 1)), COLOURS, strict=False):
        model, label = PAPER.subs(mu=mu, rho=rho), f"mu = {mu:g}, rho = {rho:g}"
        pairs = [(a * n, b * n) for a, b in ((1, 0), (1, 1), (0, 1)) for n in marked]
        run = simulate(model, events=EVENTS if full else 15 * 10**6, passages=pairs, rng=1)
        for ax, (a, b) in zip(axes[4:], ((1, 0), (1, 1), (0, 1)), strict=False):
            ax.plot(x, [model.passage_time(a * n, b * n) for n in x], color=colour)
            times = [run.passage_time(a * n, b * n) for n in marked]
            ax.errorbar(
                marked, times, [t.error for t in times], fmt="o", markersize=3, color=colour
            )
            ax.set(xlabel="x", ylabel=f"T({'0x'[a]} -> {'0x'[b]})", yscale="log")
        plot_sad(run.sad(), axes[7], color=colour, label=label)
    axes[5].set_title("lines: SI 70; points: measured")
    return figure


def si8(full: bool) -> Figure:
    """Neutral SADs beside their rank-abundance curves."""
    figure, (left, right) = panels(1, 2)
    for mu, colour in zip((1e-3, 0.01, 0.1, 1, 10), COLOURS, strict=False):
        model = PAPER.subs(mu=mu, rho=1)
        sad = source(model, full).sad()
        label = f"mu = {mu:g} ({model.regime(sad).modality})"
        plot_sad(sad, left, label=label, color=colour)
        plot_rank_abundance(sad, right, S=30, label=label, color=colour)
    left.set_ylim(1e-6, 1.5)
    figure.suptitle(f"rho = 1, by {'simulation' if full else 'the exact law'}")
    return figure
