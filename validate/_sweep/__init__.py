"""A model over a grid of its parameters.

Workers import this package for `_job` alone, so it loads the rest only when a sweep starts.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray as xr
    from distributed import Client

    from sim._runs.files import PathLike
    from theory._core.model import Model
    from theory._core.parameters import Seed
    from theory._numerics.types import Number

M = TypeVar("M", bound="Model")


def sweep(
    model: M,
    grid: "Mapping[str, Iterable[Number]]",
    store: "PathLike | None" = None,
    executor: "Executor | Client | None" = None,
    *,
    by: str = "theory",
    options: Mapping[str, object] | None = None,
    simulation: Mapping[str, object] | None = None,
    measure: Callable[[M, Any], Mapping[str, object]] | None = None,
    rng: "Seed" = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> "xr.Dataset":
    """Evaluate a model at every point of a grid.

    Use it to map how the model behaves as its parameters change, by theory, by simulation, or by
    both. The points run in parallel, and a point that fails does not end the sweep.

    Parameters
    ----------
    model : model from `theory`
        It supplies the parameters that the grid does not.
    grid : mapping of str to iterable of numbers
        The values of each swept parameter, such as ``{"mu": mus, "rho": rhos}``. Every
        combination is a point, and there may be 5 million.
    store : str or path-like, optional
        A NetCDF file for the result. Each point is kept as it finishes, so the same call resumes
        a sweep that was stopped. A file from any other sweep is refused. By default there is
        no file.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the points run; by default in a process per local core.
    by : {"theory", "simulation", "both"}, default "theory"
        What to compute at each point: theory's main numbers and labels, a run's ``summary()``, or
        both. ``"both"`` adds the distances between the two, and the verdict of `compare`.
    options : mapping, optional
        Arguments of the theory, such as ``{"method": "mean-field"}``.
    simulation : mapping, optional
        Arguments of `sim.simulate`, such as ``{"events": 10**7}``. By default each run is as long
        as that of `compare`.
    measure : callable, optional
        ``measure(model, run)`` returns further numbers or labels by name; ``run`` is None for
        theory alone. A name that the sweep uses itself is refused.
    rng : int or numpy.random.Generator, optional
        The seed, from which each point gets a stream of its own. By default a store's own seed,
        or else a fresh one.
    workers : int, optional
        The number of local processes, by default one per core; 1 works in this process.
        Elsewhere, a point that kills its worker is marked as a failure.
    progress : bool, optional
        Show a progress bar; by default only in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        A dimension for each swept parameter, and a variable for each quantity. Simulated ones are
        named ``sim_*`` and ``sim_*_error``. Where a point failed, ``failure`` holds the reason,
        numbers are NaN and labels are empty.

    Raises
    ------
    OSError
        If the store cannot be written. The error's ``dataset`` holds the finished points.

    See Also
    --------
    plot_phase_diagram : Draw one variable over two parameters.

    Examples
    --------
    >>> import theory, validate
    >>> model = theory.Island(S=30, K=100, mu=0.001, rho=0.5)
    >>> found = validate.sweep(model, {"rho": [0.1, 0.7, 1]}, workers=1)
    >>> found["regime"].values.tolist()
    ['IIb', 'IVb', 'IIc']
    """
    from validate._sweep._job import make_job
    from validate._sweep._runner import run

    job = make_job(model, by, options, simulation, measure)
    return run(job, grid, store, executor, rng, workers, progress)
