"""Hypothesis strategies for the models' valid parameters.

Hypothesis is a library that tests a claim on many generated inputs, and reports a simple input
on which the claim fails. A *strategy* tells it how to generate them. Those here generate whole
models, so that you can test a limit or an identity across a range of parameters.

This module alone needs Hypothesis; ``import theory`` does not load it.
"""

import typing as _typing

from theory._core.parameters import Domain as _Domain
from theory._core.registry import model_class as _model_class

try:
    from hypothesis import strategies as _st
except ImportError:
    raise ImportError("theory.strategies needs Hypothesis: pip install hypothesis") from None

if _typing.TYPE_CHECKING:
    from theory.island import Island as _Island
    from theory.presence_absence import PresenceAbsence as _PresenceAbsence
    from theory.random_lv import RandomLV as _RandomLV
    from theory.time_averaged import TimeAveragedNeutral as _TimeAveragedNeutral

__all__ = ["island", "presence_absence", "random_lv", "time_averaged"]


def _values(domain: _Domain, low: float, high: float) -> _st.SearchStrategy[float]:
    if domain.integer:
        return _st.integers(int(low), int(high))

    def place(step: int) -> float:
        share = step / 1000
        wide = low > 0 and high > 20 * low
        value = low * (high / low) ** share if wide else low + (high - low) * share
        # Short decimals read well in a failing example.
        return min(max(float(f"{value:.4g}"), low), high)

    return _st.one_of(
        _st.integers(0, 1000), _st.integers(0, 1000), _st.sampled_from([0, 1000])
    ).map(place)


def _models(name: str, given: dict[str, object]) -> _st.SearchStrategy[_typing.Any]:
    cls = _model_class(name)
    domains = cls._domains()
    if unknown := sorted(given.keys() - domains.keys()):
        raise ValueError(f"{cls.__name__} has no parameter {unknown[0]}")
    parts: dict[str, _st.SearchStrategy[object]]
    parts = {key: _values(d, *d.typical) for key, d in domains.items() if d.typical}
    for key, choice in given.items():
        if isinstance(choice, tuple):
            parts[key] = _values(domains[key], *(domains[key].check(key, end) for end in choice))
        elif isinstance(choice, _st.SearchStrategy):
            parts[key] = choice
        else:
            parts[key] = _st.just(domains[key].check(key, choice))

    def build(values: dict[str, object]) -> object:
        try:
            return cls(**values)
        except ValueError:
            return None

    return _st.fixed_dictionaries(parts).map(build).filter(lambda model: model is not None)


def island(**parameters: object) -> "_st.SearchStrategy[_Island]":
    """Return a Hypothesis strategy that generates valid island models.

    Give it to ``hypothesis.given`` to test a claim on many models at once.

    Parameters
    ----------
    **parameters : float, tuple or strategy
        For any parameter of ``theory.Island``: a value, a ``(low, high)`` range, or a strategy.
        The others come from ranges where the model is commonly studied and quick to solve:
        ``S`` from 1 to 40, ``K`` from 5 to 150, ``mu`` from 0.001 to 10, ``rho`` from 0 to 1,
        ``r_plus`` from 1.5 to 3, and ``r_minus`` from 0 to 1.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It generates ``Island`` models, and skips combinations that the model does not allow.

    Raises
    ------
    ValueError
        If a name is unknown, or a value or the end of a range is not allowed.

    Notes
    -----
    A range includes both its ends, which come up often. One that is positive and spans more than
    a factor of 20 is covered on a logarithmic scale, unless the parameter is a whole number.

    Examples
    --------
    >>> import theory
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(theory.strategies.island(rho=0, S=(2, 10)))
    ... def test_independent_species_are_uncorrelated(m):
    ...     assert abs(m.correlations().pair) < 1e-12
    >>> test_independent_species_are_uncorrelated()
    """
    return _models("island", parameters)


