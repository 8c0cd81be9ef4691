"""Every sample of a table, fitted on its own."""

import contextlib
import dataclasses
from collections.abc import Generator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from theory._core.parameters import whole
from theory._numerics.errors import ConvergenceError
from validate._fitting._calls import Choice, Choices, Lower, fit_all, forced_kind, named
from validate._fitting._dominance import s_half
from validate._fitting._fit import check_level
from validate._fitting._sample import check_lower
from validate._reading import read_samples
from validate._reading._abundances import Abundances

if TYPE_CHECKING:
    import pandas as pd

    from validate._reading._source import Source
    from validate._sweep._dispatch import Finished, Locate
    from validate._sweep._job import Job, Outcome, Row

# The columns that every result has, with the value of an empty cell.
_COLUMNS: "Row" = {
    **dict.fromkeys(("species", "total", "s_half", "evenness"), np.nan),
    "kind": "",
    "lower": np.nan,
    "best": "",
    "loglik": np.nan,
    "aic": np.nan,
    "phase": "",
    **dict.fromkeys(("beta", "beta_low", "beta_high"), np.nan),
    **dict.fromkeys(("caution", "warnings", "notes", "failure"), ""),
}


@dataclasses.dataclass(frozen=True)
class _Fitter:
    """What to compute for each sample; it travels to the sweep's workers in place of a job."""

    laws: dict[str, Choice]
    discrete: bool | None
    lower: Lower
    level: float

    def _fill(self, data: Abundances, row: "Row") -> None:
        ranking = fit_all(
            data, families=self.laws or None, discrete=self.discrete, lower=self.lower
        )
        best = ranking.best
        row |= {"kind": "counts" if best.discrete else "density", "lower": best.lower or np.nan}
        row |= {"best": best.family, "loglik": best.loglik, "aic": best.aic}
        row["notes"] = "; ".join(ranking._remarks())
        for fit in sorted(ranking, key=lambda fit: fit.family):
            row[f"aic ({fit.family})"] = fit.aic
            row |= {f"{fit.family}: {name}": value for name, value in fit.params.items()}
        if ranking._tailed():
            verdict = ranking.verdict(self.level)
            row |= {"phase": verdict.phase, "caution": verdict.caution or ""}
            if verdict.beta is not None and verdict.interval is not None:
                low, high = verdict.interval
                row |= {"beta": verdict.beta, "beta_low": low, "beta_high": high}

    def _row(self, data: Abundances) -> "Row":
        row: Row = {}
        try:
            self._fill(data, row)
        except (ValueError, ConvergenceError) as error:
            row["failure"] = str(error)
        except Exception as error:  # no one sample may cost the rest
            row["failure"] = f"{type(error).__name__}: {error}"
        return row

    def each(self, samples: list[Abundances]) -> "Outcome":
        """Return the rows of several samples; a failure keeps what came before it."""
        from validate._sweep._job import Outcome

        return Outcome([self._row(data) for data in samples], None)


def _tasks(
    fitter: _Fitter, samples: list[Abundances], workers: int | None
) -> "Generator[Finished]":
    from sim._driver.machine import cores
    from validate._sweep._dispatch import here, in_processes
    from validate._sweep._runner import WORKERS_PER_CORE, _why_no_process

    job, locate = cast("Job", fitter), cast("Locate", samples.__getitem__)
    todo = list(range(len(samples)))
    count = min(workers or cores(), WORKERS_PER_CORE * cores(), len(todo))
    if count <= 1 or _why_no_process(job):
        return here(job, locate, todo)
    return in_processes(job, locate, todo, 1, count)


def _described(data: Abundances | ValueError) -> "Row":
    """Return what needs no law."""
    if isinstance(data, ValueError):
        return {"failure": str(data)}
    half = s_half(data)
    return {"species": len(data), "total": data.sum(), "s_half": half, "evenness": half / len(data)}


def fit_samples(
    path: "Source | pd.DataFrame",
    *,
    families: Choices = None,
    discrete: bool | None = None,
    lower: Lower = None,
    level: float = 0.95,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Fit each sample of a table on its own, in parallel.

    A *sample* is one community, such as a site or a date. Each gets its own `fit_all`, and a
    sample that fails does not stop the rest.

    Parameters
    ----------
    path : str, path-like, file or pandas.DataFrame
        A table with several samples, as `read_abundances` takes it.
    families : str, model, iterable or mapping, optional
        The laws to fit, as in `fit_all`; by default all of the sample's kind.
    discrete : bool, optional
        Whether to fit laws of counts, as in `fit_all`. By default it is decided for each sample.
    lower : float or "auto", optional
        Fit only abundances of at least this. ``"auto"`` chooses a bound for each sample.
    level : float, default 0.95
        The confidence of the interval of beta, the exponent of a power-law tail.
    workers : int, optional
        The number of processes, by default one per core; 1 works in this process.
    progress : bool, optional
        Show a progress bar; by default only in a terminal or a notebook.
    **options
        Those of `read_abundances`. ``sample`` keeps only the samples that it names.

    Returns
    -------
    pandas.DataFrame
        A row for each sample, indexed by its name. The columns are:

        - ``species``, ``total``, ``s_half``, ``evenness``: the sample's size and dominance, which
          need no law.
        - ``kind``, ``lower``: whether "counts" or a "density" were fitted, and from where on.
        - ``best``, ``loglik``, ``aic``: the best law.
        - ``phase``, ``beta``, ``beta_low``, ``beta_high``, ``caution``: the `Verdict`, if a law
          with a power-law tail was fitted.
        - ``warnings``, ``notes``: the reader's warnings, and remarks on the fits.
        - ``failure``: why the sample failed. What it then lacks is NaN or an empty text.
        - ``aic (gamma)``, ``gamma: shape`` and so on: each law's AIC and parameters.

        ``attrs["dropped"]`` gives the rows and columns of the table that were not used, and why.

    Examples
    --------
    >>> import pandas as pd, validate
    >>> table = pd.DataFrame({"north": [9, 4, 2, 1], "south": [30, 0, 1, 1]}, index=list("abcd"))
    >>> rows = validate.fit_samples(table, families="log-series", workers=1, layout="species-rows")
    >>> rows["log-series: alpha"].round(2).to_dict()
    {'north': 1.71, 'south': 0.81}
    """
    import pandas as pd

    from sim._driver.progress import progress_bar
    from validate._sweep._dispatch import DIED

    laws = named(families)
    forced_kind(laws, discrete)
    if not (isinstance(lower, str) and lower == "auto"):
        check_lower(lower)
    workers = None if workers is None else whole().check("workers", workers)
    fitter = _Fitter(laws, discrete, lower, check_level(level))
    found = read_samples(path, **options)
    rows = {name: _COLUMNS | _described(data) for name, data in found.items()}
    usable = {name: data for name, data in found.items() if isinstance(data, Abundances)}
    names, tasks = list(usable), _tasks(fitter, list(usable.values()), workers)
    with contextlib.closing(tasks), progress_bar(progress, len(names), unit="sample") as bar:
        for (index,), ((row,), _) in tasks:
            name = names[index]
            rows[name] |= row | {"warnings": "; ".join(usable[name].report.warnings)}
            if row.get("failure") == DIED:
                rows[name]["failure"] = DIED.replace("point", "sample")
            bar.update()
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="sample"))
    # A sample that the reader took for something else has no row to say so.
    reports = (data.report for data in usable.values())
    table.attrs["dropped"] = {what: why for r in reports for what, why in r.dropped.items()}
    return table
