import pickle

import mpmath
import pytest
import sympy as sp

import theory
from theory import Community, Island, RefusalError

n, J, mu, K, rho, theta, S = sp.symbols("n J mu K rho theta S")
crowd = ((1 - rho) * n + rho * J) / K
LINEAR = Community(mu + 2 * n, n * (1 + crowd), n, J, S)
THETA = Community(mu + 2 * n, n * (1 + crowd**theta), n, J, S)
VALUES = {"S": 5, "K": 8, "mu": 0.3, "rho": 0.4}


def test_linear_rates_give_the_islands_formulas():
    ours, theirs = LINEAR.formulas(), Island.formulas()
    assert "joint" not in ours
    for name, more in (("fixed_point", {}), ("sad", {"n": 3})):
        found, wanted = (f[name].evaluate(25, **VALUES, **more) for f in (ours, theirs))
        assert mpmath.almosteq(found, wanted, 1e-23)
    assert sp.count_ops(ours["fixed_point"].compact) < 12
    wider = VALUES | {"K": 30, "mu": 1}
    assert abs(ours["mode_equation"].evaluate(n=Island(**wider).peak_roots()[1], **wider)) < 1e-9
    assert abs(ours["self_consistency"].evaluate(**VALUES)) < 1e-14
    assert abs(ours["self_consistency"].evaluate(mean=1, **VALUES)) > 0.1
    for formula in ours.values():
        assert formula.latex(steps=True).count("\\\\") > 1


def test_a_fixed_point_without_a_closed_form_is_followed():
    found, values = THETA.formulas(), VALUES | {"theta": 1.5}
    x = found["fixed_point"].evaluate(30, **values)
    with mpmath.workdps(35):
        tenth = mpmath.mpf("0.1")
        assert abs(3 * tenth + x - x * (26 * tenth * x / 8) ** 1.5) < 1e-28
    ahead, behind = (THETA.subs(values).subs(K=8 + h).fixed_point() for h in (1e-4, -1e-4))
    slope = found["fixed_point"].diff("K").evaluate(**values)
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-8)
    (needed,) = found["fixed_point_equation"].solve("mu")
    others = {name: value for name, value in values.items() if name != "mu"}
    assert needed.evaluate(n_star=x, **others) == pytest.approx(0.3)


def test_the_derivative_of_a_product_follows_the_mean():
    model = THETA.subs(S=3, K=2, rho=0.5, theta=2.5)
    ahead, behind = (model.subs(mu=1 + h).sad("mean-field").mean() for h in (1e-4, -1e-4))
    slope = model.formulas()["mean"].diff("mu").evaluate(mu=1)
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-7)


def test_the_joint_law_is_the_islands_where_that_has_one():
    for value in (0, 1):
        joint = LINEAR.subs(rho=value).formulas()["joint"]
        wanted = Island(3, 8, 0.3, value).joint_pmf([4, 0, 1], 25)
        assert mpmath.almosteq(joint.evaluate(25, n=[4, 0, 1], S=3, K=8, mu=0.3), wanted, 1e-23)
        scope = {}
        exec(joint.python(), scope)
        assert float(scope["joint"](K=8, S=3, mu=0.3, n=[4, 0, 1])) == pytest.approx(float(wanted))
    with pytest.raises(ValueError, match="must list S=3 abundances"):
        joint.evaluate(n=[4, 0, 1, 1], S=3, K=8, mu=0.3)


def test_a_normaliser_without_a_closed_form_is_never_silently_held():
    found = Community(mu + 2 * n, n * (1 + n / K) * (1 + J / K), n, J, 2).formulas()
    with pytest.raises(RefusalError, match="Z"):
        found["joint"].diff("mu")
    weight = found["joint_weight"].diff("mu").evaluate(n=[1, 0], mu=0.5, K=4)
    assert weight == pytest.approx(1 / 1.25**2)


def test_check_limit_takes_communities():
    assert theory.check_limit(LINEAR.subs(VALUES), Island(5, 8, 0.3, 0), {"rho": 0})
    assert not theory.check_limit(LINEAR.subs(VALUES), Island(5, 9, 0.3, 0), {"rho": 0})


