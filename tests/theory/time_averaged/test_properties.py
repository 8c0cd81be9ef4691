import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theory import strategies

pytestmark = pytest.mark.filterwarnings("ignore:the closure is not to be trusted")
models, plain = strategies.time_averaged(), strategies.time_averaged(sigma_d=0)
LEVELS = [1e-6, 0.1, 0.5, 0.9, 1 - 1e-6]


@given(models)
def test_the_law_is_consistent(model):
    law, found = model.sad(), model.solve()
    n = law.ppf(LEVELS)
    assert law.cdf(n) == pytest.approx(LEVELS, rel=1e-9)
    assert law.cdf(n) + law.sf(n) == pytest.approx(1)
    far = 1e12 * n[-1]
    assert law.logpdf(far) - law.logpdf(math.e * far) == pytest.approx(found.beta, rel=1e-8)
    assert (found.phase == "egalitarian") == math.isfinite(law.mean())


@given(plain, st.floats(-15, -5))
def test_weak_demographic_noise_gives_eq_4(model, exponent):
    weak, law = model.subs(sigma_d=10**exponent), model.sad()
    n = law.ppf(LEVELS)
    assert weak.solve().beta == pytest.approx(model.solve().beta, rel=1e-8)
    assert weak.sad().pdf(n) == pytest.approx(law.pdf(n), rel=1e-6, abs=0)
    assert weak.sad().cdf(n) == pytest.approx(LEVELS, rel=1e-6)


@given(models, st.floats(-6, -1.5))
def test_evenness_meets_its_asymptote_as_beta_falls_to_2(model, exponent):
    gap = 10**exponent
    exact, leading = (
        model.evenness(kind, 15, d=(1 + gap) / 2, sigma2=1) for kind in ("infinite", "asymptote")
    )
    # The next term grows as the shape at zero falls, to about 1.5 gap at the smallest drawn.
    assert 0 < abs(exact / leading - 1) < 2 * gap


@given(plain, st.floats(3, 12))
def test_a_large_beta_gives_a_narrow_normal_law(model, exponent):
    beta = 10**exponent
    measured = {"d": 1e-3, "sigma2": 2e-3 / (beta - 1)}
    law = model.sad(**measured)
    assert law.cdf(law.mean() + law.var() ** 0.5) == pytest.approx(0.8413447, abs=beta**-0.5)
    lacking = 0.5 - model.evenness("infinite", **measured)
    assert lacking == pytest.approx((2 * math.pi * beta) ** -0.5, rel=0.01)


@settings(max_examples=8)
@given(plain, st.floats(0.5, 10))
def test_large_s_gives_the_bouchaud_mezard_exponent(model, gap):
    def scaled(S):
        return model.subs(S=S, K=2 * model.mu * S / (gap * model.sigma_e**2))

    errors = [2 + gap - scaled(S).solve().beta for S in (100, 10**4, 10**10)]
    assert errors[0] + 1e-13 >= errors[1] >= errors[2] - 1e-13
    assert abs(errors[2]) < 1e-5
    assert scaled(10**10).evenness() == pytest.approx(scaled(10**10).evenness("infinite"), rel=0.01)


@settings(max_examples=8)
@given(models, st.floats(-6, 6))
def test_scaling_k_and_mu_together_only_changes_the_unit(model, exponent):
    unit = 10**exponent
    scaled = model.subs(K=model.K * unit, mu=model.mu * unit, sigma_d=model.sigma_d * unit**0.5)
    assert scaled.solve().beta == pytest.approx(model.solve().beta, rel=1e-11)
    assert scaled.solve().alpha == pytest.approx(unit * model.solve().alpha)
    assert scaled.stickiness() == pytest.approx(model.stickiness())
    assert scaled.sad().ppf(LEVELS) == pytest.approx(unit * np.array(model.sad().ppf(LEVELS)))
    assert scaled.evenness() == pytest.approx(model.evenness(), rel=1e-4)


@given(models)
def test_beta_rises_with_immigration_and_falls_with_noise(model):
    more, noisier = model.subs(mu=2 * model.mu), model.subs(sigma_e=1.1 * model.sigma_e)
    assert more.solve().beta > model.solve().beta > noisier.solve().beta
