"""The regime probabilities by drawing communities, for the cases without a formula."""

import dataclasses
import math

import numpy as np

from theory._core.parameters import Seed, generator, whole
from theory._numerics.errors import RefusalError
from theory.presence_absence._mean_field import kappa_of, log_odds
from theory.presence_absence._rates import Parameters, check_matrix, traits

# Counts of interactions: drawn at a time, by default, and at most.
CHUNK, USUAL, MOST = 500_000, 4_000_000, 2_000_000_000


@dataclasses.dataclass(frozen=True)
class SampledRegimes:
    """The probabilities of two regimes, as ``PresenceAbsence.sample_regimes`` estimates them.

    Attributes
    ----------
    coexistence : float
        The share of species, or of whole communities, that passed the test of coexistence.
    noisy : float
        The share that passed the test of the noisy regime.
    coexistence_error, noisy_error : float
        Their standard errors, which are never below one in the number of trials.
    draws : int
        The number of communities drawn.
    """

    coexistence: float
    coexistence_error: float
    noisy: float
    noisy_error: float
    draws: int


def sample(
    model: Parameters, community: bool, form: str, draws: int | None, rng: Seed
) -> SampledRegimes:
    """Draw communities, and count the species or the communities that pass each test."""
    check_matrix(model.S)
    size = model.S**2
    draws = min(max(USUAL // size, 10), 100_000) if draws is None else draws
    draws = whole(2).check("draws", draws)
    if draws * size > MOST:
        raise RefusalError(f"draws={draws} is beyond {MOST // size:,}, the limit at S={model.S}")
    source, odds = generator(rng), log_odds(model)
    sums, step = np.zeros((2, 2)), CHUNK // size + 1
    for done in range(0, draws, step):
        K, c = traits(model, source, (min(step, draws - done),))
        full, typical = (kappa_of(K, c, model.mu_K, odds, name) for name in ("full", form))
        passed = np.array([full > 0, typical < 0])
        # Species of one community are not independent, so each community is one observation.
        shares = passed.all(axis=-1) if community else passed.mean(axis=-1)
        sums += shares.sum(axis=1), (shares**2).sum(axis=1)
    floor = 1 / (draws if community else draws * model.S)
    (p, p_error), (q, q_error) = (
        (mean, max(math.sqrt(max(square - mean**2, 0) / (draws - 1)), floor))
        for mean, square in (sums / draws).T.tolist()
    )
    return SampledRegimes(p, p_error, q, q_error, draws)
