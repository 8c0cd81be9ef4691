"""Checking that one model or formula tends to another."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from theory._core.model import Model
from theory._core.parameters import choose, real
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.precision import context, exact, to_mp
from theory._numerics.types import Mpf, Number
from theory._symbolic.asymptotics import limit_at_zero
from theory._symbolic.deadline import within
from theory._symbolic.derivation import Derivation
from theory._symbolic.expressions import expression

ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 14)
# Towards zero or infinity a float can go much further, and a plateau may end late.
FAR_ORDERS = (20, 40, 80, 160, 280)
# The sequence has settled once a step moves it by less than this share.
SETTLED = 1e-3


@dataclasses.dataclass(frozen=True)
class LimitCheck:
    """The outcome of `check_limit`. In an ``if`` or an ``assert``, it is true if the limit holds.

    Attributes
    ----------
    holds : bool
        Whether the limit holds.
    method : {"symbolic", "numerical"}
        How that was decided: by SymPy's algebra, or from values ever nearer the limit.
    errors : tuple of (float, float)
        For a numerical check, each value of the parameter and the relative difference there.
        It is empty for a symbolic one.
    """

    holds: bool
    method: str
    errors: tuple[tuple[float, float], ...] = ()

    def __bool__(self) -> bool:
        return self.holds


def _formula(name: str, value: object) -> Derivation:
    if isinstance(value, Derivation):
        return value
    return Derivation(
        name, value if isinstance(value, sp.Basic) else expression(name, value), (), ""
    )


def _symbolic(
    general: Derivation,
    special: Derivation,
    name: str,
    goal: float,
    side: int,
    values: Mapping[str, Any],
) -> bool | None:
    """Return whether SymPy proves or refutes the limit, or None if it does neither."""
    symbols = special.symbols | general.symbols
    hidden = (general._statement.solved.keys() | special._statement.solved.keys()) & symbols.keys()
    # A self-consistent symbol moves with the parameter, which a symbolic limit would ignore.
    if hidden - values.keys():
        return None
    target = special._target().xreplace({s: symbols[k] for k, s in special.symbols.items()})
    given = {
        symbols[k]: expression(k, v) for k, v in values.items() if k in symbols and not np.ndim(v)
    }
    target = target.xreplace(given)
    x, end = sp.Dummy(positive=True), expression(name, goal, infinite=True)
    path = {symbols[name]: end + side * x if end.is_finite else -side / x}

    def difference() -> sp.Expr | None:
        try:
            limit = limit_at_zero(general._target().xreplace(given | path), x)[0]
            gap = sp.simplify(
                limit - (target.subs(symbols[name], end) if end.is_finite else target)
            )
        except Exception:
            # SymPy gives up with errors of every kind, and the numerical check then decides.
            return None
        return None if gap.has(sp.Limit, sp.nan, sp.zoo, sp.AccumBounds, x) else gap

    gap = within(difference)
    if gap is None:
        return None
    return True if gap == 0 else False if gap.is_zero is False else None


def _default_quantity(special: Model) -> Callable[[Any, int | None], Any]:
    """Return the CDF of the main distribution at a few of the limit's quantiles."""
    kind = "sad" if hasattr(special, "sad") else "richness"
    law = getattr(special, kind)()
    points = np.unique(law.ppf([0.1, 0.5, 0.9, 0.99])).tolist()

    def cumulative(model: Model, dps: int | None) -> object:
        found = getattr(model, kind)(dps=dps)
        if hasattr(found, "pmf") and not hasattr(law, "pmf"):
            # Counts tend to a density only once they are rescaled, so False would mislead.
            raise ValueError(
                "the general law is of counts and the special one continuous: pass a quantity "
                "that puts them on one scale, or check formulas such as variance.expr / N**2"
            )
        return found.cdf(points)

    return cumulative


