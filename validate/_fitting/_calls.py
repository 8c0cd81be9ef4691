"""The public calls that fit one community, and the checks of their arguments."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from theory._core.parameters import choose
from theory._numerics.errors import ConvergenceError
from validate._fitting._families import COUNTS, DENSITIES
from validate._fitting._fit import Fit, check_determined
from validate._fitting._power_law import Tail, choose_tail
from validate._fitting._ranking import Ranking
from validate._fitting._sample import Sample, checked, first_fraction, make_sample
from validate._reading._abundances import Abundances, AbundancesLike

if TYPE_CHECKING:
    from theory import BirthDeath, Diffusion
    from validate._fitting._own._coordinates import Bounds, Start

Choice: TypeAlias = "str | BirthDeath | Diffusion"
Choices: TypeAlias = "Choice | Iterable[Choice] | Mapping[str, Choice] | None"
Lower: TypeAlias = float | Literal["auto"] | None

_NEAREST = {"lognormal": "poisson-lognormal", "gamma": "negative-binomial", "pareto": "power-law"}
_OWN = {"birth_death": "birth-death", "diffusion": "diffusion"}


def _kind(choice: object) -> str:
    """Return a family's name, or the kind of a user's model."""
    own = None if isinstance(choice, type) else _OWN.get(str(getattr(choice, "_name", "")))
    if own is None and not isinstance(choice, str):
        raise ValueError(
            f"family={choice!r:.60} is unknown: choose a BirthDeath, a Diffusion, or one of "
            + ", ".join(map(repr, COUNTS | DENSITIES))
        )
    return own or choose("family", choice, COUNTS | DENSITIES)


def named(families: Choices) -> dict[str, Choice]:
    """Return the laws to fit, by the names that their fits will have; none stands for all."""
    if families is None:
        return {}
    if isinstance(families, str) or hasattr(families, "_name"):
        families = [families]  # type: ignore[list-item]
    if not isinstance(families, Iterable):
        raise ValueError(f"families={families!r:.60} is not allowed: it must list names of laws")
    laws: dict[str, Choice] = {}
    if isinstance(families, Mapping):
        for name, choice in families.items():
            kind = _kind(choice)
            if isinstance(choice, str) and name != kind:
                raise ValueError(f"{kind} keeps its own name, so cannot be called {name!r:.60}")
            if not isinstance(choice, str) and (
                not isinstance(name, str) or name in COUNTS | DENSITIES
            ):
                raise ValueError(f"{name!r:.60} cannot name a model: choose text that no law has")
            laws[name] = choice
    else:
        for choice in families:
            kind = _kind(choice)
            if choice not in laws.values():
                earlier = sum(_kind(other) == kind for other in laws.values())
                laws[f"{kind} {earlier + 1}" if earlier else kind] = choice
    if not laws:
        raise ValueError("families is empty: name at least one, or leave it out")
    return laws


def forced_kind(laws: Mapping[str, Choice], discrete: bool | None) -> bool | None:
    """Say whether the likelihoods must be of counts or be densities; None if the data decide."""
    if discrete is not None and not isinstance(discrete, bool | np.bool_):
        raise ValueError(f"discrete={discrete!r} must be True, False or None")
    kinds = [kind for kind in map(_kind, laws.values()) if kind != "diffusion"]
    counted = [kind for kind in kinds if kind not in DENSITIES]
    continuous = [kind for kind in kinds if kind in _NEAREST]
    if counted and continuous:
        raise ValueError(
            f"{counted[0]} is a law of counts and {continuous[0]} is a density, so their "
            f"likelihoods cannot be ranked: for counts use {_NEAREST[continuous[0]]!r}"
        )
    if discrete is None:
        return bool(counted) if counted or continuous else None
    if discrete and continuous:
        raise ValueError(
            f"{continuous[0]} is a density: for counts use {_NEAREST[continuous[0]]!r}"
        )
    if counted and not discrete:
        raise ValueError(
            f"{counted[0]} is a law of counts: with discrete=False choose "
            + ", ".join(map(repr, DENSITIES))
        )
    return bool(discrete)


def _gather(
    data: Abundances, laws: Mapping[str, Choice], discrete: bool | None, lower: Lower
) -> tuple[Sample, Tail | None]:
    """Return the one sample that all of `laws` are fitted to."""
    discrete = forced_kind(laws, discrete)
    discrete = not first_fraction(data) if discrete is None else discrete
    if isinstance(lower, str) and lower == "auto":
        tail = choose_tail(make_sample(data, discrete, None))
        return tail.sample, tail
    return make_sample(data, discrete, lower), None


def _fit(
    data: Abundances,
    sample: Sample,
    tail: Tail | None,
    name: str,
    choice: Choice,
    start: "Start | None" = None,
    bounds: "Bounds | None" = None,
) -> Fit:
    if isinstance(choice, str):
        if start is not None or bounds is not None:
            raise ValueError(f"start and bounds are for a model of your own: {name} needs neither")
        return Fit(data, sample, name, tail)
    from validate._fitting._own._fit import ModelFit  # which loads SymPy

    return ModelFit(data, sample, name, tail, choice, start, bounds)


def fit(
    x: AbundancesLike,
    family: Choice,
    discrete: bool | None = None,
    *,
    lower: Lower = None,
    start: "Start | None" = None,
    bounds: "Bounds | None" = None,
) -> Fit:
    """Fit a law of species abundances by maximum likelihood.

    It finds the parameters under which the observed abundances are most probable, taking the
    species as independent draws from the law.

    Parameters
    ----------
    x : array_like
        One abundance for each species, as from `read_abundances`. Zeros are dropped.
    family : str, theory.BirthDeath or theory.Diffusion
        The law.

        - For counts: ``"log-series"``, ``"poisson-lognormal"``, ``"negative-binomial"``,
          ``"volkov"`` (the neutral model's), ``"kummer"`` (the island's), or a chain's stationary
          law. All are *zero-truncated*: they allow for absent species not being seen.
        - Densities: ``"lognormal"``, ``"gamma"``, ``"pareto"``.
        - Either: ``"power-law"``, ``"inverse-gamma"``, ``"beta-prime"``, or a diffusion's
          stationary law.

        The parameters of a model are its symbols that have no value.
    discrete : bool, optional
        Whether a law that can be either is one of counts. By default it is if all abundances are
        whole numbers. Except for the power law, counts are then Poisson with means from the law.
    lower : float or "auto", optional
        Fit only abundances of at least this, with the law truncated there. ``"auto"`` takes the
        bound above which a power law fits best (Clauset, Shalizi and Newman 2009). By default all
        species that are present are fitted.
    start : mapping of str to float, optional
        For a model: values of some parameters, to be tried beside the automatic ones.
    bounds : mapping of str to (float, float), optional
        For a model: ``(low, high)`` for some parameters, with None for an open end.

    Returns
    -------
    Fit
        With the ``params`` and the ``aic``, and methods for intervals, tests and plots.

    Raises
    ------
    ValueError
        If an abundance is invalid, or the data cannot determine the parameters.
    theory.ConvergenceError
        If the maximum was not found to its usual accuracy.

    See Also
    --------
    fit_all : Fit several laws, and rank them.

    Examples
    --------
    >>> import validate
    >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
    >>> fit = validate.fit(counts, "log-series")
    >>> round(fit.params["alpha"], 2), round(fit.aic, 1)
    (4.63, 139.7)
    """
    data, name = checked(x), _kind(family)
    sample, tail = _gather(data, {name: family}, discrete, lower)
    return _fit(data, sample, tail, name, family, start, bounds)


def default_names(discrete: bool, automatic: bool) -> list[str]:
    """Return the families that are fitted unless some are named."""
    # As densities these two are one law.
    twin = "pareto" if automatic else "power-law"
    return list(COUNTS) if discrete else [name for name in DENSITIES if name != twin]


def fit_all(
    x: AbundancesLike,
    *,
    families: Choices = None,
    discrete: bool | None = None,
    lower: Lower = None,
) -> Ranking:
    """Fit every law of one kind, counts or densities, to the same species, and rank them by AIC.

    AIC is Akaike's information criterion. It rewards a high likelihood and charges for each
    parameter, and the lowest is the best.

    Parameters
    ----------
    x : array_like
        One abundance for each species, as from `read_abundances`. Zeros are dropped.
    families : str, model, iterable or mapping, optional
        Fit only these names and models; `fit` lists them. A mapping gives the models names.
        By default, all the named laws of the kind.
    discrete : bool, optional
        Whether to fit the laws of counts, and not the densities. By default `families` decides,
        and if that leaves it open, whole numbers are counts.
    lower : float or "auto", optional
        Fit only abundances of at least this, with every law truncated there. ``"auto"`` takes the
        bound above which a power law fits best. By default all species present are fitted.

    Returns
    -------
    Ranking
        The fits, the best first. A law that could not be fitted is in its ``refused``.

    Raises
    ------
    ValueError
        If an abundance is invalid, `families` mixes counts with densities, or the data cannot
        determine any law.

    Examples
    --------
    >>> import validate
    >>> counts = [120, 64, 41, 30, 22, 15, 11, 9, 7, 5, 4, 3, 3, 2, 2, 1, 1, 1, 1, 1]
    >>> ranking = validate.fit_all(counts, families=["power-law", "log-series"])
    >>> ranking.best.family
    'log-series'
    >>> ranking.table["delta_aic"].round(1).to_dict()
    {'log-series': 0.0, 'power-law': 5.4}
    """
    data, laws = checked(x), named(families)
    sample, tail = _gather(data, laws, discrete, lower)
    check_determined(sample, 1)
    laws = laws or named(default_names(sample.discrete, tail is not None))
    fits, errors = [], {}
    for name, choice in laws.items():
        try:
            fits.append(_fit(data, sample, tail, name, choice))
        except (ValueError, ConvergenceError) as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return Ranking(fits, {name: str(error) for name, error in errors.items()})
