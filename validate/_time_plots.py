"""An ensemble in time, with theory drawn over it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from sim._frame import FrameRun
from sim._runs.absorption import Absorption
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.types import Floats
from validate._style import COLOURS, axes, legend

if TYPE_CHECKING:
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion

# How many times are drawn of the run, and of theory, which solves for a law at each.
RUN_TIMES, THEORY_TIMES = 400, 24


def plot_ensemble(
    run: FrameRun,
    ax: Axes | None = None,
    *,
    model: "BirthDeath | Diffusion | None" = None,
    band: float = 0.9,
) -> Axes:
    """Draw the mean and a band in time: lines and shading for the run, and points for theory.

    An *ensemble* is many replicates from one start. The band shows how they spread out. Absorbed
    replicates count at their places, and the plot ends soon after nearly all are absorbed. Where
    theory refuses a time, the legend says so.

    Parameters
    ----------
    run : Run
        Of a chain or a diffusion, simulated with ``burn_in=0``, ``record=`` and ``replicates=``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    model : theory.BirthDeath or theory.Diffusion, optional
        Whose theory to draw; by default the run's own model.
    band : float, default 0.9
        The share of replicates within the band, strictly between 0 and 1. Its edges are quantiles.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Raises
    ------
    ValueError
        If the run is not of a chain or a diffusion, had a burn-in, or has no record.

    Examples
    --------
    >>> import sympy as sp, sim, theory, validate
    >>> from matplotlib.figure import Figure
    >>> n = sp.Symbol("n")
    >>> decay = theory.BirthDeath(0, n, n)
    >>> run = sim.simulate(decay, start=20, time=2, burn_in=0, record=0.5, replicates=999, rng=1)
    >>> ax = validate.plot_ensemble(run, Figure().subplots(), band=0.8)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['simulation, mean', 'simulation, central 80%', 'theory, mean', 'theory, central 80%']
    """
    if not isinstance(run, FrameRun):
        raise ValueError(f"run={run!r:.60} is not a run of a BirthDeath or a Diffusion")
    model = run.model if model is None else model
    if type(model) is not type(run.model):
        raise ValueError(
            f"model={model!r:.60} is not a {type(run.model).__name__}, as the run's is"
        )
    band = Domain(0, 1, open_low=True, open_high=True).check("band", band)
    levels = [(1 - band) / 2, (1 + band) / 2]
    run._recorded_times()
    times = run.trajectory().time
    count = min(int(np.searchsorted(times, 1.2 * run.absorption()._span())) + 2, len(times))
    shown = np.unique(np.linspace(0, count - 1, RUN_TIMES).round().astype(int))
    states = (run._data["trajectory"][:, k, 0] for k in shown)
    rows = [(x.mean(), *np.quantile(x, levels, method="inverted_cdf")) for x in states]
    (mean, low, high), ax, inner = np.transpose(rows), axes(ax), f"central {100 * band:g}%"
    shade = ax.fill_between(times[shown], low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
    shade.set_label(f"simulation, {inner}")
    handles = [*ax.plot(times[shown], mean, color=COLOURS[0], label="simulation, mean"), shade]

    # The points crowd towards the start, where most happens.
    chosen = np.unique(np.ceil((count - 1) * np.linspace(0, 1, THEORY_TIMES + 1)[1:] ** 1.5))
    points, title = [], None
    for t in times[chosen[chosen > 0].astype(int)]:
        try:
            law = model.at(t, run.settings["start"])
            points.append((t, law.mean(), *law.ppf(levels)))
        except RefusalError:
            title = f"theory refuses t = {t:g}"
            break
    if points:
        at, mean, low, high = np.transpose(points)
        handles += ax.plot(at, mean, "o", color=COLOURS[1], markersize=4, label="theory, mean")
        handles += ax.plot(
            np.tile(at, 2), np.append(low, high), "_", color=COLOURS[1], label=f"theory, {inner}"
        )
    ax.set(xlabel="time", ylabel="abundance")
    legend(ax, handles, title=title, fontsize="small")
    return ax


def plot_survival(
    fates: Absorption, survival: Callable[[np.ndarray], Floats], ax: Axes | None
) -> Axes:
    """Draw the share of replicates still alive against time, with theory's `survival`."""
    ax, law = axes(ax), fates._law()
    # Just short of the horizon, where the censored are still alive.
    times = np.linspace(0, law.ppf(1), RUN_TIMES + 1)[:-1]
    ax.step(times, law.sf(times), where="post", color="0.55", label="simulation")
    ax.plot(times, survival(times), "--", color=COLOURS[1], label="theory")
    ax.set(xlabel="time", ylabel="share not yet absorbed")
    if fates.censored.mean() < 0.1:
        ax.set(yscale="log", ylim=(0.5 / len(fates.time), 1.3))
    legend(ax, fontsize="small")
    return ax
