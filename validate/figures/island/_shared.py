"""What the island recipes share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sim import simulate
from theory import Island
from theory._core.curves import Curve
from validate import sweep
from validate.figures._drawing import Diagrams, law, shades

if TYPE_CHECKING:
    import xarray as xr

    from sim.island._run import IslandRun

# The paper's run length, and the points along each side of a diagram that `full` simulates.
EVENTS, SIDE = 6 * 10**8, 41
REGIMES = ("Ia", "IIb", "IIIb", "IVb", "Ib", "IIa", "IIc", "IVc", "IVa")
MODALITIES = {
    "I": "one peak, above zero",
    "II": "peaks at zero and above",
    "III": "one peak, at zero",
    "IV": "several peaks above zero",
}
MODALITY_LINES = ("immigration", "rare-biosphere")
RICHNESS_LINES = ("full-coexistence", "exclusion")
DIAGRAMS = Diagrams(
    {"mu": r"immigration rate $\mu$", "rho": r"competition $\rho$", "S": "species in the pool $S$"},
    {
        "immigration": ("edge of I", "-"),
        "rare-biosphere": ("edge of III", "--"),
        "full-coexistence": ("edge of a", ":"),
        "exclusion": ("edge of c", "-."),
    },
)


def at(**values: float) -> str:
    """Typeset the values of mu and rho."""
    return ", ".join(rf"$\{name}={value:g}$" for name, value in values.items())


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
    return "simulation" if full else "the product closure"


def lines(model: Island, names: Iterable[str], species: np.ndarray | None = None) -> list[Curve]:
    """Trace closure I's boundaries in the (mu, rho) plane, or along these values of S."""

    def trace(name: str) -> Curve:
        if name == "immigration" and species is None:
            # This one is nearly upright.
            along, within = {"rho": plane(30)["rho"]}, {"mu": (1e-3, 10.0)}
        else:
            along = {"mu": plane(121)["mu"]} if species is None else {"S": species}
            within = {"rho": (1e-2, 1.0)}
        return model.boundary(name, along, within, method="mean-field")

    return [trace(name) for name in names]


def regime_key(*panels: Mapping[str, Patch]) -> list[Patch]:
    """Return one legend entry for each regime that these panels show."""
    areas = {name: area for panel in panels for name, area in panel.items()}
    return [areas[name] for name in sorted(areas, key=lambda name: (name[:-1], name))]


def explained(areas: Mapping[str, Patch], meanings: Mapping[str, str]) -> list[Patch]:
    """Add its meaning to each legend entry."""
    for name in areas.keys() & meanings.keys():
        areas[name].set_label(f"{name}: {meanings[name]}")
    return list(areas.values())


def family(ax: Axes, model: Island, name: str, values: Sequence[float], full: bool) -> None:
    """Draw the SAD at several values of one parameter, dark to light."""
    for value, shade in zip(values, shades(len(values)), strict=True):
        sad = source(model.subs(**{name: value}), full).sad()
        law(ax, sad, f"{value:g}", color=shade, markersize=2)
    ax.set_ylim(1e-6, 1.5)
    ax.legend(title=rf"$\{name}$", fontsize="small", loc="upper right", markerscale=2.5)


def mark_unmixed(ax: Axes, result: "xr.Dataset") -> None:
    """Cross out the cells of a simulated (mu, rho) sweep whose runs were too short."""
    i, j = np.nonzero(result["sim_mixed"].to_numpy() == 0)
    size = min(6, 75 / result.sizes["mu"])
    ax.plot(
        result["mu"][i], result["rho"][j], "X", color="black", markeredgecolor="white",
        markeredgewidth=0.4, markersize=size, label="run too short to mix",
    )  # fmt: skip
