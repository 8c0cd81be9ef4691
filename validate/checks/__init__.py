"""What to compare and to sweep for each model.

The module ``validate.checks.<name>`` has:

``PAPER``
    The model at its paper's parameters (published models only).
``budget(model) -> dict``
    Default arguments of `sim.simulate`, for a run of a second or two. It raises if theory has
    nothing to say, so that no run is wasted. If it takes ``given``, that holds the user's own.
``predictions(model, run) -> Iterable[Prediction]``
    Everything that theory says about that run, the default theory of the main quantity first.
``summary(model, **options) -> dict``
    Theory's main numbers and labels, under the names that ``run.summary()`` uses.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sim._runs.empirical import Counted, Histogram
    from sim._runs.estimates import Estimate

# Theory's numbers and labels by name; None where there is no such number.
Summary = dict[str, float | str | None]


@dataclasses.dataclass(frozen=True)
class Prediction:
    """One method's claim about one quantity.

    ``theory()`` and `observed` are two distributions, a number and an estimate, or two labels.
    `accuracy` is the stated KS distance or absolute error; a check fails beyond it plus noise,
    and None means that the row only informs. `logx` asks for a logarithmic axis in the plot.
    `doubted` marks a theory that has withdrawn its accuracy, whose error is worth showing.

    The rest is for independent replicates. `risk` is the chance that their noise exceeds its
    floor, `spread` is theory's standard deviation of one replicate's number, `time` is when the
    claim holds, and `draw` makes the row's own plot.
    """

    quantity: str
    method: str
    theory: Callable[[], Any]
    observed: "Counted | Histogram | Estimate | str"
    accuracy: float | None = None
    note: str = ""
    logx: bool = False
    doubted: bool = False
    risk: float | None = None
    spread: float = 0.0
    time: float | None = None
    draw: "Callable[[Axes | None], Axes] | None" = None
