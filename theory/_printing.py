"""A formula as Python source that needs only mpmath."""

import keyword
import re
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.pycode import MpmathPrinter

from theory._errors import RefusalError
from theory._evaluate import RENAMED


def identifier(text: str) -> str:
    """Return a Python name for `text`."""
    name = re.sub(r"\W|^(?=\d)", "_", text, flags=re.ASCII)
    return name + "_" if keyword.iskeyword(name) or name in {"mpmath", "int", "range"} else name


class _Printer(MpmathPrinter):
    def _print_Symbol(self, expr: Any) -> str:
        return identifier(expr.name)

    def _print_Dummy(self, expr: Any) -> str:
        return "_" + identifier(expr.name)

    def _print_Indexed(self, expr: Any) -> str:
        indices = "".join(f"[int({self._print(index)})]" for index in expr.indices)
        return self._print(expr.base.label) + indices

    def _print_Function(self, expr: Any) -> str:
        name = type(expr).__name__
        if name == "PolyRoot":
            k, *coefficients = map(self._print, expr.args)
            return f"mpmath.polyroots([{', '.join(coefficients)}], 500, extraprec=200)[{k}]"
        if isinstance(expr, AppliedUndef):
            raise RefusalError(f"{name} has no numerical value here")
        return f"mpmath.{RENAMED.get(name, name)}({', '.join(map(self._print, expr.args))})"

    _print_RisingFactorial = _print_binomial = _print_factorial = _print_Function

    def _bound(self, expr: Any, finite: str, infinite: str) -> str:
        code = self._print(expr.function)
        for variable, low, high in expr.limits:
            x, a, b = self._print(variable), self._print(low), self._print(high)
            if finite and high != sp.oo:
                code = f"mpmath.{finite}({code} for {x} in mpmath.arange({a}, {b} + 1))"
            else:
                code = f"mpmath.{infinite}(lambda {x}: {code}, [{a}, {b}])"
        return code

    def _print_Sum(self, expr: Any) -> str:
        return self._bound(expr, "fsum", "nsum")

    def _print_Product(self, expr: Any) -> str:
        return self._bound(expr, "fprod", "nprod")

    def _print_Integral(self, expr: Any) -> str:
        return self._bound(expr, "", "quad")

    def _print_Infinity(self, expr: Any) -> str:
        return "mpmath.inf"

    def _print_NegativeInfinity(self, expr: Any) -> str:
        return "-mpmath.inf"


def python_source(name: str, expr: Any, arguments: list[str], arrays: set[str]) -> str:
    """Return a module that defines `expr` as the function `name` of `arguments`."""
    names = [identifier(argument) for argument in arguments]
    lines = [f"def {identifier(name)}({', '.join(names)}):"]
    # Through str, so that 0.1 means one tenth at any precision.
    lines += [f"    {n} = mpmath.mpmathify(str({n}))" for n in names if n not in arrays]
    lines.append(f"    return {_Printer({'strict': True}).doprint(expr)}")
    return "import mpmath\n\n\n" + "\n".join(lines) + "\n"
