"""Hypothesis strategies for the models' valid parameters.

This module alone needs Hypothesis; ``import theory`` does not load it.

Examples
--------
>>> from hypothesis import given, settings
>>> @settings(max_examples=5, deadline=None)
... @given(island(rho=0))
... def test_independent_species_are_uncorrelated(m):
...     assert m.S == 1 or abs(m.correlations().pair) < 1e-12
>>> test_independent_species_are_uncorrelated()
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
    """Return a strategy for valid `theory.Island` models.

    Parameters
    ----------
    **parameters
        For any parameter: a value, a ``(low, high)`` range, or a strategy. The others come from
        ranges where the model is commonly studied and quick to solve.
    """
    return _models("island", parameters)


def random_lv(**parameters: object) -> "_st.SearchStrategy[_RandomLV]":
    """Return a strategy for valid `theory.RandomLV` models; see `island`.

    Interactions are symmetric unless gamma is given. Theory needs D = 0 for any other gamma, as
    in ``random_lv(gamma=(-1, 1), D=0)``.
    """
    return _models("random_lv", parameters)


def time_averaged(**parameters: object) -> "_st.SearchStrategy[_TimeAveragedNeutral]":
    """Return a strategy for valid `theory.TimeAveragedNeutral` models; see `island`."""
    return _models("time_averaged", parameters)


def presence_absence(**parameters: object) -> "_st.SearchStrategy[_PresenceAbsence]":
    """Return a strategy for valid `theory.PresenceAbsence` models; see `island`."""
    return _models("presence_absence", parameters)
