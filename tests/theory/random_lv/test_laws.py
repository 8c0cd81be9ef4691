import math

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from tests.assertions import assert_digits
from tests.theory.random_lv import direct
from theory import RandomLV

MODELS = [(1, 0.6, 0.01, 0.005), (2, 0.4, 0.05, 0.1), (2, 0.5, 0, 0.01), (4, 0.6, 0, 0)]


def integral(f, low, high):
    y, weights = np.polynomial.legendre.leggauss(400)
    x = low * (high / low) ** ((y + 1) / 2)
    return weights @ (x * f(x)) * math.log(high / low) / 2


@pytest.mark.parametrize("kind", ["sad", "time_averages"])
@pytest.mark.parametrize("parameters", MODELS)
def test_tails_quantiles_moments_and_modes_follow_from_the_density(parameters, kind):
    law = getattr(RandomLV(*parameters), kind)()
    middle, far = law.ppf([0.7, 1 - 1e-15]) * [1, 2]
    assert law.sf(far) == pytest.approx(integral(law.pdf, far, 2 * far), rel=1e-10, abs=0)
    assert integral(law.pdf, middle, far) == pytest.approx(0.3, rel=1e-10)
    assert law.cdf(middle) == pytest.approx(0.7, rel=1e-10)
    mean, square = (integral(lambda x, k=k: x**k * law.pdf(x), 1e-8, far) for k in (1, 2))
    assert_allclose([law.mean(), law.var()], [mean, square - mean**2], 1e-8)
    x = np.geomspace(1e-4, middle * 2, 600)
    peaks = x[scipy.signal.argrelmax(law.logpdf(x))]
    assert_allclose([mode for mode in law.modes() if mode], peaks, 0.02)
    assert law.ppf([0, 1]).tolist() == [0, math.inf]
    assert law.cdf([-1, math.inf]).tolist() == [0, 1]
    assert law.pdf([-1, 1e300, math.inf]).tolist() == [0, 0, 0]


def test_time_averages_are_the_means_at_each_field():
    model = RandomLV(*MODELS[0])
    a, b, s = direct.field(model, model.solve())
    for z in (-6, -0.5, 2):
        mean = direct.site(a, b + s * z, model.D, model.lam)[1]
        assert model.time_averages().cdf(mean) == pytest.approx(scipy.special.ndtr(z), rel=1e-9)


def test_the_density_at_zero_depends_on_immigration_over_noise():
    at_zero = [RandomLV(2, 0.4, 0.1, lam).sad().pdf([0, 1e-14]) for lam in (0.05, 0.1, 0.2)]
    assert (at_zero[0][0], at_zero[2][0]) == (math.inf, 0)
    assert at_zero[1][0] == pytest.approx(at_zero[1][1])


@pytest.mark.parametrize(
    ("parameters", "expected", "peaks"),
    [
        ((4, 0.6, 0.1, 0.05), "log-series-like", 1),
        ((1, 0.1, 0.1, 0.05), "bimodal", 2),
        ((2, 0.4, 0.05, 0.1), "lognormal-like", 1),
        ((1, 0.4, 0.01, 0.011), "bimodal", 2),
        ((0.35, 1.218, 2.2e-4, 8.4e-6, -0.6926, 0.1835), "bimodal", 2),
        ((2, 0, 0.1, 0.1, -1), "log-series-like", 1),
    ],
)
def test_classes(parameters, expected, peaks):
    model = RandomLV(*parameters)
    assert (model.sad_class(), len(model.sad().modes())) == (expected, peaks)


@pytest.mark.parametrize(
    ("parameters", "kind"),
    [
        ((1, 0.1, 0.1, 0.05), "sad"),
        ((1, 0.1, 0.1, 0.05), "time_averages"),
        ((2, 0, 1e-4, 0.05, 1, 0), "sad"),
        (MODELS[2], "sad"),
        (MODELS[3], "sad"),
    ],
)
def test_precise_laws_agree_with_float64(parameters, kind):
    rough, precise = (getattr(RandomLV(*parameters), kind)(dps) for dps in (None, 12))
    x = round(rough.ppf(0.8), 3)
    for name, arguments in (("pdf", [x]), ("sf", [x]), ("ppf", [0.6]), ("var", [])):
        assert_digits(getattr(rough, name)(*arguments), getattr(precise, name)(*arguments), 11)
    assert_digits(rough.modes()[-1], precise.modes()[-1], 11)
    assert float(precise.cdf(0)) == pytest.approx(rough.cdf(0), rel=1e-11)


def test_precise_tail_at_weak_noise():
    model = RandomLV(2, 0, 1e-4, 5e-5, 3, 0.02)
    assert_digits(model.sad().sf(1.03), model.sad(12).sf(1.03), 11)
