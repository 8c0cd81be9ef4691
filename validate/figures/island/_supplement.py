"""The island paper's SI Figs. 1-8."""

import math
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sim import simulate
from theory.community._regimes import modality
from validate import jeffreys, ks, plot_rank_abundance, sweep
from validate._style import COLOURS
from validate.checks.island import PAPER
from validate.figures._drawing import DASHES, MARKERS, key, law, page, shades, title
from validate.figures.island._shared import (
    DIAGRAMS,
    EVENTS,
    MODALITIES,
    MODALITY_LINES,
    REGIMES,
    RICHNESS_LINES,
    SIDE,
    at,
    explained,
    lines,
    mark_unmixed,
    origin,
    plane,
    regime_key,
    source,
    survey,
)

if TYPE_CHECKING:
    from sim.island._run import IslandRun
    from theory.island import Island

CLOSURES = {
    "mean-field": "closure I",
    "convolution": "closure II",
    "mean-total": "closure III",
    "product": "product closure",
}
PASSAGES = (("x", "0"), ("x", "x"), ("0", "x"), ("0", "0"))


def _run(model: "Island", full: bool) -> "IslandRun":
    return simulate(model, events=EVENTS if full else 10**8, rng=1)


def _clear_peaks(model: "Island", run: "IslandRun") -> dict[str, str]:
    return {"modality": modality(run.sad().modes())}


def si1(full: bool) -> Figure:
    """Modality regimes of the two Langevin approximations."""
    figure, axes = page("ab", 4.9)
    curves = lines(PAPER, MODALITY_LINES)
    areas: dict[str, Patch] = {}
    noises = {"langevin": "q^+ + q^-", "langevin-sqrt": "r x"}
    for ax, (method, noise) in zip(axes, noises.items(), strict=True):
        run = {"method": method} | ({"time": 1e5} if full else {"time": 3000, "dt": 0.04})
        grid = plane(SIDE if full else 13)
        result = sweep(PAPER, grid, by="simulation", simulation=run, measure=_clear_peaks, rng=1)
        areas |= DIAGRAMS.regions(
            ax, result["modality"], named=False, boundaries=curves, categories=MODALITIES
        )
        mark_unmixed(ax, result)
        title(ax, f"Noise of variance ${noise}$")
    key(figure, axes, explained(areas, MODALITIES), ncols=2)
    figure.suptitle(
        "Colours: the peaks that stand out of a Langevin run's errors. Lines: closure I"
    )
    return figure


def _distances(model: "Island", run: "IslandRun") -> dict[str, float]:
    seen = run.sad()
    return {f"{f.__name__} {m}": f(seen, model.sad(m)) for m in CLOSURES for f in (ks, jeffreys)}


def si2(full: bool) -> Figure:
    """Each closure's distance from simulation, and four examples."""
    figure, axes = page("abcd;efgh;ijkl", 7.4)
    run = {"events": EVENTS if full else 3 * 10**7}
    grid = plane(SIDE if full else 15)
    result = sweep(PAPER, grid, by="simulation", simulation=run, measure=_distances, rng=1)
    metrics = {"ks": "KS distance", "jeffreys": "Jeffreys divergence"}
    for row, (metric, words) in zip((axes[:4], axes[4:8]), metrics.items(), strict=True):
        for ax, (method, name) in zip(row, CLOSURES.items(), strict=True):
            mesh = DIAGRAMS.numbers(ax, result[f"{metric} {method}"], log=True, vmin=1e-4, vmax=1)
            mark_unmixed(ax, result)
            title(ax, name)
        figure.colorbar(mesh, ax=row, label=words, extend="both", pad=0.02, aspect=14)
    points = ((0.1, 0.05), (0.1, 0.5), (1e-3, 1), (10, 0.5))
    for ax, (mu, rho) in zip(axes[8:], points, strict=True):
        model = PAPER.subs(mu=mu, rho=rho)
        law(ax, _run(model, full).sad(), "simulation", color="0.55")
        span = ax.get_xlim()
        for (method, name), dashes in zip(CLOSURES.items(), ("--", "-.", ":", "-"), strict=True):
            law(ax, model.sad(method), name, span=span, linestyle=dashes)
        ax.set(ylim=(1e-7, 2))
        title(ax, at(mu=mu, rho=rho))
    for ax in set(axes) - set(axes[::4]):
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)
    key(figure, axes, ncols=3)
    figure.suptitle("Each closure's distance from a run, which includes the run's own noise")
    return figure


