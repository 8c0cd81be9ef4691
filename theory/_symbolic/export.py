"""A formula as Python source that needs only mpmath."""

import ast
import builtins
import functools
import inspect
import keyword
import textwrap
import types
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.pycode import MpmathPrinter

from theory._numerics.errors import RefusalError
from theory._numerics.quadrature import integrate, running_integral
from theory._numerics.series import MAX_TERMS, Products, bounded_exp, gap, snapped, summed
from theory._symbolic.conditions import Condition
from theory._symbolic.evaluate import RENAMED
from theory._symbolic.exported import _settled
from theory._symbolic.integrals import from_the_ends, kinks
from theory._symbolic.routines import Routine
from theory._symbolic.tree import Bound, Relation, branches, operands, symbols_in

# A function or class whose source is copied.
Helper = Callable[..., object]
_RESERVED = {"mpmath", "int", "range", "__debug__"}
_HELPERS = (integrate, running_integral, Products, bounded_exp, gap, snapped, summed)
_INNER_NAMES = {
    "functools",
    "abs",
    "max",
    "min",
    "ValueError",
    "TypeError",
    *(h.__name__ for h in _HELPERS),
}


def identifiers(texts: Sequence[str], reserved: set[str]) -> list[str]:
    """Return a distinct Python name for each text; a text that is one already keeps it."""

    def usable(name: str) -> bool:
        normal = unicodedata.normalize("NFKC", name) == name
        return normal and name.isidentifier() and not keyword.iskeyword(name)

    names, kept = [], {text for text in texts if usable(text)} - reserved
    for text in texts:
        name = text
        if text not in kept or text in names:
            letters = unicodedata.normalize("NFKC", text)
            name = "".join(c if f"_{c}".isidentifier() else "_" for c in letters)
            name = name if name.isidentifier() else f"_{name}"
            while not usable(name) or name in reserved or name in kept or name in names:
                name += "_"
        names.append(name)
    return names


class _Untyped(ast.NodeTransformer):
    """Takes the annotations out, for their names are not copied."""

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.Assign([node.target], node.value or ast.Constant(None), lineno=node.lineno)


@functools.cache
def _source(thing: Helper) -> tuple[str, list[str]]:
    """Return the source of a function or class, and the names that it reads."""
    tree = _Untyped().visit(ast.parse(inspect.getsource(thing)))
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return ast.unparse(tree) + "\n", sorted(names)


def _sources(roots: Iterable[Helper]) -> tuple[set[str], dict[str, str]]:
    """Return the modules that these functions and classes use, and the source of all else."""
    modules: set[str] = set()
    found: dict[str, str] = {}
    pending = list(roots)
    while pending:
        thing = pending.pop()
        if thing.__name__ in found:
            continue
        found[thing.__name__], names = _source(thing)
        scope = vars(inspect.getmodule(thing))
        for name in (name for name in names if name in scope):
            if isinstance(scope[name], types.ModuleType):
                modules.add(name)
            elif callable(scope[name]):
                pending.append(scope[name])
            else:
                found[name] = f"{name} = {scope[name]!r}\n"
    return modules, found


