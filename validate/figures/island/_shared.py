"""What the island recipes share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from sim import simulate
from theory import Island
from theory._core.curves import Curve
from validate import plot_phase_diagram, plot_sad, sweep

if TYPE_CHECKING:
    import xarray as xr

    from sim.island._run import IslandRun

EVENTS = 6 * 10**8
REGIMES = ("Ia", "IIb", "IIIb", "IVb", "IIa", "IIc", "Ib", "IVc", "IIIa", "IIIc")
MODALITIES = ("I", "II", "III", "IV")
MODALITY_LINES = ("immigration", "rare-biosphere")
RICHNESS_LINES = ("full-coexistence", "exclusion")


def plane(size: int) -> dict[str, np.ndarray]:
    """Return the paper's (mu, rho) grid."""
    return {"mu": np.geomspace(1e-3, 10, size), "rho": np.geomspace(1e-2, 1, size)}


def survey(
    model: Island,
    grid: Mapping[str, np.ndarray],
    full: bool,
    measure: "Callable[[Island, IslandRun | None], Mapping[str, float]] | None" = None,
) -> "xr.Dataset":
    """Sweep by simulation if `full`, else by theory, under the same variable names."""
    if not full:
        return sweep(model, grid, measure=measure)
    result = sweep(
        model, grid, by="simulation", simulation={"events": EVENTS}, measure=measure, rng=1
    )
    return result.rename({name: name[4:] for name in map(str, result) if name.startswith("sim_")})


def source(model: Island, full: bool) -> "Island | IslandRun":
    """Return a long run if `full`, else the model; both have ``sad()`` and ``richness()``."""
    return simulate(model, events=EVENTS, rng=1) if full else model


def origin(full: bool) -> str:
    """Say where a figure's colours come from."""
    return "simulation" if full else "product closure"


def lines(model: Island, names: Iterable[str], along: Mapping[str, np.ndarray]) -> list[Curve]:
    """Trace closure I's boundaries along rho, or along S."""
    within = {"mu": (1e-3, 10)} if "rho" in along else {"rho": (1e-2, 1)}
    return [model.boundary(name, along, within, method="mean-field") for name in names]


def regime_panel(
    ax: Axes, model: Island, grid: Mapping[str, np.ndarray], full: bool
) -> "tuple[xr.Dataset, list[Curve]]":
    """Draw the regimes over a grid with closure I's boundaries; return the sweep and those."""
    result = survey(model, grid, full)
    along = {"S": grid["S"]} if "S" in grid else {"rho": np.geomspace(1e-2, 1, 30)}
    curves = lines(model, MODALITY_LINES + RICHNESS_LINES, along)
    plot_phase_diagram(result["regime"], ax, boundaries=curves, categories=REGIMES)
    return result, curves


def family(
    ax: Axes, model: Island, name: str, values: Sequence[float], full: bool, **options: Any
) -> None:
    """Draw the SAD at several values of one parameter, dark to light."""
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(values)))
    for value, shade in zip(values, shades, strict=True):
        sad = source(model.subs(**{name: value}), full).sad()
        plot_sad(sad, ax, label=f"{name} = {value:g}", color=shade, **options)
    ax.set_ylim(1e-6, 1.5)


def mark_unmixed(ax: Axes, result: "xr.Dataset") -> None:
    """Cross out the cells of a simulated (mu, rho) sweep whose runs were too short."""
    i, j = np.nonzero(result["sim_mixed"].to_numpy() == 0)
    ax.plot(result["mu"][i], result["rho"][j], "x", color="black", markersize=4)
