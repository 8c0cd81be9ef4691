"""What the recipes of every paper share: the page, typeset labels, diagrams and legends.

The public plots show a user's text as it is written, so these set the typeset labels afterwards.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import matplotlib
import numpy as np
import scipy
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.typing import ColorType

from theory._distributions.base import Distribution
from validate._plots import plot_phase_diagram, plot_sad
from validate._style import COLOURS, ink

if TYPE_CHECKING:
    import xarray as xr

# Inches. At this width the smallest type is 10 pixels high in a picture that is 800 wide.
WIDTH = 8.6
MARKERS = "os^Dv"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def page(layout: str, height: float, **grid: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes in alphabetical order; "ab;cc" is two panels above a third."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    panels = [ax for _, ax in sorted(figure.subplot_mosaic(layout, **grid).items())]
    for ax in panels:
        ax.set_prop_cycle(color=COLOURS)
    return figure, panels


def title(ax: Axes, text: str) -> None:
    """Head a panel."""
    ax.set_title(text, fontsize="medium")


def shades(count: int) -> np.ndarray:
    """Return colours from dark to light, for up to six rising values of a parameter."""
    return matplotlib.colormaps["inferno"](np.linspace(0, 0.87, count))


def law(ax: Axes, distribution: Distribution[float], label: str = "", **options: Any) -> None:
    """Draw a distribution as `plot_sad` does, with a typeset label and no legend yet."""
    plot_sad(distribution, ax, **options).lines[-1].set_label(label)


def swatch(colour: Any, label: str) -> Patch:
    """Return a legend's entry for an area."""
    return Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5, label=label)


def key(figure: Figure, panels: Iterable[Axes], first: Sequence[Artist] = (), **look: Any) -> None:
    """Put one legend under the figure: `first`, then each label of these panels once."""
    found = [*first, *(each for ax in panels for each in ax.get_legend_handles_labels()[0])]
    handles = list({each.get_label(): each for each in found}.values())
    look = {"ncols": len(handles), "frameon": False, "columnspacing": 1.5} | look
    figure.legend(handles=handles, loc="outside lower center", **look)


@dataclasses.dataclass(frozen=True)
class Diagrams:
    """How one paper's phase diagrams are labelled.

    Attributes
    ----------
    axes : mapping
        The axis label of each parameter.
    lines : mapping
        For each boundary's own label, its words in a legend and its dashes.
    """

    axes: Mapping[str, str]
    lines: Mapping[str, tuple[str, Any]]

    def _draw(self, ax: Axes, data: "xr.DataArray", options: dict[str, Any]) -> list[Patch]:
        """Draw a diagram without its legend, and return that legend's areas."""
        plot_phase_diagram(data, ax, **options)
        ax.set(xlabel=self.axes[str(data.dims[0])], ylabel=self.axes[str(data.dims[1])])
        for line in ax.lines:
            words, dashes = self.lines[str(line.get_label())]
            line.set(label=words, linestyle=dashes)
        if (legend := ax.get_legend()) is None:
            return []
        legend.remove()
        return [each for each in legend.legend_handles if isinstance(each, Patch)]

    def numbers(self, ax: Axes, data: "xr.DataArray", **options: Any) -> QuadMesh:
        """Draw a number over a plane, and return the mesh for a colour bar."""
        self._draw(ax, data, options)
        mesh = cast(QuadMesh, ax.collections[-1])
        if mesh.colorbar is not None:
            mesh.colorbar.remove()
        return mesh

    def regions(
        self, ax: Axes, data: "xr.DataArray", named: bool = True, **options: Any
    ) -> dict[str, Patch]:
        """Draw regions, with their names on them if `named`; return their entries for a legend."""
        areas = {str(each.get_label()): each for each in self._draw(ax, data, options)}
        for name, area in areas.items():
            if named:
                _write_on(ax, data, name, area.get_facecolor())
        return {
            name: Patch(
                facecolor=area.get_facecolor(), hatch=area.get_hatch(), linewidth=0, label=name
            )
            for name, area in areas.items()
        }


def _write_on(ax: Axes, data: "xr.DataArray", name: str, colour: ColorType) -> None:
    """Write a name at the deepest point of its region, if there is room."""
    inside = np.pad(data.to_numpy() == name, 1)
    # A name is about twice as wide as it is high.
    cell = 0.5 / data.shape[0], 1 / data.shape[1]
    depth = scipy.ndimage.distance_transform_edt(inside, cell)[1:-1, 1:-1]
    if depth.max() > max(0.025, *cell):
        deepest = np.argwhere(depth == depth.max())
        place = deepest[len(deepest) // 2]
        x, y = (float(data[dim][k]) for dim, k in zip(data.dims, place, strict=True))
        ax.text(
            x, y, name, color=ink(colour), ha="center", va="center_baseline", fontweight="bold",
            path_effects=[withStroke(linewidth=3, foreground=colour)],
        )  # fmt: skip
