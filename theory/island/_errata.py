"""Where the island paper's text differs from what its rates give."""

import math

import numpy as np
import scipy

from theory._core.errata import Discrepancy, Erratum
from theory._numerics.roots import root_between
from theory.island._model import Island
from theory.island._rates import Rates

PAPER = "Leibovich et al. 2022"
POINT = Island(S=30, K=100, mu=0.1, rho=0.05)
AT = "at S=30, K=100, mu=0.1, rho=0.05"


def _symbols() -> tuple[float, float, float]:
    """Return the paper's a, b and c."""
    return 0.05, 100 + 0.05 * 29 * POINT.sad("mean-field").mean(), 200.0


def _formula(name: str, **values: float) -> float:
    return float(Island.formulas()[name].evaluate(None, **(POINT.params | values)))


def _normalisation() -> Discrepancy:
    a, b, c = _symbols()
    printed, correct = (1 / float(scipy.special.hyp1f1(a, b + shift, c)) for shift in (2, 1))
    return Discrepancy(f"P(0) {AT}", printed, correct, POINT.sad("mean-field").pmf(0))


def _zero_root() -> Discrepancy:
    def roots(mu: float) -> tuple[complex, complex]:
        return POINT.subs(mu=mu).peak_roots()

    def quartic(mu: float) -> float:
        return float(sum(roots(mu)).real ** 4 / 16 - 1 - 100 * (mu - 2))

    printed = root_between(quartic, 2, 48, 2e-12)
    independent = root_between(lambda mu: math.prod(roots(mu)).real, 1, 20, 2e-12)
    return Discrepancy("mu of a zero root at S=30, K=100, rho=0.05", printed, 2, independent)


def _product_factor() -> Discrepancy:
    a, law = 0.05, POINT.subs(rho=0).sad("exact")
    printed, correct = (2 * (first + a) / (1 + 1 / 100) for first in (1, 0))
    return Discrepancy(
        "P(1)/P(0) at K=100, mu=0.1, rho=0", printed, correct, law.pmf(1) / law.pmf(0)
    )


def _mode() -> Discrepancy:
    a, b, c = _symbols()
    printed = (c - b - 1 + math.sqrt((c - b - 1) ** 2 + 4 * (a - 1) * c)) / 2
    mode = POINT.sad("mean-field").modes()[-1]
    return Discrepancy(f"the mode {AT}", math.floor(printed), math.floor(_formula("peak")), mode)


def _expansion() -> Discrepancy:
    correct = _formula("peak_expansion", K=10_000, richness=2)
    root = POINT.subs(K=10_000).peak_roots(richness=2)[1].real
    where = "the peak of two species at K=10000, mu=0.1, rho=0.05"
    return Discrepancy(where, 10_000 / 1.05 - (0.1 - 2), correct, root, 1e-6)


def _noise() -> Discrepancy:
    alone = POINT.subs(K=10_000, rho=0)
    rates, x = Rates.of(alone), alone.fixed_point()
    # The linear-noise variance: the noise squared over twice the rate of relaxation.
    correct = (rates.birth(x) + x * rates.death(x, x)) / (2 * (2 * x / rates.K - 1))
    where = "the variance of a lone species at K=10000, mu=0.1"
    return Discrepancy(where, rates.K * correct, correct, alone.sad("exact").var(), 1e-3)


def _tail() -> Discrepancy:
    n, point = 100_000, {"K": 2, "rho": 0}
    tail = Island.formulas()["tail_independent"].evaluate(20, **POINT.params | point, n=n)
    correct = float(tail.context.log(tail))
    exact = POINT.subs(**point).sad("exact").logpmf(n)
    return Discrepancy("ln P(100000) at K=2, mu=0.1", correct + n * math.log(1 / 2), correct, exact)


def _mckane() -> Discrepancy:
    J, m, p, n = 100, 0.05, 1 / 30, np.arange(101)
    p_star = m * p * (J - 1) / (1 - m)

    def total(shift: float) -> float:
        n_star, beta = (J - m) / (1 - m) - shift, scipy.special.beta
        terms = scipy.special.comb(J, n) * beta(n + shift, n_star - n) / beta(p_star, n_star - J)
        return float(terms.sum())

    return Discrepancy("the sum of P(n) at J=100, m=0.05, S=30", total(p), total(p_star), 1)


def _divergence() -> Discrepancy:
    p, q = np.array([0.2, 0.8]), np.array([0.5, 0.5])
    return Discrepancy(
        "the divergence of (0.2, 0.8) from (0.5, 0.5), by its name and by its formula",
        scipy.spatial.distance.jensenshannon(p, q) ** 2,
        scipy.stats.entropy(p, q) + scipy.stats.entropy(q, p),
        (p - q) @ np.log(p / q),
    )


def _upper_limit() -> Discrepancy:
    # The first arrival takes 1/mu, whatever the other species do.
    printed, correct = (POINT.passage_time(0, end, "mean-field") for end in (2, 1))
    return Discrepancy(f"T(0 -> 1) {AT}", printed, correct, 1 / POINT.mu)


ERRATA = [
    Erratum(f"{PAPER}, under Eq. 8", "1F1[a, b+1+1; c]", "1F1[a, b+1; c]", _normalisation),
    Erratum(
        f"{PAPER}, Eq. 13 and SI 68",
        "a root is zero where (K - rho (S-1) <n>)^4/16 = 1 + K (mu - r+)/r",
        "a root is zero where mu = r+",
        _zero_root,
    ),
    Erratum(f"{PAPER}, SI 19", "r+ (n' + a)", "r+ (n' - 1 + a)", _product_factor),
    Erratum(
        f"{PAPER}, SI 60-64",
        "P(n) = P(n+1), with + 1 in b",
        "P(n) = P(n-1), without + 1 in b; the mode is the floor of the larger root",
        _mode,
    ),
    Erratum(f"{PAPER}, SI 66", "- (mu - r+)/r", "+ (mu - r+)/r", _expansion),
    Erratum(
        f"{PAPER}, SI 6 and 7",
        "noise sqrt(K (q+ + q-)) and sqrt(K r x)",
        "sqrt(q+ + q-) and sqrt(r x), as SI 5 implies",
        _noise,
    ),
    Erratum(f"{PAPER}, SI 34", "(r- K/(r n))^n", "(r+ K/(r n))^n", _tail),
    Erratum(f"{PAPER}, SI 36", "B(n + p, n* - n), n* = ... - p", "p* in both places", _mckane),
    Erratum(
        f"{PAPER}, SI, KS and KL distances",
        "sum (P - Q) ln(P/Q), called the Jensen-Shannon divergence",
        "it is the Jeffreys divergence",
        _divergence,
    ),
    Erratum(
        "Leibovich et al., earlier draft, SI 42",
        "T(0 -> x) summed to x",
        "summed to x - 1, as in the later version",
        _upper_limit,
    ),
]
