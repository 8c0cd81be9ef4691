"""The cavity solution to any precision: Newton's method from the float64 one."""

import dataclasses
import functools

from theory._numerics.errors import ConvergenceError
from theory._numerics.precision import Precise, context, converged, exact, export, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory.random_lv import _cavity
from theory.random_lv._branch import Equations, State
from theory.random_lv._parameters import Parameters
from theory.random_lv._precise_site import PreciseNoisy, PreciseSite
from theory.random_lv._site import Noisy


def site(ctx: Context, model: Parameters) -> PreciseSite:
    """Return the model's site in `ctx`."""
    guide = _cavity.site(model)
    if isinstance(guide, Noisy):
        return PreciseNoisy(ctx, guide, exact(model.lam) / exact(model.D))
    return PreciseSite(ctx, guide)


def _polish(ctx: Context, equations: Equations[Mpf], guide: State[float], sigma: Mpf) -> State[Mpf]:
    t0, rho, last = ctx.mpf(guide.t0), ctx.mpf(guide.rho), ctx.inf
    if sigma and guide.rho < 1e-90:
        _, B, C, _ = equations.site.averages(t0, equations.spread)[0]
        rho = sigma * ctx.sqrt(equations.spread**2 * C + B)
    for _ in range(60):
        state, residual, (f_t, f_r), (s_t, s_r) = equations.at(t0, rho)
        if last < ctx.sqrt(ctx.eps) / 1000:
            if f_t * s_r - f_r * s_t <= 0:
                break
            return state._replace(sigma=sigma)
        miss, determinant = state.sigma - sigma, f_t * s_r - f_r * s_t
        dt = (residual * s_r - miss * f_r) / determinant
        dr = (miss * f_t - residual * s_t) / determinant
        last = abs(dt) / (abs(t0) + state.tau + equations.site.width) + (rho and abs(dr / rho))
        if last > 0.5:
            break
        t0, rho = t0 - dt, rho - dr
    raise ConvergenceError(
        f"the cavity solution did not reach {ctx.dps} digits: sigma is too near the branch's end"
    )


@functools.lru_cache(maxsize=16)
def cavity(model: Parameters, digits: int) -> tuple[PreciseSite, State[Mpf], Mpf]:
    """Return the site, the state and the root of the unit, in a context of their own."""
    ctx = context(digits)
    size = ctx.sqrt(to_mp(ctx, _cavity.unit(model)))
    mu, sigma, K, sigma_K = (to_mp(ctx, v) for v in (model.mu, model.sigma, model.K, model.sigma_K))
    species = site(ctx, model)
    equations = Equations(species, mu, K / size, sigma_K / size, +ctx.eps)
    return species, _polish(ctx, equations, _cavity.states(model)[0], sigma), size


def solve(model: Parameters, dps: int) -> _cavity.Solution[Precise]:
    """Return the solution with `dps` correct digits."""
    rough = _cavity.solve(model)
    names = [field.name for field in dataclasses.fields(rough)][:6]
    if rough.phase == _cavity.UNBOUNDED or _cavity.is_empty(model):
        known = {k: export(v, dps) for k in names if (v := getattr(rough, k)) is not None}
        return _cavity.Solution(**vars(rough) | known)

    def compute(ctx: Context) -> tuple[Real, ...]:
        _, state, size = cavity(model, ctx.dps)
        return _cavity.report(state, size, to_mp(ctx, model.D), model.lam > 0)

    values = dict(zip(names, converged(compute, dps, "the cavity solution"), strict=True))
    phase = _cavity.UNIQUE if values["replicon"] > 0 else _cavity.MULTIPLE
    return _cavity.Solution(**vars(dataclasses.replace(rough, phase=phase)) | values)
