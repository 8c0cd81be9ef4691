"""The presence-absence model's symbols, and how its paper typesets them."""

import functools

import sympy as sp
from sympy.printing.latex import LatexPrinter

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.tree import operands

S = sp.Symbol("S", integer=True, positive=True)
mu_K, lam, omega, m = sp.symbols("mu_K lam omega m", positive=True)
# Were they positive, SymPy would drop the branches for zero whenever it rebuilt a formula.
mu_c, sigma_c, sigma_K = sp.symbols("mu_c sigma_c sigma_K", nonnegative=True)
n, i, j = sp.symbols("n i j", integer=True, nonnegative=True)
Lam, var_m = sp.symbols("Lam var_m")
IMMIGRATION = {Lam: omega * sp.log(lam) / mu_K}
VARIANCE = {var_m: m * (1 - m)}

NOTATION = {
    "lam": r"\lambda",
    "Lam": r"\Lambda",
    "var_m": r"\sigma_{m}^{2}",
    "K_eff": r"K^{\mathrm{eff}}",
    "c_ij": "c_{i,j}",
    "y_mean": r"\bar{y}",
    "U_mean": r"\langle U\rangle",
    "K_star": "K^{*}",
    "H_mean": r"\bar{H}",
    "var_H": r"\sigma_{H}^{2}",
}


def without(spread: sp.Symbol, instead: str) -> Condition:
    """Return the condition that one trait has no spread."""
    reason = f"it describes the model at {spread}=0 alone; use {instead}"
    return Condition(relation(spread, "==", 0), reason, warns=True)


class ncdf(sp.Function):
    """The standard normal CDF, by mpmath's name. SymPy's erfc would cancel in one tail."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(-(operands(self)[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\Phi{power}\left({printer._print(self.args[0])}\right)"

    def _eval_rewrite_as_erfc(self, score: sp.Expr, **hints: object) -> sp.Expr:
        return sp.erfc(-score / sp.sqrt(2)) / 2


@functools.cache
def _standard_cumulants() -> sp.Lambda:
    """Return ln <exp(y t)> for a standard normal t, by completing the square."""
    y, t = sp.Symbol("y", positive=True), sp.Symbol("t", real=True)
    exponent = y * t - t**2 / 2
    shifted = sp.expand(exponent.subs(t, t + sp.solve(exponent.diff(t), t)[0]))
    constant, square = shifted.as_independent(t)
    area = sp.integrate(sp.exp(square), (t, -sp.oo, sp.oo))
    return sp.Lambda(y, constant + sp.log(area / sp.sqrt(2 * sp.pi)))


def normal_cumulants(x: sp.Expr | int, mean: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """Return ln <exp(x s)> for a normal s."""
    return x * mean + _standard_cumulants()(x * sp.sqrt(variance))
