"""The papers' figures, computed from scratch.

The module ``validate.figures.<name>`` has ``FIGURES``, which maps a figure's name to its recipe.
A recipe takes ``full`` and returns a matplotlib figure; its docstring's first line describes it.
"""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from theory._core.parameters import choose
from theory._core.registry import MODELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def recipes(model: str) -> "dict[str, Callable[[bool], Figure]]":
    """Return one model's recipes by name."""
    module = importlib.import_module(f"{__name__}.{choose('model', model, MODELS)}")
    return dict(module.FIGURES)


def figure(model: str, name: str, *, full: bool = False) -> "Figure":
    """Compute and draw one of the papers' figures.

    Every curve and point comes from this package's theory and simulators. For example,
    ``validate.figure("island", "fig2").savefig("fig2.png")`` writes the island paper's Fig. 2.

    Parameters
    ----------
    model : {"island", "random_lv", "time_averaged", "presence_absence"}
        Whose paper.
    name : str
        Which figure, such as ``"fig2"``. The command ``nichelab figure`` lists them.
    full : bool, default False
        Use the paper's grids and run lengths, which can take hours. By default the figure is a
        quicker version.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Write it to a file with its ``savefig``.

    Raises
    ------
    ValueError
        If the model or the name is unknown. The message lists the choices.
    """
    known = recipes(model)
    return known[choose("figure", name, known)](full)
