"""Theory against a run."""

import functools
import html
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack, cast, overload

import numpy as np
import pandas as pd

import sim
from sim._driver.options import Options
from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import multiplier
from sim._runs.run import Run
from sim._runs.samples import Sample
from theory._core.model import Model
from theory._core.parameters import Seed, choose
from theory._core.registry import counterpart, options_of
from theory._distributions.base import Distribution
from theory._numerics.errors import RefusalError
from validate._metrics import kl, ks, noise_floors
from validate._sampling import number_floor, sample_distances
from validate.checks import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sim.birth_death._simulator import BirthDeathRun
    from sim.community._run import CommunityRun
    from sim.diffusion._simulator import DiffusionRun
    from sim.island._run import IslandRun
    from sim.presence_absence._run import PresenceAbsenceRun
    from sim.random_lv._run import RandomLVRun
    from sim.time_averaged._run import TimeAveragedRun
    from theory.birth_death import BirthDeath
    from theory.community import Community
    from theory.diffusion import Diffusion
    from theory.island import Island
    from theory.presence_absence import PresenceAbsence
    from theory.random_lv import RandomLV
    from theory.time_averaged import TimeAveragedNeutral

_DISTANCES = ["ks", "ks_noise", "kl", "kl_noise"]
_VALUES = ["theory", "simulated", "noise"]
COLUMNS = ["quantity", "method", *_DISTANCES, *_VALUES, "accuracy", "verdict", "note"]
ROUNDING = 1e-9
R = TypeVar("R", bound=Run)
R_co = TypeVar("R_co", bound=Run, covariant=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return str(value)


class Comparison(Generic[R_co]):
    """Each method's distance from a run, beside the run's own noise. It prints as a table.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per quantity and method. Distributions fill ``ks`` and ``kl`` (of the run from the
        theory); numbers and labels fill ``theory`` and ``simulated``. Each noise column is the
        distance that the run's own fluctuations exceed once in a thousand. ``verdict`` is
        "pass" or "FAIL" where a method states an ``accuracy``, and "refused" where it declines.
        For an ensemble, the once in a thousand is shared among all rows, and a last column,
        ``time``, says when a row holds.
    run : sim.Run
        The simulation.
    """

    def __init__(self, model: Model, run: R_co) -> None:
        self._model, self.run = model, run
        self._curves: list[tuple[Prediction, Counted | Histogram, Distribution[float]]] = []
        self._floors: dict[str, tuple[float, float]] = {}
        self._plots: dict[str, Callable[[Axes | None], Axes]] = {}
        rows, doubted = [], False
        for claim in counterpart("validate.checks", model).predictions(model, run):
            rows.append(self._row(claim))
            doubted |= claim.doubted
        timed = ["time"] * any(row["time"] is not None for row in rows)
        self.table = pd.DataFrame(rows, columns=COLUMNS + timed)
        self._checked = bool(self.table["verdict"].isin(["pass", "FAIL"]).any())
        if not (self._checked or doubted):
            notes = "; ".join(dict.fromkeys(filter(None, self.table["note"])))
            raise RefusalError(f"theory states nothing here that a run could check: {notes}")

    def _row(self, claim: Prediction) -> dict[str, object]:
        row: dict[str, object] = {
            "quantity": claim.quantity,
            "method": claim.method,
            "verdict": "",
            "note": claim.note,
            "time": claim.time,
        }
        observed, scale, doubt = claim.observed, 1.0, 0.0
        try:
            predicted = claim.theory()
            if isinstance(observed, Counted | Histogram):
                distances = self._distances(claim, observed, predicted)
                row |= dict(zip(_DISTANCES, distances, strict=True))
                distance, noise = distances[:2]
                # A law that is itself numerical says how far off it may be.
                doubt = getattr(predicted, "accuracy", 0.0)
                self._curves.append((claim, observed, predicted))
                self._plots.setdefault(
                    claim.quantity, functools.partial(self._laws, claim.quantity)
                )
            elif isinstance(observed, str):
                return row | {"theory": predicted, "simulated": observed}
            else:
                distance, scale = abs(predicted - observed), abs(observed)
                if claim.risk is None:
                    noise = multiplier(observed._units) * observed.error
                else:
                    noise = number_floor(observed, predicted, claim.spread, claim.risk)
                row |= dict(zip(_VALUES, (float(predicted), float(observed), noise), strict=True))
        except RefusalError as refusal:
            return row | {"verdict": "refused", "note": str(refusal)}
        if claim.draw is not None:
            self._plots[claim.quantity] = claim.draw
        if claim.accuracy is not None:
            accuracy = float(claim.accuracy + doubt)
            close = distance <= accuracy + noise + ROUNDING * scale
            row |= {"accuracy": accuracy, "verdict": "pass" if close else "FAIL"}
        return row

    def _distances(
        self, claim: Prediction, observed: Counted | Histogram, predicted: Distribution[float]
    ) -> tuple[float, ...]:
        """Return the values of the four columns of distances."""
        if claim.risk is not None:
            found = sample_distances(cast(Sample, observed), predicted, claim.risk)
            self._floors[claim.quantity] = found[1], found[3]
            return found
        if claim.quantity not in self._floors:
            self._floors[claim.quantity] = noise_floors(observed)
        noise, kl_noise = self._floors[claim.quantity]
        return ks(observed, predicted), noise, kl(observed, predicted), kl_noise

    @property
    def passed(self) -> bool:
        """Whether some method states an accuracy, and each that does is within it, plus noise."""
        return self._checked and not (self.table["verdict"] == "FAIL").any()

    @property
    def mixed(self) -> bool:
        """Whether the run shows no sign of being too short; ``run.warnings`` lists the signs."""
        return bool(self.run.mixed)

    def __repr__(self) -> str:
        table, run = self.table, self.run
        parts = [f"{self._model!r} against {run.events:,} events (seed {run.seed})"]
        timed = ["time"] * ("time" in table)
        if timed:
            parts[0] += f", in {run.replicates:,} replicates from {run.settings['start']:g}"
        for columns in (_DISTANCES, _VALUES):
            rows = table[table[columns[0]].notna()]
            if len(rows):
                shown = rows[["quantity", "method", *timed, *columns, "accuracy", "verdict"]]
                lines = shown.map(_cell).to_string(index=False).splitlines()
                parts.append("\n".join(line.rstrip() for line in lines))
        noted = table[table["note"] != ""].groupby("note", sort=False)["method"]
        notes = [f"{', '.join(dict.fromkeys(methods))}: {note}" for note, methods in noted]
        if reasons := run.warnings:
            notes.append(
                f"The run has not mixed, so its noise is understated: {'; '.join(reasons)}."
            )
        outcome = "PASSED" if self.passed else "FAILED"
        notes.append(
            outcome if self._checked else "INCONCLUSIVE: no method states an accuracy here"
        )
        return "\n\n".join([*parts, "\n".join(notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw one quantity of the run with each method's, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        quantity : str, optional
            A ``quantity`` of the table that is a distribution; by default the first. A recorded
            ensemble's means come before those, and each draws the mean and a band in time.
        """
        from validate._style import literal

        names = list(self._plots)
        if not names:
            raise ValueError("this comparison has no distribution to draw")
        ax = self._plots[choose("quantity", names[0] if quantity is None else quantity, names)](ax)
        ax.set_title(literal(repr(self._model)), fontsize="small", wrap=True)
        return ax

    def _laws(self, quantity: str, ax: "Axes | None") -> "Axes":
        from validate._plots import plot_sad
        from validate._style import legend

        curves = [curve for curve in self._curves if curve[0].quantity == quantity]
        first, observed, _ = curves[0]
        ax = plot_sad(observed, ax, label="simulation", logx=first.logx, color="0.55")
        limits = ax.get_xlim(), ax.get_ylim()
        distances = self.table[self.table["quantity"] == quantity].set_index("method")["ks"]
        for k, (claim, _, law) in enumerate(curves):
            label = f"{claim.method} (KS {distances[claim.method]:.2g})"
            style = ("-", "--", "-.", ":")[k % 4]
            plot_sad(law, ax, label=label, logx=first.logx, span=limits[0], linestyle=style)
        ax.set(xlim=limits[0], ylim=np.multiply(limits[1], (1, 2)))
        if "richness" in quantity:
            ax.set_xlabel("species present")
        if first.time is not None:
            ax.set_xlabel(f"abundance at t = {first.time:g}")
        legend(ax, title=f"KS noise floor {self._floors[quantity][0]:.2g}", fontsize="small")
        return ax


def run_options(model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return the model's default arguments of `sim.simulate`, overridden by `options`."""
    budget = counterpart("validate.checks", model).budget
    defaults = budget(model, options) if "given" in options_of(budget) else budget(model)
    if options.keys() & {"events", "time"}:
        # A burn-in goes with its length, unless there is none.
        lengths = ("events", "time", "burn_in")
        defaults = {k: v for k, v in defaults.items() if k not in lengths or not v}
    return dict(defaults | options)


@overload
def compare(
    model: "Island", run: None = None, **options: Unpack[Options]
) -> "Comparison[IslandRun]": ...
@overload
def compare(
    model: "RandomLV", run: None = None, **options: Unpack[Options]
) -> "Comparison[RandomLVRun]": ...
@overload
def compare(
    model: "TimeAveragedNeutral", run: None = None, **options: Unpack[Options]
) -> "Comparison[TimeAveragedRun]": ...
@overload
def compare(
    model: "PresenceAbsence", run: None = None, **options: Unpack[Options]
) -> "Comparison[PresenceAbsenceRun]": ...
@overload
def compare(
    model: "BirthDeath", run: None = None, **options: Unpack[Options]
) -> "Comparison[BirthDeathRun]": ...
@overload
def compare(
    model: "Diffusion", run: None = None, **options: Unpack[Options]
) -> "Comparison[DiffusionRun]": ...
@overload
def compare(
    model: "Community", run: None = None, **options: Unpack[Options]
) -> "Comparison[CommunityRun]": ...
@overload
def compare(model: R) -> Comparison[R]: ...
@overload
def compare(model: Model, run: R) -> Comparison[R]: ...
@overload
def compare(
    model: Model, run: Run | None = None, **options: Unpack[Options]
) -> Comparison[Run]: ...
def compare(
    model: Model | Run, run: Run | None = None, *, rng: Seed = None, **options: Any
) -> Comparison[Run]:
    """Compare every method of a model's theory with a simulation.

    Parameters
    ----------
    model : model from `theory`, or sim.Run
        Whose theory to check. A run stands for its model and itself.
    run : sim.Run, optional
        The simulation; by default a new one of a few seconds. For a chain or a diffusion that
        absorbs, or with ``start=`` and ``burn_in=0``, that is an ensemble in time.
    rng : int or numpy.random.Generator, optional
        The seed of the new simulation.
    **options
        Further arguments of `sim.simulate`, such as ``events``.

    Returns
    -------
    Comparison
        With ``table``, ``passed``, ``mixed``, ``run`` and ``plot()``.

    Examples
    --------
    >>> import theory
    >>> compare(theory.Island(S=30, K=100, mu=0.1, rho=0.5), events=10**7, rng=1).passed
    True
    """
    if isinstance(model, Run) and run is None:
        run, model = model, model.model
    model = cast(Model, model)  # anything else is refused below
    if run is None:
        run = sim.simulate(model, rng=rng, **run_options(model, options))
    elif not isinstance(run, Run) or type(run.model) is not type(model):
        raise ValueError(f"run={run!r:.80} is not a simulation of a {type(model).__name__}")
    elif options or rng is not None:
        raise ValueError("rng and the simulation's options do not apply to a finished run")
    return Comparison(model, run)
