import mpmath
import numpy as np
import pytest

from theory._numerics.special import log_gamma_density


@pytest.mark.parametrize("shape", [1e-120, 0.3, 19.9, 20, 1e4, 1e16, 1e200])
def test_gamma_density_keeps_its_digits(shape):
    u = np.array([-2, 0, 0.001, 1.5]) / max(shape, 1) ** 0.5
    ctx = mpmath.mp.clone()
    ctx.dps = 250
    a = ctx.mpf(shape)
    exact = [float(a * (ctx.log(a) + v - ctx.exp(v)) - ctx.loggamma(a)) for v in u.tolist()]
    assert log_gamma_density(u, shape) == pytest.approx(exact, abs=1e-12)
