"""What to compare and to sweep for each model.

The module ``validate.checks.<name>`` has:

``PAPER``
    The model at its paper's parameters (published models only).
``budget(model) -> dict``
    Default arguments of `sim.simulate`, for a run of a second or two. It raises if theory has
    nothing to say, so that no run is wasted. If it takes ``given``, that holds the user's own.
``require_theory(model)``
    Optional: raises likewise, where `budget` also serves runs that have no theory.
``predictions(model, run) -> Iterable[Prediction]``
    Everything that theory says about that run, the best theory of the main quantity first.
``summary(model, **options) -> dict``
    Theory's main numbers and labels, under the names that ``run.summary()`` uses.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, ParamSpec, TypeVar

from theory._numerics.errors import RefusalError

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes

    from sim._runs.empirical import Counted, Histogram
    from sim._runs.estimates import Estimate
    from sim._runs.run import Run

# Theory's numbers and labels by name; None where there is no such number.
Summary = dict[str, float | str | None]
# A well with this share of the time is one that a run must have visited.
REAL_MASS = 0.01
# A run may miss so many spells of a rare state, if less than once in a thousand.
MISSED = 10


P = ParamSpec("P")
T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Quiet:
    """Calls a function without the warning that begins with `text`: a check reports it itself."""

    text: str

    def __call__(self, function: Callable[P, T], *args: P.args, **options: P.kwargs) -> T:
        """Return what the function does."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", self.text)
            return function(*args, **options)


class Walk(NamedTuple):
    """How fast a variable moves, and for how long a run watched it, over all its copies.

    `rate` is that of a step up from each value, or half the variance of a diffusion. `time` is
    NaN if the run has no clock, and then only its `rows` are known. The walk is `exact` if the
    variable has no other memory; otherwise it gives orders of magnitude.
    """

    rate: "Callable[[np.ndarray], np.ndarray]"
    time: float
    rows: float
    exact: bool

    @classmethod
    def of(
        cls, run: "Run", rate: "Callable[[np.ndarray], np.ndarray]", exact: bool, copies: int = 1
    ) -> "Walk":
        """Return the walk of a variable of which `run` has so many copies."""
        return cls(rate, run.time * copies if run._timed else math.nan, run.time * copies, exact)


@dataclasses.dataclass(frozen=True)
class Prediction:
    """One method's claim about one quantity.

    ``theory()`` and `observed` are two distributions, a number and an estimate, or two labels.
    `accuracy` is the stated KS distance or absolute error; a check fails beyond it plus noise,
    and None means that the row only informs. `logx` asks for a logarithmic axis in the plot.

    A row that can refute but not confirm, such as one calibrated on the run, has `counts` false.
    `unseen` is what rare events that the run may have missed add to its noise. A `walk` lets
    theory say whether the run had the time to explore this law. `longer` is the factor in length
    after which a row without an accuracy would state one. A sweep's plain ``ks`` is that of the
    first law with `default`, which a method that users choose by name does not have.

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
    counts: bool = True
    unseen: float = 0.0
    walk: Walk | None = None
    longer: float = 0.0
    default: bool = True
    risk: float | None = None
    spread: float = 0.0
    time: float | None = None
    draw: "Callable[[Axes | None], Axes] | None" = None

    @classmethod
    def refused(cls, quantity: str, method: str, cause: object) -> "Prediction":
        """Return the row of a quantity that theory or the run cannot give, for this `cause`."""

        def refuse() -> NoReturn:
            raise RefusalError(str(cause))

        return cls(quantity, method, refuse, "")