class _Printer(MpmathPrinter):
    """Prints one function's body, and collects what must stand before it."""

    def __init__(self, names: dict[sp.Symbol, str], prefix: str) -> None:
        super().__init__({"strict": True})
        self._names, self._arguments, self._prefix = dict(names), set(names), prefix
        self._depth = self._unit = 0
        self.helpers: set[Helper] = {_settled}
        # Set up once in each call, and functions that remember their results between calls.
        self.locals: list[str] = []
        self.remembered: list[str] = []
        self._hoisted: dict[Hashable, str] = {}

    def _call(self, helper: Helper, *args: str) -> str:
        self.helpers.add(helper)
        return f"{helper.__name__}({', '.join(['mpmath.mp', *args])})"

    def _fresh(self, stem: str) -> str:
        taken = {*self._names.values(), *self._hoisted.values()}
        return identifiers([f"_{stem}"], taken | _INNER_NAMES)[0]

    def _local(self, key: Hashable, stem: str, code: str) -> str:
        if key not in self._hoisted:
            self._hoisted[key] = self._fresh(f"{stem}{len(self._hoisted)}")
            self.locals.append(f"{self._hoisted[key]} = {code}")
        return self._hoisted[key]

    def _function_of(self, variable: sp.Symbol, body: sp.Expr) -> str:
        outer = self._names.get(variable), variable in self._arguments
        self._names[variable] = name = self._fresh(variable.name)
        self._arguments.discard(variable)
        self._depth += 1
        code = f"lambda {name}: {self._print(body)}"
        self._depth -= 1
        del self._names[variable]
        self._names |= {variable: outer[0]} if outer[0] else {}
        self._arguments |= {variable} if outer[1] else set()
        return code

    def _is_fixed(self, *parts: sp.Basic, but: sp.Symbol | None = None) -> bool:
        """Tell whether no enclosing sum, product or integral varies these parts."""
        symbols = {s for part in parts for s in part.free_symbols if s.is_Symbol}
        return symbols - {but} <= self._arguments

    def knows(self, expr: sp.Basic) -> bool:
        """Tell whether the function has an argument for each symbol."""
        return self._is_fixed(expr)

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self._names[expr]

    _print_Dummy = _print_Symbol

    def _print_Lambda(self, expr: sp.Lambda) -> str:
        return self._function_of(expr.variables[0], expr.expr)

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        indices = "".join(f"[int({self._print(index)})]" for index in expr.indices)
        return self._print(expr.base.label) + indices

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        # Python would raise one plain integer to another in float64.
        if expr.base.is_Integer and not expr.exp.is_Rational:
            return f"mpmath.power({expr.base}, {self._print(expr.exp)})"
        return str(super()._print_Pow(expr))

    def _print_Function(self, expr: sp.Expr) -> str:
        name = type(expr).__name__
        if isinstance(expr, AppliedUndef):
            raise RefusalError(f"{name} has no numerical value here")
        if isinstance(expr, Routine):
            return self._routine(expr)
        return f"mpmath.{RENAMED.get(name, name)}({', '.join(map(self._print, expr.args))})"

    _print_RisingFactorial = _print_FallingFactorial = _print_Function
    _print_binomial = _print_factorial = _print_loggamma = _print_Function

    def _routine(self, expr: Routine) -> str:
        code = self._call(type(expr).routine, *map(self._print, expr.args))
        if not expr.scans:
            return self._once(expr, code)
        # These scans are slow, and depend neither on the precision nor on the abundance.
        arguments = ", ".join(sorted(self._names[s] for s in symbols_in(expr)))
        if expr not in self._hoisted:
            name = self._hoisted[expr] = f"{self._prefix}_check{len(self.remembered)}"
            self.remembered.append(
                f"@functools.lru_cache(64)\ndef {name}({arguments}):\n    return {code}\n"
            )
        return f"{self._hoisted[expr]}({arguments})"

    def _print_exp(self, expr: sp.Expr) -> str:
        # An exponent needs its decimals, not its significant digits.
        outer, self._unit = self._unit, 1
        power, self._unit = self._print(expr.args[0]), outer
        return self._call(bounded_exp, power) if self._depth else f"mpmath.exp({power})"

    def _print_hyper(self, expr: sp.hyper) -> str:
        upper, lower = (", ".join(map(self._print, side)) for side in (expr.ap, expr.bq))
        z = self._print(expr.args[2])
        return f"mpmath.hyper([{upper}], [{lower}], {z}, maxterms={MAX_TERMS})"

    def _step(self, expr: sp.Expr) -> str:
        name, terms = type(expr).__name__, map(self._print, sp.Add.make_args(operands(expr)[0]))
        exact = expr.args[0].is_Symbol
        inner = next(terms) if exact else self._call(snapped, *terms)
        return f"mpmath.{RENAMED.get(name, name)}({inner})"

    _print_floor = _print_ceiling = _print_sign = _step

    def _print_Relational(self, expr: Relation) -> str:
        def exact(side: sp.Basic) -> bool:
            whole = isinstance(side, sp.floor | Routine) or side.is_infinite
            return bool(whole or side.is_Symbol or side.is_Integer)

        if all(map(exact, expr.args)):
            return f"({self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)})"
        sides = (
            f"[{', '.join(map(self._print, sp.Add.make_args(side)))}]" for side in operands(expr)
        )
        return f"({self._call(gap, *sides)} {expr.rel_op} 0)"

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        code = "mpmath.nan"
        for branch, test in reversed(branches(expr)):
            value = f"mpmath.mpf({branch})" if branch.is_Integer else self._print(branch)
            code = value if test == sp.true else f"({value} if {self._print(test)} else {code})"
        return f"({code})"

    def _print_ITE(self, expr: sp.ITE) -> str:
        test, yes, no = map(self._print, expr.args)
        return f"({test} or {no})" if expr.args[1] == sp.true else f"({yes} if {test} else {no})"

    def _print_Max(self, expr: sp.Expr) -> str:
        args = ", ".join(map(self._print, expr.args))
        return f"mpmath.mpf({type(expr).__name__.lower()}({args}))"

    _print_Min = _print_Max

    def _bound(self, expr: Bound) -> tuple[sp.Expr, sp.Symbol, sp.Expr, sp.Expr]:
        *inner, (variable, low, high) = expr.limits
        return expr.func(expr.function, *inner) if inner else expr.function, variable, low, high

    def _once(self, expr: sp.Expr, code: str) -> str:
        """Compute only once what stands twice, or inside a loop that does not vary it."""
        if self._is_fixed(expr):
            return f"{self._local(expr, 'part', f'functools.cache(lambda: {code})')}()"
        return code

    def _print_Sum(self, expr: sp.Sum) -> str:
        term, k, *ends = self._bound(expr)
        code = self._call(summed, self._function_of(k, term), *map(self._print, ends))
        return self._once(expr, code)

    def _print_Product(self, expr: sp.Product) -> str:
        factor, k, low, high = self._bound(expr)
        code = self._call(Products, self._function_of(k, factor), self._print(low))
        if self._is_fixed(factor, low, but=k):
            code = self._local((factor, low), "product", code)
        return f"{code}({self._print(high)})"

    def _print_Integral(self, expr: sp.Integral) -> str:
        integrand, x, low, high = self._bound(expr)
        f, marks = self._function_of(x, integrand), list(map(self._print, kinks(integrand, x)))
        for sign, start, stop in (("", low, high), ("-", high, low)):
            if self._is_fixed(integrand, start, but=x) and not self._is_fixed(stop):
                code = self._call(running_integral, f, self._print(start), str(self._unit), *marks)
                name = self._local(expr, "integral", f"functools.cache(lambda: {code})")
                return f"({sign}{name}()({self._print(stop)}))"
        code = self._call(integrate, f, self._print(low), self._print(high), *marks)
        return self._once(expr, code)

    def _print_Infinity(self, expr: sp.Expr) -> str:
        return "mpmath.inf"

    def _print_NegativeInfinity(self, expr: sp.Expr) -> str:
        return "(-mpmath.inf)"

    def _print_NaN(self, expr: sp.Expr) -> str:
        return "mpmath.nan"

    _print_ComplexInfinity = _print_NaN


