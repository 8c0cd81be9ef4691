"""The plots that every figure is built from. Each takes ``ax=`` and returns the axes."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import scipy
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from sim._runs.empirical import Batched, Histogram
from sim._runs.run import Run, Trajectory
from theory._core.curves import Curve
from theory._distributions.base import Continuous, Discrete, Distribution, numbers
from theory._numerics.precision import Precise
from validate._style import (
    COLOURS,
    DASHES,
    GREY,
    REGIONS,
    axes,
    ink,
    legend,
    literal,
    set_label,
    whole_ticks,
)

if TYPE_CHECKING:
    import xarray as xr

# Once the colours of regions run out, they come round again under each hatching in turn.
_HATCHES = ("", "///", "...", "xxx", "|||", "---")
MOST_TIMES = 10_000
T = TypeVar("T")


def _finish(ax: Axes, line: Line2D, label: str | None) -> Axes:
    if label is not None and str(label):
        set_label(line, label)
        legend(ax, fontsize="small")
    return ax


def _check_span(span: object) -> None:
    ends = numbers("span", span)
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise ValueError(f"span={span!r:.60} is not allowed: it must be two finite numbers")


def _listed(name: str, values: Iterable[T]) -> list[T]:
    if not isinstance(values, Iterable):
        raise ValueError(f"{name}={values!r:.60} is not allowed: it must be a list")
    return list(values)


def _recorded(run: Run, replicate: int) -> Trajectory:
    """Return a run's record, with a column for each species."""
    if not hasattr(run, "trajectory"):
        raise ValueError(f"run={run!r:.60} is not a run: pass what sim.simulate returns")
    time, abundance = run.trajectory(replicate)
    if run.seed is None and (run.settings["record"] is None or len(time) > MOST_TIMES):
        # A user's rows may be uneven, or millions: take the states at evenly spaced times.
        grid = np.linspace(0, time[-1], MOST_TIMES)
        time, abundance = grid, abundance[time.searchsorted(grid, "right") - 1]
    return Trajectory(time, abundance.reshape(len(time), -1))


def _points(law: Distribution[float], logx: bool, span: tuple[float, float] | None) -> np.ndarray:
    """Return where to evaluate a law: over `span`, or over all but its far tails."""
    if isinstance(law, Histogram):
        left, right = law.edges[:-1], law.edges[1:]
        x = np.sqrt(left * right) if logx else (left + right) / 2
        return x[x > 0] if logx else x
    ends = law.ppf([1e-5, 1 - 1e-5]) if span is None else span
    low, high = map(float, ends)
    if isinstance(law, Discrete):
        if span is None:
            # Follow the species that are present, however few they are.
            low, high = 0, law.ppf(1 - max(1e-5 * law.sf(0), 1e-15)) + 1
        low, high = max(low, logx), max(high, 1)
        return np.unique((np.geomspace if logx else np.linspace)(low, high, 2000).astype(int))
    if logx:
        given = span is not None and low > 0
        return np.geomspace(low if given else max(low, high * 1e-12), high, 400)
    return np.linspace(low, high, 402)[1:-1]


def _faint(y: np.ndarray) -> np.ndarray:
    """Tell which values are too far below the largest to be worth drawing."""
    return np.asarray(y <= 1e-14 * y[np.isfinite(y)].max(initial=0))


