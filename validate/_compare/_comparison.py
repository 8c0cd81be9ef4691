"""The result of holding theory against a run."""

import html
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Generic, TypeVar

import pandas as pd

from sim._runs.run import Run
from theory._core.model import Model
from theory._core.parameters import choose
from theory._numerics.errors import RefusalError
from validate._compare._dynamics import dynamics
from validate._compare._rows import COLUMNS, DISTANCES, FAIL, REFUSED, UNMIXED, VALUES, Measurer
from validate._compare._verdict import Verdict, decide
from validate.checks import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R_co = TypeVar("R_co", bound=Run, covariant=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return str(value)


class Comparison(Generic[R_co]):
    """Each method's distance from a run, beside the run's own noise; `compare` returns it.

    Read `verdict` and `reason` first. It prints as a table.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each quantity and method. A number that does not apply to a row is NaN. The
        columns are:

        - ``quantity``, ``method``: what is compared, such as "sad", and which method of the theory
          predicts it. The method "rates" holds your own record against the model's rates.
        - ``ks``, ``kl``: for a distribution, the Kolmogorov-Smirnov distance and the
          Kullback-Leibler divergence of the run from the theory.
        - ``theory``, ``simulated``: for a number or a label, its two values.
        - ``ks_noise``, ``kl_noise``, ``noise``: the distance that the run's own fluctuations
          exceed once in a thousand. For an ensemble, that chance is shared among all rows.
        - ``accuracy``: the error that the method allows itself, as a KS distance or in the
          number's own unit. A row without one only informs.
        - ``verdict``: "pass", "FAIL", "weak" if the row could hardly have failed, or "unmixed" if
          the run cannot tell. A method that declines has "refused", and a row that only informs
          has an empty text.
        - ``note``: a remark, such as why the method refused.
        - ``detects``: the smallest discrepancy that the row would catch, which is its accuracy
          plus its noise.
        - ``time``: only for an ensemble, the time at which the row holds.
    run : Run
        The simulation.
    """

    def __init__(self, model: Model, run: R_co, predictions: Iterable[Prediction]) -> None:
        self._model, self.run = model, run
        claims = list(predictions)
        self._rows = list(map(Measurer(run, claims), claims))
        self._signs = [*dict.fromkeys(row.sign for row in self._rows if row.sign), *run.warnings]
        if all(row.verdict == REFUSED for row in self._rows):
            notes = "; ".join(dict.fromkeys(str(row.cells["note"]) for row in self._rows))
            raise RefusalError(f"theory states nothing here that a run could check: {notes}")
        of_rates = list(dynamics(model, run))
        faults = [row.claim.note for row in of_rates if row.verdict == FAIL]
        self._outcome = decide(self._rows, self._signs, faults, run)
        if self._signs and not faults:
            for row in self._rows:
                row.cells |= {"verdict": UNMIXED} if "accuracy" in row.cells else {}
        timed = ["time"] * any(claim.time is not None for claim in claims)
        cells = [row.cells for row in self._rows + of_rates]
        self.table = pd.DataFrame(cells, columns=COLUMNS + timed)

    @property
    def verdict(self) -> Verdict:
        """The outcome: "passed", "failed" or "inconclusive".

        It has passed if no row fails, and at least one could have. It has failed if a row is
        further from the run than its accuracy plus the noise. It is inconclusive if the run has
        not mixed, or if no check could have failed. A user's record that contradicts the model's
        rates fails, mixed or not.
        """
        return self._outcome.verdict

    @property
    def reason(self) -> str:
        """The grounds: what the run would have caught, what failed, or what would settle it."""
        return self._outcome.reason

    @property
    def longer(self) -> float:
        """About how many times more simulation a verdict needs: 1 if none, inf if none would do."""
        return self._outcome.longer

    @property
    def passed(self) -> bool:
        """Whether the `verdict` is "passed"."""
        return self.verdict == "passed"

    @property
    def mixed(self) -> bool:
        """Whether the run shows no sign of being too short, and missed none of theory's wells.

        A *well* is a range of states in which the system stays for long.
        """
        return not self._signs

    def __repr__(self) -> str:
        table, run = self.table, self.run
        parts = [f"{self._model!r} against {run._origin()}"]
        timed = ["time"] * ("time" in table)
        if timed:
            parts[0] += f", from {run.settings['start']:g}"
        for columns in (DISTANCES, VALUES):
            rows = table[table[columns[0]].notna()]
            if len(rows):
                names = ["quantity", "method", *timed, *columns, "accuracy", "verdict", "detects"]
                lines = rows[names].map(_cell).to_string(index=False).splitlines()
                parts.append("\n".join(line.rstrip() for line in lines))
        noted = table[table["note"] != ""].groupby("note", sort=False)["method"]
        notes = [f"{', '.join(dict.fromkeys(methods))}: {note}" for note, methods in noted]
        return "\n\n".join([*parts, "\n".join([*notes, self.reason, self.verdict.upper()])])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw one quantity of the run, with what each method predicts for it.

        Where a law fails, a line marks its largest gap from the run.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        quantity : str, optional
            A ``quantity`` of the table that is a distribution; by default the first that fails,
            or else the first. A recorded ensemble's means come before those, and each draws the
            mean and a band in time.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Raises
        ------
        ValueError
            If the comparison has no such distribution to draw.

        Examples
        --------
        >>> import sympy as sp, theory, validate
        >>> from matplotlib.figure import Figure
        >>> n = sp.Symbol("n")
        >>> result = validate.compare(theory.BirthDeath(2.5, n, n), events=10**5, rng=1)
        >>> ax = result.plot(Figure().subplots(), quantity="sad")
        >>> ax.get_title()
        'BirthDeath(birth=5/2, death=n, n=n)'
        """
        from validate._compare._drawing import plot_laws
        from validate._style import literal

        drawn = [r for r in self._rows if r.verdict != REFUSED and (r.claim.draw or r.law)]
        if not drawn:
            raise ValueError("this comparison has no distribution to draw")
        if quantity is None:
            quantity = next((row for row in drawn if row.verdict == FAIL), drawn[0]).claim.quantity
        choose("quantity", quantity, list(dict.fromkeys(row.claim.quantity for row in drawn)))
        rows = [row for row in drawn if row.claim.quantity == quantity]
        ax = own(ax) if (own := rows[0].claim.draw) else plot_laws(rows, ax)
        ax.set_title(literal(repr(self._model)), fontsize="small", wrap=True)
        return ax