def _checks(
    printer: _Printer,
    conditions: Sequence[Condition],
    stand_ins: Sequence[Condition],
    optional: list[sp.Symbol],
) -> list[str]:
    """Return the lines that test the conditions; the `stand_ins` serve if a value is left out."""

    def lines(condition: Condition, *first: str) -> list[str]:
        given = [
            f"{printer.doprint(s)} is not None"
            for s in symbols_in(condition.holds)
            if s in optional
        ]
        test = " and ".join([*first, *given, f"not {printer.doprint(condition.holds)}"])
        if condition.otherwise is None:
            return [f"if {test}:", f"    raise ValueError({condition.reason!a})"]
        return [f"if {test}:", f"    return mpmath.mpf({printer.doprint(condition.otherwise)})"]

    left_out = f"None in [{', '.join(map(printer.doprint, optional))}]"
    usable = [c.standing_in() for c in stand_ins if optional and printer.knows(c.holds)]
    return [
        *(line for condition in usable for line in lines(condition, left_out)),
        *(
            line
            for condition in conditions
            if printer.knows(condition.holds)
            for line in lines(condition)
        ),
    ]


def python_source(
    name: str,
    expr: sp.Expr,
    symbols: list[sp.Symbol],
    conditions: Sequence[Condition],
    stand_ins: Sequence[Condition],
) -> str:
    """Return a module that defines `expr` as the function `name` of `symbols`.

    A symbol that only the conditions have may be left out.
    """
    routines = {routine.routine for routine in Routine.__subclasses__()}
    everything = _sources([_settled, *_HELPERS, *routines])[1].keys() | {"functools"}
    (name,) = identifiers([name], _RESERVED | everything | set(vars(builtins)))
    # The caller sees the symbols' own names; inside, they give way to the helpers'.
    outer = identifiers([s.name for s in symbols], _RESERVED | {"_settled", f"_{name}_formula"})
    inner = identifiers(
        [n.lstrip("_") or "x" for n in outer], _RESERVED | _INNER_NAMES | everything
    )
    printer = _Printer(dict(zip(symbols, inner, strict=True)), f"_{name}")
    optional = [symbol for symbol in symbols if symbol not in symbols_in(expr)]
    first = min(map(symbols.index, optional), default=len(symbols))
    lines = []
    for k, symbol in enumerate(symbols):
        if k > first and symbol not in optional:
            lines += [
                f"if {inner[k]} is None:",
                f"    raise TypeError({outer[k] + ' needs a value'!a})",
            ]
    lines += _checks(printer, conditions, stand_ins, optional)
    signature = ", ".join(argument + "=None" * (k >= first) for k, argument in enumerate(outer))
    value = printer.doprint(from_the_ends(expr))
    body = "\n".join([*printer.locals, *lines, f"return {value}"])
    modules, helpers = _sources(sorted(printer.helpers, key=lambda helper: helper.__name__))
    modules |= {"functools"} if printer.remembered or "functools." in body else set()
    imports = "".join(f"import {module}\n" for module in sorted(modules - {"mpmath"}))
    call = ", ".join([f"_{name}_formula", "24" if expr.has(sp.Integral) else "640", *outer])
    return "\n\n".join(
        [
            f"{imports}import mpmath\n",
            f"def {name}({signature}):\n    return _settled({call})\n",
            f"def _{name}_formula({', '.join(inner)}):\n{textwrap.indent(body, '    ')}\n",
            *printer.remembered,
            "# What follows is the same for every formula.\n",
            *(
                source
                for _, source in sorted(helpers.items(), key=lambda item: item[1][:3] == "def")
            ),
        ]
    )