def plot_sad(
    sad: Distribution[float | Precise],
    ax: Axes | None = None,
    *,
    label: str | None = None,
    logx: bool = False,
    logy: bool = True,
    span: tuple[float, float] | None = None,
    **style: Any,
) -> Axes:
    """Draw a distribution: a line for theory, and points for a run.

    It is meant for a species abundance distribution (SAD). Draw several on the same axes to
    compare them.

    Parameters
    ----------
    sad : Discrete or Continuous
        From a model or a run; a richness distribution will do too.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    label : str, optional
        Its entry in the legend; by default it has none.
    logx : bool, default False
        Make the axis of abundance logarithmic, which leaves out zero.
    logy : bool, default True
        Make the axis of probability logarithmic.
    span : (float, float), optional
        The abundances over which to draw a theory; by default all but its far tails.
    **style
        Passed to ``Axes.plot``, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Examples
    --------
    >>> import sim, theory, validate
    >>> from matplotlib.figure import Figure
    >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
    >>> run = sim.simulate(model, events=10**6, rng=1)
    >>> ax = validate.plot_sad(run.sad(), Figure().subplots(), label="simulation")
    >>> ax = validate.plot_sad(model.sad(), ax, label="theory")
    >>> [line.get_label() for line in ax.lines]
    ['simulation', 'theory']
    """
    if not isinstance(sad, Distribution):
        raise ValueError(f"sad={sad!r:.60} is not a distribution: pass model.sad() or run.sad()")
    logx, logy = bool(logx), bool(logy)
    if span is not None:
        _check_span(span)
    law = sad._float64()
    ax, x, discrete = axes(ax), _points(law, logx, span), isinstance(law, Discrete)
    y = law.pmf(x) if isinstance(law, Discrete) else cast(Continuous[float], law).pdf(x)
    if isinstance(law, Batched):
        style = {"linestyle": "", "marker": "o", "markersize": 3} | style
    # Over many decades a density may be tiny where most of the mass lies, which x y shows.
    faint = _faint(y) & _faint(x * y) if logx and not discrete else _faint(y)
    hidden = ~np.isfinite(y) | (logy & faint)
    (line,) = ax.plot(x, np.ma.masked_where(hidden, y), **style)
    ax.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
    ax.set(xlabel="abundance", ylabel="probability" if discrete else "probability density")
    return _finish(ax, line, label)


