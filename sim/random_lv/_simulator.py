"""The simulator's options, and the state of one community."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.scheme import Replicate, Simulator, Sums, check_start, round_step
from sim.random_lv import _kernels
from theory._core.parameters import Domain, choose, positive
from theory._numerics.errors import ConvergenceError, RefusalError
from theory.random_lv._rates import check_size, draw_capacities, draw_disorder

if TYPE_CHECKING:
    from theory.random_lv import RandomLV

METHODS = ("splitting", "milstein", "milstein-clipped")
GROUPS = 16
# A run has diverged once the mean abundance is this many times its natural scale.
DIVERGED = 1000
MAX_SPECIES = 200_000
# Beyond this norm of alpha's antisymmetric part, its cycles limit the step.
FAST_CYCLES = 3


def _norm(matrix: np.ndarray) -> float:
    """Return a little more than the largest singular value, by power iteration."""
    x, size = np.random.default_rng(0).standard_normal(len(matrix)), 0.0
    for _ in range(12):
        x = np.einsum("ij,i->j", matrix, np.einsum("ij,j->i", matrix, x / (np.abs(x).max() or 1)))
        size = float(np.abs(x).max())
    return 1.2 * math.sqrt(size)


def _cycling(norm: float, rotation: float) -> float:
    """Return the norm that sets the splitting's substeps, given that of the antisymmetric part.

    A substep that turns a cycle by the angle x amplifies it by x^4/4, while competition within
    species damps it by x/rotation. The gain is held to a twentieth of that loss.
    """
    return max(norm, 0.8 * rotation * (10 * rotation) ** (1 / 3))


class RandomLVSimulator(Simulator):
    """Simulates `theory.RandomLV`.

    Parameters
    ----------
    model : theory.RandomLV
        The model. Each replicate draws the matrix and the capacities that it does not give. A
        given matrix need not be symmetric.
    method : {"splitting", "milstein", "milstein-clipped"}
        Second-order splitting with the exact noise step; the paper's scheme (S104), in which a
        species that steps below zero is lost for good, which biases the SAD badly; or that
        scheme with such a species set to zero and free to return.
    dt : float, optional
        The step. By default 0.05 for splitting and 0.005 otherwise, at the paper's rates; less
        where strongly antisymmetric interactions make fast cycles.
    start : float or array_like, optional
        The initial abundances; by default uniform at random up to a typical abundance.
    """

    def __init__(
        self,
        model: "RandomLV",
        method: str = "splitting",
        dt: float | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        choose("method", method, METHODS)
        S, self.model = model.S, model
        if S > MAX_SPECIES:
            raise RefusalError(f"a simulation holds up to {MAX_SPECIES:,} species: use solve()")
        self.matrix, self.symmetric = np.zeros((0, 0), np.float32), model.gamma == 1
        shared, norm = model.mu / S, 2.2 * model.sigma
        rotation = norm * math.sqrt((1 - model.gamma) / 2)
        if model.alpha is not None:
            others = ~np.eye(S, dtype=bool)
            shared = model.alpha[others].mean() if S > 1 else 0.0
            self.matrix = np.where(others, model.alpha - shared, 0)
            norm = _norm(self.matrix)
            self.symmetric = bool((self.matrix == self.matrix.T).all())
            rotation = 0 if self.symmetric else _norm(self.matrix - self.matrix.T) / 2
            self.matrix = np.tril(self.matrix) if self.symmetric else self.matrix
        elif model.sigma:
            check_size(S)
        self.default_replicates = 8 if quenched(model) else 1

        given, mu = model.capacities, shared * (S - 1)
        capacity = abs(model.K) + 2 * model.sigma_K if given is None else np.abs(given).max()
        crowding = max(1 + mu, 0.01) if mu > -1 else 1
        noise = math.sqrt((model.D + model.lam) * max(crowding, 1))
        rate = max(capacity, noise) / min(crowding, 1) or 1.0
        self.typical = rate / max(crowding, 1)
        if not 1e-20 < self.typical < 1e20:
            raise RefusalError(f"abundances of about {self.typical:g} are out of range: rescale")
        longest = (0.08 if method == "splitting" else 0.008) / rate
        if rotation > FAST_CYCLES:
            norm = _cycling(norm, rotation)
            if method != "splitting":
                # Euler's step amplifies a cycle at second order already, and has no substeps.
                longest = min(longest, 0.5 / (rotation**2 * self.typical))
            elif model.alpha is None:
                longest = min(longest, 0.5 / (rotation * self.typical))
        self.dt = float(f"{round_step(longest):.1g}")
        if dt is not None:
            self.dt = float(positive().check("dt", dt))
            if self.dt * rate > 2:
                raise ValueError(f"dt={dt} is not allowed: it must be below {2 / rate:.3g}")

        self.first = None if start is None else Domain(0, ndim=(0, 1)).check("start", start)
        if isinstance(self.first, np.ndarray):
            check_start(self.first, S)
        if self.first is not None and np.max(self.first) > DIVERGED * rate / 2:
            raise ValueError(
                f"start is too large: abundances must be below {DIVERGED * rate / 2:g}"
            )
        ceiling = DIVERGED * rate * S
        self.numbers = np.array([model.lam, model.D, shared, norm, self.dt, ceiling])
        # Without noise or immigration the first bin stands for extinction, which takes long.
        octaves = 30 if model.D or model.lam else 10
        ends = np.array([self.typical / 2**octaves, 64 * rate]).view(np.int64) >> _kernels.SHIFT
        self.lowest = int(ends[0]) - 1
        self.edges = np.append(0, (np.arange(*ends) << _kernels.SHIFT).view(float))
        self.batch_numbers = S + len(self.edges)
        drawn = model.alpha is None and model.sigma > 0
        self.working_bytes += 64 * S + 4 * S**2 * drawn
        self.settings = {"method": method, "dt": self.dt, "start": np.array(self.first).tolist()}

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Community(self, generator)


def quenched(model: "RandomLV") -> bool:
    """Tell whether each replicate draws traits of its own."""
    pairs = (model.sigma, model.alpha), (model.sigma_K, model.capacities)
    return any(spread and given is None for spread, given in pairs)


class _Community(Replicate):
    """One draw of the traits, its abundances, and their sums over time."""

    pauses_freely = True

    def __init__(self, scheme: RandomLVSimulator, generator: np.random.Generator) -> None:
        model, self._scheme, self._rng = scheme.model, scheme, generator
        self._capacities = draw_capacities(model, generator)
        drawn = model.alpha is None and model.sigma > 0
        self._matrix = draw_disorder(model, generator) if drawn else scheme.matrix
        first = scheme.first
        if first is None:
            first = scheme.typical * (1 - generator.random(model.S))
        self._n, self._work = np.full(model.S, first, dtype=float), np.zeros((5, model.S))
        shared, field = scheme.numbers[_kernels.SHARED], self._work[_kernels.FIELD]
        _kernels.interact(self._matrix, scheme.symmetric, shared, self._n, field)
        self._counts = np.zeros((min(GROUPS, model.S), len(scheme.edges) - 1), np.int64)
        self._by_group, self._burnt_in = np.zeros_like(self._counts), False
        self._steps = 0

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, method = self._scheme, self._scheme.settings["method"]
        most = 600_000_000 // (self._matrix.size + 400 * len(self._n) + 2000) + 1
        kernel: Callable[..., int]
        kernel, options = _kernels.milstein, [method == "milstein"]
        if method == "splitting":
            lam, noise = scheme.numbers[[_kernels.LAM, _kernels.D]]
            kernel, options = _kernels.splitting, [most, None if 2 * lam == noise > 0 else lam]
        fixed = self._matrix, scheme.symmetric, self._capacities, scheme.numbers
        community = (*fixed, self._n, self._work, self._counts, scheme.lowest)
        done = kernel(self._rng, community, int(min(events, most)), *options)
        self._steps += done
        dt, ceiling = scheme.numbers[[_kernels.DT, _kernels.CEILING]]
        if not (self._n <= ceiling).all() or self._n.sum() > ceiling * (1 - 1e-9):
            raise ConvergenceError(
                f"the run diverged at time {self._steps * dt:.4g}: the mean abundance passed "
                f"{ceiling / len(self._n):.3g}. Growth is unbounded in this community; lower "
                "sigma or raise mu" + ", or shorten dt" * (method != "splitting")
            )
        return done, done * float(dt)

    def harvest(self) -> Sums:
        first, second, growth = self._work[_kernels.FIRST :]
        groups = np.arange(len(first)) % len(self._counts)
        sums = {
            "sad": self._counts.sum(axis=0),
            "species": first.copy(),
            "squares": np.bincount(groups, second),
            "growth": growth.mean(),
        }
        # The first harvest is the burn-in.
        if self._burnt_in:
            self._by_group += self._counts
        self._burnt_in = True
        self._counts[:], self._work[_kernels.FIRST :] = 0, 0
        return sums

    def state(self) -> np.ndarray:
        # A species held at the floor is extinct.
        model = self._scheme.model
        return np.where(self._n > _kernels.FLOOR * (not model.D and not model.lam), self._n, 0)

    def extras(self) -> dict[str, np.ndarray]:
        return {"sad_by_group": self._by_group, "edges": self._scheme.edges}
