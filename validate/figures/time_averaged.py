"""The figures of Kessler and Shnerb (2024)."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sim
import validate
from theory.time_averaged import TimeAveragedNeutral
from theory.time_averaged._rates import turnover_time
from validate._style import COLOURS, panels
from validate.checks.time_averaged import PAPER, _quietly


def fig1(full: bool) -> Figure:
    """The SAD of 200 species, against the odds closure and Eq. 4, and each law's error."""
    run = sim.simulate(PAPER, time=2e7 if full else 2e6, dt="longest", rng=1)
    figure, (ax, gaps) = panels(1, 2, size=(5.4, 4.2))
    observed, n = run.sad(), run.sad().edges
    validate.plot_sad(observed, ax, label="simulation", logx=True, color=COLOURS[1])
    choices: list[tuple[str, Any, str, str]] = [
        ("odds closure", {"method": "odds"}, "black", "-"),
        ("Eq. 4, calibrated", {"d": run.d(), "sigma2": run.sigma2()}, COLOURS[0], "--"),
        ('Eq. 4, by "capacity"', {}, COLOURS[2], ":"),
    ]
    for name, options, colour, dashes in choices:
        found, law = PAPER.solve(**options), PAPER.sad(**options)
        label = f"{name}: alpha = {found.alpha:.0f}, beta = {found.beta:.2f}"
        look: Any = {"color": colour, "linestyle": dashes}
        validate.plot_sad(law, ax, label=label, logx=True, span=(6, 2 * PAPER.K), **look)
        label = f"{name}: KS {validate.ks(observed, law):.3f}"
        gaps.plot(n, law.cdf(n) - observed.cdf(n), label=label, **look)
    gaps.set(xscale="log", xlabel=ax.get_xlabel(), ylabel="cdf of the law, less the simulation's")
    for axes in (ax, gaps):
        axes.legend(fontsize="small")
    ax.set(
        ylim=(1e-12, 1e-2), title=r"$S=200$, $K=2\cdot10^6$, $\mu=0.6$, $\sigma_e=0.1$, $\tau=8$"
    )
    return figure


def fig2(full: bool) -> Figure:
    """Evenness, beta and S_half against S at K = 10^4 S, and the transition at fixed K."""
    sizes = np.array([100, 200, 400, 800, 1600, 3200, 6400] if full else [100, 400, 1600])
    smooth = np.geomspace(100, 6400, 13).round()
    figure, (evenness, beta, count, plane) = panels(2, 2, size=(4.8, 3.9))
    for colour, noise in zip(COLOURS, (0.02, 0.04, 0.08), strict=False):
        models = {S: PAPER.subs(S=S, K=1e4 * S, sigma_e=noise) for S in (*sizes, *smooth)}
        lengths = {S: (1000 if full else 150) * turnover_time(models[S]) for S in sizes}
        runs = [sim.simulate(models[S], time=lengths[S], dt="longest", rng=1) for S in sizes]
        predicted = np.array([models[S].evenness(method="odds") for S in smooth])
        halves = [run.s_half() for run in runs]
        power = np.polyfit(np.log(sizes), np.log(halves), 1)[0]
        label = rf"$\sigma_e={noise}$"
        for ax, x, found, curve, text in (
            (evenness, 1 / sizes, [run.evenness() for run in runs], (1 / smooth, predicted), label),
            (
                beta,
                1 / sizes,
                [run.beta() for run in runs],
                (1 / smooth, [models[S].solve("odds").beta for S in smooth]),
                label,
            ),
            (count, sizes, halves, (smooth, smooth * predicted), f"{label}: slope {power:.2f}"),
        ):
            ax.errorbar(x, found, [y.error for y in found], fmt="o", color=colour, label=text)
            ax.plot(*curve, color=colour)
    beta.axhline(2, color="black", linestyle=":", label="transition")
    evenness.set(xlabel="$1/S$", ylabel="$S_{1/2}/S$", xlim=0, ylim=0)
    beta.set(xlabel="$1/S$", ylabel=r"$\beta$", xlim=0, ylim=(1.45, 2.65))
    count.set(xlabel="$S$", ylabel="$S_{1/2}$", xscale="log", yscale="log")
    for ax in (evenness, beta, count):
        ax.set_title("$K=10^4 S$; points: simulated, lines: odds closure", fontsize="medium")
        ax.legend(fontsize="small", ncols=2 if ax is beta else 1)
    _transition(plane, 61 if full else 25)
    return figure


def _transition(ax: Axes, points: int) -> None:
    sizes, noises = np.geomspace(50, 6400, points).round(), np.geomspace(0.01, 0.2, points)
    phases = [
        [PAPER.subs(S=S, sigma_e=noise).solve("odds").phase for noise in noises] for S in sizes
    ]
    within = {"sigma_e": (0.005, 0.3)}
    line = _quietly(PAPER.boundary, "transition", {"S": sizes[::3]}, within, method="odds")
    data = xr.DataArray(phases, {"S": sizes, "sigma_e": noises})
    validate.plot_phase_diagram(data, ax, boundaries=[line])
    ax.set(xlabel="$S$", ylabel=r"$\sigma_e$")
    ax.set_title(r"Predicted phase at fixed $K=2\cdot10^6$", fontsize="medium")


def fig4(full: bool) -> Figure:
    """The slide to one dominant species without immigration, under Ito noise."""
    model = TimeAveragedNeutral(S=100, K=100, mu=0, sigma_e=0.005)
    run = sim.simulate(
        model, time=2e6, burn_in=0, convention="ito", dt=10 if full else 500, record=2000,
        replicates=16, rng=1,
    )  # fmt: skip
    figure, (linear, logarithmic, evenness) = panels(1, 3, size=(4, 3.4))
    validate.plot_trajectories(run, linear)
    validate.plot_trajectories(run, logarithmic).set(yscale="log")
    time, value, error = run.s_half_course()
    evenness.plot(time, value / model.S, label="mean of 16 communities")
    evenness.fill_between(time, (value - error) / model.S, (value + error) / model.S, alpha=0.3)
    evenness.axhline(1 / model.S, color="black", linestyle=":", label="one species")
    evenness.set(xlabel="time", ylabel="$S_{1/2}/S$", yscale="log")
    evenness.legend(fontsize="small")
    return figure


FIGURES = {"fig1": fig1, "fig2": fig2, "fig4": fig4}
