"""The verdict rests on the tail, and never contradicts the sample."""

import numpy as np
import pytest
from scipy import stats

from tests.validate.fitting.communities import LOG_SERIES, ONE_HOLDS_MOST, PARETO
from tests.validate.fitting.reference import spliced
from theory._numerics.errors import RefusalError
from validate import fit, fit_all, s_half


@pytest.mark.parametrize(
    ("beta", "size", "phase"),
    [(1.5, 500, "dominance"), (3, 500, "egalitarian"), (2, 30, "undecided")],
)
def test_each_phase(beta, size, phase):
    x = 10 / np.random.default_rng(7).gamma(beta - 1, size=size)
    verdict = fit_all(x).verdict()
    assert (verdict.phase, verdict.family) == (phase, "beta-prime")
    assert verdict.interval[0] < beta < verdict.interval[1]
    assert verdict.evenness == s_half(x) / size
    assert size == 30 or verdict.caution is None


def test_not_egalitarian_where_one_species_holds_most():
    assert (ONE_HOLDS_MOST.size, ONE_HOLDS_MOST.sum()) == (400, 39208)
    verdict = fit(ONE_HOLDS_MOST, "inverse-gamma").verdict()
    assert (verdict.phase, verdict.s_half) == ("undecided", 1)
    assert verdict.interval[0] > 2
    assert "in 1 of 400 species" in verdict.caution


@pytest.mark.parametrize("discrete", [True, False])
def test_a_log_series_has_no_beta(discrete):
    assert (LOG_SERIES.size, LOG_SERIES.sum()) == (150, 186033)
    verdict = fit_all(
        LOG_SERIES, families=["inverse-gamma", "power-law"], discrete=discrete
    ).verdict()
    assert (verdict.phase, verdict.beta, verdict.interval) == ("undecided", None, None)
    assert str(verdict).startswith("undecided: no power-law tail; S_half = 10")


def test_a_pareto_sample_is_dominated_without_a_caution():
    verdict = fit_all(PARETO).verdict()
    assert (verdict.phase, verdict.caution) == ("dominance", None)
    assert verdict.beta == pytest.approx(1 + 1 / np.log(PARETO / PARETO.min()).mean())


def test_a_zipf_sample_gives_its_own_exponent():
    x = np.random.default_rng(1).zipf(2.5, 5000)
    ranking = fit_all(x, families=["inverse-gamma", "power-law"])
    assert ranking["inverse-gamma"].params["beta"] < 2.4
    assert ranking.verdict().beta == pytest.approx(2.5, abs=3 * 0.024)


def test_the_tail_overrules_the_body():
    x = spliced(np.random.default_rng(2), 2000, 1.7)
    ranking = fit_all(x)
    assert ranking["beta-prime"].interval("beta")[0] > 2
    verdict = ranking.verdict()
    assert (verdict.phase, verdict.family) == ("dominance", "power-law")
    assert verdict.interval[0] < 1.7 < verdict.interval[1]
    assert verdict.lower > 10
    own = ranking["beta-prime"].verdict()
    assert (own.phase, own.beta) == ("undecided", ranking["beta-prime"].params["beta"])
    assert "commonest species alone give beta" in own.caution


def test_without_a_tail_the_sample_decides():
    rng = np.random.default_rng(8)
    wide, level = rng.lognormal(0, 3, 2000), rng.uniform(0, 1, 200)
    verdicts = [fit_all(wide), fit(wide, "power-law", lower="auto"), fit_all(level)]
    assert [(v.phase, v.beta) for v in (f.verdict() for f in verdicts)] == [
        *[("dominance", None)] * 2,
        ("egalitarian", None),
    ]
    with pytest.raises(RefusalError, match="no power-law tail"):
        fit(level, "gamma").verdict()


def test_a_stretched_exponential_has_no_beta():
    x = np.random.default_rng(3).weibull(0.35, 1500)
    ranking = fit_all(x)
    verdict = ranking.verdict()
    assert (ranking.best.family, verdict.beta) == ("beta-prime", None)
    aic = 4 - 2 * stats.weibull_min.logpdf(x, *stats.weibull_min.fit(x, floc=0)).sum()
    lead = f"{ranking.best.aic - aic:.1f}"
    assert f"a Weibull law fits better than beta-prime, by {lead} in AIC" in verdict.caution


def test_a_short_stretch_of_power_law_gets_a_caution():
    rng = np.random.default_rng(4)
    x = np.r_[rng.uniform(1, 10, 300), 10 * (1 + rng.pareto(4, 300))]
    verdict = fit(x, "power-law", lower="auto").verdict()
    assert verdict.interval[0] < 5 < verdict.interval[1]
    assert "spans only a factor of" in verdict.caution


def test_a_dominated_community_keeps_its_fits_beta_though_cut_off():
    x = 1 / np.random.default_rng(5).gamma(0.2, size=1500)
    x = np.sort(x)[:-15]
    f = fit(x, "inverse-gamma")
    verdict = f.verdict()
    assert (verdict.phase, verdict.beta) == ("dominance", f.params["beta"])
    assert "the tail is cut off" in verdict.caution
    # The same law up to where many species share the total.
    assert fit(x[x < 1e6], "inverse-gamma").verdict().beta is None
