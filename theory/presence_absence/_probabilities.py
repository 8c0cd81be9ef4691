"""The probabilities of the coexistence and the noisy regime.

A species passes the test of coexistence if ``K_i/mu_K > sum_j x_j``, with ``x_j = c_ij K_j/mu_K``,
and the test of noise if ``K_i/mu_K < f sum_j x_j``, with ``f = m + r m (1 - m)/2``. The mean of the
right side is called the load here.
"""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import scipy

from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, converged, exact, export, to_mp
from theory._numerics.types import Context, Mpf
from theory.presence_absence import _extremes, _gamma
from theory.presence_absence._mean_field import kappa, shares, square_ratio
from theory.presence_absence._rates import Parameters, log_width, own_arrays, quenched, random_c

SCOPES = ("species", "community")
# Between these gamma shapes and log-normal widths, SciPy and float64 inputs are good to 1e-10.
SHAPES = (1e-8, 2e4)
WIDTHS = (1e-2, 20)
# Within four standard deviations of the mean, so they are up to this shape.
CENTRAL = 2e7


def _alone(model: Parameters) -> bool:
    """Tell whether no species has a competitor."""
    return model.S == 1 or (model.c is None and not model.mu_c)


def has_formula(model: Parameters) -> bool:
    """Tell whether the probabilities can be had without sampling."""
    if not quenched(model) or _alone(model):
        return True
    return not (own_arrays(model) or (random_c(model) and model.sigma_K))


def _digits(value: Fraction) -> int:
    """Return about how many digits a positive fraction lies from 1, either way."""
    return int(abs(math.log10(value.numerator) - math.log10(value.denominator))) + 1


@dataclasses.dataclass(frozen=True)
class Question:
    """Which probability is asked of which model."""

    model: Parameters
    noisy: bool
    community: bool
    approximation: str

    @property
    def _mean(self) -> Fraction:
        """The mean of a row of c: of its S - 1 entries, or of S as the paper has it."""
        S = self.model.S
        return exact(self.model.mu_c) * Fraction(
            S - (self.community or self.approximation == "corrected"), S
        )

    @property
    def _shape(self) -> Fraction:
        return self._mean * exact(self.model.mu_c) / exact(self.model.sigma_c) ** 2

    @property
    def _power(self) -> int:
        return self.model.S if self.community else 1

    def _load(self, ctx: Context) -> tuple[Mpf, Mpf]:
        """Return the load, and the load less 1 with all its digits."""
        mean, excess = to_mp(ctx, self._mean), to_mp(ctx, self._mean - 1)
        if not self.noisy:
            return mean, excess
        m, rest = shares(self.model, ctx)
        half = to_mp(ctx, square_ratio(self.model, self.approximation) / 2)
        load = mean * m * (1 + half * rest)
        return load, load - 1 if m < 0.5 else excess - mean * rest * (1 - half + half * rest)

    def _float_load(self) -> float:
        ratio = square_ratio(self.model, self.approximation) if self.noisy else 0
        if ratio > 1e100:
            return math.inf
        m, rest = shares(self.model) if self.noisy else (1, 0)
        return float(self._mean) * m * (1 + float(ratio) * rest / 2)

    def quick(self, log: bool) -> float | None:
        """Return the logarithm in float64 where that is safe, and otherwise None."""
        model, load = self.model, self._float_load()
        if not 1e-100 < load < 1e100:
            return None
        if model.sigma_K:
            z = log_width(model)
            if not WIDTHS[0] < z < WIDTHS[1]:
                return None
            score = math.log(load) / z + z / 2
            return float(scipy.special.log_ndtr(score if self.noisy else -score))
        if not model.sigma_c:
            return None if abs(load - 1) < 1e-9 else 0.0 if (load > 1) == self.noisy else -math.inf
        shape = float(min(self._shape, Fraction(10**100)))
        if not log and abs(load - 1) > 1e-4:
            # By Chernoff's bound, the smaller side is below exp(-depth).
            depth, likely = shape * (1 / load - 1 + math.log(load)), (load > 1) == self.noisy
            if depth > (40 + math.log(self._power) if likely else 750):
                return 0.0 if likely else -math.inf
        central = shape * (1 / load - 1) * (1 / load - 1) < 16 and shape * self._power < CENTRAL
        if not (SHAPES[0] < shape < SHAPES[1] or (central and shape > 1)):
            return None
        sides = [
            tail(shape, shape / load) for tail in (scipy.special.gammainc, scipy.special.gammaincc)
        ]
        inside, outside = sides[::-1] if self.noisy else sides
        if (min(sides) if log else inside) < 1e-290:
            return None
        return self._power * (math.log(inside) if inside < 0.5 else math.log1p(-outside))

    def precise(self, ctx: Context) -> Mpf:
        """Return the logarithm as a number of `ctx`."""
        model, digits = self.model, ctx.dps
        if model.sigma_K:
            cv = exact(model.sigma_K) / exact(model.mu_K)
            with ctx.extradps(2 * _digits(cv)):
                z = ctx.sqrt(ctx.log1p(to_mp(ctx, cv) ** 2))
                score = ctx.log(self._load(ctx)[0]) / z + z / 2
                small = _log_normal_tail(ctx, abs(score))
                return small if (score < 0) == self.noisy else _gamma.complement(ctx, small)
        if not model.sigma_c:
            side = ctx.sign(self._load(ctx)[1])
            return self._power * ctx.log((1 + (side if self.noisy else -side)) / 2)
        with ctx.extradps(_digits(self._shape)):
            shape, ratio = to_mp(ctx, self._shape), 1 / self._load(ctx)[0]
            return self._power * _gamma.log_tail(ctx, shape, ratio, self.noisy, digits)

    def dependent(self) -> float:
        """Return the logarithm for a whole community with log-normal capacities."""
        ctx, S = context(40), self.model.S
        load, excess = self._load(ctx)
        sign = -1 if self.noisy else 1
        bound = min(float(-sign * (S - 1) * excess / load), 1e200)
        return _extremes.log_all(S, log_width(self.model), sign, bound)


