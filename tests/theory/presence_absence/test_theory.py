import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from tests.theory.presence_absence import reference
from tests.theory.presence_absence.independent import all_states, balance, paper, precise
from theory import PresenceAbsence, RefusalError


def near(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("dps", [None, 25])
def test_reference_values(dps):
    for mu_c, m, mean in reference.HOMOGENEOUS:
        assert float(paper(mu_c).occupancy(dps=dps)) == near(m)
        assert float(paper(mu_c).richness(dps=dps).mean()) == near(mean)
    for K, occupancy in reference.GIVEN:
        found = PresenceAbsence.from_arrays(K, reference.MATRIX).occupancy(dps=dps)
        assert list(map(float, found)) == near(occupancy)


@pytest.mark.parametrize(
    "values",
    [
        {"mu_c": 1.5},
        {"mu_c": 0},
        {"mu_c": 1, "omega": 1e-12},
        {"mu_c": 3, "omega": 1e-12},
        {"mu_c": 1e9},
        {"mu_c": 2, "omega": 1e6, "lam": 1e-200},
        {"mu_c": 2, "lam": 1e50},
    ],
)
def test_occupancy_against_bisection(values):
    model, ctx, before = paper(**values), precise(90), mpmath.mp.dps
    mu_c, lam, omega = (ctx.mpf(str(v)) for v in (model.mu_c, model.lam, model.omega))
    low, high = ctx.mpf(-1e15), ctx.mpf(1e15)
    for _ in range(260):
        x = (low + high) / 2
        m = 1 / (1 + ctx.exp(-x))
        low, high = (low, x) if x > 100 / omega * (1 - mu_c * m) + ctx.log(lam) else (x, high)
    assert model.occupancy() == near(float(m), 1e-12)
    assert abs(ctx.convert(model.occupancy(dps=50)) / m - 1) < 1e-50
    empty = -20 * ctx.log1p(ctx.exp(x))
    assert model.richness("mean-field").logpmf(0) == near(float(empty))
    assert abs(ctx.convert(model.richness("mean-field", 30).logpmf(0)) / empty - 1) < 1e-30
    assert mpmath.mp.dps == before


@pytest.mark.parametrize(
    "values",
    [
        {"mu_c": 2, "omega": 1e-9},
        {"mu_c": 0.3, "omega": 0.02},
        {"mu_c": 5, "S": 1},
        {"mu_c": 1.5, "S": 200_000},
    ],
)
def test_richness_keeps_its_tails(values):
    model = paper(**values)
    fast, slow = model.richness(), model.richness(dps=20)
    mode = fast.modes()[0]
    for n in {0, mode // 2, max(mode - 1, 0), mode, min(mode + 300, model.S), model.S}:
        assert fast.logpmf(n) == near(float(slow.logpmf(n)))
    assert fast.var() == near(float(slow.var()))
    assert fast.ppf([0, 1]).tolist() == [0, model.S]


def test_independent_species_have_the_two_state_law():
    odds = 0.01 * np.exp(100 / 25)
    for model in (paper(0, omega=25, sigma_c=1), paper(7, omega=25, S=1, sigma_c=1)):
        assert model.occupancy("exact") == near(odds / (1 + odds))


@pytest.mark.parametrize(("omega", "digits"), [(30, 80), (1, 400), (0.05, 5000)])
def test_exact_law_against_lu(omega, digits):
    K, c = [100, 80.5, 120], [[0, 0.9, -0.2], [0.3, 0, 1.1], [0.7, 0.8, 0]]
    model, ctx = PresenceAbsence.from_arrays(K, c, omega=omega), precise(60)
    truth, states = balance(K, c, 0.01, omega, digits), all_states(3)
    assert model.joint_pmf(states, log=True) == near(
        [float(p.context.log(p)) for p in truth], 1e-13
    )
    for found, p in zip(model.joint_pmf(states, 40), truth, strict=True):
        assert abs(ctx.convert(found) / p - 1) < 1e-40
    pair = sum(p for p, s in zip(truth, states, strict=True) if s.sum() == 2)
    assert model.richness().pmf(2) == near(float(pair))
    assert abs(ctx.convert(model.richness(dps=40).pmf(2)) / pair - 1) < 1e-40


@pytest.mark.parametrize(("S", "omega"), [(10, 0.02), (6, 1e-7)])
def test_symmetric_effects_give_boltzmann_weights(S, omega):
    rng = np.random.default_rng(S)
    K, half = 2.0 ** rng.integers(5, 8, S), np.triu(rng.integers(0, 60, (S, S)), 1)
    model = PresenceAbsence.from_arrays(K, (half + half.T) / K, omega=omega)
    states = all_states(S)
    gain = states @ K - ((states @ half) * states).sum(axis=1)
    weights = (gain - gain.max()) / omega + states.sum(axis=1) * np.log(0.01)
    expected = weights - np.logaddexp.reduce(weights)
    assert model.joint_pmf(states, log=True) == pytest.approx(expected, rel=1e-13, abs=1e-13)


def test_uniform_arrays_are_the_homogeneous_model_at_any_size():
    model = PresenceAbsence.from_arrays([100] * 20, 0.075 * (1 - np.eye(20)))
    assert (model.mu_K, model.mu_c) == (100, 1.5)
    assert model.occupancy().tolist() == [paper(1.5).occupancy("exact")] * 20
    assert model.occupancy("mean-field") == paper(1.5).occupancy()


def test_kappa_by_enumeration():
    model = paper(3, S=5, sigma_c=1, sigma_K=40).draw(rng=1)
    states, m = all_states(5), model.occupancy("mean-field")
    weights = np.where(states, m, 1 - m).prod(axis=1)
    capacities = model.K - (states * model.K) @ model.c.T
    mean = weights @ capacities
    expected = {
        "full": capacities[-1],
        "gaussian": mean - weights @ (capacities - mean) ** 2 / (2 * model.mu_K),
        "bernoulli": -model.mu_K * np.log(weights @ np.exp(-capacities / model.mu_K)),
    }
    for form, values in expected.items():
        assert model.kappa(form) == near(values)
        assert model.kappa(form, 25).astype(float) == near(values)


def test_kappa_survives_cancellation_and_vast_effects():
    model = PresenceAbsence.from_arrays([0.3, 1, 1], [[0, 0.1, 0.2], [0, 0, 5000], [0, 0, 0]])
    assert model.kappa("full")[0] == 0
    assert model.kappa("bernoulli") == near(model.kappa("bernoulli", 20).astype(float))


@pytest.mark.parametrize("spread", [{"sigma_c": 1}, {"sigma_K": 40}, {"sigma_c": 1, "sigma_K": 40}])
def test_threshold_is_the_mean_fluctuation(spread):
    model, rng = paper(3, S=200, **spread), np.random.default_rng(1)
    m, found = model.occupancy(), []
    for _ in range(40):
        drawn = model.draw(rng=rng)
        found.append(m * (1 - m) / 2 * ((drawn.c * drawn.K) ** 2).sum() / 100**2 / 3 * 200 / 199)
    error = np.std(found) / 40**0.5
    assert abs(model.threshold(approximation="corrected") - np.mean(found)) < 4 * error
    assert paper(3, S=200).threshold() == near(200 * 3 * m * (1 - m) / 2)


def test_hubbell_point():
    point = paper(3, sigma_c=0.5).draw(rng=1).hubbell_point()
    assert point == paper(1)
    assert point.kappa("full") == near([5] * 20)


def test_arrays_set_the_means_and_survive_copying():
    model = PresenceAbsence.from_arrays([10, 30], [[0, -0.5], [0.1, 0]], omega=Fraction(1, 3))
    assert (model.mu_K, model.mu_c) == (20, -0.4)
    assert pickle.loads(pickle.dumps(model)) == model == model.subs(lam=0.01)
    assert paper(1, S=2, sigma_K=5).subs(K=[1, 2]).sigma_K == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper(-1), "mu_c=-1"),
        (lambda: paper(1, omega=0), "omega=0"),
        (lambda: paper(1, K=[1, 2]), "K has shape"),
        (lambda: paper(1, S=2, K=[1, 2], sigma_K=1), "sigma_K=1"),
        (lambda: paper(1, S=2, c=np.eye(2)), "diagonal"),
        (lambda: paper(1, S=2, K=[1, 2]).subs(mu_K=3), "follows from the given K"),
        (lambda: PresenceAbsence.from_arrays([], [[]]), "at least one"),
        (lambda: PresenceAbsence.from_arrays([1, -1], np.zeros((2, 2))), r"K\[1\]"),
        (lambda: paper(1).richness("other"), "method="),
        (lambda: paper(1).occupancy(dps=0), "dps=0"),
        (lambda: paper(1).joint_pmf([1, 0]), "S=20"),
        (lambda: paper(1).p_noisy("all"), "scope="),
        (lambda: paper(1).regime(level=0.5), "level="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper(1, sigma_c=0.1).richness(), "draw"),
        (lambda: paper(1, sigma_K=1).kappa(), "draw"),
        (lambda: paper(1, sigma_c=0.1, S=12).draw(rng=1).richness(), "S=11"),
        (lambda: paper(1, sigma_c=0.1, S=11).draw(rng=1).richness(dps=20), "no dps"),
        (lambda: paper(1, sigma_c=0.1, S=3, omega=1e-20).draw(rng=1).richness(), "larger omega"),
        (lambda: paper(1, S=10**9).richness(), "occupancy"),
        (lambda: paper(1, S=10**5).draw(), "5,000"),
        (lambda: paper(1, omega=1e-300).occupancy(), "larger omega"),
        (lambda: paper(1, S=2, c=[[0, -1], [0, 0]]).occupancy("mean-field"), "negative"),
        (lambda: paper(1, sigma_c=0.1, sigma_K=1).p_noisy(), "sample_regimes"),
        (lambda: paper(1, sigma_K=1).p_noisy("community", 20), "no dps"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RefusalError, match=message):
        call()
