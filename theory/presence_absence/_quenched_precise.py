"""The quenched mean field to any precision, where at most one trait is random."""

import functools
import math
from collections.abc import Callable

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, converged, exact, to_mp
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf
from theory.presence_absence import _quenched
from theory.presence_absence._averages import capacity_edges, load_edges
from theory.presence_absence._rates import Parameters, random_c

# The most digits given, and the most spent beyond those on cancellation.
MAX_DIGITS, MAX_SPARE = 100, 80


class Averages:
    """Means over species at the self-consistent A, as numbers of `ctx` and in units of mu_K."""

    def __init__(self, model: Parameters, ctx: Context) -> None:
        self._ctx, self._rough = ctx, _quenched.solve(model)
        mu_K, mu_c = exact(model.mu_K), exact(model.mu_c)
        self._width, self._lam = to_mp(ctx, exact(model.omega) / mu_K), to_mp(ctx, model.lam)
        self._unit = to_mp(ctx, mu_K)
        self._strength = to_mp(ctx, mu_c * (model.S - 1) / model.S)
        self._scale = to_mp(ctx, exact(model.sigma_c) ** 2 / mu_c if random_c(model) else 0)
        self._spread = ctx.sqrt(ctx.log1p(to_mp(ctx, exact(model.sigma_K) / mu_K) ** 2))
        guess = self._rough.moments.A
        if guess < 1e-150 or (self._scale and self._rough.load.fixed):
            raise RefusalError("the occupancy or sigma_c is too small for dps: leave dps out")
        # Beyond so many standard deviations lies less than the last digit of p^2.
        self._reach = math.sqrt(5 * ctx.dps - 4 * math.log(guess))
        self._A = refine(ctx, lambda A: self._mean(A, 1, 1) - A, guess, "the quenched mean field")

    def _integral(self, f: Callable[[Mpf], Mpf], edges: np.ndarray, size: Mpf) -> Mpf:
        # mpmath's stopping rule is absolute.
        return size * self._ctx.quad(lambda x: f(x) / size, edges.tolist(), method="gauss-legendre")

    def _mean(self, A: Mpf, of_K: int, of_p: int) -> Mpf:
        ctx, mean, step, load = self._ctx, self._strength * A, self._rough.step, self._rough.load

        def term(K: Mpf, H: Mpf) -> Mpf:
            return K**of_K / (1 + ctx.exp((H - K) / self._width) / self._lam) ** of_p

        if spread := self._spread:

            def by_score(z: Mpf) -> Mpf:
                return ctx.exp(-z * z / 2) * term(ctx.exp(spread * (z - spread / 2)), mean)

            edges = capacity_edges(float(spread), step.marks(load), self._reach)
            return self._integral(by_score, edges, A**of_p) / ctx.sqrt(2 * ctx.pi)
        if not self._scale:
            return term(ctx.one, mean)
        shape = mean / self._scale
        height = ctx.exp(shape * (ctx.log(shape) - 1) - ctx.loggamma(shape))

        def by_load(u: Mpf) -> Mpf:
            ratio = ctx.exp(u)
            return height * ctx.exp(shape * (u + 1 - ratio)) * term(ctx.one, mean * ratio)

        # The float64 panels end too soon for more digits.
        wide = load.edges(np.linspace(-self._reach, self._reach, 11))
        far = load.ladder(min(step.width, load.scale))[0] * 2.0 ** np.arange(1, 5)
        edges = np.concatenate([load_edges(np.ones((1, 1)), step, load)[0], wide, far])
        return self._integral(by_load, np.unique(edges.clip(wide[0], wide[-1])), A**of_p)

    def __call__(self, of_K: int, of_p: int) -> Mpf:
        """Return the mean of ``K**of_K * p**of_p``."""
        if of_p == 1 and (of_K == 1 or not self._spread):
            return self._A
        return self._mean(self._A, of_K, of_p)

    def in_own_units(self, power: int) -> Mpf:
        """Return A or B, the mean of ``K**power * p``, in the units of the model."""
        return self._unit**power * self(power, 1)


_averages = functools.lru_cache(maxsize=8)(Averages)


def precisely(model: Parameters, quantity: Callable[[Averages], Mpf], dps: int) -> Precise:
    """Return a function of the means, to `dps` digits."""
    if (model.sigma_K and random_c(model)) or model.K is not None:
        raise RefusalError(
            "the quenched mean field takes dps where sigma_c or sigma_K is 0 and no K is given, "
            "and is otherwise a float64: leave dps out"
        )
    if dps > MAX_DIGITS:
        raise RefusalError(f"the quenched mean field takes at most dps={MAX_DIGITS}")

    def compute(ctx: Context) -> Mpf:
        if ctx.dps > dps + MAX_SPARE:
            raise RefusalError("this result is too close to zero for dps: leave dps out")
        return quantity(_averages(model, ctx))

    return converged(compute, dps, "the quenched mean field")
