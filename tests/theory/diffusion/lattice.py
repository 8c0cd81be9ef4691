"""A diffusion as a chain of jumps on a fine lattice: an independent, second-order calculation."""

import numpy as np
import scipy
import sympy as sp


class Lattice:
    def __init__(self, model, low, high, absorbs=(False, False), cells=400):
        self.x = x = np.linspace(low, high, cells + 1)
        self.walls, step = (x[1:] + x[:-1]) / 2, x[1] - x[0]
        drift, variance = (sp.lambdify(model.x, rate) for rate in (model.drift, model.variance))
        spread, push = variance(x) / (2 * step**2) + 0 * x, drift(x) / (2 * step) + 0 * x
        up, down = spread + push, spread - push
        up[0], down[-1] = 2 * spread[0] * (not absorbs[0]), 2 * spread[-1] * (not absorbs[1])
        up[-1] = down[0] = 0
        self.generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        self.alive = slice(int(absorbs[0]), len(x) - absorbs[1])

    def index(self, x):
        return np.abs(self.x - x).argmin()

    def at(self, t, start):
        return scipy.linalg.expm(self.generator * t)[self.index(start)]

    def mean_time(self, start):
        inner, times = self.generator[self.alive, self.alive], np.zeros(len(self.x))
        times[self.alive] = np.linalg.solve(-inner, np.ones(len(inner)))
        return times[self.index(start)]

    def rates(self):
        inner = self.generator[self.alive, self.alive]
        beside = np.sqrt(np.diag(inner, 1) * np.diag(inner, -1))
        return scipy.linalg.eigvalsh_tridiagonal(-np.diag(inner), beside)
