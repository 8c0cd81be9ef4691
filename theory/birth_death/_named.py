"""Chains' laws that have a name, recognised from the parameters of the derived weight."""

import sympy as sp

from theory._symbolic.conditions import as_positive
from theory._symbolic.named import Named, Namer
from theory._symbolic.stated import lowest_terms
from theory.birth_death._derivation import ChainLaw


def recognised(law: ChainLaw, short: Namer) -> Named | None:
    """Return the law in its usual form, if it has a name."""
    if (parameters := law.ending_itself()) is None:
        return None
    (upper, lower), n, z = parameters, law.n, law.z
    if law.end == sp.oo:
        if not upper and not lower:
            rate = short("lambda", z)
            return short.law("the Poisson law", rate**n * sp.exp(-rate) / sp.factorial(n))
        if len(upper) == 1 and not lower and z != 1:
            p = short("p", z)
            if upper[0] == 1:
                return short.law("the geometric law, a negative binomial one", (1 - p) * p**n)
            r = short("r", upper[0])
            pmf = sp.binomial(n + r - 1, n, evaluate=False) * p**n * (1 - p) ** r
            return short.law("the negative binomial law", pmf)
        return None
    sizes = [p for p in upper if -p in law.possible_ends()]
    if not sizes or len(upper) > 2 or len(lower) != len(upper) - 1:
        return None
    N = -sizes[0]
    if not lower and z != 1:
        N, p = short("N", N), short("p", lowest_terms(z / (z - 1)))
        return short.law("the binomial law", sp.binomial(N, n) * p**n * (1 - p) ** (N - n))
    if not lower or z != 1:
        return None
    upper.remove(sizes[0])
    alpha, beta = upper[0], sp.expand(1 - N - lower[0])
    if (alpha, beta) == (1, 1):
        name, pmf = "the uniform law, a beta-binomial one", 1 / (N + 1)
    elif as_positive(alpha).is_negative or -alpha in law.possible_ends():
        N, draws, others = short("N", N), short("k", -alpha), short("M", lower[0] - 1 - alpha)
        pmf = sp.binomial(N, n) * sp.binomial(others, draws - n) / sp.binomial(N + others, draws)
        return short.law("the hypergeometric law", pmf)
    elif as_positive(beta).is_positive is not False:
        N, alpha, beta = short("N", N), short("alpha", alpha), short("beta", beta)
        name = "the beta-binomial law"
        pmf = sp.binomial(N, n) * sp.beta(n + alpha, N - n + beta) / sp.beta(alpha, beta)
    else:
        return None
    return short.law(name, sp.Piecewise((pmf, n <= N), (0, True)))
