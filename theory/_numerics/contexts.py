"""Private mpmath contexts that are quick to make, and share what is the same in all of them.

A plain one starts from nothing: it finds its quadrature nodes and writes the code of each
hypergeometric series anew, which often takes longer than the value that it was made for.
"""

import functools
from collections.abc import Callable

import mpmath
from mpmath.calculus.quadrature import GaussLegendre, QuadratureRule, TanhSinh

from theory._numerics.raw import Raw
from theory._numerics.types import Mpf

Rule = Callable[[mpmath.MPContext], QuadratureRule]
_SERIES: dict[object, Callable[..., object]] = {}


@functools.lru_cache(256)
def _nodes(rule: Rule, degree: int, prec: int) -> list[tuple[Raw, Raw]]:
    ctx = PrivateContext()
    ctx.prec = prec + 20  # As mpmath does before it asks for nodes.
    return [(x._mpf_, weight._mpf_) for x, weight in rule(ctx).calc_nodes(degree, prec)]


class PrivateContext(mpmath.MPContext):
    """A context with a precision of its own, which gives the same bits as ``mp.clone()``."""

    def __init__(self) -> None:
        super().__init__()
        self.hyp_summators = _SERIES
        self._tanh_sinh, self._gauss_legendre = map(self._sharing, (TanhSinh, GaussLegendre))

    @classmethod
    def _wrap_specfun(cls, *definition: object) -> None:
        """Inherit the special functions, which mpmath would define again for each context."""

    def _sharing(self, kind: Rule) -> QuadratureRule:
        def nodes(degree: int, prec: int, verbose: bool = False) -> list[tuple[Mpf, Mpf]]:
            return [(self.make_mpf(x), self.make_mpf(w)) for x, w in _nodes(kind, degree, prec)]

        rule = kind(self)
        rule.calc_nodes = nodes
        return rule
