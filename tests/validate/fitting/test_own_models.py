"""Users' chains and diffusions, against the built-in families and against plain sums."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

from tests.validate.fitting.reference import CASES, draw
from theory import BirthDeath, Diffusion
from theory._numerics.errors import ConvergenceError, RefusalError
from validate import fit, fit_all
from validate._fitting._own import _family
from validate._fitting._own._coordinates import _combinations
from validate._fitting._own._family import model_family
from validate._fitting._sample import Sample

n = sp.Symbol("n")
x, mu, b, d, e, K, r, s, M = sp.symbols("x mu b d e K r s M", positive=True)
LINEAR = BirthDeath(mu + b * n, d * n, n)
LOGISTIC = Diffusion(r * x * (1 - x / K), s**2 * x**2, x)
RNG = np.random.default_rng(1)
COUNTS, MASSES = draw(CASES[7], 200, RNG)[0], draw(CASES[1], 200, RNG)[0]
HEAVY = [1] * 30 + [2, 2, 3, 5, 9, 40, 700]


def logp(model, values, at, lower, discrete=True):
    """Return a model's log-probabilities on the mesh for the abundances `at`."""
    at = np.array(at, float)
    sample = Sample.of(at, discrete, lower, at.sum())
    with np.errstate(all="ignore"):
        family = model_family(model, sample, 0, None, None)
        return family.logp(np.log([values]), at, sample)[0]


def test_a_linear_chain_is_the_negative_binomial():
    ranking = fit_all(COUNTS, families=[LINEAR, "negative-binomial"])
    own, known = ranking["birth-death"], ranking["negative-binomial"]
    size, mean = known.params.values()
    odds = mean / (mean + size)
    assert own.params == pytest.approx({"b/d": odds, "mu/d": size * odds}, rel=1e-4)
    assert own.aic == pytest.approx(known.aic, abs=1e-6)
    assert own.notes == ("b, d, mu matter only as b/d, mu/d",)
    assert own.octaves().to_numpy() == pytest.approx(known.octaves().to_numpy(), abs=1e-2)
    with pytest.raises(RefusalError, match="not determine b on its own"):
        own.interval("b")
    with pytest.raises(RefusalError, match="no verdict"):
        own.verdict()


def test_an_absorbing_chain_in_plain_symbols_is_the_log_series():
    birth, death = sp.symbols("birth death")
    own = fit(COUNTS, BirthDeath(birth * n, death * n, n), start={birth: 0.5})
    known, total = fit(COUNTS, "log-series"), COUNTS.sum()
    ends = [total / (total + alpha) for alpha in known.interval("alpha")[::-1]]
    assert pickle.loads(pickle.dumps(own)).interval(birth / death) == pytest.approx(ends, abs=1e-7)
    assert "the state 0 absorbs" in own.notes[0]
    tests = [f.goodness_of_fit(replicates=19, rng=1) for f in (own, known)]
    assert tests[0].pvalue == tests[1].pvalue


def test_a_logistic_diffusion_is_the_gamma():
    own, known = fit(MASSES, LOGISTIC), fit(MASSES, "gamma")
    shape, scale = known.params.values()
    expected = {"K": (shape + 1) * scale, "r/s**2": (shape + 1) / 2}
    assert own.params == pytest.approx(expected, rel=1e-4)
    assert 2 * np.array(own.interval("r/s**2")) - 1 == pytest.approx(
        known.interval("shape"), abs=1e-4
    )
    assert own.octaves().to_numpy() == pytest.approx(known.octaves().to_numpy(), abs=1e-2)


def test_a_chain_with_no_closed_form_matches_a_plain_sum():
    states = np.arange(1, 1500)

    def law(mu, K):
        k = states[:-1]
        logs = np.r_[0, np.cumsum(np.log((mu + 1.3 * k * np.exp(-k / K)) / (k + 1)))]
        return logs - np.logaddexp.reduce(logs)

    counts = np.random.default_rng(2).choice(states, 300, p=np.exp(law(0.6, 60)))
    f = fit(counts, BirthDeath(mu + b * n * sp.exp(-n / K), n, n).subs(b=1.3))

    def cost(z):
        return -law(*np.exp(z))[counts - 1].sum()

    plain = optimize.minimize(cost, np.log([0.6, 60]), method="Nelder-Mead")
    assert [f.params["mu"], f.params["K"]] == pytest.approx(np.exp(plain.x), rel=1e-3)
    assert f.loglik == pytest.approx(-plain.fun, abs=1e-6)
    end = np.log(f.interval("K")[1])
    held = optimize.minimize_scalar(lambda z: cost([z, end]), bounds=(-9, 3))
    assert held.fun - plain.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)


@pytest.mark.parametrize("lower", [1, 30, 700])
def test_long_panels_and_far_tails_are_summed_exactly(lower):
    at, law = [700, 801, 54321, 10**7], stats.nbinom(0.4, 1e-6)
    exact = law.logpmf(at) - law.logsf(lower - 1)
    assert logp(LINEAR, [1 - 1e-6, 0.4 * (1 - 1e-6)], at, lower) == pytest.approx(exact, abs=1e-6)
    assert logp(LOGISTIC, [1.4 * (1e6 - 1), 0.7], at, lower) == pytest.approx(exact, abs=1e-6)
    yule = stats.yulesimon(0.3)
    exact = yule.logpmf(at) - yule.logsf(lower - 1)
    assert logp(BirthDeath(n, n + d, n), [0.3], at, lower) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("shape", [3, 1e3, 1e9])
