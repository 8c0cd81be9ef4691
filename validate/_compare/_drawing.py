"""The plot of one quantity's laws against a run's."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes

from sim._runs.empirical import Counted, Histogram
from theory._distributions.base import Continuous, Discrete, Distribution
from validate._compare._rows import FAIL, Row
from validate._plots import plot_sad
from validate._style import legend, whole_ticks


def _mark_gap(ax: Axes, observed: Counted | Histogram, law: Distribution[float]) -> None:
    """Mark where the two cumulative laws are furthest apart, and say by how much."""
    discrete = isinstance(observed, Counted)
    cuts = np.arange(len(observed._shares)) if isinstance(observed, Counted) else observed._cuts()
    seen, expected = np.asarray(observed.cdf(cuts)), np.asarray(law.cdf(cuts))
    k = np.abs(seen - expected).argmax()
    label = f"up to {cuts[k]:.4g}: {seen[k]:.1%} of the run, {expected[k]:.1%} in theory"
    ax.axvline(cuts[k] + discrete / 2, color="black", linewidth=0.8, linestyle=":", label=label)


def _include(ax: Axes, law: Distribution[float], logx: bool) -> None:
    """Widen the axes to the body of a law, some of which a wrong run may never have reached."""
    x = np.asarray(law.ppf([0.005, 0.5, 0.995]), dtype=float)
    y = np.asarray(law.pmf(x) if isinstance(law, Discrete) else cast(Continuous[float], law).pdf(x))
    shown = np.isfinite(x * y) & (y > 0) & ((x > 0) | (not logx))
    ax.update_datalim(np.column_stack([x, y])[shown])
    ax.autoscale_view()


def plot_laws(rows: list[Row], ax: Axes | None) -> Axes:
    """Draw the run's law, which these rows share, and each row's own."""
    first = rows[0].claim
    observed = cast(Counted | Histogram, first.observed)
    ax = plot_sad(observed, ax, label="simulation", logx=first.logx, color="0.55")
    laws = [cast(Distribution[float], row.law) for row in rows]
    failed = [law for row, law in zip(rows, laws, strict=True) if row.verdict == FAIL]
    if failed:
        _include(ax, failed[0], first.logx)
    limits = ax.get_xlim(), ax.get_ylim()
    for k, (row, law) in enumerate(zip(rows, laws, strict=True)):
        label = f"{row.claim.method} (KS {row.distance:.2g}{', fails' * (row.verdict == FAIL)})"
        style = ("-", "--", "-.", ":")[k % 4]
        plot_sad(law, ax, label=label, logx=first.logx, span=limits[0], linestyle=style)
    if failed:
        _mark_gap(ax, observed, failed[0])
    ax.set(xlim=limits[0], ylim=np.multiply(limits[1], (1, 2)))
    if "richness" in first.quantity:
        ax.set_xlabel("species present")
        whole_ticks(ax)
    if first.time is not None:
        ax.set_xlabel(f"abundance at t = {first.time:g}")
    legend(ax, title=f"KS noise floor {rows[0].noise:.2g}", fontsize="small")
    return ax
