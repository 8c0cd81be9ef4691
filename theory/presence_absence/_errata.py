"""Where the presence-absence paper's text differs from what its model gives."""

import math

import numpy as np
import scipy

from theory._core.errata import Discrepancy, Erratum
from theory.presence_absence._model import PresenceAbsence

PAPER = "Dickens et al."


def _point(mu_c: float, sigma_c: float = 0) -> PresenceAbsence:
    return PresenceAbsence(S=20, mu_K=100, mu_c=mu_c, sigma_c=sigma_c)


def _mass(mean: float, variance: float, low: float, high: float) -> float:
    """Integrate the density of the gamma law with this mean and variance."""
    law = scipy.stats.gamma(mean**2 / variance, scale=variance / mean)
    return float(scipy.integrate.quad(law.pdf, low, high, epsabs=1e-12)[0])


def _argument() -> Discrepancy:
    return Discrepancy(
        "P_CR at mu_c=0.9, sigma_c=0.3",
        float(scipy.special.gammainc(9, 0.9 / 0.3)),
        _point(0.9, 0.3).p_coexistence(),
        _mass(0.9, 0.3**2, 0, 1),
    )


def _scope() -> Discrepancy:
    model = _point(0.5, 0.3)
    return Discrepancy(
        "the probability that all 20 species coexist at mu_c=0.5, sigma_c=0.3 (independently: "
        "10,000 random communities)",
        model.p_coexistence("species"),
        model.p_coexistence("community"),
        model.sample_regimes("community", draws=10_000, rng=1).coexistence,
        0.06,
    )


def _variance() -> Discrepancy:
    model = _point(2, 0.5)
    m = float(model.occupancy())
    f = m + m * (1 - m)
    return Discrepancy(
        "P_NR at mu_c=2, sigma_c=0.5",
        float(scipy.special.gammaincc(16 * f, 2 / 0.5**2)),
        model.p_noisy(),
        # The row sum itself must exceed 1/f.
        _mass(2, 0.5**2, 1 / f, math.inf),
    )


def _squares() -> Discrepancy:
    model = _point(4, 0.1)
    return Discrepancy(
        "the probability that Eq. B2 is negative at S=20, mu_c=4, sigma_c=0.1 (independently: "
        "5,000 random communities)",
        model.p_noisy(),
        model.p_noisy(approximation="corrected"),
        model.sample_regimes(draws=5000, rng=1).noisy,
        0.05,
    )


def _freezing() -> Discrepancy:
    # One species' presence in 30 draws is binomial at any instant, if every draw is alike.
    m, draws = _point(1.5).occupancy("exact"), 30
    share = np.arange(draws + 1) / draws
    squared_mean = scipy.stats.binom.pmf(np.arange(draws + 1), draws, m) @ share**2
    each = np.array([_point(1.5).draw(rng=k).occupancy() for k in range(draws)])[:, 0]
    return Discrepancy(
        "the freezing parameter of 30 identical draws at mu_c=1.5, which cannot differ",
        4 * ((each**2).mean() - squared_mean),
        4 * ((each**2).mean() - each.mean() ** 2),
        0,
    )


def _hubbell() -> Discrepancy:
    derived = PresenceAbsence.formulas()["hubbell_capacity"].evaluate(S=20, mu_K=100)
    summed = _point(1).kappa("full")[0]
    return Discrepancy("K_eff in a full community at S=20, mu_K=100", 1 / 20, derived, summed)


def _generating() -> Discrepancy:
    shape, scale = 4**2 / (20 * 0.5**2), 0.5**2 / 4
    printed, correct = (math.exp(sign * shape * math.log(1 - scale)) for sign in (1, -1))
    direct = scipy.stats.gamma(shape, scale=scale).expect(np.exp, ub=10)
    return Discrepancy("M(1) at S=20, mu_c=4, sigma_c=0.5", printed, correct, direct)


ERRATA = [
    Erratum(
        f"{PAPER}, Appendix B 1, P_CR",
        "P(k, mu_c/sigma_c), with k = mu_c^2/sigma_c^2",
        "P(k, mu_c/sigma_c^2)",
        _argument,
    ),
    Erratum(
        f"{PAPER}, Appendices B and C, P_CR and P_NR",
        "described as probabilities for all species at once",
        "they are per species; for the community, P_CR = P(k (S-1)/S, mu_c/sigma_c^2)^S",
        _scope,
    ),
    Erratum(
        f"{PAPER}, Appendix B 2, P_NR",
        "y has the variance f sigma_c^2, with f = m + mu_c m (1 - m)/2",
        "the variance is f^2 sigma_c^2, so P_NR = Q(k, mu_c/(f sigma_c^2))",
        _variance,
    ),
    Erratum(
        f"{PAPER}, Eq. B3",
        "sum c^2 ~ mu_c sum c",
        "(mu_c/S + sigma_c^2/mu_c) sum c, over the S - 1 competitors",
        _squares,
    ),
    Erratum(
        f"{PAPER}, Sec. II B, the freezing parameter",
        "(4/S) sum_i ([<s_i>^2] - <[s_i]^2>)",
        "(4/S) sum_i ([<s_i>^2] - [<s_i>]^2), the variance that the text describes",
        _freezing,
    ),
    Erratum(f"{PAPER}, Sec. II C, the Hubbell point", "K_eff = 1/S", "K_eff = mu_K/S", _hubbell),
    Erratum(
        f"{PAPER}, Appendix D, the moment-generating function",
        "M(x) = exp[(k/S) ln(1 - sigma_c^2 x/mu_c)]",
        "M(x) = exp[-(k/S) ln(1 - sigma_c^2 x/mu_c)]",
        _generating,
    ),
]
