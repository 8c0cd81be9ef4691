"""A derivation laid out as lines of LaTeX or of text, none of which runs off a page."""

import dataclasses
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp
from sympy.printing.str import StrPrinter

from theory._symbolic.latex import Typesetter, positive_first
from theory._symbolic.short import MAX_TEXT, MAX_WIDTH, Short, width
from theory._symbolic.statement import Statement, Step, equation
from theory._symbolic.tree import names_in

# A word such as "where", and the expressions that follow it.
Block = tuple[str, Sequence[sp.Basic]]


class _Text(StrPrinter):
    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return expr.name

    def _print_Equality(self, expr: sp.Eq) -> str:
        return f"{self._print(expr.lhs)} = {self._print(expr.rhs)}"

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return positive_first(super()._as_ordered_terms(expr, order))


def _definitions(short: Short) -> list[Block]:
    return [("where", [equation(*item) for item in short.where.items()])] * bool(short.where)


def _rows(exprs: Sequence[sp.Basic]) -> Iterator[list[sp.Basic]]:
    """Put as many expressions on each line as fit."""
    row: list[sp.Basic] = []
    for expr in exprs:
        line = sp.Tuple(*row, expr)
        if row and (width(line) + 2 * len(row) > MAX_WIDTH or len(str(line)) > MAX_TEXT):
            yield row
            row = []
        row.append(expr)
    yield row


@dataclasses.dataclass(frozen=True)
class Page:
    """A result with its definitions and conditions, after its `steps` if those are shown."""

    statement: Statement
    short: Short
    conditions: Sequence[sp.Basic]
    steps: Sequence[Step] | None
    notation: Mapping[str, str]

    def _fitted(self, word: str, expr: sp.Basic) -> list[Block]:
        """Return some expressions, with names for parts of any that is too long for a line."""
        parts = expr.args if isinstance(expr, sp.Tuple) else (expr,)
        lines = sp.Tuple(*(step.expr for step in self.steps or ()), *self.conditions)
        taken = names_in(lines) | self.short.names()
        shown = []
        where: dict[sp.Symbol, sp.Expr] = {}
        for part in parts:
            short = (
                Short(part).shortened(taken, math.inf)
                if width(part) > MAX_WIDTH + 6
                else Short(part)
            )
            taken |= short.names()
            shown.append(short.compact)
            where |= short.where
        return [(word, shown), *_definitions(Short(expr, where))]

    def _paragraphs(self) -> Iterator[tuple[str, list[Block]]]:
        result = self.short.compact
        after = _definitions(self.short)
        after += self._fitted("for", sp.Tuple(*self.conditions)) * bool(self.conditions)
        if self.steps is None:
            yield "", [("", [result]), *after]
            return
        steps, text = list(self.steps), "The result is"
        # As text, since a step may hold the same symbols with other assumptions.
        if steps and str(steps[-1].expr) == str(self.statement.step("").expr):
            text = steps.pop().text
        for step in steps:
            yield step.text, self._fitted("", step.expr)
        shown = dataclasses.replace(self.statement, short=self.short).step(text)
        yield text, [("", [shown.expr]), *after]

    def latex(self) -> str:
        """Return the page as LaTeX for a display."""
        lines: list[str] = []
        typeset = Typesetter(self.notation)
        for text, blocks in self._paragraphs():
            lines += map(typeset.sentence, textwrap.wrap(text, 84, break_on_hyphens=False))
            for word, exprs in blocks:
                for k, row in enumerate(_rows(exprs)):
                    lead = r"\qquad " * bool(text or k) + rf"\text{{{word} }} " * bool(
                        word and not k
                    )
                    lead += r"\qquad " * bool(word and k and text)
                    lines.append(lead + r",\quad ".join(map(typeset.doprint, row)))
        if len(lines) == 1:
            return lines[0]
        return "\\begin{aligned}\n&" + " \\\\\n&".join(lines) + "\n\\end{aligned}"

    def text(self) -> str:
        """Return the page as numbered paragraphs."""
        paragraphs = []
        for number, (text, blocks) in enumerate(self._paragraphs(), 1):
            lines = [textwrap.fill(f"{number}. {text}", 100, subsequent_indent="   ")]
            for word, exprs in blocks:
                for k, row in enumerate(_rows(exprs)):
                    lead = f"{'' if k else word:<6}" * bool(word)
                    lines.append(f"     {lead}{',  '.join(map(_Text().doprint, row))}")
            paragraphs.append("\n".join(lines))
        return "\n\n".join(paragraphs)
