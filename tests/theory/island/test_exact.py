import itertools

import numpy as np
import pytest
import scipy

from tests.assertions import assert_digits
from tests.theory.island.references import cases, death
from theory import Island, RefusalError
from theory.island._community import master_equation
from theory.island._rates import Rates

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


@pytest.mark.parametrize(("dps", "digits"), [(None, 10), (50, 45)])
@pytest.mark.parametrize(("m", "entry"), cases("neutral"))
def test_neutral_laws_match_the_reference(m, entry, dps, digits):
    for law, values in (
        (m.sad("exact", dps), entry["pmf"]),
        (m.richness("exact", dps), entry["richness"]),
    ):
        for n, p in values.items():
            assert_digits(law.pmf(int(n)), p, digits)


@pytest.mark.parametrize(("m", "entry"), cases("master_equation"))
def test_master_equation_matches_the_reference(m, entry):
    for law, expected in ((m.sad("exact"), entry["sad"]), (m.richness("exact"), entry["richness"])):
        np.testing.assert_allclose(law.pmf(range(len(expected))), expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("rho", [0, 1])
def test_master_equation_keeps_the_digits_of_rare_states(rho):
    m = Island(2, 120, 1e-6, rho)
    solved, n = master_equation(Rates.of(m)), np.arange(260)
    np.testing.assert_allclose(solved.sad.pmf(n), m.sad("exact").pmf(n), rtol=1e-9)
    np.testing.assert_allclose(
        solved.richness().pmf([0, 1, 2]), m.richness().pmf([0, 1, 2]), rtol=1e-10
    )
    assert solved.total_variance() / 2 / m.sad().var() - 1 == pytest.approx(
        m.correlations().pair, abs=1e-9
    )


@pytest.mark.parametrize("rho", [0, 1])
def test_joint_law_balances_each_edge_and_sums_to_the_sad(rho):
    m = Island(2, 3, 0.4, rho)
    flux_up = m.joint_pmf([4, 2]) * (2 * 4 + 0.4)
    assert flux_up == pytest.approx(m.joint_pmf([5, 2]) * 5 * death(m, 5, 7), rel=1e-13)
    assert sum(m.joint_pmf([3, n]) for n in range(45)) == pytest.approx(m.sad().pmf(3), rel=1e-12)
    with pytest.raises(RefusalError, match="rho=0.5"):
        m.subs(rho=0.5).joint_pmf([1, 1])


def test_product_richness_agrees_with_its_own_sad():
    for m in (PAPER, PAPER.subs(mu=10), PAPER.subs(mu=1e-4, rho=0.02), Island(300, 20, 0.05, 0.3)):
        assert m.richness().mean() == pytest.approx(m.mean_richness(), rel=1e-9)


def test_binomial_richness():
    expected = scipy.stats.binom(30, PAPER.sad("mean-total").sf(0)).pmf(range(31))
    np.testing.assert_allclose(PAPER.richness("mean-total").pmf(range(31)), expected, rtol=1e-11)
    assert_digits(
        PAPER.richness("mean-total", dps=30).mean(), PAPER.mean_richness("mean-total", 30), 29
    )


def test_passage_times_solve_the_backward_equation():
    m, size, goal = Island(1, 8, 0.3, 0), 80, 5
    n = np.arange(size)
    up, down = 2 * n + 0.3, n * death(m, n, n)
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    rest = np.delete(n, goal)
    times = np.insert(np.linalg.solve(generator[np.ix_(rest, rest)], -np.ones(size - 1)), goal, 0)
    for start in (0, 3, 12):
        assert m.passage_time(start, goal) == pytest.approx(times[start], rel=1e-10)
    cycle = (1 + up[goal] * times[goal + 1] + down[goal] * times[goal - 1]) / (
        up[goal] + down[goal]
    )
    assert m.passage_time(goal, goal) == pytest.approx(cycle, rel=1e-10)


def test_turnover_ratios():
    ratios = PAPER.turnover_ratios("mean-field")
    x = round(PAPER.fixed_point(richness=PAPER.mean_richness("mean-field")))
    times = {
        ends: PAPER.passage_time(*ends, "mean-field")
        for ends in itertools.product((0, x), repeat=2)
    }
    assert ratios == pytest.approx((times[x, 0] / times[x, x], times[0, x] / times[0, 0], x))
    assert_digits(ratios.invasion, PAPER.turnover_ratios("mean-field", dps=20).invasion, 12)


def test_peak_roots_locate_the_turns_of_the_sad():
    m = PAPER.subs(rho=0.05)
    (low, high), sad = m.peak_roots(), m.sad("mean-field")
    assert sad.modes() == [0, int(high)]
    assert np.argmin(sad.pmf(range(int(high)))) == int(low)
    assert PAPER.peak_roots()[0] == PAPER.peak_roots()[1].conjugate() != PAPER.peak_roots()[1]
    assert 0 in PAPER.subs(mu=2).peak_roots()


def test_bimodality_on_the_neutral_line_ends_at_the_known_mu():
    curve = PAPER.boundary("rare-biosphere", {"rho": [1]}, {"mu": (0.001, 1)}, method="exact")
    assert curve.y == pytest.approx([0.0432], abs=5e-5)


@pytest.mark.parametrize(
    ("name", "along", "within", "part", "sides"),
    [
        (
            "immigration",
            {"rho": [0.05, 0.6]},
            {"mu": (0.1, 10)},
            "modality",
            [{"I"}, {"II", "III"}],
        ),
        ("rare-biosphere", {"S": [10, 60]}, {"rho": (0.01, 0.9)}, "modality", [{"III"}, {"II"}]),
        ("full-coexistence", {"mu": [0.01, 1]}, {"rho": (0.005, 1)}, "richness", [{"b"}, {"a"}]),
        ("exclusion", {"mu": [0.001]}, {"rho": (0.3, 1)}, "richness", [{"c"}, {"b"}]),
    ],
)
def test_a_boundary_separates_its_regimes(name, along, within, part, sides):
    curve = PAPER.boundary(name, along, within)
    assert [len(branch) for branch in curve.branches] == [len(*along.values())]
    for x, y in zip(curve.x, curve.y, strict=True):
        for factor, expected in zip((1 + 1e-6, 1 - 1e-6), sides, strict=True):
            regime = PAPER.subs(**{curve.x_name: x, curve.y_name: y * factor}).regime()
            assert getattr(regime, part) in expected


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("immigration", {"mu": (0.1, 10)}),
        ("discriminant", {"mu": (0.01, 1)}),
        ("zero-root", {"mu": (0.1, 10)}),
        ("full-coexistence", {"mu": (0.1, 10)}),
    ],
)
def test_traced_boundaries_solve_the_derived_equations(name, within):
    mu = PAPER.boundary(name, {"rho": [0.3]}, within, method="mean-field").y[0]
    formula = Island.formulas()[f"boundary_{name.replace('-', '_')}"]
    on, off = (formula.evaluate(S=30, K=100, rho=0.3, mu=mu * k) for k in (1, 1.1))
    assert abs(on) < 1e-7 * abs(off)


def test_rank_abundance_is_the_median_ranked_sample():
    sad = PAPER.subs(mu=10).sad()
    ranked = -np.sort(-sad.rvs((2000, 30), rng=1), axis=1)
    assert np.abs(sad.rank_abundance(30) - np.median(ranked, axis=0)).max() <= 1


def test_classical_neutral_laws():
    m = PAPER.subs(rho=1)
    share = 0.1 / (2 * (2 * m.fixed_point() + 0.1))
    weight = share * 99 / (1 - share)
    expected = scipy.stats.betabinom(100, weight / 30, weight * 29 / 30).pmf(range(101))
    np.testing.assert_allclose(m.neutral_sad("mckane", J=100).pmf(range(101)), expected, rtol=1e-10)
    beta = scipy.stats.beta(0.2, 5.8, scale=103)
    np.testing.assert_allclose(
        m.neutral_sad("baxter").pdf([0.1, 5, 90]), beta.pdf([0.1, 5, 90]), rtol=1e-10
    )
