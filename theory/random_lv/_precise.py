"""The cavity solution to any precision: Newton's method from the float64 one."""

import dataclasses
import functools

from theory._numerics.errors import ConvergenceError
from theory._numerics.precision import Precise, context, converged, exact, export, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory.random_lv import _cavity, _opposed
from theory.random_lv._equations import Equations, State
from theory.random_lv._noisy import Noisy
from theory.random_lv._parameters import Parameters
from theory.random_lv._precise_site import PreciseNoisy, PreciseSite


def site(ctx: Context, model: Parameters) -> PreciseSite:
    """Return the model's site in `ctx`."""
    guide = _cavity.site(model)
    if isinstance(guide, Noisy):
        return PreciseNoisy(ctx, guide, exact(model.lam) / exact(model.D))
    return PreciseSite(ctx, guide)


def _unfinished(ctx: Context) -> ConvergenceError:
    return ConvergenceError(
        f"the cavity solution did not reach {ctx.dps} digits: sigma is too near the branch's end"
    )


def _polish(ctx: Context, equations: Equations[Mpf], guide: State[float], sigma: Mpf) -> State[Mpf]:
    t0, rho, last = ctx.mpf(guide.t0), ctx.mpf(guide.rho), ctx.inf
    if sigma and guide.rho < 1e-90:
        _, B, C, _ = equations.site.averages(t0, equations.spread)[0]
        rho = sigma * ctx.sqrt(equations.leverage(B, C))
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
    raise _unfinished(ctx)


def _polish_opposed(
    ctx: Context, equations: Equations[Mpf], guide: State[float], sigma: Mpf
) -> State[Mpf]:
    t0, tau, last = ctx.mpf(guide.t0), ctx.mpf(guide.tau), ctx.inf
    if guide.tau < 1e-90:
        tau = ctx.hypot(equations.spread, sigma * ctx.sqrt(equations.site.averages(t0, tau)[0][1]))
    for _ in range(60):
        state, ((m, m_t, m_tau), (q, q_t, q_tau)) = _opposed.linearised(equations, sigma, t0, tau)
        if (determinant := m_t * q_tau - m_tau * q_t) <= 0:
            break
        if last < ctx.sqrt(ctx.eps) / 1000:
            return state
        dt, dtau = (m * q_tau - q * m_tau) / determinant, (q * m_t - m * q_t) / determinant
        last = abs(dt) / (abs(t0) + tau + equations.site.width) + abs(dtau / tau)
        if last > 0.5:
            break
        t0, tau = t0 - dt, tau - dtau
    raise _unfinished(ctx)


@functools.lru_cache(maxsize=16)
def cavity(model: Parameters, digits: int) -> tuple[PreciseSite, State[Mpf], Mpf]:
    """Return the site, the state and the root of the unit, in a context of their own."""
    ctx = context(digits)
    size = ctx.sqrt(to_mp(ctx, _cavity.unit(model)))
    mu, sigma, K, sigma_K = (to_mp(ctx, v) for v in (model.mu, model.sigma, model.K, model.sigma_K))
    species = site(ctx, model)
    # Without disorder gamma plays no part.
    gamma = to_mp(ctx, model.gamma if sigma else 1)
    equations = Equations(species, mu, K / size, sigma_K / size, +ctx.eps, gamma)
    polish = _polish_opposed if gamma < 0 else _polish
    return species, polish(ctx, equations, _cavity.states(model)[0], sigma), size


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
    phase = _cavity.phase(model, values["replicon"])
    return _cavity.Solution(**vars(dataclasses.replace(rough, phase=phase)) | values)