def _log_normal_tail(ctx: Context, score: Mpf) -> Mpf:
    if score < 1e6:
        return ctx.log(ctx.ncdf(-score))
    # Mills' ratio; mpmath's erfc overflows a float on the way to very far tails.
    mills = ctx.hyp2f0(0.5, 1, -2 / score**2) / score
    return ctx.log(mills / ctx.sqrt(2 * ctx.pi)) - score**2 / 2


def _known_share(question: Question) -> Fraction | None:
    """Return the answer where it needs no integral: without competitors, or for given traits."""
    model = question.model
    if _alone(model):
        return Fraction(not question.noisy)
    if own_arrays(model):
        values = kappa(model, "gaussian" if question.noisy else "full", None)
        passed = values < 0 if question.noisy else values > 0
        share = Fraction(int(np.count_nonzero(passed)), model.S)
        return Fraction(share == 1) if question.community else share
    return None


def probability(question: Question, dps: int | None, log: bool) -> float | Precise:
    """Return the probability, or its logarithm."""
    model = question.model
    if not has_formula(model):
        raise RefusalError(
            "the regime probabilities have no formula where both K and c differ between species "
            "and either is random: use sample_regimes()"
        )
    share, found = _known_share(question), None
    if share is not None:
        ctx = context((dps or 17) + 10)
        value = ctx.log(to_mp(ctx, share)) if log else to_mp(ctx, share)
        return float(value) if dps is None else export(value, dps)
    if question.community and model.sigma_K:
        if dps is not None:
            raise RefusalError(
                "scope='community' has no closed form with sigma_K > 0, so takes no dps: "
                "leave dps out, or use scope='species'"
            )
        found = question.dependent()
    elif dps is None:
        found = question.quick(log)
    if found is not None:
        return found if log else math.exp(found)

    def compute(ctx: Context) -> Mpf:
        value = question.precise(ctx)
        # Nearer to zero than float64 can tell, the digits of a vast exponent are not needed.
        if dps is None and not log and value < -800:
            return ctx.mpf(10) ** -400
        if dps is None and log and -1e-300 * ctx.mpf(1e-50) < value < 0:
            return -(ctx.mpf(10) ** -400)
        return value if log else ctx.exp(value)

    result = converged(compute, dps or 12, "the regime's probability")
    if dps is None and math.isinf(float(result)) and result != -math.inf:
        raise RefusalError("even the logarithm of this probability is beyond float64: pass dps=")
    return result if dps else float(result)
