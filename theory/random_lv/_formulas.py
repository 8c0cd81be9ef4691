"""The model's closed forms, derived from its equation."""

import functools
from collections.abc import Mapping

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import check_dps, context, to_mp
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.random_lv import _asymmetric_formulas as asymmetric
from theory.random_lv import _ensemble_formulas as ensemble
from theory.random_lv import _precise, _rates
from theory.random_lv import _site_formulas as one
from theory.random_lv._ensemble_formulas import NOISY, K, low_order, mu, zero
from theory.random_lv._parameters import NO_FORMULA, Parameters, is_symmetric
from theory.random_lv._site_formulas import K_0, D, N, Reached, Site, Z, a, b, h, h_S, lam, nu, x, y
from theory.random_lv._symmetric import Symmetric

NOTATION = {
    "lam": r"\lambda",
    "mean": r"\overline{\langle N\rangle}",
    "second_moment": r"\overline{\langle N^{2}\rangle}",
    "site_mean": r"\langle N\rangle",
    "own_mean": r"\langle N\rangle",
    "site_second_moment": r"\langle N^{2}\rangle",
    "site_chi": r"\chi_{0}",
    "felt": r"\langle h\rangle_{N}",
    "field": r"\langle h\rangle",
    "capacities": "K",
    "replicon": "R",
    "surviving_fraction": "f",
}


def _solved(name: str, model: Parameters, dps: int) -> Real:
    solution = _precise.solve(model._ensemble(), check_dps(dps))
    if solution.chi is None:
        raise RefusalError(f"growth is unbounded here, so there is no self-consistent {name}")
    if name == "a":
        ctx = context(dps)
        return 1 - to_mp(ctx, model.gamma) * to_mp(ctx, model.sigma) ** 2 * to_mp(ctx, solution.chi)
    return getattr(solution, name)


def _reciprocal(values: Mapping[str, object]) -> None:
    if "alpha" in values:
        alpha = np.asarray(values["alpha"], float)
        if alpha.shape == alpha.shape[:1] * 2 and not is_symmetric(alpha):
            raise RefusalError(f"alpha is not symmetric: {NO_FORMULA}")


def _joint(out: Formulas, law: DiffusionLaw) -> None:
    S, ray = sp.Symbol("S", integer=True, positive=True), sp.Symbol("r", positive=True)
    i, j = sp.symbols("i j", integer=True, nonnegative=True)
    n, capacities, alpha = map(sp.IndexedBase, ("N", "capacities", "alpha"))
    power = sp.expand(N * law.log_slope).subs(N, 0)
    smooth = sp.expand(law.log_slope - power / N)
    energy = sp.factor(sp.integrate(N * smooth.subs({N: ray * N, h: ray * h}), (ray, 0, 1)))
    h_i, E_i = sp.symbols("h_i E_i", real=True)
    field = sp.Sum(alpha[i, j] * n[j], (j, 0, S - 1)) - alpha[i, i] * n[i]
    own = -energy.xreplace({N: n[i], K_0: capacities[i], h: h_i})
    reached = (
        Reached(own, law.steps[:3])
        .then("That holds for each of the S species, with the interactions alpha in", h_i, field)
        .then(
            "As alpha is symmetric the slopes form a gradient. Integrating it along a ray from "
            "zero gives each species a power of its abundance, and the energy",
            E_i,
            own,
        )
        .then(
            "So, with Z the normalisation,",
            Z * P(n),
            sp.Product(n[i] ** power * sp.exp(-E_i), (i, 0, S - 1)),
        )
    )
    where = {E_i: own, h_i: field}
    out.add("boltzmann", "S20, corrected", *reached.steps, where=where, guard=_reciprocal)


def _one_site(out: Formulas, site: Site) -> None:
    out.add("weight", "S33", *site.weight.steps, where={nu: site.order})
    I_0, I_1 = sp.symbols("I_0 I_1")
    kummer, factor = one.kummer_norm(site, I_0)
    rare = one.tricomi(kummer.expr)
    both = kummer.then(
        "For negative y they cancel, and combine into Tricomi's function U (DLMF 13.2.42).",
        Z,
        factor * sp.Piecewise((rare, y < 0), (I_0, True)),
    )
    where = {I_0: kummer.expr, **site.reduced()}
    out.add("normalisation", "S35", *both.steps, where=where, needs=NOISY, guard=low_order)
    raised = both.then(
        "A factor v under the integral raises x by one half.",
        I_1,
        kummer.expr.subs(x, x + one.HALF),
    )
    slope = sp.factor(rare.diff(y) / (2 * y * rare))
    G = raised.then(
        "The mean of v is the ratio of the two, or half the slope of ln Z in y. Call it y G; the "
        "mean of N is then G b/a.",
        "G",
        sp.Piecewise((slope, y < 0), (I_1 / (y * I_0), True)),
    )
    out.add("G", "S69", *G.steps, where={I_0: kummer.expr, I_1: raised.expr})


