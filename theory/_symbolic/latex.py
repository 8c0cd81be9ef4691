"""Formulas and text as LaTeX, in which a user's names stay text."""

import re
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import LatexPrinter, greek_letters_set, translate
from sympy.printing.precedence import PRECEDENCE

from theory._symbolic.tree import DerivativeName, operands

_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
)
_LETTERS = {*greek_letters_set, *(f"var{name}" for name in ("epsilon", "phi", "theta", "rho"))}
_COMMANDS = _LETTERS | {name.capitalize() for name in _LETTERS}
_COMMANDS |= {"hat", "bar", "tilde", "dot", "vec", "overline", "mathrm", "mathcal", "text"}
_COMMANDS |= {"ell", "infty", "star", "ast", "prime", "pm", "langle", "rangle", "max", "min"}
_NAMED_BY_A_LETTER = r"(?i)(beta|gamma)[ -](law|function|distribut|density|prime|binomial|variable)"


def text_latex(text: str) -> str:
    """Return LaTeX that shows `text` as it is."""
    return rf"\text{{{' '.join(text.split()).translate(_ESCAPES)}}}"


def _is_notation(name: str) -> bool:
    """Tell whether a symbol's name is harmless, well-formed notation, such as ``r^+``."""
    if not set(re.findall(r"\\([A-Za-z]*)", name)) <= _COMMANDS:
        return False
    depth = 0
    for character in name:
        depth += (character == "{") - (character == "}")
        if depth < 0 or not (character.isalnum() or character in "\\_^{}+-*'(), "):
            return False
    return depth == 0 and not re.search(r"^[_^]|[_^]$|\^[_^]|_\^", name)