def _numerical(
    near: Callable[[Fraction, int | None], object],
    far: Callable[[int | None], object],
    goal: float,
    side: int,
    whole: bool,
) -> LimitCheck:
    ctx, before, reason = context(60), None, ""
    errors: list[tuple[float, float]] = []
    moves: list[float] = []

    def vector(value: object) -> list[Mpf]:
        return [to_mp(ctx, entry) for entry in np.ravel(np.array(value, dtype=object))]

    def gap(a: list[Mpf], b: list[Mpf]) -> float:
        return float(max(abs(x - y) for x, y in zip(a, b, strict=True)) / scale)

    precise = True
    try:
        target = vector(far(45))
    except RefusalError:
        target, precise = vector(far(None)), False
    scale = max(map(abs, target)) or 1
    for order in ORDERS + FAR_ORDERS * (goal == 0 or math.isinf(goal)):
        if order in FAR_ORDERS and not precise:
            break
        # Not round numbers, at which something periodic would seem to stand still.
        step = (
            1
            / Fraction(10**order * (13 + order % 7) // 10 + 1)
            * (1 if whole else Fraction(100 + order % 11, 101))
        )
        value = (
            -side / step
            if math.isinf(goal)
            else exact(goal) + side * step * (abs(exact(goal)) or 1)
        )
        try:
            try:
                current = vector(near(value, 15 + 2 * min(order, 14) if precise else None))
            except RefusalError:
                current, precise = vector(near(value, None)), False
        except (RefusalError, ConvergenceError, OverflowError) as error:
            reason = f" ({error})"
            break
        except ValueError:
            # The first, coarse values may lie outside the parameter's range.
            if errors or order >= 4:
                raise
            continue
        errors.append((float(value), gap(current, target)))
        moves += [] if before is None else [gap(current, before)]
        before = current
    if (
        len(moves) >= 2
        and errors[-1][1] > 1e3
        and errors[-1][1] > 2 * errors[-2][1] > 4 * errors[-3][1]
    ):
        return LimitCheck(False, "numerical", tuple(errors))
    if len(moves) < 2 or moves[-1] > SETTLED:
        raise ConvergenceError(f"the limit is undecided: the values have not settled{reason}")
    # What is left of a true limit is no larger than the last step towards it.
    holds = errors[-1][1] <= moves[-1] + (1e-18 if precise else 1e-9)
    if not holds and errors[-1][1] < 30 * moves[-1]:
        raise ConvergenceError(f"the limit is undecided: the values converge too slowly{reason}")
    return LimitCheck(holds, "numerical", tuple(errors))


def check_limit(
    general: Any,
    special: Any,
    limit: Mapping[str, Number] | Mapping[sp.Symbol, Number],
    /,
    *,
    quantity: Callable[[Any, int | None], Any] | None = None,
    side: str | None = None,
    **values: Any,
) -> LimitCheck:
    """Check that `general` tends to `special` as one parameter tends to a limit.

    A new model or formula should reduce to a known one in some limit, as when competition vanishes
    or a capacity grows large. This tests that it does.

    Parameters
    ----------
    general, special : model, Derivation, sympy.Expr or number
        Two models, or two formulas. A formula is a `Derivation`, a SymPy expression or a number,
        and `special` must be finite. A model needs values for its other parameters.
    limit : dict
        One parameter and its limit, such as ``{"rho": 0}`` or ``{"K": math.inf}``.
    quantity : callable, optional
        For models, ``quantity(model, dps)`` gives the number or numbers to compare. ``dps`` is the
        number of digits wanted, and None once a method has refused it. By default they are the
        ``cdf`` of ``sad()``, or of ``richness()`` for a model without one, at up to four quantiles.
    side : {"above", "below"}, optional
        Where the parameter comes from; by default above, if its range allows.
    **values : number
        For formulas, the other symbols' values, which a numerical check needs.

    Returns
    -------
    LimitCheck
        True or false, with how that was decided.

    Raises
    ------
    ValueError
        If SymPy cannot decide a formula's limit, and the other symbols have no values; or if
        a law of counts is to tend to a continuous one, and there is no `quantity`.
    ConvergenceError
        If the values do not settle, so that the check cannot decide.

    Notes
    -----
    SymPy gets five seconds to prove a formula's limit. Otherwise, and always for models, the
    parameter approaches by factors of about ten or more, at rising precision. The limit holds if
    the difference that remains is no larger than the last step. That is evidence, not proof.

    Examples
    --------
    >>> import sympy as sp
    >>> import theory
    >>> x, n, K = sp.symbols("x n K", positive=True)
    >>> theory.check_limit((1 + x / n) ** n, sp.exp(x), {"n": sp.oo})
    LimitCheck(holds=True, method='symbolic', errors=())

    Immigration to K sites tends to immigration without a bound:

    >>> sites, unbounded = theory.BirthDeath(3 * (1 - n / K), n, n), theory.BirthDeath(3, n, n)
    >>> theory.check_limit(sites, unbounded, {"K": sp.oo}).holds
    True
    """
    if not isinstance(limit, Mapping) or len(limit) != 1:
        raise ValueError("limit must name one parameter and its value, as in {'rho': 0}")
    ((name, goal),) = limit.items()
    name = str(name)
    goal = float(goal) if goal in (math.inf, -math.inf, sp.oo, -sp.oo) else real().check(name, goal)
    models = isinstance(general, Model)
    if models != isinstance(special, Model):
        kinds = " and ".join(type(given).__name__ for given in (general, special))
        raise ValueError(f"give two models or two formulas, not {kinds}")
    if models and values:
        raise ValueError(
            f"keywords give values to formulas only: call .subs({min(values)}=...) on the models"
        )
    if quantity and not models:
        raise ValueError("quantity is for two models: two formulas are compared as they are")
    if not models:
        if special in (math.inf, -math.inf, sp.oo, -sp.oo):
            raise ValueError("special must be finite: check the reciprocal against zero")
        general, special = _formula("general", general), _formula("special", special)
    domains = general._domains()
    choose("parameter", name, domains)
    below = (
        goal >= domains[name].high
        if side is None
        else choose("side", side, ("above", "below")) == "below"
    )
    sign = -1 if goal == math.inf or (below and goal != -math.inf) else 1
    # A model's size, such as the end of a chain, may have to be whole without saying so.
    whole = domains[name].integer or (models and math.isinf(goal))
    if models:
        measure = quantity or _default_quantity(special)
        return _numerical(
            lambda x, dps: measure(general.subs(**{name: x}), dps),
            lambda dps: measure(special, dps), goal, sign, whole,
        )  # fmt: skip
    if unknown := sorted(values.keys() - domains.keys() - special._domains().keys()):
        raise ValueError(f"neither formula has a symbol {unknown[0]}")

    def at(formula: Derivation, x: Number, dps: int | None) -> object:
        given = values | ({} if x in (math.inf, -math.inf) else {name: x})
        return formula.evaluate(dps, **{k: v for k, v in given.items() if k in formula._domains()})

    if (
        special._statement.stated is not None
        and values
        and special._domains().keys() <= values.keys() | {name}
    ):
        # A closed form goes on to where there is no law, and a proof would follow it there.
        at(special, goal, None)
    proved = (
        _symbolic(general, special, name, goal, sign, values) if name in general.symbols else None
    )
    if proved is not None:
        return LimitCheck(proved, "symbolic")
    if not values and (general.symbols | special.symbols).keys() - {name}:
        raise ValueError(
            "SymPy could not decide this limit: give the other symbols values to test it at"
        )

    return _numerical(
        lambda x, dps: at(general, x, dps), lambda dps: at(special, goal, dps), goal, sign, whole
    )