def _series(out: Formulas, site: Site) -> None:
    riccati, G = one.riccati(site)
    for leading, side in enumerate(("negative", "positive")):
        text = (
            f"For large y the leading terms leave 0 or 1, and on the {side} side G tends to "
            f"{leading}. Put in a series, and match the powers of y."
        )
        found, first = one.asymptotic(riccati, G, leading), sp.S.One
        if not leading:
            first, found = found[0] / y**2, [c / found[0] for c in found[1:]]
        where = {sp.Symbol(f"c_{k}"): c for k, c in enumerate(found, 1)}
        series = 1 + sp.Add(*(c / y ** (2 * k) for k, c in enumerate(where, 1)))
        steps = riccati.then(text, G, first * series).steps
        out.add(f"G_{side}", "S74, corrected", *steps, where=where)


def _tap(out: Formulas, site: Site) -> None:
    own, felt = sp.Symbol("own_mean", nonnegative=True), sp.Symbol("field", real=True)
    averaged = site.felt.then(
        "Average over N. That gives the field which the others' mean abundances make.",
        felt,
        site.felt.expr.subs(N, own),
    )
    (cavity,) = sp.solve(sp.Eq(felt, averaged.expr), h_S)
    text = "Solve for h_S, and take it from the capacity: the species' net growth rate is"
    steps = averaged.then(text, b, site.field.subs(h_S, cavity)).steps
    out.add("tap_field", "S44, S50, corrected", *steps)


def _non_interacting(out: Formulas, site: Site, norm: Reached) -> None:
    law = derive_diffusion(_rates.drift(N, lam, K, 0), _rates.variance(N, D), N)
    alone = zero(mu, one.sigma)
    values = {a: site.stiffness.subs(one.sigma, 0), b: site.field.subs({K_0: K, h_S: 0})}
    where = {Z: norm.expr.subs(values), one.t: site.argument().subs(values), nu: site.order}
    known = Step(
        "Z is a known integral (DLMF 12.5.1), which gives a parabolic cylinder function.",
        one.listed(where),
    )
    last = Step("Divide by it.", equation(P(N), site.weight.expr.subs(values) / Z))
    steps = (*law.steps, known, last)
    out.add("sad_non_interacting", "S82", *steps, where=where, needs=alone + NOISY, guard=low_order)
    _, linear, constant = sp.Poly(law.extremum.expr.lhs, N).monic().all_coeffs()
    discriminant, steps = linear**2 / 4 - constant, (*law.steps[:3], law.extremum)
    for name, sign, text in (("peak", 1, "larger"), ("trough", -1, "smaller")):
        root = -linear / 2 + sign * sp.sqrt(discriminant)
        last = Step(f"The {text} root is the {name}.", equation(N, root))
        out.add(f"{name}_non_interacting", "S86", *steps, last, needs=alone)
    bimodal = sp.And(discriminant > 0, constant > 0, -linear > 0)
    last = Step("There are two peaks where both roots are real and positive.", bimodal)
    out.add("bimodal_non_interacting", "S87", *steps, last, expr=bimodal, needs=alone)


@functools.cache
def derive(model: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    law = one.frozen()
    site = one.cavity(law)
    norm = one.cylinder_norm(site)
    solved = {k: functools.partial(_solved, k) for k in ("mean", "q", "chi", "a")}
    out = Formulas(
        model,
        "Wu et al. 2021",
        solved,
        Condition(
            relation(site.stiffness, ">", 0), "sigma^2 chi must be below 1, or growth is unbounded"
        ),
        notation=NOTATION,
    )
    out.closures |= ensemble.closures(site, norm, with_a=True)
    _joint(out, law)
    _one_site(out, site)
    _series(out, site)
    ensemble.noisy(out, site, norm)
    ensemble.noiseless(out, site)
    _tap(out, site)
    _non_interacting(out, site, norm)
    general = asymmetric.derive(model, site, solved, NOTATION)
    twins = {name.replace("_asymmetric", "_noiseless"): found for name, found in general.items()}
    return {name: Symmetric.of(found, twins.get(name)) for name, found in out.items()} | general