@pytest.mark.parametrize(
    ("birth", "death", "message"),
    [
        (0.1 + 2 * n * (1 - J / 50), n, "birth rate is negative at n=3, J=51"),
        (0.1 + 2 * n * (1 - J / 1e6), n * J, "birth rate is negative"),
        (1 + n, n * (J - 3 * n + 9), "death rate is negative at n=5, J=5"),
        (1 + n, 1 + J / 9, "death rate is 1 at n=0"),
        (1 + n, n * n + J / 9, "death rate is 0.111111 at n=0, J=1"),
        (2 * n, n * J, "no way back from extinction"),
        (J + n, n * J, "no way back from extinction"),
        (1 + 2 * n, n, "grows without bound"),
        (1 + n * (J - n), n * (1 + n), "grows without bound.*3 equal species"),
        (0.1 + n, n * (1 + 1 / (J + 1)), "falls too slowly"),
        (mu + n, n * J, "mu has no value"),
        (1 / J + n, n * J, "no finite real value at n=0, J=0"),
        (1 + n, n * (J - 1), "death rate is zero at n=1, J=1"),
    ],
)
def test_wrong_rates_are_named(birth, death, message):
    model = Community(birth, death, n, J, 3)
    for call in (model.sad, model.imbalance, lambda: model.richness("mean-field")):
        with pytest.raises(ValueError, match=message):
            call()


def test_rates_that_no_values_could_mend_have_no_formulas():
    with pytest.raises(ValueError, match="no way back"):
        Community(mu * n, n * J / K, n, J, S).formulas()
    with pytest.raises(ValueError, match="no one to die"):
        Community(mu + n, 1 + J / K, n, J, S).formulas()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mu + n", n, n, J, 3), "text is never parsed"),
        ((1, n, n, n, 3), "a symbol of its own"),
        ((1, n, n, J, 2.5), "S=2.5 is not allowed"),
        ((1, n, n, "J", 3), "must be a SymPy symbol"),
        ((1, n, sp.Symbol("n", positive=True), J, 3), "two different symbols"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Community(*arguments)


def test_a_share_is_zero_for_an_absent_species_even_in_an_empty_community():
    # Alone, a species has no immigration once it is there, so only n = 0 and 1 occur.
    alone = Community(2 * (1 - n / J), 3 * n, n, J, 1)
    assert alone.sad().pmf([0, 1, 2]) == pytest.approx([0.6, 0.4, 0])
    entropy = Community(1 - n * sp.log(n / J), n * J, n, J, 2)
    with pytest.warns(UserWarning, match="imbalance"):
        law = entropy.sad()
    assert entropy.sad("exact").mean() == pytest.approx(law.mean(), rel=0.01)


def test_what_is_too_large_is_refused():
    with pytest.raises(RefusalError, match="2,500,000"):
        LINEAR.subs(VALUES).subs(K=1e7).sad()
    with pytest.raises(RefusalError, match="master equation"):
        LINEAR.subs(VALUES).sad("exact")
    with pytest.raises(RefusalError, match="float64 only"):
        LINEAR.subs(VALUES).sad(dps=20)


def test_a_solved_community_still_goes_to_a_worker():
    model = LINEAR.subs(VALUES)
    assert pickle.loads(pickle.dumps((model.sad().mean(), model)))[1] == model


def test_a_whole_exponent_keeps_a_large_community_within_reach():
    model = THETA.subs(S=30, K=5000, mu=5, rho=0.5, theta=2)
    assert model.sad().mean() == pytest.approx(model.fixed_point(), rel=0.02)


def test_the_mean_field_of_open_symbols_stops_where_the_sites_are_full():
    model = Community((mu + 2 * n) * (1 - J / K), n, n, J, 3)
    mean = model.formulas()["mean"].evaluate(mu=0.1, K=10)
    weights = [1]
    for k in range(12):
        weights.append(weights[-1] * (0.1 + 2 * k) * max(1 - (k + 2 * mean) / 10, 0) / (k + 1))
    assert sum(k * w for k, w in enumerate(weights)) / sum(weights) == pytest.approx(mean)


def test_a_community_without_a_mean_field_keeps_its_other_formulas():
    model = Community(sp.Piecewise((1, sp.Eq(J, 0)), (2 * n, True)), n * (1 + J / 6), n, J, 2)
    assert model.formulas()["fixed_point"].evaluate() == pytest.approx(3)


def test_the_number_of_species_changes_like_any_parameter():
    model = Community(mu + n, n * J, n, J, 4)
    assert model.subs(S=5, mu=1) == Community(mu + n, n * J, n, J, 5).subs(mu=1)
    with pytest.raises(ValueError, match="pass that symbol as S"):
        Community(1 / S + n, n * J, n, J, 4)