def positive_first(terms: list[sp.Expr]) -> list[sp.Expr]:
    """Return a sum's terms with a positive one in front, as in ``d - b``."""
    first = next((k for k, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


class Typesetter(LatexPrinter):
    """Writes expressions as the field's papers do; `notation` has the LaTeX of special names."""

    def __init__(self, notation: Mapping[str, str]) -> None:
        super().__init__({"ln_notation": True})
        self._notation = notation

    def _name(self, name: str) -> str:
        if name in self._notation:
            return self._notation[name]
        if name.endswith("_0") and name[:-2] in self._notation:
            return f"{{{self._notation[name[:-2]]}}}_{{0}}"
        if not _is_notation(name):
            return text_latex(name)

        def word(match: re.Match[str]) -> str:
            text = {"lam": "lambda"}.get(match[0], match[0])
            typeset = translate(text)
            return typeset if typeset != text else rf"\mathrm{{{text}}}"

        stem, above, below = (name, [], []) if "{" in name else split_super_sub(name)
        stem, above, below = (
            re.sub(r"(?<![\\{A-Za-z])[A-Za-z]{2,}", word, part)
            for part in (stem, " ".join(above), " ".join(below))
        )
        return stem + f"^{{{above}}}" * bool(above) + f"_{{{below}}}" * bool(below)

    def sentence(self, text: str) -> str:
        """Return plain text, with the names of symbols in it typeset."""
        parts = re.split(r"(\b[A-Za-z]\w*(?:\^\w+)?)", " ".join(text.split()))
        for k, part in enumerate(parts):
            name, _, power = part.partition("^")
            greek = name.lower() in greek_letters_set or name == "lam"
            greek &= not re.match(_NAMED_BY_A_LETTER, "".join(parts[k:]))
            if k % 2 and (greek or power or "_" in name) and _is_notation(name):
                parts[k] = f"${{{self._name(name)}}}" + f"^{{{power}}}" * bool(power) + "$"
            else:
                parts[k] = part.translate(_ESCAPES)
        return rf"\text{{{''.join(parts)}}}"

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return positive_first(super()._as_ordered_terms(expr, order))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self._name(expr.name)

    def _print(self, expr: object, **options: object) -> str:
        # Euler's constant prints itself, as a gamma that a model's own symbol may be too.
        if expr is sp.EulerGamma:
            return r"\gamma_\mathrm{E}"
        return str(super()._print(expr, **options))

    def _print_DerivativeName(self, expr: DerivativeName) -> str:
        d = r"\partial " if expr.name[0] == "D" else "d"
        above, below = expr.parts()
        inner = self._print(above)
        inner = rf"\left({inner}\right)" if isinstance(above, DerivativeName) else inner
        return rf"\frac{{{d}{inner}}}{{{d}{self._print(below)}}}" + "'" * expr.name.count("'")

    def _powered(self, tex: str, exp: str | None, bracket: bool = False) -> str:
        if exp is None:
            return tex
        return rf"\left[{tex}\right]^{{{exp}}}" if bracket else f"{{{tex}}}^{{{exp}}}"

    def _print_Pow(self, expr: sp.Pow) -> str:
        if isinstance(expr.base, DerivativeName) and expr.exp.is_Integer and expr.exp > 0:
            return rf"\left({self._print(expr.base)}\right)^{{{expr.exp}}}"
        return str(super()._print_Pow(expr))

    def _print_Mul(self, expr: sp.Expr) -> str:
        """Put square roots under one sign, as in ``1/sqrt(2 pi v)``; SymPy takes them apart."""
        number, rest = expr.as_coeff_Mul()
        roots = [
            f for f in sp.Mul.make_args(rest) if abs(f.as_base_exp()[1]) == sp.S.Half and f.is_Pow
        ]
        sides: dict[bool, list[sp.Basic]] = {True: [], False: []}
        for base, power in map(operands, roots):
            lowered = bool(power > 0 and base.is_Integer and sp.denom(number) % base == 0)
            number *= base if lowered else 1
            sides[bool(power > 0 and not lowered)].append(base)
        if all(len(side) < 2 for side in sides.values()):
            return str(super()._print_Mul(expr))
        others = [f for f in sp.Mul.make_args(rest) if f not in roots]
        above, below = sp.fraction(abs(number) * sp.Mul(*others), exact=True)
        lines = []
        for part, side in ((above, sides[True]), (below, sides[False])):
            shown = [self.parenthesize(part, PRECEDENCE["Mul"], strict=True)] * (part != 1)
            inside = " ".join(
                self.parenthesize(b, PRECEDENCE["Mul"] * (len(side) > 1), strict=True) for b in side
            )
            lines.append(" ".join(shown + [rf"\sqrt{{{inside}}}"] * bool(side)) or "1")
        fraction = lines[0] if lines[1] == "1" else rf"\frac{{{lines[0]}}}{{{lines[1]}}}"
        return "- " * bool(number < 0) + fraction

    def _list(self, exprs: Iterable[sp.Basic]) -> str:
        return ", ".join(map(self._print, exprs))

    def _print_ExpBase(self, expr: sp.Expr, exp: str | None = None) -> str:
        power = self._print(expr.args[0])
        tall = r"\frac" in power or r"\int" in power or len(power) > 30
        return self._powered(rf"\exp\left({power}\right)" if tall else f"e^{{{power}}}", exp, tall)

    def _print_RisingFactorial(self, expr: sp.Expr, exp: str | None = None) -> str:
        start, count = map(self._print, expr.args)
        return self._powered(rf"\left({start}\right)_{{{count}}}", exp)

    def _print_FallingFactorial(self, expr: sp.Expr, exp: str | None = None) -> str:
        start, count = self.parenthesize(expr.args[0], 100), self._print(expr.args[1])
        return self._powered(rf"{{{start}}}^{{\underline{{{count}}}}}", exp, True)

    def _print_hyper(self, expr: sp.hyper, exp: str | None = None) -> str:
        inside = "; ".join(self._list(side) or "-" for side in (expr.ap, expr.bq, [expr.argument]))
        return self._powered(
            rf"\,{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}\left({inside}\right)", exp
        )

    def _print_beta(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._powered(rf"\operatorname{{B}}\left({self._list(expr.args)}\right)", exp)

    def _print_log(self, expr: sp.Expr, exp: str | None = None) -> str:
        return rf"\ln{f'^{{{exp}}}' * bool(exp)}\left({self._print(expr.args[0])}\right)"

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        tex = str(super()._print_Derivative(expr))
        inner = self._print(expr.expr)
        return tex.removesuffix(inner) + rf"\left[{inner}\right]" if expr.expr.is_Mul else tex

    def _print_polygamma(self, expr: sp.Expr, exp: str | None = None) -> str:
        order = f"^{{({self._print(expr.args[0])})}}" * (expr.args[0] != 0)
        return self._powered(rf"\psi{order}\left({self._print(expr.args[1])}\right)", exp)

    def _print_PolyRoot(self, expr: sp.Expr, exp: str | None = None) -> str:
        tex = rf"\operatorname{{root}}_{{{expr.args[0]}}}\left({self._list(expr.args[1:])}\right)"
        return self._powered(tex, exp)

    def _print_Slope(self, expr: sp.Expr, exp: str | None = None) -> str:
        function, at, order = expr.args
        (t,), body = function.args[0].args, function.args[1]
        by, power = self._print(t), f"^{{{order}}}" * (order != 1)
        slope = rf"\partial_{{{by}}}{power} {self.parenthesize(body, 50)}"
        tex = rf"\left[{slope}\right]_{{{by}={self._print(at)}}}"
        return self._powered(tex, exp)