def random_lv(**parameters: object) -> "_st.SearchStrategy[_RandomLV]":
    """Return a Hypothesis strategy that generates valid random Lotka-Volterra models.

    Interactions are symmetric unless you give ``gamma``. Theory needs ``D=0`` for any other
    ``gamma``, as in ``random_lv(gamma=(-1, 1), D=0)``.

    Parameters
    ----------
    **parameters : float, tuple or strategy
        For any parameter of ``theory.RandomLV``: a value, a ``(low, high)`` range, or a strategy.
        The others come from ranges where the model is commonly studied and quick to solve:
        ``mu`` from 0 to 6, ``sigma`` from 0 to 0.6, ``D`` from 0.001 to 1, ``lam`` from 0.001 to
        0.5, ``K`` from 0.5 to 2, ``sigma_K`` from 0 to 0.4, and ``S`` from 50 to 300.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It generates ``RandomLV`` models, and skips combinations that the model does not allow.

    Raises
    ------
    ValueError
        If a name is unknown, or a value or the end of a range is not allowed.

    See Also
    --------
    island : How a range is covered.

    Examples
    --------
    >>> import theory
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(theory.strategies.random_lv(sigma=0, sigma_K=0, D=0, lam=0))
    ... def test_equal_species_share_the_capacity(c):
    ...     assert abs(c.solve().mean - c.K / (1 + c.mu)) < 1e-9
    >>> test_equal_species_share_the_capacity()
    """
    return _models("random_lv", parameters)


def time_averaged(**parameters: object) -> "_st.SearchStrategy[_TimeAveragedNeutral]":
    """Return a Hypothesis strategy that generates valid time-averaged neutral models.

    Parameters
    ----------
    **parameters : float, tuple or strategy
        For any parameter of ``theory.TimeAveragedNeutral``: a value, a ``(low, high)`` range, or
        a strategy. The others come from ranges where the model is commonly studied and quick to
        solve: ``S`` from 50 to 2,000, ``K`` from 1e5 to 1e7, ``mu`` from 0.1 to 1, ``sigma_e``
        from 0.01 to 0.1, ``tau`` from 0 to 8, and ``sigma_d`` from 0 to 1.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It generates ``TimeAveragedNeutral`` models. A closure may still warn about one of them,
        or refuse it.

    Raises
    ------
    ValueError
        If a name is unknown, or a value or the end of a range is not allowed.

    See Also
    --------
    island : How a range is covered.

    Examples
    --------
    >>> import theory
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(theory.strategies.time_averaged(S=(200, 1000), sigma_d=0))
    ... def test_more_immigration_thins_the_tail(t):
    ...     assert t.subs(mu=2 * t.mu).solve().beta > t.solve().beta
    >>> test_more_immigration_thins_the_tail()
    """
    return _models("time_averaged", parameters)


def presence_absence(**parameters: object) -> "_st.SearchStrategy[_PresenceAbsence]":
    """Return a Hypothesis strategy that generates valid presence-absence models.

    Both traits are usually random. Give ``sigma_c=0, sigma_K=0`` for equal species.

    Parameters
    ----------
    **parameters : float, tuple or strategy
        For any parameter of ``theory.PresenceAbsence``: a value, a ``(low, high)`` range, or a
        strategy. The others come from ranges where the model is commonly studied and quick to
        solve: ``S`` from 1 to 40, ``mu_K`` from 5 to 200, ``mu_c`` from 0.1 to 10, ``lam`` from
        0.001 to 1, ``omega`` from 0.2 to 20, ``sigma_c`` from 0 to 1, and ``sigma_K`` from 0 to 50.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        It generates ``PresenceAbsence`` models, and skips combinations that the model does not
        allow.

    Raises
    ------
    ValueError
        If a name is unknown, or a value or the end of a range is not allowed.

    See Also
    --------
    island : How a range is covered.

    Examples
    --------
    >>> import theory
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5, deadline=None, database=None)
    ... @given(theory.strategies.presence_absence(sigma_c=0, sigma_K=0))
    ... def test_more_competition_never_raises_the_occupancy(p):
    ...     assert p.subs(mu_c=2 * p.mu_c).occupancy() <= p.occupancy()
    >>> test_more_competition_never_raises_the_occupancy()
    """
    return _models("presence_absence", parameters)
