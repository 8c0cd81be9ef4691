"""A community's fields, and which computation serves which `method`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import sympy as sp

from theory._core.parameters import Domain, choose, whole
from theory._distributions.base import Discrete
from theory._distributions.precise_tables import PreciseDiscrete
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.expressions import expression
from theory._symbolic.written import Written
from theory.community._alike import Births, Method
from theory.community._by_richness import RichnessClosure
from theory.community._equilibria import equilibria, polished
from theory.community._focal import Focal, with_total
from theory.community._master import MasterEquation
from theory.community._product import ProductClosure
from theory.community._rates import Reach
from theory.community._reversible import Factors, PreciseJoint, factors
from theory.community._scout import start
from theory.community._survey import survey
from theory.community._written_rates import WrittenRates, when_zero

METHODS = ("product", "by-richness", "mean-field", "exact")
# An imbalance below this is rounding.
BALANCED = 1e-9
Joint = ProductClosure | RichnessClosure | MasterEquation


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solutions(Written):
    """What `Community` is made of, and its solvers, each of which runs at most once."""

    _name = "community"
    _shown = ("birth", "death", "n", "J", "S")

    birth: Any
    death: Any
    n: sp.Symbol
    J: sp.Symbol
    S: Any
    _: dataclasses.KW_ONLY
    _values: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("birth", "death"):
            object.__setattr__(self, name, expression(name, getattr(self, name)))
        for name in ("n", "J"):
            if not isinstance(symbol := getattr(self, name), sp.Symbol):
                raise ValueError(f"{name}={symbol!r:.60} is not allowed: it must be a SymPy symbol")
        if self.n == self.J:
            raise ValueError(f"n and J are both {self.n}: the total needs a symbol of its own")
        if not isinstance(self.S, sp.Symbol):
            object.__setattr__(self, "S", whole(1).check("S", self.S))
        elif self.S in self._states():
            raise ValueError(f"S={self.S} is not allowed: it must be a symbol of its own")
        self._check_distinct()
        if not isinstance(self.S, sp.Symbol) and "S" in self._parameters():
            raise ValueError(
                f"the rates hold a symbol S, but the number of species is {self.S}: pass that "
                "symbol as S, or rename it"
            )

    def __getstate__(self) -> dict[str, object]:
        # What has been solved holds functions, which cannot go to a sweep's workers.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _states(self) -> tuple[sp.Symbol, ...]:
        return self.n, self.J

    def _domains(self) -> dict[str, Domain]:  # type: ignore[override]
        return super()._domains() | {getattr(self.S, "name", "S"): whole(1)}

    def _with(self, values: Mapping[str, object]) -> Self:
        if isinstance(self.S, sp.Symbol) or "S" not in values:
            return super()._with(values)
        others = {name: value for name, value in values.items() if name != "S"}
        return dataclasses.replace(self, S=values["S"])._with(others)

    @property
    def _species(self) -> int:
        """The number of species."""
        self._require_values()
        return int(self._filled(sp.S(self.S)))

    @functools.cached_property
    def _surveyed(self) -> tuple[WrittenRates, Reach]:
        count, symbols = self._species, self._parameters()
        values = {symbols[name]: value for name, value in self.params.items()}
        rates = WrittenRates(self.birth, self.death, self.n, self.J, count, values)
        return rates, survey(rates)

    @property
    def _rates(self) -> WrittenRates:
        """The rates in float64, once they are known to give a stationary law."""
        return self._surveyed[0]

    @functools.cached_property
    def _exact_rates(self) -> tuple[sp.Expr, sp.Expr]:
        """The birth and the death rate, with the values put in."""
        return self._filled(self.birth), self._filled(self.death)

    @functools.cached_property
    def _independent(self) -> bool:
        return self._filled(sp.S(self.S)) == 1 or not sp.Tuple(*self._exact_rates).has(self.J)

    @functools.cached_property
    def _factors(self) -> Factors | None:
        return factors(*self._exact_rates, self.n, self.J)

    @functools.cached_property
    def _focal(self) -> Focal:
        """One species' chain, beside others that are held at their mean."""
        n, J = self.n, self.J
        mean = None if self._independent else self._fresh("mean", positive=True)
        total = n if mean is None else n + (self._filled(sp.S(self.S)) - 1) * mean
        birth, death = (with_total(rate, n, J, total) for rate in self._exact_rates)
        # An absent species' rate may be 0/0 as it is written.
        absent = when_zero(self._exact_rates[0], n)
        absent = when_zero(absent, J) if mean is None else absent.xreplace({J: total - n})
        if sp.expand(birth.xreplace({n: sp.S.Zero}) - absent) != 0 and not absent.has(sp.nan):
            birth = sp.Piecewise((absent, sp.Eq(n, 0, evaluate=False)), (birth, True))
        if mean is not None and self._births_end():
            # The others' mean is no whole number, so the total steps over the one where births end.
            birth = sp.Max(0, birth)
        return Focal(birth, death, n, mean=mean, _survey=self._survey_at)

    def _births_end(self) -> bool:
        """Tell whether births end at some total, past which their expression may be negative."""
        if len(self.params) == len(self._parameters()):
            return self._rates.most_total < self._species * self._rates.most
        absent = when_zero(self._exact_rates[0], self.n)
        far = dict.fromkeys(absent.free_symbols, sp.S(3)) | {self.J: sp.S(10**6)}
        return bool(absent.xreplace(far).is_negative)

    def _survey_at(self, values: Mapping[str, float]) -> tuple[WrittenRates, Reach]:
        return _surveyed(self.subs(values)) if values else self._surveyed

    @functools.cached_property
    def _closure(self) -> ProductClosure:
        return ProductClosure(self._rates, start(*self._surveyed))

    @functools.cached_property
    def _corrected(self) -> RichnessClosure:
        return RichnessClosure(self._rates, self._closure)

    @functools.cached_property
    def _master(self) -> MasterEquation:
        return MasterEquation(*self._surveyed)

    def _closure_is_exact(self) -> bool:
        return self._independent or max(self._closure.imbalance) < BALANCED

    def _joint(self, method: str, dps: int | None) -> Joint | None:
        """Return the solver that knows the other species, or None if the method neglects them."""
        choose("method", method, METHODS)
        self._surveyed  # noqa: B018
        if method == "mean-field" or self._independent:
            return None
        if dps is not None and self._factors is None:
            raise RefusalError(
                f"method={method!r} has no closed form unless SymPy finds the rates reversible, so "
                "it works in float64 only: leave dps out, or use method='mean-field'"
            )
        if method == "product" or self._factors is not None:
            return self._closure
        if method == "exact":
            return self._master
        return self._closure if self._closure_is_exact() else self._corrected

    @functools.cached_property
    def _precise_laws(self) -> dict[int, PreciseDiscrete]:
        return {}

    def _precise(self, dps: int) -> PreciseDiscrete:
        """Return the SAD of a reversible community."""
        assert self._factors is not None
        if dps not in self._precise_laws:
            sums = PreciseJoint(self._factors, *self._surveyed, dps)
            self._precise_laws[dps] = sums.sad(self._closure.sad)
        return self._precise_laws[dps]

    def _total_weight(self, dps: int) -> Mpf:
        """Return one over the chance that a reversible community is empty."""
        if not self._independent:
            return self._precise(dps)._moments()[0]
        law = self._focal.sad(dps + 10)
        return to_mp(law._ctx, law.pmf(0)) ** -self._species  # type: ignore[attr-defined]

    def _sad(self, method: str, dps: int | None, solution: int | None) -> Discrete[float | Precise]:
        dps = None if dps is None else check_dps(dps)
        joint = self._joint(method, dps)
        if solution is not None and (joint is not None or self._independent):
            raise ValueError("solution applies only to method='mean-field', where species interact")
        if joint is None:
            return self._focal.sad(dps, solution=solution)
        return joint.sad if dps is None else self._precise(dps)

    def _total_variance(self, method: str) -> float:
        joint = self._joint(choose("method", method, ("product", "by-richness", "exact")), None)
        return self._species * self._focal.sad().var() if joint is None else joint.total_variance()

    def _births(self, method: Method, ctx: Context | None) -> Births:
        birth, rates = self._exact_rates[0], self._rates
        joint = self._joint(method if isinstance(method, str) else "product", None)
        if joint is None:
            mean = self._focal._solved_mean(None, None if ctx is None else ctx.dps)
            chain = self._focal._chain(mean)
            chain.peak()
            return lambda n: (
                chain.floats("birth", n) if ctx is None else chain.rate(ctx, "birth", n)
            )
        if not birth.has(self.J):
            if ctx is not None:
                return lambda n: Evaluator(ctx)(birth, {self.n: n})
            return lambda n: rates.birth(n, n)
        if ctx is not None:
            raise RefusalError(
                "where births depend on the total, a passage time takes dps only with "
                "method='mean-field'"
            )
        return lambda n: joint.births(int(n.max()) + 1)[n.astype(np.int64)]

    def _fixed_point(self, solution: int | None, dps: int | None) -> Real:
        roots = equilibria(self._rates)
        if not roots:
            raise ValueError("births and deaths balance at no abundance of S equal species")
        if len(roots) > 1 and solution is None:
            raise RefusalError(
                f"there are {len(roots)} fixed points, at {', '.join(f'{x:.6g}' for x in roots)}: "
                f"choose one with the model's fixed_point(solution=0 to {len(roots) - 1})"
            )
        root = roots[Domain(0, len(roots) - 1, integer=True).check("solution", solution or 0)]
        if dps is None:
            return root
        birth, death = self._exact_rates
        net = (birth - death).xreplace({self.J: self._species * self.n})
        return polished(net, self.n, root, check_dps(dps))


@functools.lru_cache(maxsize=8)
def _surveyed(model: Solutions) -> tuple[WrittenRates, Reach]:
    return model._surveyed
