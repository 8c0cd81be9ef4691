"""The figures of Kessler and Shnerb (2024)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sim
import validate
from theory.time_averaged import TimeAveragedNeutral
from theory.time_averaged._rates import turnover_time
from validate._style import COLOURS, REGIONS
from validate.checks.time_averaged import PAPER, _quietly
from validate.figures._drawing import MARKERS, key, law, page, title

EVENNESS = "evenness $S_{1/2}/S$"
SPECIES = "number of species $S$"


def fig1(full: bool) -> Figure:
    """The SAD of 200 species, against the odds closure and Eq. 4, and each law's error."""
    run = sim.simulate(PAPER, time=2e7 if full else 2e6, dt="longest", rng=1)
    figure, (ax, gaps) = page("ab", 4.8)
    observed, n = run.sad(), run.sad().edges
    law(ax, observed, "simulation", logx=True, color="0.55", markersize=4)
    choices: list[tuple[str, Any, str]] = [
        ("odds closure", {"method": "odds"}, "-"),
        ("Eq. 4, calibrated on the run", {"d": run.d(), "sigma2": run.sigma2()}, "--"),
        ('Eq. 4, by "capacity"', {}, ":"),
    ]
    for (name, options, dashes), colour in zip(choices, COLOURS, strict=False):
        found, sad = PAPER.solve(**options), PAPER.sad(**options)
        label = rf"{name}: $\alpha={found.alpha:.0f}$, $\beta={found.beta:.2f}$"
        look: Any = {"color": colour, "linestyle": dashes}
        law(ax, sad, label, logx=True, span=(6, 2 * PAPER.K), **look)
        label = f"KS distance {validate.ks(observed, sad):.3f}"
        gaps.plot(n, sad.cdf(n) - observed.cdf(n), label=label, **look)
    ax.set(xlabel="abundance $n$", ylim=(1e-12, 1e-2))
    gaps.set(xscale="log", xlabel="abundance $n$", ylabel="cumulative probability: law $-$ run")
    gaps.axhline(0, color="0.55", linewidth=0.8, zorder=0)
    gaps.legend(loc="lower right", fontsize="small")
    title(ax, "The SAD")
    title(gaps, "Each law's error")
    key(figure, [ax], ncols=2)
    figure.suptitle(r"$S=200$, $K=2\times10^6$, $\mu=0.6$, $\sigma_e=0.1$, $\tau=8$")
    return figure


def fig2(full: bool) -> Figure:
    """Evenness, beta and S_half against S at K = 10^4 S, and the transition at fixed K."""
    sizes = np.array([100, 200, 400, 800, 1600, 3200, 6400] if full else [100, 400, 1600])
    smooth = np.geomspace(100, 6400, 25).round()
    figure, (evenness, beta, count, plane) = page("ab;cd", 7.4)
    for colour, marker, noise in zip(COLOURS, MARKERS, (0.02, 0.04, 0.08), strict=False):
        models = {S: PAPER.subs(S=S, K=1e4 * S, sigma_e=noise) for S in (*sizes, *smooth)}
        lengths = {S: (1000 if full else 150) * turnover_time(models[S]) for S in sizes}
        runs = [sim.simulate(models[S], time=lengths[S], dt="longest", rng=1) for S in sizes]
        predicted = np.array([models[S].evenness(method="odds") for S in smooth])
        exponents = [models[S].solve("odds").beta for S in smooth]
        halves = [run.s_half() for run in runs]
        slope = f"slope {np.polyfit(np.log(sizes), np.log(halves), 1)[0]:.2f}"
        label = rf"$\sigma_e={noise}$"
        for ax, x, found, curve, text in (
            (evenness, 1 / sizes, [run.evenness() for run in runs], (1 / smooth, predicted), label),
            (beta, 1 / sizes, [run.beta() for run in runs], (1 / smooth, exponents), label),
            (count, sizes, halves, (smooth, smooth * predicted), slope),
        ):
            errors = [y.error for y in found]
            ax.errorbar(x, found, errors, fmt=marker, markersize=5, color=colour, label=text)
            ax.plot(*curve, color=colour, linewidth=1.2)
    beta.axhline(2, color="black", linestyle=":", label=r"the transition, $\beta=2$")
    evenness.set(xlabel="$1/S$", ylabel=EVENNESS, xlim=0, ylim=0)
    beta.set(xlabel="$1/S$", ylabel=r"tail exponent $\beta$", xlim=0)
    count.set(xlabel=SPECIES, ylabel="species that hold half, $S_{1/2}$")
    count.set(xscale="log", yscale="log")
    count.legend()
    for ax, words in ((evenness, "Evenness"), (beta, "Tail"), (count, "Commonest species")):
        title(ax, f"{words}, at $K=10^4 S$")
    _transition(plane)
    key(figure, [beta])
    figure.suptitle("Points: simulation. Lines: the odds closure")
    return figure


def _transition(ax: Axes) -> None:
    """Draw the predicted phases on either side of their boundary."""
    sizes, noises = np.geomspace(50, 6400, 25).round(), (0.005, 0.3)
    line = _quietly(PAPER.boundary, "transition", {"S": sizes}, {"sigma_e": noises}, method="odds")
    sides = zip(noises, REGIONS, ((2000, 0.015), (200, 0.12)), strict=False)
    for edge, colour, (S, noise) in sides:
        ax.fill_between(line.x, line.y, edge, color=colour, linewidth=0)
        phase = PAPER.subs(S=S, sigma_e=noise).solve("odds").phase
        ax.text(S, noise, phase, ha="center", va="center", fontweight="bold")
    ax.plot(line.x, line.y, "k:")
    ax.set(xscale="log", yscale="log", xlim=sizes[[0, -1]], ylim=noises)
    ax.set(xlabel=SPECIES, ylabel=r"environmental noise $\sigma_e$")
    title(ax, r"Predicted phase, at fixed $K=2\times10^6$")


def fig4(full: bool) -> Figure:
    """The slide to one dominant species without immigration, under Ito noise."""
    model = TimeAveragedNeutral(S=100, K=100, mu=0, sigma_e=0.005)
    run = sim.simulate(
        model, time=2e6, burn_in=0, convention="ito", dt=10 if full else 500, record=2000,
        replicates=16, rng=1,
    )  # fmt: skip
    figure, (linear, logarithmic, evenness) = page("abc", 3.4)
    validate.plot_trajectories(run, linear)
    validate.plot_trajectories(run, logarithmic, linewidth=0.5).set(yscale="log")
    time, value, error = run.s_half_course()
    evenness.plot(time, value / model.S, label="mean of 16 communities")
    evenness.fill_between(time, (value - error) / model.S, (value + error) / model.S, alpha=0.3)
    evenness.axhline(1 / model.S, color="black", linestyle=":", label="one species, $1/S$")
    evenness.set(xlabel="time", ylabel=EVENNESS, yscale="log")
    evenness.legend(fontsize="small", handlelength=1.2)
    title(linear, "One community")
    title(logarithmic, "The same, on a log scale")
    title(evenness, "Evenness")
    figure.suptitle(r"No immigration: $S=100$, $K=100$, $\sigma_e=0.005$")
    return figure


FIGURES = {"fig1": fig1, "fig2": fig2, "fig4": fig4}