def plot_rank_abundance(
    source: Distribution[float | Precise] | ArrayLike,
    ax: Axes | None = None,
    *,
    S: int | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw abundance against rank, on a logarithmic axis that leaves absent species out.

    The commonest species has rank 1. A steep curve means that a few species dominate.

    Parameters
    ----------
    source : Discrete, Continuous or array_like
        A species abundance distribution, or one abundance for each species, in any order.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    S : int, optional
        The number of species. A distribution needs it, and an array does not use it.
    label : str, optional
        Its entry in the legend; by default it has none.
    **style
        Passed to ``Axes.plot``, such as ``color``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Examples
    --------
    >>> import validate
    >>> from matplotlib.figure import Figure
    >>> ax = validate.plot_rank_abundance([3, 40, 0, 12, 1], Figure().subplots())
    >>> ax.lines[0].get_ydata().tolist()
    [40.0, 12.0, 3.0, 1.0]
    """
    if isinstance(source, Distribution):
        values = source.rank_abundance(S)  # type: ignore[arg-type]
    else:
        values = np.sort(numbers("source", source).ravel())[::-1]
    ax, values = axes(ax), values[values > 0]
    style = {"marker": "." if len(values) < 100 else ""} | style
    (line,) = ax.plot(np.arange(1, len(values) + 1), values, **style)
    whole_ticks(ax)
    ax.set(xlabel="rank", ylabel="abundance", yscale="log")
    return _finish(ax, line, label)


def _cell_edges(centres: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the edges around grid values, and whether they are spaced geometrically."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1), False
    geometric = bool(centres[0] > 0 and np.diff(centres)[-1] > 3 * np.diff(centres)[0])
    u = np.log(centres) if geometric else centres
    edges = scipy.interpolate.make_interp_spline(np.arange(len(u)), u, 1)(
        np.arange(len(u) + 1) - 0.5
    )
    return (np.exp(edges) if geometric else edges), geometric


def _region(place: int, name: str) -> dict[str, Any]:
    """Return the look of a diagram's region, from its place in the order of the labels."""
    turn, k = divmod(place, len(REGIONS))
    colour, hatch = REGIONS[k], _HATCHES[turn % len(_HATCHES)]
    if name == "undecided":
        colour, hatch = GREY, ""
    return {"facecolor": colour, "edgecolor": ink(colour), "hatch": hatch, "linewidth": 0}


def _cells(x: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> list[np.ndarray]:
    """Return the corners of the chosen cells of a grid with these edges."""
    return [
        np.column_stack([x[[i, i + 1, i + 1, i]], y[[j, j, j + 1, j + 1]]])
        for j, i in np.argwhere(chosen)
    ]


def plot_phase_diagram(
    data: "xr.DataArray",
    ax: Axes | None = None,
    *,
    boundaries: Iterable[Curve] = (),
    categories: Iterable[str] | None = None,
    label: str | None = None,
    log: bool = False,
    **style: Any,
) -> Axes:
    """Draw one variable of a sweep over two parameters, with boundary curves.

    A *phase diagram* shows how a model behaves at each pair of values. Labels, such as regimes,
    get a colour each and a legend. Numbers get a colour bar.

    Parameters
    ----------
    data : xarray.DataArray
        One variable of what `sweep` returns; the first dimension runs across. Points without a
        value stay white. An axis is logarithmic if its values are positive and spread ever wider.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    boundaries : iterable of Curve, optional
        Curves to draw on top, from a model's ``boundary``, traced along either parameter.
    categories : iterable of str, optional
        The order in which labels take colours, to keep them alike across panels. By default it
        is alphabetical.
    label : str, optional
        The title of the colour bar; by default the variable's name.
    log : bool, default False
        Make the colour scale of numbers logarithmic.
    **style
        Passed to ``Axes.pcolormesh``, such as ``cmap``, ``vmin`` and ``vmax`` for numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Raises
    ------
    ValueError
        If `data` does not have two dimensions, or a boundary belongs to other parameters.

    Examples
    --------
    >>> import theory, validate
    >>> from matplotlib.figure import Figure
    >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
    >>> found = validate.sweep(model, {"mu": [0.1, 1, 10], "rho": [0.2, 0.5, 0.8]}, workers=1)
    >>> ax = validate.plot_phase_diagram(found["regime"], Figure(layout="constrained").subplots())
    >>> ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel()
    ('mu', 'log', 'rho')
    """
    if not (hasattr(data, "ndim") and hasattr(data, "dims")):
        raise ValueError("data must be one variable of a sweep over two parameters: ds['mean']")
    if data.ndim != 2:
        axes_named = ", ".join(map(str, data.dims)) or "none"
        remedy = f"fix the others, as with .isel({data.dims[-1]}=0)" if data.ndim > 2 else ""
        raise ValueError(
            f"data must vary over two parameters, but has {axes_named}: "
            + (remedy or "draw it with its own .plot()")
        )
    categories = [] if categories is None else _listed("categories", categories)
    boundaries = _listed("boundaries", boundaries)
    if not all(hasattr(curve, "branches") for curve in boundaries):
        raise ValueError("boundaries must list curves, as a model's boundary() returns them")
    ax, data = axes(ax), data.sortby(list(data.dims))
    (x, logx), (y, logy) = (_cell_edges(data[dim].to_numpy().astype(float)) for dim in data.dims)
    values = data.to_numpy().T
    handles: list[Artist] = []
    if values.dtype.kind in "OUTb":
        values = values.astype(str)
        found = sorted(set(values.flat) - {""})
        order = list(dict.fromkeys([*map(str, categories), *found]))
        looks = [_region(k, name) for k, name in enumerate(order)]
        codes = np.ma.masked_less([[order.index(v) if v else -1 for v in row] for row in values], 0)
        palette = ListedColormap([region["facecolor"] for region in looks] or ["white"])
        ax.pcolormesh(x, y, codes, cmap=palette, vmin=-0.5, vmax=len(order) - 0.5, **style)
        for name, region in zip(order, looks, strict=True):
            if name in found:
                handles.append(Patch(label=literal(name), **region))
                if region["hatch"]:
                    hatching = PolyCollection(_cells(x, y, values == name), **region)
                    hatching.set_facecolor("none")
                    ax.add_collection(hatching)
    else:
        if log:
            style["norm"] = LogNorm(style.pop("vmin", None), style.pop("vmax", None))
        mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), **style)
        beyond = np.greater(
            [mesh.norm.vmin or 0, np.nanmax(values, initial=-np.inf)],
            [np.nanmin(values, initial=np.inf), mesh.norm.vmax or 0],
        )
        extend: Any = ("neither", "min", "max", "both")[beyond @ [1, 2]]
        ax.figure.colorbar(mesh, ax=ax, label=literal(label or data.name or ""), extend=extend)
    halo = [withStroke(linewidth=2.6, foreground="white")]
    for k, curve in enumerate(boundaries):
        if {curve.x_name, curve.y_name} != set(data.dims):
            raise ValueError(f"the {curve.label} boundary lies in another plane than the data")
        look: Any = {"color": "black", "linewidth": 1.3, "linestyle": DASHES[k % len(DASHES)]}
        for piece, branch in enumerate(curve.branches):
            points = branch.T if curve.x_name == data.dims[0] else branch.T[::-1]
            lines = ax.plot(*points, label=literal(curve.label), path_effects=halo, **look)
            handles += lines if piece == 0 else []
    ax.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
    ax.set(
        xlabel=literal(data.dims[0]), ylabel=literal(data.dims[1]), xlim=x[[0, -1]], ylim=y[[0, -1]]
    )
    if handles:
        legend(
            ax, handles, fontsize="small", frameon=False, ncols=3, columnspacing=1,
            loc="upper center", bbox_to_anchor=(0.5, -0.18),
        )  # fmt: skip
    return ax


