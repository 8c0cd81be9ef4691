"""Estimates, intervals, boundaries, verdicts and tests of fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from tests.validate.fitting.reference import (
    CASE_IDS,
    CASES,
    density_loglik,
    draw,
    quad_poisson_lognormal,
)
from validate import fit, fit_all, s_half
from validate._style import panels

SMALL = [9, 9, 7, 4, 3, 3, 2, 1, 1]
NESTED = [
    ("log-series", "negative-binomial"),
    ("negative-binomial", "kummer"),
    ("negative-binomial", "beta-prime"),
    ("inverse-gamma", "beta-prime"),
    ("gamma", "beta-prime"),
]


@pytest.mark.parametrize("case", CASES, ids=CASE_IDS)
def test_each_family_recovers_its_parameters(case):
    x, truth = draw(case, 200 if case[0] == "volkov" else 1000, np.random.default_rng(1))
    f = fit(x, case[0])
    assert (f.discrete, f.boundary, f.identifiable) == (case[1], False, True)
    assert f.params.keys() == truth.keys()
    # Volkov's profiles are slow, and theta enters the one of m.
    for name in ["m"] if case[0] == "volkov" else truth:
        low, high = f.interval(name, 0.99)
        assert 0 < low < truth[name] < high < np.inf
    # The tabulated law, which plots and the bootstrap use, is the one that was drawn from.
    assert f._curve.distance(f._sample) < 1.63 / np.sqrt(f.n)


@pytest.mark.parametrize("case", [CASES[2], CASES[3], CASES[5]], ids=lambda c: c[0])
def test_intervals_cover_at_their_rate(case):
    # At 50% few runs tell a right interval from one that is three times too wide.
    rng, runs, level = np.random.default_rng(2), 50, 0.5
    hits = wide = 0
    for _ in range(runs):
        x, truth = draw(case, 80, rng)
        name, value = truth.popitem() if case[0] == "log-series" else list(truth.items())[1]
        low, high = (f := fit(x, case[0])).interval(name, level)
        hits += low <= value <= high
        wide += low - 2 * (f.params[name] - low) <= value <= high + 2 * (high - f.params[name])
    tolerance = 3 * np.sqrt(runs * level * (1 - level))
    assert abs(hits - runs * level) < tolerance < abs(wide - runs * level)


@pytest.mark.parametrize("lower", [0, 3.0])
@pytest.mark.parametrize("case", [*CASES[:2], *CASES[3:5]], ids=lambda c: c[0])
def test_densities_match_scipy(case, lower):
    x, truth = draw(case, 400, np.random.default_rng(3))
    f = fit(x, case[0], lower=lower)
    x = x[x >= lower]
    assert f.n == x.size
    assert f.loglik == pytest.approx(density_loglik(case[0], f.params, x, lower), abs=1e-7)

    def cost(z):
        return -density_loglik(case[0], dict(enumerate(np.exp(z))), x, lower)

    rival = optimize.minimize(cost, np.log(list(truth.values())), method="Nelder-Mead")
    assert f.loglik == pytest.approx(-rival.fun, abs=1e-4)
    k = len(truth)
    assert f.aicc == pytest.approx(2 * k * f.n / (f.n - k - 1) - 2 * f.loglik)


def test_poisson_lognormal_matches_a_fit_by_quad():
    x, _ = draw(CASES[6], 60, np.random.default_rng(4))
    f = fit(x, "poisson-lognormal")
    assert [*f.params.values(), f.loglik] == pytest.approx(quad_poisson_lognormal(x), abs=2e-4)


def test_intervals_with_closed_forms():
    x = np.random.default_rng(5).lognormal(1, 2, 30)
    logs = np.log(x)
    reach = logs.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 30))
    expected = logs.mean() - reach, logs.mean() + reach
    assert fit(x, "lognormal").interval("mu", 0.9) == pytest.approx(expected, abs=1e-5)
    hill = 1 + 1 / np.log(x[x >= 2] / 2).mean()
    assert fit(x, "pareto", lower=2).params == pytest.approx({"beta": hill}, rel=1e-7)


def test_the_interval_of_kummers_c_is_a_profile():
    x, _ = draw(CASES[8], 300, np.random.default_rng(6))
    f, k = fit(x, "kummer"), np.arange(1, 2000)

    def cost(z, c):
        terms = np.cumsum(np.log((k - 1 + np.exp(z[0])) * c / (k * (z[1] + k))))
        return x.size * np.logaddexp.reduce(terms) - terms[x - 1].sum()

    for c in f.interval("c"):
        start = [np.log(f.params["a"]), c - 20]
        fall = f.loglik + optimize.minimize(cost, start, (c,), method="Nelder-Mead").fun
        assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=2e-3)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (SMALL, {}),
        (SMALL, {"discrete": False}),
        ([1, 20, 300, 4000, 900000], {}),
        ([1, 20, 300, 4000, 900000], {"discrete": False}),
        (np.geomspace(500, 40000, 30).round(), {}),
        (np.geomspace(1e-9, 1e-3, 40), {"lower": 1e-7}),
    ],
)
def test_every_family_fits_and_none_beats_one_that_contains_it(x, options):
    ranking = fit_all(x, **options)
    assert not ranking.refused
    assert len({f.discrete for f in ranking}) == 1
    assert ranking.table["aic"].is_monotonic_increasing
    assert ranking.table["weight"].sum() == pytest.approx(1)
    for inner, outer in NESTED:
        if inner in ranking and outer in ranking:
            assert ranking[inner].loglik < ranking[outer].loglik + 1e-4


def test_a_limit_is_reported_and_its_intervals_are_open():
    x = [1] * 30 + [2, 2, 3, 5, 9, 40, 700]
    f = fit(x, "negative-binomial")
    assert f.boundary
    assert "size -> 0 (the log-series)" in f.notes[0]
    assert f.loglik == pytest.approx(fit(x, "log-series").loglik, abs=1e-5)
    assert f.interval("size")[0] == f.interval("mu")[0] == 0

    f = fit([1] * 352 + [2] * 40 + [3] * 8, "poisson-lognormal")
    assert not f.boundary
    assert f.interval("sigma")[0] == 0

    f = fit([1] * 50 + [10**9], "poisson-lognormal")
    assert "a pure power law" in f.notes[0]
    assert f.loglik == pytest.approx(fit([1] * 50 + [10**9], "inverse-gamma").loglik, abs=5e-3)

    f = fit(SMALL, "kummer")
    assert not f.identifiable
    assert f.interval("b") == (0, np.inf)


def test_s_half_needs_more_than_half():
    assert [s_half(x) for x in ([7], [5, 5], [6, 5, 0], [0.1] * 10, [10**15 + 1, 10**15])] == [
        *(1, 2, 1, 6, 1)
    ]


@pytest.mark.parametrize(("case", "wrong"), [(CASES[0], "gamma"), (CASES[7], "log-series")])
def test_goodness_of_fit_accepts_the_true_law_and_rejects_a_wrong_one(case, wrong):
    rng = np.random.default_rng(9)
    samples = [draw(case, 400, rng)[0] for _ in range(3)]
    right, other = (
        [fit(x, family).goodness_of_fit(replicates=19, rng=rng).pvalue for x in samples]
        for family in (case[0], wrong)
    )
    assert np.median(right) > 0.05  # fails by chance with probability 0.007
    assert other == [0.05] * 3


def test_bootstrap_p_values_allow_for_the_fit():
    # The plain KS test, which does not, must fail the same check.
    rng, ours, plain = np.random.default_rng(10), [], []
    for _ in range(30):
        x = rng.lognormal(0, 1, 40)
        test = fit(x, "lognormal").goodness_of_fit(replicates=19, rng=rng)
        textbook = stats.kstest(np.log(x), stats.norm(np.log(x).mean(), np.log(x).std()).cdf)
        assert test.statistic == pytest.approx(textbook.statistic, abs=1e-4)
        ours.append(test.pvalue)
        plain.append(textbook.pvalue)
    assert abs(np.mean(ours) - 0.525) < 3 / np.sqrt(12 * 30) < abs(np.mean(plain) - 0.5)


def test_inputs_of_any_kind_give_one_fit():
    x = [5, 3, 0, 1, 0]
    forms = [x, np.array(x, float), pd.Series(x), iter(x), dict(enumerate(x)), np.uint8(x)]
    fits = [fit(form, "log-series") for form in forms]
    assert {(f.loglik, f.n, f.zeros) for f in fits} == {(fits[0].loglik, 3, 2)}
    assert "dropped 2 species" in str(fits[0])
    assert pickle.loads(pickle.dumps(fits[0])).interval("alpha") == fits[1].interval("alpha")


@pytest.mark.parametrize(
    ("x", "family", "options", "message"),
    [
        ([12, 4, 1.37, 1], "log-series", {}, "whole numbers.*1.37"),
        ([12, 4, 1.37, 1], "beta-prime", {"discrete": True}, "whole numbers.*1.37"),
        ([1, 1, 1, 1], "log-series", {}, "cannot determine the parameters"),
        ([1, 1, 1, 1], "lognormal", {}, "cannot determine the parameters"),
        ([40], "log-series", {}, "cannot determine the parameters"),
        ([4, 9], "kummer", {}, "cannot determine the parameters"),
        ([5, -2, 3], "gamma", {}, "row 2: -2 is negative"),
        ([5, "n.d.", 3], "gamma", {}, "row 2: 'n.d.' is not a number"),
        (pd.Series([5, None], ["a", "b"]), "gamma", {}, r"row 2 \(index 'b'\)"),
        ([[1, 2], [3, 4]], "gamma", {}, "shape"),
        ([], "gamma", {}, "no species"),
        ("moths.csv", "gamma", {}, "read_abundances"),
        ([1e16, 3, 4], "log-series", {}, "discrete=False"),
        (SMALL, "logseries", {}, "choose 'log-series'"),
        (SMALL, "lognormal", {"discrete": True}, "poisson-lognormal"),
        (SMALL, "volkov", {"discrete": False}, "law of counts"),
        (SMALL, "gamma", {"lower": 10}, "leaves no species"),
        (SMALL, "gamma", {"lower": np.nan}, "lower=nan"),
    ],
)
def test_bad_input(x, family, options, message):
    with pytest.raises(ValueError, match=message):
        fit(x, family, **options)


def test_fit_all_keeps_the_kinds_apart_and_gives_reasons():
    with pytest.raises(ValueError, match="cannot be ranked"):
        fit_all(SMALL, families=["log-series", "lognormal"])
    with pytest.raises(ValueError, match="cannot determine the parameters"):
        fit_all([1, 1, 1, 1])
    ranking = fit_all([5, 5, 5, 5])
    assert [f.family for f in ranking] == ["log-series"]
    assert "volkov: not fitted: the data cannot determine" in str(ranking)


@pytest.mark.parametrize("case", [CASES[1], CASES[7]], ids=["density", "counts"])
def test_plots_show_the_fitted_law(case):
    x, _ = draw(case, 2000, np.random.default_rng(11))
    f, (_, grid) = fit(x, case[0]), panels(2, 2)
    octave, rank, density, qq = (
        f.plot(kind, ax=ax)
        for kind, ax in zip(("octave", "rank", "density", "qq"), grid, strict=True)
    )
    observed, expected = [bar.get_height() for bar in octave.patches], octave.lines[0].get_ydata()
    assert sum(observed) == 2000
    assert (np.abs(observed - expected) < 4 * np.sqrt(expected + 1)).all()
    assert rank.lines[0].get_ydata()[0] == x.max()
    assert np.median(np.divide(*qq.lines[1].get_data())) == pytest.approx(1, abs=0.1)
    (centres, heights), curve = (line.get_data() for line in density.lines)
    assert np.median(heights / np.interp(centres, *curve)) == pytest.approx(1, abs=0.15)
