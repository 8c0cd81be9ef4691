"""A community's closed forms: its fixed point, its mean field, and its joint law if reversible."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, as_positive
from theory._symbolic.deadline import within
from theory._symbolic.derivation import Derivation
from theory._symbolic.latex import Typesetter
from theory._symbolic.named import Namer
from theory._symbolic.setting import Given, Setting, Solver
from theory._symbolic.short import Short, Where
from theory._symbolic.stated import Inequalities, gathered, lowest_terms
from theory._symbolic.statement import Closure, Statement, Step, equation
from theory._symbolic.tree import operands
from theory.birth_death._derivation import BIRTH, DEATH, ChainLaw, P, derive_chain
from theory.community._reversible import Factors, factors
from theory.community._solutions import Solutions

OF_ONE_SPECIES = ("sad", "normalisation", "mean", "variance", "mode_equation", "passage_time")
Solved = Mapping[str, Callable[[Solutions, int], Real]]


@dataclasses.dataclass(frozen=True)
class _Whole(Setting):
    """The setting of a formula of the whole community."""

    model: Solutions
    solved: Solved

    def _open(self) -> set[str]:
        return self.model._parameters().keys() - self.model.params.keys()

    def domains(self) -> dict[str, Domain]:
        return {name: d for name, d in self.model._domains().items() if name in self._open()}

    def needs(self, name: str, given: Given) -> set[str]:
        return self._open()

    def solver(self, given: Given) -> Solver:
        model = self.model.subs({name: given[name] for name in self._open() & given.keys()})
        if self._open() <= given.keys():
            # A closed form goes on to values where there is no law, so the rates are asked first.
            S = model._rates.S
            if np.ndim(counts := given.get(model.n.name, 0)):
                Domain(0, integer=True, ndim=(1,)).check(model.n.name, counts)
                if len(counts) != S:
                    raise ValueError(f"{model.n} must list S={S} abundances")
        return lambda name, dps: self.solved[name](model, dps)


class _Deriver:
    def __init__(self, model: Solutions) -> None:
        self._model = model
        self._birth, self._death, self._S = (
            model._filled(sp.S(part)) for part in (model.birth, model.death, model.S)
        )
        n, J = model.n, model.J
        self._taken = {*model._parameters(), n.name, J.name}
        own = Typesetter({}).doprint(n)
        self._notation = {
            self._star.name: f"{{{own}}}^{{*}}",
            model._fresh("mean").name: rf"\langle {own}\rangle",
        }
        self._rates = Step(
            f"A species of abundance {n}, among {J} individuals, is born and dies at the rates",
            sp.Tuple(equation(BIRTH(n, J), self._birth), equation(DEATH(n, J), self._death)),
        )

    def _derivation(
        self,
        name: str,
        steps: tuple[Step, ...],
        where: Where,
        needs: tuple[Condition, ...] = (),
        unknown: tuple[sp.Symbol, Closure | None, Callable[[Solutions, int], Real]] | None = None,
    ) -> Derivation:
        """Return the formula that the last step reaches; an equation if `name` says so."""
        last, model = steps[-1].expr, self._model
        whole = name.endswith("equation")
        short = Short(last if whole else last.rhs, where).inlined(lambda *_: False)
        closures = {} if unknown is None else {unknown[0]: unknown[1]}
        solved = {} if unknown is None else {unknown[0].name: unknown[2]}
        statement = Statement(
            short, None if whole else last.lhs, needs, None, closures, {k: k for k in solved}
        )
        setting = _Whole(model, solved)
        return Derivation(name, short.expr, steps, "your model", statement, setting, self._notation)

    @property
    def _star(self) -> sp.Symbol:
        return self._model._fresh(f"{self._model.n}_star", positive=True)

    def _quadratic_root(self, net: sp.Expr) -> tuple[Step, Step, Where, Inequalities] | None:
        """Solve ``net = 0`` where it is at most quadratic, and immigration leaves one root."""
        x = self._star
        top = sp.fraction(sp.cancel(sp.together(net)))[0] if net.is_rational_function(x) else None
        if top is None or not 1 <= (poly := sp.Poly(top, x)).degree() <= 2:
            return None
        poly = -poly if as_positive(poly.nth(0)).is_negative else poly
        if not as_positive(poly.nth(0)).is_positive:
            return None
        values = [lowest_terms(part) for part in (-poly.nth(2), poly.nth(1), poly.nth(0))]
        short, holds = Namer({*self._taken, x.name}), Inequalities()
        holds.positive([values[0] or -values[1], values[2]], "births and deaths must balance once")
        a, b, c = (
            short(name, v) if sp.count_ops(v) > 2 else v
            for name, v in zip("abc", values, strict=True)
        )
        root = (b + sp.sqrt(b**2 + 4 * a * c)) / (2 * a) if a != 0 else gathered(-c / b)
        return (
            Step("Cleared of fractions, that is", equation(a * x**2, b * x + c)),
            Step("Its positive root is the fixed point.", equation(x, root)),
            short.where,
            holds,
        )

    def fixed_point(self) -> dict[str, Derivation]:
        x, model = self._star, self._model
        equal = {model.n: x, model.J: self._S * x}
        birth, death = (
            _gathered_in(rate.xreplace(equal), x) for rate in (self._birth, self._death)
        )
        text = "Without noise, S equal species stay put where each has as many births as deaths."
        steps = (self._rates, Step(text, equation(birth, death)))
        if closed := within(lambda: self._quadratic_root(birth - death)):
            *more, where, holds = closed
            point = self._derivation("fixed_point", (*steps, *more), where, holds.conditions())
        else:
            text = (
                "The fixed point, solved for numerically, is the births over the deaths per head."
            )
            last = Step(text, equation(x, birth / sp.factor_terms(death / x)))
            unknown = x, Closure(Short(birth - death)), lambda m, dps: m._fixed_point(None, dps)
            point = self._derivation("fixed_point", (*steps, last), {}, (), unknown)
        balance = self._derivation("fixed_point_equation", steps, {})
        return {"fixed_point": point, "fixed_point_equation": balance}

    def mean_field(self) -> dict[str, Derivation]:
        model, chain = self._model, self._model._focal
        if chain.birth.subs(model.n, 0) == 0:
            # Beside the others' mean, an absent species would never return.
            return {}
        first = [self._rates]
        if chain.mean is not None:
            text = "Follow one species, and hold the others at their mean. The total is then"
            first.append(Step(text, equation(model.J, model.n + (self._S - 1) * chain.mean)))
        own = chain.formulas()
        found = {
            name: dataclasses.replace(
                own[name],
                steps=(*first, *own[name].steps),
                _notation={**own[name]._notation, **self._notation},
            )
            for name in OF_ONE_SPECIES
        }
        if chain.mean is None:
            return found
        *steps, last = found["mean"].steps
        statement = dataclasses.replace(found["mean"]._statement, left=chain.mean)
        closing = equation(chain.mean, last.expr.rhs)
        found["mean"] = dataclasses.replace(
            found["mean"], steps=(*steps, Step(last.text, closing)), _given=statement
        )
        short = Short(closing, statement.short.where)
        text = "All species are alike, so the law must give the same mean back."
        found["self_consistency"] = dataclasses.replace(
            found["mean"],
            name="self_consistency",
            expr=short.expr,
            steps=(*steps, Step(text, closing)),
            _given=dataclasses.replace(statement, short=short, left=None),
            _direct=False,
        )
        return found

    def _total_weight(self, found: Factors, own: ChainLaw) -> Step | None:
        """Return the step that sums every state's weight, if that has a closed form."""
        n, J, Z = found.n, found.total, self._model._fresh("Z", positive=True)
        if not found.shared.has(J):
            alone = _chain(found.own * found.shared, n).normalisation
            text = "The species are independent, so the weights of all states add up to a power."
            return Step(text, equation(Z, alone**self._S))
        if own.upper is None or own.lower or len(own.upper) > 1:
            return None
        rising = J - 1 + self._S * own.upper[0] if own.upper else self._S
        text = (
            "By the binomial theorem the states with one total add up to a single term, so the "
            "weights of all states add up to"
        )
        return Step(text, equation(Z, _chain(own.z * rising * found.shared / J, J).normalisation))

    def joint(self) -> dict[str, Derivation]:
        model = self._model
        n, J = model.n, model.J
        if (found := factors(self._birth, self._death, n, J)) is None:
            return {}
        f, g = sp.Function("f"), sp.Function("g")
        own, shared = _chain(found.own, n), _chain(found.shared, J)
        i = sp.Dummy(model._fresh("i").name, integer=True, nonnegative=True)
        counts, species = sp.IndexedBase(n.name), (i, 0, self._S - 1)
        weight = sp.Product(own.weight.xreplace({n: counts[i]}), species) * shared.weight
        where = {J: sp.Sum(counts[i], species)}
        steps = (
            self._rates,
            Step(
                f"A birth over the death that undoes it is a function of {n} times one of {J}.",
                equation(BIRTH(n - 1, J - 1) / DEATH(n, J), found.own * found.shared),
            ),
            Step(
                "So the chain is reversible: each birth balances that death if a state's weight "
                "has a factor f for each species, and a factor g for the total.",
                sp.Tuple(equation(f(n), own.weight), equation(g(J), shared.weight)),
            ),
        )
        text = "Against the empty community, a state therefore has the weight"
        relative = Step(text, equation(P(counts) / P(0), weight))
        Z, unknown = model._fresh("Z", positive=True), None
        if total := within(lambda: self._total_weight(found, own)):
            last = [total, Step("The joint law is", equation(P(counts), weight / Z))]
            where[Z] = total.expr.rhs
        else:
            text = f"The weights of all states add up to {Z}, which is summed numerically."
            last = [Step(text, equation(P(counts), weight / Z))]
            unknown = Z, None, Solutions._total_weight
        return {
            "joint_weight": self._derivation("joint_weight", (*steps, relative), where),
            "joint": self._derivation("joint", (*steps, *last), where, (), unknown),
        }


def _gathered_in(rate: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return a rate in which each sum that is a multiple of x has x taken out."""
    sums = (part for part in rate.atoms(sp.Add) if part.has(x))
    divided = {part: sp.Add(*(term / x for term in operands(part))) for part in sums}
    return rate.xreplace({part: x * rest for part, rest in divided.items() if not rest.has(x)})


def _chain(ratio: sp.Expr, n: sp.Symbol) -> ChainLaw:
    """Return the law of the chain with ``P(n)/P(n-1) = ratio``."""
    above, below = sp.fraction(sp.together(ratio))
    return derive_chain(above.xreplace({n: n + 1}), below, n)


def derive(model: Solutions) -> dict[str, Derivation]:
    """Return every formula by name."""
    deriver = _Deriver(model)
    return deriver.fixed_point() | deriver.mean_field() | deriver.joint()