def plot_trajectories(
    run: Run,
    ax: Axes | None = None,
    *,
    species: Sequence[int] | np.ndarray | slice | int | None = None,
    replicate: int = 0,
    **style: Any,
) -> Axes:
    """Draw recorded abundances against time, with a line for each species.

    Parameters
    ----------
    run : Run
        Simulated with ``record=``, or made by `sim.from_trajectory`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    species : int, sequence of int or slice, optional
        Which to draw, counted from 0; by default the first 100.
    replicate : int, default 0
        Which replicate, counted from 0.
    **style
        Passed to ``Axes.plot``, such as ``linewidth``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Raises
    ------
    ValueError
        If the run has no record, or no such species or replicate.

    Examples
    --------
    >>> import sim, theory, validate
    >>> from matplotlib.figure import Figure
    >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
    >>> run = sim.simulate(model, time=100, record=1, rng=1)
    >>> ax = validate.plot_trajectories(run, Figure().subplots(), species=[0, 1])
    >>> len(ax.lines)
    2
    """
    time, abundance = _recorded(run, replicate)
    try:
        shown = abundance[:, slice(100) if species is None else species]
    except (IndexError, TypeError, ValueError, OverflowError):
        raise ValueError(
            f"species={species!r:.60} is not allowed: "
            f"it must list whole numbers from 0 to {abundance.shape[1] - 1}"
        ) from None
    ax = axes(ax)
    style.setdefault("linewidth", 0.7)
    ax.plot(time, shown, **style)
    ax.set(xlabel="time", ylabel="abundance")
    return ax


def plot_raster(run: Run, ax: Axes | None = None, *, replicate: int = 0) -> Axes:
    """Draw when each species is present (dark) and absent (white).

    Each species has a row, and time runs across. It shows at a glance whether species take turns.

    Parameters
    ----------
    run : Run
        Simulated with ``record=``, or made by `sim.from_trajectory`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    replicate : int, default 0
        Which replicate, counted from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the plot.

    Raises
    ------
    ValueError
        If the run has no record, or no such replicate.

    Examples
    --------
    >>> import sim, theory, validate
    >>> from matplotlib.figure import Figure
    >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
    >>> run = sim.simulate(model, time=100, record=1, rng=1)
    >>> ax = validate.plot_raster(run, Figure().subplots())
    >>> ax.images[0].get_array().shape  # species, times
    (5, 101)
    """
    time, abundance = _recorded(run, replicate)
    ax, present = axes(ax), abundance.T > 0
    extent = (
        0,
        len(time) * (time[1] if len(time) > 1 else run.settings["record"]),
        -0.5,
        len(present) - 0.5,
    )
    ax.imshow(
        present, cmap=ListedColormap(["white", COLOURS[0]]), vmin=0, vmax=1, aspect="auto",
        origin="lower", interpolation="nearest", extent=extent,
    )  # fmt: skip
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set(xlabel="time", ylabel="species (dark: present)")
    return ax
