"""Where the text of Kessler and Shnerb's preprint differs from what its equation gives."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from theory._core.errata import Discrepancy, Erratum
from theory.time_averaged._model import TimeAveragedNeutral

PAPER = "Kessler and Shnerb 2024"
POINT = TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
MU, D, SIGMA2 = 0.6, 0.0034, 0.01
AT = "at mu=0.6, d=0.0034, sigma=0.1, sigma_d=1"


def _integral(f: Callable[[float], float], low: float, high: float) -> float:
    return float(scipy.integrate.quad(f, low, high, epsabs=0, epsrel=1e-11)[0])


def _log_rise(low: float, high: float) -> float:
    """Return ln(P(high)/P(low)) by integrating the zero-flux condition D3 at sigma_d = 1."""

    def slope(n: float) -> float:
        return (2 * MU - 1 - (2 * D + SIGMA2) * n) / (SIGMA2 * n * n + n)

    return _integral(slope, low, high)


def _rare_power() -> Discrepancy:
    rest = (-2 * D / SIGMA2 - 2 * MU) * math.log((1 / SIGMA2 + 2) / (1 / SIGMA2 + 1))
    printed, correct = ((-1 + sign * 2 * MU) * math.log(2) + rest for sign in (-1, 1))
    return Discrepancy(f"ln(P(2)/P(1)) {AT}", printed, correct, _log_rise(1, 2))


def _tail_power() -> Discrepancy:
    printed, correct = (sign * (1 + 2 * D / SIGMA2) for sign in (-1, 1))
    return Discrepancy(f"the tail exponent {AT}", printed, correct, -_log_rise(1e14, math.e * 1e14))


def _noise_level() -> Discrepancy:
    printed, correct = 2 * MU / 0.0134**2, 2 * MU / 0.0134
    where = "alpha = 2 mu/sigma^2 in Fig. 1, against the alpha that its caption gives"
    return Discrepancy(where, printed, correct, 91.2, 0.02)


def _mass() -> Discrepancy:
    beta, n = 3.5, 2
    rest = (
        float(scipy.special.gammaincc(beta - 2, 1 / n))
        * math.gamma(beta - 2)
        / math.gamma(beta - 1)
    )
    held = _integral(lambda x: x ** (1 - beta) * math.exp(-1 / x), n, math.inf)
    where = "the abundance per species above n=2 at alpha=1, beta=3.5"
    return Discrepancy(where, beta - 1 - rest, 1 / (beta - 2) - rest, held / math.gamma(beta - 1))


def _evenness(beta: float) -> float:
    return float(POINT.evenness("infinite", d=(beta - 1) / 2, sigma2=1))


def _equality() -> Discrepancy:
    beta = 3
    printed = (math.gamma(beta - 1) / 2) ** ((beta - 1) / (beta - 2)) / math.gamma(beta)
    # At beta = 3 the mass above alpha/z is 1 - exp(-z), so z = ln 2.
    share = _integral(lambda n: n**-3 * math.exp(-1 / n), 1 / math.log(2), math.inf)
    return Discrepancy("S_half/S at beta=3", printed, _evenness(beta), share)


def _prefactor() -> Discrepancy:
    where = "S_half/S times 2^(1/(beta - 2)) at beta=2.002"
    return Discrepancy(where, 1, math.exp(-np.euler_gamma) / 2, _evenness(2.002) * 2.0**500, 5e-3)


ERRATA = [
    Erratum(
        f"{PAPER}, Eq. 6 and D4", "n^(-1 - 2 mu/sigma_d^2)", "n^(-1 + 2 mu/sigma_d^2)", _rare_power
    ),
    Erratum(
        f"{PAPER}, under Eq. 6", "beta = -1 - 2 d/sigma^2", "beta = 1 + 2 d/sigma^2", _tail_power
    ),
    Erratum(f"{PAPER}, Fig. 1", "sigma_e = 0.0134", "sigma^2 = 0.0134", _noise_level),
    Erratum(f"{PAPER}, C5", "alpha S ((beta - 1) - ...)", "alpha S (1/(beta - 2) - ...)", _mass),
    Erratum(
        f"{PAPER}, C7 and C8",
        "S_half/S = (Gamma(beta - 1)/2)^((beta - 1)/(beta - 2))/Gamma(beta)",
        "asymptotic as beta -> 2; exactly, S_half/S = P(beta - 1, Pinv(beta - 2, 1/2))",
        _equality,
    ),
    Erratum(
        f"{PAPER}, Eq. 5 and C9",
        "S_half/S ~ exp(-ln 2/(beta - 2)), with no prefactor",
        "the prefactor is exp(-EulerGamma)/2",
        _prefactor,
    ),
]
