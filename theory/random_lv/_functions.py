"""The special functions and the average over z that SymPy lacks."""

import functools
from typing import cast

import sympy as sp
from sympy.core.function import ArgumentIndexError
from sympy.printing.latex import LatexPrinter

from theory._symbolic import unevaluated
from theory._symbolic.routines import Routine
from theory._symbolic.tree import DerivativeName, operands
from theory.random_lv._trapezoid import over_the_line, shared_cylinder

z = sp.Symbol("z", real=True)
LINE = sp.Tuple(z, -sp.oo, sp.oo)


class hyperu(sp.Function):
    """Tricomi's function U(a, b, z)."""

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        """Differentiate in z, by DLMF 13.3.22."""
        if argindex != 3:
            raise ArgumentIndexError(self, argindex)
        first, second, argument = operands(self)
        return -first * hyperu(first + 1, second + 1, argument)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"U{power}\left({', '.join(map(printer._print, self.args))}\right)"


class pcfd(sp.Function):
    """Whittaker's parabolic cylinder function."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        """Differentiate in the argument, by DLMF 12.8.2."""
        if argindex != 2:
            raise ArgumentIndexError(self, argindex)
        order, argument = operands(self)
        return order * pcfd(order - 1, argument) - argument * self / 2

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        order, argument = map(printer._print, self.args)
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\mathcal{{D}}_{{{order}}}{power}\left({argument}\right)"


class SharedCylinder(Routine):
    """`pcfd`, with values that all the averages of a derivative share."""

    routine, _latex = staticmethod(shared_cylinder), pcfd._latex


class Average(Routine):
    """``Average(Lambda(z, f))`` is the integral of f, which includes the normal density."""

    routine, _eval_evalf = staticmethod(over_the_line), unevaluated.Slope._eval_evalf

    @functools.cached_property
    def free_symbols(self) -> set[sp.Basic]:
        """Found once, since a derivative holds each average hundreds of times."""
        return self.args[0].free_symbols

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        tex = printer._print(sp.Integral(self.args[0].args[1], LINE))
        return rf"\left({tex}\right)" + ("" if exp is None else f"^{{{exp}}}")


def _term_by_term(masked: sp.Expr, functions: dict[sp.Dummy, sp.Expr]) -> sp.Expr:
    """Return an integral as a sum of averages of plain products, with each slope outside."""
    slopes = masked.atoms(DerivativeName)
    groups: dict[sp.Expr, dict[sp.Expr, sp.Expr]] = {}
    for term in sp.Add.make_args(sp.expand(masked, power_exp=False, power_base=False, log=False)):
        constant, product = term.as_independent(z, *functions, as_Add=False)
        constant, slope = constant.as_independent(*slopes, z, as_Add=False)
        group = groups.setdefault(slope, {})
        group[product] = group.get(product, sp.S.Zero) + constant

    def average(product: sp.Expr) -> sp.Expr:
        return Average(sp.Lambda(z, product.xreplace(functions).replace(pcfd, SharedCylinder)))

    return sp.Add(
        *(
            slope * sp.Add(*(sp.factor_terms(c) * average(p) for p, c in group.items()))
            for slope, group in groups.items()
        )
    )


class Integral(unevaluated.Integral):
    """An integral over z, whose derivatives fall apart into averages of plain products.

    A derivative has a dozen integrals, which are then sums of the same few, each computed once.
    The slopes of mean, q and chi, which hold integrals themselves, move outside.
    """

    def __new__(cls, integrand: sp.Expr, *limits: sp.Tuple) -> "Integral":
        names = {part: sp.Dummy() for part in integrand.atoms(sp.Function) if part.has(z)}
        masked = integrand.xreplace(names)
        # Only a derivative puts z and a function of it into one sum, or has a slope in the order.
        derived = any(s.has(z) and s.has(*names.values()) for s in masked.atoms(sp.Add))
        derived |= integrand.has(unevaluated.Slope)
        if derived and limits == (LINE,):
            return cast("Integral", _term_by_term(masked, {v: k for k, v in names.items()}))
        return cast("Integral", super().__new__(cls, integrand, *limits))
