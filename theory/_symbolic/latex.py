"""Formulas and text as LaTeX, in which a user's names stay text."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set

_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$"}
)
_LETTERS = {*greek_letters_set, *(f"var{name}" for name in ("epsilon", "phi", "theta", "rho"))}
_COMMANDS = _LETTERS | {name.capitalize() for name in _LETTERS}
_COMMANDS |= {"hat", "bar", "tilde", "dot", "vec", "overline", "mathrm", "mathcal", "text"}
_COMMANDS |= {"ell", "infty", "star", "ast", "prime", "pm", "langle", "rangle", "max", "min"}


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


class _Printer(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        if _is_notation(expr.name) or expr.name in ("<N>", "<N^2>"):
            return str(super()._print_Symbol(expr, style))
        return text_latex(expr.name)


def latex(expr: sp.Basic) -> str:
    """Return an expression as LaTeX."""
    return str(_Printer().doprint(expr))