def test_poisson_sampling_of_a_narrow_diffusion(shape):
    for mean, at in ((6, [1, 5, 12]), (5000, [4900, 5000, 5150])):
        law = stats.nbinom(shape, shape / (shape + mean))
        found = logp(LOGISTIC, [mean * (1 + 1 / shape), (shape + 1) / 2], at, 1)
        assert found == pytest.approx(law.logpmf(at) - law.logsf(0), abs=2e-5)


def test_a_support_that_is_a_parameter():
    model, at = Diffusion(mu * (K - x) - d * x, x * (K - x), x), [0.01, 2, 6.9]
    exact = stats.beta(0.3, 0.6, scale=7).logpdf(at)
    assert logp(model, [7, 0.3, 0.15], at, 0, discrete=False) == pytest.approx(exact, abs=1e-6)


def test_a_self_consistent_mean_is_solved_for():
    model, at = BirthDeath(mu + n, n * (1 + n / M), n, mean=M), [1, 4, 9]
    law = model.subs(mu=3).sad()
    assert logp(model, [3], at, 1) == pytest.approx(law.logpmf(at) - np.log(law.sf(0)), abs=1e-8)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (BirthDeath(mu + b * n, (d + e) * n, n), {"b/(d + e)", "mu/(d + e)"}),
        (BirthDeath(mu + r * n, d * n + r * n**2 / K, n), {"K", "mu/d", "r/d"}),
        (BirthDeath(mu * e + b * n, n, n), {"b", "e*mu"}),
        (BirthDeath(sp.Piecewise((mu, n < 1), (b * n, True)), d * n, n), {"b/d"}),
        (Diffusion(mu + (b - d) * x, x, x), {"mu", "b - d"}),
        (Diffusion(mu + M - d * x, x**2, x, mean=M), {"mu", "d", "M"}),
    ],
)
def test_only_combinations_that_matter_are_parameters(model, names):
    assert set(map(str, _combinations(model).named)) == names


def test_boundaries_are_named():
    f = fit(HEAVY, LINEAR)
    assert (f.boundary, f.notes[0]) == (True, "ended on a boundary: mu/d -> 0")
    # The same limit, where the diffusion's law ceases to exist: at r = s^2/2.
    edge = fit(HEAVY, Diffusion(r * x - x**2 / 200, x**2, x))
    assert edge.boundary
    assert "edge of the region" in edge.notes[0]
    assert (edge.params["r"], edge.interval("r")[0]) == pytest.approx((0.5, 0.5), abs=1e-5)
    held = fit(COUNTS, BirthDeath(b * n, d * n, n), bounds={"b/d": (None, 0.9)})
    assert held.notes[0] == "ended on a boundary: b/d -> 0.9"


def test_a_plain_symbol_that_runs_off_towards_zero_says_so():
    # The chain's end allows a negative K too. In the best fit, all deaths come from crowding.
    plain_b, plain_k = sp.symbols("b K")
    counts = np.random.default_rng(0).binomial(12, 0.8, 200)
    f = fit(counts, BirthDeath(plain_b * n, n * (1 + n / plain_k), n, top=20))
    assert f._family.axes[0].limits == (-np.inf, np.inf)
    assert 0 < f.params["K"] < 1e-6
    assert {note.split(": ")[1] for note in f.notes if "boundary" in note} == {"K -> 0", "b -> inf"}


def test_a_whole_number_stays_whole():
    N = sp.Symbol("N", integer=True, positive=True)
    counts = np.random.default_rng(3).binomial(12, 0.5, 300)
    counts = counts[counts > 0]
    f = fit(counts, BirthDeath(N - n, n, n, top=N))
    logliks = {k: stats.binom.logpmf(counts, k, 0.5).sum() for k in range(10, 20)}
    best = max(logliks, key=logliks.get)
    assert f.params == {"N": best}
    assert f.loglik == pytest.approx(logliks[best] - counts.size * np.log1p(-(0.5**best)))


def test_a_search_that_does_not_end_says_so(monkeypatch):
    monkeypatch.setattr(_family, "_MOST_WORK", 0)
    ranking = fit_all(COUNTS, families={"mine": LINEAR, "log-series": "log-series"})
    assert "did not converge" in ranking.refused["mine"]
    with pytest.raises(ConvergenceError):
        fit(COUNTS, BirthDeath(b * n, d * n, n))


@pytest.mark.parametrize(
    ("data", "model", "options", "message"),
    [
        (MASSES, LINEAR, {}, "whole numbers"),
        (COUNTS, LINEAR, {"discrete": False}, "law of counts"),
        (COUNTS, BirthDeath(mu + 2 * n, n, n), {}, "no values were found"),
        (COUNTS, BirthDeath(mu, n, n, top=5), {}, "ends at 5"),
        (COUNTS, Diffusion(mu - x, x * (1 - x), x), {}, r"support is \(0, 1\)"),
        (COUNTS, LINEAR, {"start": {"q": 1}}, "start cannot hold 'q'"),
        (COUNTS, LINEAR, {"start": {"b": -1}}, "b=-1"),
        (COUNTS, LINEAR, {"bounds": {"b": (-2, -1)}}, "no range"),
        (COUNTS, LINEAR, {"bounds": {"b": 3}}, r"must be \(low, high\)"),
        (COUNTS, "log-series", {"start": {"alpha": 1}}, "model of your own"),
        (COUNTS, BirthDeath((1 - b) * n + b * M, n, n, mean=M), {}, "without mean="),
        (COUNTS, BirthDeath, {}, "choose a BirthDeath"),
        ([1, 5, 1e11], LINEAR, {}, "fit its diffusion"),
    ],
)
def test_bad_input(data, model, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, model, **options)
