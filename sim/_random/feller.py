"""The exact step of a population with immigration and demographic noise."""

import math

import numpy as np

from sim._compile.jit import kernel


@kernel
def feller_step(
    rng: np.random.Generator, x: float, immigration: float, growth: float, noise: float, dt: float
) -> float:
    """Draw x after `dt` under ``dx = (immigration + growth x) dt + sqrt(noise x) dW``.

    The law is a Poisson mixture of gamma laws, so x never turns negative. An Euler step would,
    and any repair of that acts as a false immigration or a false absorption.
    """
    gain = math.expm1(growth * dt)
    scale = 0.5 * noise * (gain / growth if gain != 0 else dt)
    founders, shape = x * (1 + gain) / scale, 2 * immigration / noise
    if shape >= 0.5:
        # The same law, as a noncentral chi-square, without the costly Poisson draw.
        root = math.sqrt(founders) + rng.standard_normal() * math.sqrt(0.5)
        return scale * (root * root + (rng.standard_gamma(shape - 0.5) if shape > 0.5 else 0.0))
    if founders > 1e15:
        return scale * (founders + math.sqrt(2 * founders) * rng.standard_normal())
    shape += rng.poisson(founders)
    return scale * rng.standard_gamma(shape) if shape > 0 else 0.0
