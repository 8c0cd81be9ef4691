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

    Parameters
    ----------
    model : {"island", "random_lv", "time_averaged", "presence_absence"}
        Whose paper.
    name : str
        Such as "fig2"; ``nichelab figure`` lists them.
    full : bool
        Use the paper's grids and run lengths, which can take hours.

    Returns
    -------
    matplotlib.figure.Figure
    """
    known = recipes(model)
    return known[choose("figure", name, known)](full)
