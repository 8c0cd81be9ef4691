"""Theory against a run."""

import html
import math
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack, cast, overload

import numpy as np
import pandas as pd

import sim
from sim._driver.options import Options
from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import multiplier
from sim._runs.run import Run
from theory._core.model import Model
from theory._core.parameters import Seed, choose
from theory._core.registry import counterpart
from theory._distributions.base import Distribution
from theory._numerics.errors import RefusalError
from validate._metrics import kl, ks, noise_floors
from validate.checks import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sim.birth_death._simulator import BirthDeathRun
    from sim.diffusion._simulator import DiffusionRun
    from sim.island._run import IslandRun
    from sim.presence_absence._run import PresenceAbsenceRun
    from sim.random_lv._run import RandomLVRun
    from sim.time_averaged._run import TimeAveragedRun
    from theory.birth_death import BirthDeath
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
    run : sim.Run
        The simulation.
    """

    def __init__(self, model: Model, run: R_co) -> None:
        self._model, self.run = model, run
        self._curves: list[tuple[Prediction, Counted | Histogram, Distribution[float]]] = []
        self._floors: dict[str, tuple[float, float]] = {}
        claims = counterpart("validate.checks", model).predictions(model, run)
        self.table = pd.DataFrame([self._row(claim) for claim in claims], columns=COLUMNS)
        if not self.table["verdict"].isin(["pass", "FAIL"]).any():
            notes = "; ".join(dict.fromkeys(filter(None, self.table["note"])))
            raise RefusalError(f"theory states nothing here that a run could check: {notes}")

    def _row(self, claim: Prediction) -> dict[str, object]:
        row: dict[str, object] = {
            "quantity": claim.quantity,
            "method": claim.method,
            "verdict": "",
            "note": claim.note,
        }
        observed, scale = claim.observed, 1.0
        try:
            predicted = claim.theory()
            if isinstance(observed, Counted | Histogram):
                if claim.quantity not in self._floors:
                    self._floors[claim.quantity] = noise_floors(observed)
                distance, (noise, kl_noise) = ks(observed, predicted), self._floors[claim.quantity]
                row |= dict(
                    zip(
                        _DISTANCES,
                        (distance, noise, kl(observed, predicted), kl_noise),
                        strict=True,
                    )
                )
                self._curves.append((claim, observed, predicted))
            elif isinstance(observed, str):
                return row | {"theory": predicted, "simulated": observed}
            else:
                distance, scale = abs(predicted - observed), abs(observed)
                noise = multiplier(observed._units) * observed.error
                row |= dict(zip(_VALUES, (float(predicted), float(observed), noise), strict=True))
        except RefusalError as refusal:
            return row | {"verdict": "refused", "note": str(refusal)}
        if claim.accuracy is not None:
            close = distance <= claim.accuracy + noise + ROUNDING * scale
            row |= {"accuracy": float(claim.accuracy), "verdict": "pass" if close else "FAIL"}
        return row

    @property
    def passed(self) -> bool:
        """Whether every method that states an accuracy is within it, plus noise."""
        return not (self.table["verdict"] == "FAIL").any()

    @property
    def mixed(self) -> bool:
        """Whether the run shows no sign of being too short; ``run.warnings`` lists the signs."""
        return bool(self.run.mixed)

    def __repr__(self) -> str:
        table, run = self.table, self.run
        parts = [f"{self._model!r} against {run.events:,} events (seed {run.seed})"]
        for columns in (_DISTANCES, _VALUES):
            rows = table[table[columns[0]].notna()]
            if len(rows):
                shown = rows[["quantity", "method", *columns, "accuracy", "verdict"]]
                lines = shown.map(_cell).to_string(index=False).splitlines()
                parts.append("\n".join(line.rstrip() for line in lines))
        noted = table[table["note"] != ""].groupby("note", sort=False)["method"]
        notes = [f"{', '.join(dict.fromkeys(methods))}: {note}" for note, methods in noted]
        if reasons := run.warnings:
            notes.append(
                f"The run has not mixed, so its noise is understated: {'; '.join(reasons)}."
            )
        return "\n\n".join([*parts, "\n".join([*notes, "PASSED" if self.passed else "FAILED"])])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None) -> "Axes":
        """Draw one distribution of the run with each method's, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        quantity : str, optional
            A ``quantity`` of the table that is a distribution; by default the first.
        """
        from validate._plots import plot_sad
        from validate._style import legend, literal

        names = list(dict.fromkeys(claim.quantity for claim, *_ in self._curves))
        if not names:
            raise ValueError("this comparison has no distribution to draw")
        quantity = choose("quantity", names[0] if quantity is None else quantity, names)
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
        ax.set_title(literal(repr(self._model)), fontsize="small", wrap=True)
        legend(ax, title=f"KS noise floor {self._floors[quantity][0]:.2g}", fontsize="small")
        return ax


def run_options(model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return the model's default arguments of `sim.simulate`, overridden by `options`."""
    defaults = counterpart("validate.checks", model).budget(model)
    if options.keys() & {"events", "time"}:
        defaults = {k: v for k, v in defaults.items() if k not in ("events", "time", "burn_in")}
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
        The simulation; by default a new one of a few seconds.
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
