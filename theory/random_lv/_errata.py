"""Where the cavity paper's text differs from what its equation gives."""

import functools
import math
from typing import Any

import numpy as np
import scipy

from theory._core.errata import Discrepancy, Erratum
from theory._numerics.types import Floats
from theory.random_lv import _rates
from theory.random_lv._model import RandomLV

PAPER = "Wu et al. 2021"
POINT = RandomLV(mu=4, sigma=0.6, D=0.1, lam=0.05)
AT = "at mu=4, sigma=0.6, D=0.1, lam=0.05"


def _legendre(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def _normal(low: float = -9) -> tuple[np.ndarray, np.ndarray]:
    z, weights = _legendre(low, 9, 120)
    return z, weights * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _site(a: float, b: Floats, D: float = 0.1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the norm, mean and variance of the weight at lam/D = 1/2, by quadrature in sqrt(N)."""
    root, weights = _legendre(0, 3, 200)
    N = root * root
    density = 2 * weights * np.exp((np.multiply.outer(b, N) - a * N * N / 2) / D)
    norm = density.sum(axis=-1)
    mean = density @ N / norm
    return norm, mean, density @ N**2 / norm - mean**2


@functools.cache
def _cavity() -> tuple[float, float, float]:
    """Return a, the mean of b, and its standard deviation."""
    found = POINT.solve()
    assert found.chi is not None
    return 1 - 0.36 * found.chi, 1 - 4 * found.mean, math.sqrt(0.04 + 0.36 * found.q)


def _sign() -> Discrepancy:
    printed, correct = (
        scipy.optimize.brentq(rate, 0.5, 2)
        for rate in (lambda N: 0.1 * N * (1 - N), lambda N: 0.1 + N * (1 - N))
    )
    lone = RandomLV.non_interacting(D=0, lam=0.1).solve().mean
    return Discrepancy("a lone species' fixed point at K=r=1, lam=0.1, D=0", printed, correct, lone)


def _scalings() -> Discrepancy:
    r, K, D, lam = 2, 100, 30, 15
    printed = RandomLV.non_interacting(D=D / K, lam=lam * r / K)
    correct = RandomLV.from_dimensional(mu=0, sigma=0, D=D, lam=lam, r=r, K=K, sigma_K=0)
    # Eq. 1 itself has the weight N^(lam/D - 1) exp(r (N - N^2/(2 K))/D).
    root, weights = _legendre(0, 25, 200)
    density = weights * np.exp(r * (root**2 - root**4 / (2 * K)) / D)
    where = "a lone species' mean at r=2, K=100, D=30, lam=15"
    means = (K * printed.solve().mean, K * correct.solve().mean)
    return Discrepancy(where, *means, density @ root**2 / density.sum())


def _bracket() -> Discrepancy:
    (a, b, s), (z, weights), N = _cavity(), _normal(), 0.2
    weights = weights / (_site(a, b + s * z)[0] * math.sqrt(N))
    printed = math.sqrt(2 * math.pi) * weights @ np.exp(-5 * (a * N * N - 2 * b + s * z * N))
    correct = weights @ np.exp(-5 * (a * N * N - 2 * (b + s * z) * N))
    return Discrepancy(f"P(0.2) {AT}", printed, correct, POINT.sad().pdf(N))


def _pairs() -> Discrepancy:
    def slope(factor: float) -> float:
        N = np.array([0.5 + 1e-20j, 0.7])
        log = 10 * N @ (1 - N / 2 - factor * 0.3 * N[::-1]) - 0.5 * np.log(N).sum()
        return float(log.imag / 1e-20)

    # No flux: drift P = d(D N P)/dN.
    balanced = (_rates.drift(0.5, 0.05, 1, 0.3 * 0.7) - 0.1) / (0.1 * 0.5)
    where = "d ln P/dN_1 of two species at N=(0.5, 0.7), alpha=0.3, D=0.1, lam=0.05"
    return Discrepancy(where, slope(1), slope(0.5), balanced)


def _reaction() -> Discrepancy:
    reaction, (z, weights) = 0.2, _normal()
    # S26 and S28: one species with K=1 in a normal field of mean 0.5 and variance D sigma^2 chi.
    h = 0.5 + math.sqrt(0.1 * reaction) * z
    norm, means, _ = _site(1, 1 - h)
    mean, felt = (weights * norm @ values / (weights @ norm) for values in (means, h))
    printed, correct = (float(_site(1 - reaction, 1 - felt - reaction * m)[1]) for m in (1, mean))
    where = "a species' mean at K=1, h_S=0.5, sigma^2 chi=0.2, D=0.1, lam=0.05"
    return Discrepancy(where, printed, correct, mean)


def _prefactor() -> Discrepancy:
    found, (h, weights) = POINT.solve(), _legendre(-2, 2, 100)
    assert found.chi is not None
    area = weights @ np.exp(-h * h / (2 * 0.36 * found.q))
    printed, correct = (area / math.sqrt(0.72 * math.pi * v) for v in (0.1 * found.chi, found.q))
    return Discrepancy(f"the integral of P(h_S) {AT}", printed, correct, 1)


def _shift() -> Discrepancy:
    (a, b, s), (z, weights) = _cavity(), _normal()
    G = _site(a, b + s * z)[1] * a / (b + s * z)
    printed, correct = (s / a * weights @ ((z + shift) * G) for shift in (b + s * z, b / s))
    return Discrepancy(f"the mean abundance {AT}", printed, correct, POINT.solve().mean)


def _series() -> Discrepancy:
    x, y = 0.25, -12.0
    factors = (1, 1 + 2 * x, (1 + 2 * x) * (3 + 4 * x), (1 + 2 * x) * (15 + 34 * x + 20 * x * x))

    def series(variable: float) -> float:
        return -sum(x * c / (-2 * variable) ** k for k, c in enumerate(factors, 1))

    exact = -x * scipy.special.hyperu(1 + x, 1.5, y * y) / scipy.special.hyperu(x, 0.5, y * y)
    return Discrepancy("G(1/4, -12)", series(y), -2 * series(y * y), float(exact), 1e-6)


def _extremum() -> Discrepancy:
    # Without interactions the ratio of integrals drops out, and a quadratic is left.
    printed, correct = (1 + math.sqrt(1 - constant) for constant in (0.5, 0.5 * 0.5))
    law = RandomLV.non_interacting(D=0.5, lam=0.25, K=2).sad()
    peak = scipy.optimize.minimize_scalar(lambda N: -law.pdf(N), (1.5, 1.9, 2.5)).x
    return Discrepancy("a lone species' peak at K=2, D=0.5, lam=0.25", printed, correct, peak, 1e-6)


def _milstein() -> Discrepancy:
    (z, weights), N, D, lam, dt = _normal(), 0.3, 0.1, 0.02, 0.005
    dW = math.sqrt(dt) * z
    step = N * (1 - N) * dt + math.sqrt(2 * D * N) * dW + D / 2 * dW**2
    printed, correct = (weights @ (step + more * dt) / dt for more in (0, lam - D / 2))
    where = "the scheme's mean rate of change at N=0.3, K=1, D=0.1, lam=0.02"
    return Discrepancy(where, printed, correct, _rates.drift(N, lam, 1, 0))


def _replicon(power: int = 2, survivors: bool = False) -> float:
    a, b, s = _cavity()
    z, weights = _normal(-b / s if survivors else -9)
    return float(1 - 0.36 * weights @ _site(a, b + s * z)[2] ** power / 0.01)


def _stability(**printed: Any) -> Discrepancy:
    solved = POINT.solve().replicon
    assert solved is not None
    return Discrepancy(f"the replicon {AT}", _replicon(**printed), _replicon(), solved)


ERRATA = [
    Erratum(f"{PAPER}, S1", "no sign after lambda", "lambda + ...", _sign),
    Erratum(
        f"{PAPER}, Table I, S8 and S9",
        "D = D~/K~ and lambda = lambda~ r/K~ in S8 and S9; Table I and the text differ",
        "D = D~/(r K~) and lambda = lambda~/(r K~)",
        _scalings,
    ),
    Erratum(
        f"{PAPER}, Eq. 3, S89 and S94",
        "a N^2 - 2 (K - mu <N>) + s z N in the exponent, and Dz = dz exp(-z^2/2) under Eq. 3",
        "a N^2 - 2 (K - mu <N> + s z) N, and Dz divided by sqrt(2 pi)",
        _bracket,
    ),
    Erratum(
        f"{PAPER}, S19 and S20",
        "sum_j alpha_ij N_j, which counts each pair twice",
        "a factor 1/2 on that term",
        _pairs,
    ),
    Erratum(f"{PAPER}, S50-52", "K_0 - sigma^2 chi - h", "K_0 - sigma^2 chi <N_0> - h", _reaction),
    Erratum(f"{PAPER}, S57", "Delta q in the prefactor", "q", _prefactor),
    Erratum(f"{PAPER}, S70-73", "(z + b)", "(z + Delta)", _shift),
    Erratum(
        f"{PAPER}, S74",
        "a series in 1/y",
        "a series in 1/y^2, with the branch y < 0 multiplied by -2",
        _series,
    ),
    Erratum(f"{PAPER}, S97", "1 - beta lambda", "(1 - beta lambda)/beta", _extremum),
    Erratum(
        f"{PAPER}, S104",
        "a step without lambda, after which zero absorbs",
        "that step is the Ito equation at lambda = D/2; add (lambda - D/2) dt, and let a species "
        "leave zero",
        _milstein,
    ),
    Erratum(
        f"{PAPER}, S136",
        "the variance of N_0",
        "its square, as in S135",
        functools.partial(_stability, power=1),
    ),
    Erratum(
        f"{PAPER}, S137",
        "the integral starts at -Delta",
        "it runs over all z",
        functools.partial(_stability, survivors=True),
    ),
]
