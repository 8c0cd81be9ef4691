"""The cavity equations by plain quadrature in the original variables, sharing no code."""

import math

import mpmath
import numpy as np
import scipy


def site(a, b, D, lam):
    """ln of the norm, the mean and the variance of one species, by QUADPACK."""
    nu = lam / D
    top = (b + math.sqrt(b * b + 4 * a * (lam + D))) / (2 * a)
    width = top * math.sqrt(D / (a * top * top + lam + D))
    low, high = max(top - 12 * width, 0), top + 45 * width

    def exponent(N):
        return (N - top) * (b - a * (N + top) / 2) / D

    def integral(f):
        options = {"epsabs": 0, "epsrel": 1e-12, "full_output": 1, "limit": 200}
        if low or nu > 2:
            g = lambda N: f(N) * math.exp(exponent(N) + (nu - 1) * math.log(N / top))  # noqa: E731
            return scipy.integrate.quad(g, low, high, points=[top], **options)[0]
        g = lambda N: f(N) * math.exp(exponent(N)) / top ** (nu - 1)  # noqa: E731
        return scipy.integrate.quad(g, 0, high, weight="alg", wvar=(nu - 1, 0), **options)[0]

    norm = integral(lambda N: 1)
    mean = integral(lambda N: N) / norm
    log = math.log(norm) + (nu - 1) * math.log(top) + top * (b - a * top / 2) / D
    return log, mean, integral(lambda N: (N - mean) ** 2) / norm


def field(model, solution):
    """a, and the mean and spread of b."""
    spread = (model.sigma_K**2 + model.sigma**2 * solution.q) ** 0.5
    return 1 - model.sigma**2 * solution.chi, model.K - model.mu * solution.mean, spread


def image(model):
    """The right sides of the equations for the mean, q and chi, and the replicon."""
    a, b, s = field(model, model.solve())

    def integrand(z):
        _, mean, variance = site(a, b + s * z, model.D, model.lam)
        chi = variance / model.D
        return np.array([mean, mean**2, chi, chi**2]) * math.exp(-z * z / 2) / math.tau**0.5

    turn = [min(max(-b / s, -8), 8)] if s else None
    mean, q, chi, square = scipy.integrate.quad_vec(integrand, -9, 9, 0, 1e-10, points=turn)[0]
    return mean, q, chi, 1 - model.sigma**2 * square


def precise_image(model, solution, N):
    """The mean, q, chi and the density at N, by mpmath's pcfd on a uniform grid in z."""
    mu, sigma, D, lam, K, sigma_K = (mpmath.mpf(str(v)) for v in list(model.params.values())[:6])
    a, nu = 1 - sigma**2 * solution.chi, lam / D
    s, sums = mpmath.sqrt(sigma_K**2 + sigma**2 * solution.q), np.zeros(4, object)
    for k in range(-52, 53):
        z = mpmath.mpf(k) / 4
        b = K - mu * solution.mean + s * z
        t = b / mpmath.sqrt(a * D)
        norm, first = (
            mpmath.gamma(n) * (D / a) ** (n / 2) * mpmath.exp(t * t / 4) * mpmath.pcfd(-n, -t)
            for n in (nu, nu + 1)
        )
        mean = first / norm
        chi = ((lam + b * mean) / a - mean**2) / D
        density = N ** (nu - 1) * mpmath.exp((b * N - a * N * N / 2) / D) / norm
        sums += np.array([mean, mean**2, chi, density]) * mpmath.npdf(z) / 4
    return sums