def _correlations(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    return dict((run or model).correlations()._asdict())


def si3(full: bool) -> Figure:
    """Correlations between two species, and between a species and the total."""
    figure, axes = page("ab", 3.7)
    result = survey(PAPER, plane(SIDE if full else 81), full, _correlations)
    others = {"pair": "another species", "total": "the total"}
    for ax, (name, other) in zip(axes, others.items(), strict=True):
        figure.colorbar(DIAGRAMS.numbers(ax, result[name]), ax=ax, label="correlation")
        title(ax, f"A species and {other}")
    figure.suptitle(f"Correlations of abundance at $S=30$, $K=100$, by {origin(full)}")
    return figure


def si4(full: bool) -> Figure:
    """The neutral SAD against closure III and two classical neutral laws."""
    figure, axes = page("abc", 3.9, sharey=True)
    for ax, mu in zip(axes, (1e-3, 0.1, 10), strict=True):
        model = PAPER.subs(mu=mu, rho=1)
        law(ax, _run(model, full).sad(), "simulation", logx=True, color="0.55", markersize=4)
        theories = {
            "exact": model.sad("exact"),
            "closure III": model.sad("mean-total"),
            "McKane, Alonso and Solé": model.neutral_sad("mckane"),
            "Baxter, Blythe and McKane": model.neutral_sad("baxter"),
        }
        for (label, sad), dashes in zip(theories.items(), DASHES, strict=False):
            law(ax, sad, label, logx=True, span=(1, 200), linestyle=dashes)
        ax.set(ylim=(1e-8, 1), xlabel="abundance $n$", ylabel="probability")
        ax.label_outer()
        title(ax, at(rho=1, mu=mu))
    key(figure, axes, ncols=3)
    return figure


def si5(full: bool) -> Figure:
    """Richness distributions: simulated, binomial, by the product closure, and exact."""
    figure, (left, right) = page("ab", 3.8)
    for ax, points in (
        (left, ((10, 0.01), (0.1, 0.5), (1e-3, 1))),
        (right, ((1e-3, 1), (0.03, 1), (0.3, 1), (3, 1))),
    ):
        for (mu, rho), colour, marker in zip(points, COLOURS, MARKERS, strict=False):
            model = PAPER.subs(mu=mu, rho=rho)
            look: Any = {"logy": False, "color": colour, "span": (0, 30), "linewidth": 1.2}
            seen = _run(model, full).richness()
            law(ax, seen, at(mu=mu, rho=rho), marker=marker, markersize=4, **look)
            law(ax, model.richness(), **look)
            if ax is left:
                law(ax, model.richness("mean-field"), linestyle="--", **look)
        ax.set_xlabel("number of species present")
        ax.legend(loc="upper center")
    title(left, "Solid: product closure. Dashed: binomial")
    title(right, "Solid: the exact law, SI 59")
    figure.suptitle("Richness at $S=30$, $K=100$. Points: simulation")
    return figure


def si6(full: bool) -> Figure:
    """The regimes at a smaller and a larger carrying capacity."""
    figure, axes = page("ab", 4.8)
    areas = []
    for ax, K in zip(axes, (50, 200), strict=True):
        model = PAPER.subs(K=K)
        regimes = survey(model, plane(SIDE if full else 81), full)["regime"]
        curves = lines(model, MODALITY_LINES + RICHNESS_LINES)
        areas.append(DIAGRAMS.regions(ax, regimes, boundaries=curves, categories=REGIMES))
        title(ax, f"$K={K}$")
    key(figure, axes, regime_key(*areas), ncols=6)
    figure.suptitle(f"Regimes at $S=30$. Colours: {origin(full)}. Lines: closure I")
    return figure


def _times(model: "Island", run: "IslandRun | None") -> dict[str, float]:
    sad = (run or model).sad()
    places = {"0": 0, "x": model._dominant(sad)}
    return {
        f"from {a} to {b}": model.passage_time(places[a], places[b], sad, log=True) / math.log(10)
        for a, b in PASSAGES
    }


def si7(full: bool) -> Figure:
    """Passage times over the plane, and SI 70 against times measured directly."""
    figure, axes = page("ab;cd;ef;gh", 10.6, height_ratios=(1.2, 1.2, 1, 1))
    result = survey(PAPER, plane(SIDE if full else 61), full, _times)
    for ax, (start, end) in zip(axes, PASSAGES, strict=False):
        mesh = DIAGRAMS.numbers(ax, result[f"from {start} to {end}"])
        figure.colorbar(mesh, ax=ax, label=r"$\log_{10} T$")
        title(ax, rf"$T({start}\to {end})$, by {origin(full)}")
    x, marked = range(1, 61), (2, 5, 10, 20, 30, 45, 60)
    for rho, colour, marker in zip((0.1, 0.5, 1), COLOURS, MARKERS, strict=False):
        model = PAPER.subs(mu=0.1, rho=rho)
        look: Any = {"color": colour, "marker": marker, "linestyle": ""}
        pairs = [(a * n, b * n) for a, b in ((1, 0), (1, 1), (0, 1)) for n in marked]
        run = simulate(model, events=EVENTS if full else 15 * 10**6, passages=pairs, rng=1)
        for ax, (a, b) in zip(axes[4:], ((1, 0), (1, 1), (0, 1)), strict=False):
            ax.plot(x, [model.passage_time(a * n, b * n) for n in x], color=colour)
            times = [run.passage_time(a * n, b * n) for n in marked]
            ax.errorbar(marked, times, [t.error for t in times], markersize=4, **look)
            ax.set(xlabel="abundance $x$", ylabel="mean time", yscale="log")
            title(ax, rf"$T({'0x'[a]}\to {'0x'[b]})$. Points: measured. Lines: SI 70")
        law(axes[7], run.sad(), at(mu=0.1, rho=rho), markersize=2.5, **look)
    title(axes[7], "The SADs of those runs")
    key(figure, axes[7:], markerscale=2)
    return figure


def si8(full: bool) -> Figure:
    """Neutral SADs beside their rank-abundance curves."""
    figure, (left, right) = page("ab", 3.8)
    for mu, colour, marker in zip((1e-3, 0.01, 0.1, 1, 10), shades(5), MARKERS, strict=True):
        model = PAPER.subs(mu=mu, rho=1)
        sad = source(model, full).sad()
        law(left, sad, color=colour, markersize=2)
        plot_rank_abundance(sad, right, S=30, color=colour, marker=marker, markersize=4)
        right.lines[-1].set_label(f"{mu:g} ({model.regime(sad).modality})")
    left.set_ylim(1e-6, 1.5)
    right.legend(title=r"$\mu$ (regime)", loc="upper right", ncols=2, fontsize="small")
    by = "simulation" if full else "the exact law"
    figure.suptitle(f"Neutral competition, {at(rho=1)}, by {by}")
    return figure
