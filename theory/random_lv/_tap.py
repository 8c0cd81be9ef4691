"""The TAP equations of one community.

Each species has a stiffness ``a = 1 - sum_j (alpha_ij - mu/S)^2 chi_j`` (S45, S49) and a field
``b = K - sum_j alpha_ij m_j - (1 - a) m`` (S44, S53), which fix its mean m and its response chi.
Without noise alpha may be asymmetric, and the square is then the product of a pair's deviations.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.precision import converged, export, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory.random_lv import _cavity, _precise
from theory.random_lv._parameters import NO_FORMULA, Parameters, is_symmetric

MAX_PRECISE = 200
WHY = "equilibria may be many or unstable, or growth unbounded. Use sim.simulate"


@dataclasses.dataclass(frozen=True, eq=False)
class Marginals:
    """Each species' averages over time in one community, as ``RandomLV.tap`` returns them.

    Each array has an entry for each species, and is read-only. With ``dps`` the entries are
    mpmath numbers.

    Attributes
    ----------
    mean : ndarray
        The mean abundance.
    second_moment : ndarray
        The mean of the squared abundance.
    variance : ndarray
        The variance of the abundance in time, which is zero without noise.
    chi : ndarray
        The response of a species to a change in its own capacity; ``variance/D`` if ``D > 0``.
    """

    mean: np.ndarray
    second_moment: np.ndarray
    variance: np.ndarray
    chi: np.ndarray


@dataclasses.dataclass(frozen=True)
class _System:
    """The equations in the unknowns (b, a), in the site's unit; arrays of floats or of mpf."""

    response: Callable[[np.ndarray], tuple[np.ndarray, ...]]
    alpha: np.ndarray
    squares: np.ndarray
    capacities: np.ndarray
    symmetric: bool = True

    def moments(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return m, chi, and chi's slope in b."""
        b, a = np.split(unknowns, 2)
        root = a**0.5
        f, slope, curve = self.response(b / root)
        return f / root, slope / a, curve / (a * root)

    def residual(self, unknowns: np.ndarray, strength: float = 1) -> np.ndarray:
        (b, a), (m, chi, _) = np.split(unknowns, 2), self.moments(unknowns)
        field = b + (1 - a) * m + strength * (self.alpha @ m) - self.capacities
        return np.append(field, a - 1 + strength**2 * (self.squares @ chi))

    def correction(
        self, unknowns: np.ndarray, residual: np.ndarray, strength: float, rtol: float
    ) -> np.ndarray:
        """Return Newton's step, by products with the Jacobian alone."""
        (b, a), (m, chi, curve) = np.split(unknowns, 2), self.moments(unknowns)

        def product(change: np.ndarray) -> np.ndarray:
            db, da = np.split(change, 2)
            shift = db - b * da / (2 * a)
            dm, dchi = chi * shift - m * da / (2 * a), curve * shift - chi * da / a
            field = db + (1 - a) * dm - m * da + strength * (self.alpha @ dm)
            return np.append(field, da + strength**2 * (self.squares @ dchi))

        jacobian = scipy.sparse.linalg.LinearOperator((len(unknowns),) * 2, product, dtype=float)
        return scipy.sparse.linalg.gmres(jacobian, residual, rtol=rtol, restart=150, maxiter=1)[0]

    def newton(self, unknowns: np.ndarray, strength: float) -> np.ndarray | None:
        """Return the solution with interactions scaled by `strength`; None if it strays."""
        S, best, last = len(self.capacities), np.inf, np.inf
        for _ in range(20):
            residual = self.residual(unknowns, strength)
            scales = np.repeat([np.abs(np.append(unknowns[:S], self.capacities)).max() + 1, 1], S)
            size = np.abs(residual / scales).max()
            if size < (1e-15 if strength == 1 else 1e-5) or last < 1e-12:
                return unknowns if self.stable(unknowns, strength) else None
            if size > 3 * best + 0.03:
                return None
            unknowns = unknowns - self.correction(
                unknowns, residual, strength, min(size, 1e-2) + 1e-5
            )
            best, last = min(best, size), size
            if not (unknowns[S:] > 1e-3).all():
                return None
        return None

    def stable(self, unknowns: np.ndarray, strength: float) -> bool:
        """Tell whether the solution is a minimum of the TAP free energy at fixed stiffness.

        With asymmetric interactions there is none, and the fixed point must attract.
        """
        (m, chi, _), a = self.moments(unknowns), np.split(unknowns, 2)[1]
        hessian = strength * self.alpha * np.sqrt(chi) * np.sqrt(chi)[:, None]
        np.fill_diagonal(hessian, 1 + (1 - a) * chi)
        if self.symmetric:
            return _is_definite(hessian)
        if strength < 1 or _is_definite(hessian + hessian.T):
            return True
        # This is similar to the survivors' Jacobian, with its sign turned.
        alive = np.flatnonzero(chi)
        rates = np.linalg.eigvals((m[alive] / chi[alive])[:, None] * hessian[np.ix_(alive, alive)])
        return bool(rates.real.min() > 1e-12 * np.abs(rates).max())


def _is_definite(matrix: np.ndarray) -> bool:
    """Tell whether a symmetric matrix is positive definite, and overwrite it."""
    return bool(scipy.linalg.lapack.dpotrf(matrix.T, overwrite_a=True)[1] == 0)


def _squares(alpha: np.ndarray) -> np.ndarray:
    """Return for each pair the product of its two interactions' deviations from the mean."""
    deviations = alpha - alpha.sum() / max(alpha.size - len(alpha), 1)
    squares: np.ndarray = deviations * deviations.T
    np.fill_diagonal(squares, 0)
    return squares


def _continue(system: _System) -> np.ndarray:
    """Follow the solution as the interactions grow from nothing to their full strength."""
    unknowns = np.append(system.capacities, np.ones(len(system.capacities)))
    reached, step = 0.0, 0.4
    while reached < 1:
        goal = min(reached + step, 1)
        if (found := system.newton(unknowns, goal)) is not None:
            unknowns, reached, step = found, goal, 1.5 * step
        elif (step := (goal - reached) / 2) < 0.02 * (reached or 1e-9):
            raise ConvergenceError(
                f"the TAP solution was lost at {reached:.0%} of the interactions' strength: {WHY}"
            )
    return unknowns


def _noiseless(system: _System) -> np.ndarray:
    """Solve for the fixed point, which ignores the stiffness, and only then for the stiffness.

    Together they make Newton's method cycle, as chi jumps when a species dies out.
    """
    unknowns = _continue(dataclasses.replace(system, squares=0 * system.squares))
    (bare, a), (m, own, _) = np.split(unknowns, 2), system.moments(unknowns)
    for _ in range(300):
        a = 1 - system.squares @ (own / (1 - (1 - a) * own))
        if not (a > 1e-3).all():
            break
    else:
        if (found := system.newton(np.append(bare - (1 - a) * m, a), 1)) is not None:
            return found
    raise ConvergenceError(f"the TAP equations give this community no finite response: {WHY}")


def _marginals(system: _System, unknowns: np.ndarray, size: Real, D: Real) -> np.ndarray:
    m, chi, _ = system.moments(unknowns)
    return np.array([m * size, (m * size) ** 2 + chi * D, chi * D, chi])


def _refine(ctx: Context, model: Parameters, rough: _System, start: np.ndarray) -> tuple[Mpf, ...]:
    """Return the marginals in `ctx`: exact residuals, corrected with the float64 Jacobian."""
    convert, site = np.frompyfunc(lambda v: to_mp(ctx, v), 1, 1), _precise.site(ctx, model)
    size = ctx.sqrt(to_mp(ctx, _cavity.unit(model)))
    alpha = convert(np.where(np.eye(model.S, dtype=bool), 0, model._entries("alpha")))
    response = np.frompyfunc(lambda t: site.response(t)[:3], 1, 3)
    system = _System(response, alpha, _squares(alpha), convert(model._entries("capacities")) / size)
    unknowns = convert(start)
    for _ in range(ctx.dps):
        residual = system.residual(unknowns)
        if (norm := max(abs(residual))) <= 1e4 * ctx.eps * max(abs(unknowns)):
            return tuple(_marginals(system, unknowns, size, to_mp(ctx, model.D)).flat)
        step = rough.correction(start, (residual / norm).astype(float), 1, 1e-12)
        unknowns = unknowns - step * norm
    raise ConvergenceError(f"the TAP solution did not reach {ctx.dps} digits")


def solve(model: Parameters, dps: int | None) -> Marginals:
    """Return the marginals of a model that has `alpha` and `capacities`."""
    assert model.alpha is not None
    assert model.capacities is not None
    alpha = np.where(np.eye(model.S, dtype=bool), 0, model.alpha)
    symmetric = is_symmetric(alpha)
    if model.D and not symmetric:
        raise RefusalError(f"alpha is not symmetric: {NO_FORMULA}")
    if dps is not None and model.S > MAX_PRECISE:
        raise RefusalError(f"tap takes dps for up to {MAX_PRECISE} species: leave dps out")
    if model.D and not model.lam:
        raise RefusalError("with noise and lam=0 every species dies out: give lam > 0, or D=0")
    size, site = _cavity.root_unit(model), _cavity.site(model)
    system = _System(site.response, alpha, _squares(alpha), model.capacities / size, symmetric)
    unknowns = _continue(system) if model.D else _noiseless(system)
    if dps is None:
        values = _marginals(system, unknowns, size, model.D)
    else:
        # Entries that are zero for a reason would look like cancellation, so they stay out.
        live = np.flatnonzero(_marginals(system, unknowns, size, model.D))

        def compute(ctx: Context) -> tuple[Mpf, ...]:
            found = _refine(ctx, model, system, unknowns)
            return tuple(found[k] for k in live)

        values = np.full((4, model.S), export(0, dps), dtype=object)
        values.flat[live] = converged(compute, dps, "the TAP solution")
    values.flags.writeable = False
    return Marginals(*values)
